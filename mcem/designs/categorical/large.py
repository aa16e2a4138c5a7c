"""Standard errors for studies whose information matrix would not fit in memory."""

import numpy as np

from ....studies.designs.categorical.study import Categorical
from ....studies.errors import Notice
from ....studies.study import Array, Parameters
from ...engine.estimator import Solution
from ...engine.smooth import Point, boundary_warning


def rated_by(study: Categorical, split: Array) -> Array:
    """For each probability, the trials behind it; a subject of doubtful class counts for less."""
    certainty = study.counts[:, None] * split**2
    by_test = (study.results.by_test.T @ certainty).T  # (class, test)
    blocks = [np.full(study.classes, certainty.sum()), *[by_test.sum(axis=0)] * study.named]
    trials = np.concatenate([*blocks, by_test[:, study.results.test].ravel()[study.entry_order]])
    return np.pad(trials, (0, len(study.quantities) - len(trials)), constant_values=np.inf)


def approximate_solution(
    study: Categorical, point: Point, parameters: Parameters, height: float, split: Array
) -> Solution:
    """Binomial errors on `rated_by`, which leave out what one rater's errors do to another's."""
    estimate, trials = study.estimands(parameters), rated_by(study, split)
    extreme = np.isfinite(trials) & (estimate % 1 == 0)
    with np.errstate(all="ignore"):
        se = np.sqrt(estimate * (1 - estimate) / trials)
    message = (
        f"With {study.free_parameters:,} parameters, standard errors treat each rater as if the "
        "others' matrices were known, so they are somewhat small, and covariates' effects get "
        "none. For more, use --interval bootstrap-normal."
    )
    return Solution(
        state=point,
        parameters=parameters,
        free_parameters=study.free_parameters,
        log_likelihood=height,
        estimate=estimate,
        se=np.where(extreme | np.isinf(trials), np.nan, se),
        mc_error=np.zeros_like(se),
        fixed=np.zeros_like(extreme),
        irregular=extreme,
        covariance=np.empty((0, 0)),
        warnings=(
            Notice("approximate-errors", message),
            *boundary_warning(np.array(list(study.quantities))[extreme]),
        ),
    )
