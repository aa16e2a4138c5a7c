"""How the estimates move with something that the model takes as known."""

import pandas as pd

from ..mcem.engine.parallel import stream
from ..mcem.intervals.table import with_intervals
from ..mcem.maximum import find_maximum, make_estimator
from ..studies.errors import InputError, Notice, announce, listing
from ..studies.options import as_level
from ..studies.results.fit import COLUMNS
from ..studies.results.infinite import with_infinities
from ..studies.study import Study, check_study, choose_seed


def assumption_table(
    study: Study, seed: int, level: float
) -> tuple[pd.DataFrame | None, list[Notice]]:
    """The table of `vary_assumption`, or None if the design assumes nothing, and its warnings."""
    variants = study.variants()
    if variants is None:
        return None, []
    frames = []
    refused = []
    for number, (value, variant) in enumerate(variants.studies):
        try:
            maximum = find_maximum(make_estimator(variant), stream(seed, 3, number))
        except InputError:  # The data rule this value out.
            refused.append(f"{value:.3g}")
            continue
        wanted = variant._headline_positions
        estimates = with_intervals(maximum.limits(level), "louis", wanted=wanted)
        estimates = with_infinities(variant, estimates, maximum.solution.warnings)
        frames.append(
            estimates.loc[variant.headline, COLUMNS]
            .assign(log_likelihood=maximum.solution.log_likelihood, converged=maximum.converged)
            .assign(assumed=value)
        )
    message = f"The model cannot be fitted if the {variants.assumption} is {listing(refused)}."
    notices = [Notice("model-refused", message)] if refused else []
    if not frames:
        return None, notices
    table = pd.concat(frames).reset_index().set_index("assumed").reset_index()
    stuck = [f"{value:.3g}" for value in table["assumed"][~table["converged"]].unique()]
    message = f"The refit did not converge where the {variants.assumption} is {listing(stuck)}."
    return table, notices + [Notice("not-converged", message)] * bool(stuck)


def vary_assumption(study: Study, *, seed: int | None = None, level: float = 0.95) -> pd.DataFrame:
    """Refit by MCEM over a range of a screen's sensitivity, or of the experts' accuracy.

    Parameters
    ----------
    study
        A screening study, or a panel with experts.
    seed
        Makes the refits repeatable.
    level
        Of the intervals.

    Returns
    -------
    A row for each `assumed` value and headline quantity, with Louis's intervals.
    """
    table, notices = assumption_table(check_study(study), choose_seed(seed), as_level(level))
    if table is None and notices:
        raise InputError(notices[0].message)
    if table is None:
        raise InputError(
            "This study assumes no accuracy. Only screening and a panel with experts do."
        )
    announce(notices)
    return table
