"""A resolver study has no fit to check."""

from ....studies.results.fit import Fit


def checker(mle: Fit, seed: int) -> str:
    """The reason why."""
    return (
        "The model is saturated: it reproduces both tables exactly, so its fit cannot be "
        "tested. It rests on a perfect resolver and on random sampling within cells."
    )
