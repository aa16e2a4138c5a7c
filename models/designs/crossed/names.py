"""What the things that take a prior are called, in the two rater designs."""

from typing import NamedTuple

from ....studies.designs.crossed.study import Crossed
from ...priors import Target


class Names(NamedTuple):
    """What a design calls the things that take a prior.

    Attributes
    ----------
    rows
        The rating probabilities of each class.
    accuracy
        The chance of a correct rating, if there is such a thing.
    coefficients
        For each class.
    """

    shares: Target
    rows: list[Target]
    accuracy: list[str]
    coefficients: list[list[str]]


def scale_names(study: Crossed, family: str) -> list[str]:
    """Those of `sigma` or of `tau`."""
    return [f"{family}[{d}]" for d in range(study.classes)]


def shape_names(mixture: str) -> list[str]:
    """Those of a mixture's two parameters."""
    return [f"{mixture}[weight]", f"{mixture}[separation]"]
