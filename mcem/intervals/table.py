"""The table of estimates, with the kind of interval that was asked for."""

from typing import Any

import numpy as np
import pandas as pd

from ...studies.progress import Progress
from ...studies.results.fit import estimates_table
from ...studies.study import Array
from ..engine.estimator import Estimator, Solution
from .bootstrap import percentiles
from .wald import normal_limits


def with_intervals(
    estimator: Estimator[Any],
    solution: Solution,
    kind: str,
    level: float,
    *,
    refits: Array | None = None,
    wanted: Array | None = None,
    robust: dict[tuple[str, int], tuple[float, float]] | None = None,
) -> pd.DataFrame:
    """The table of estimates. Its `interval` column says which method each row got.

    A Wald or bootstrap interval collapses on a boundary, so such rows get the estimator's robust
    limits. `wanted` restricts that costly work, and `robust` keeps it between calls.
    """
    if (table := estimator.own_table(solution, kind, level)) is not None:
        return table
    study, estimate, se = estimator.study, solution.estimate, solution.se
    lower, upper = np.full((2, len(estimate)), np.nan)
    profiled = estimator.profiled & (kind == "profile")
    if kind == "louis" or (kind == "profile" and not profiled.all()):
        lower, upper = estimator.wald(solution, se, level) or normal_limits(
            study, estimate, se, level
        )
    elif refits is not None and kind.startswith("bootstrap"):
        values = refits[:, : len(estimate)]
        with np.errstate(invalid="ignore"):
            spread = pd.DataFrame(values).std().to_numpy()
        se = np.where(np.isfinite(se) & np.isfinite(spread), spread, se)
        if kind == "bootstrap-normal":
            lower, upper = normal_limits(study, estimate, se, level)
        else:
            lower, upper = percentiles(values, level).copy()
    method = np.full(len(estimate), kind, dtype=object)
    if kind != "none":
        robust = {} if robust is None else robust
        replaced = (profiled | solution.irregular | ~(upper > lower + 1e-9)) & ~solution.fixed
        needed = np.flatnonzero(replaced) if wanted is None else wanted[replaced[wanted]]
        method[~profiled & (kind == "profile")] = "louis"
        for index in np.flatnonzero(replaced & ~profiled).tolist():
            method[index] = estimator.robust_method(index)
        progress = Progress("Intervals", "quantities", len(needed))
        for index in needed.tolist():
            if (key := (method[index], index)) not in robust:
                find = estimator.profile_limits if profiled[index] else estimator.robust_limits
                robust[key] = find(solution, index, level)
            lower[index], upper[index] = robust[key]
            progress.tick(finished=1)
    for run in estimator.rising:  # Limits found one by one, or in different ways, may cross.
        lower[run] = np.minimum(lower[run], np.fmin.accumulate(lower[run][::-1])[::-1])
        upper[run] = np.maximum(upper[run], np.fmax.accumulate(upper[run]))
    method[solution.fixed] = "fixed"
    return estimates_table(
        study,
        estimate=estimate,
        se=se,
        lower=np.where(solution.fixed, estimate, lower),
        upper=np.where(solution.fixed, estimate, upper),
        mc_error=solution.mc_error,
        interval=method,
    )
