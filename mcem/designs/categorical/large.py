"""Standard errors for studies whose information matrix would not fit in memory."""

import numpy as np

from ....studies.designs.categorical.study import Categorical
from ....studies.errors import Notice
from ....studies.study import Array, Parameters
from ...engine.estimator import Solution
from ...engine.smooth import Point, boundary_warning, delta_se, invert
from .information import logit_information, shares_and_errors


def rated_by(study: Categorical, split: Array) -> Array:
    """For each probability, the trials behind it; a subject of doubtful class counts for less."""
    certainty = study.counts[:, None] * split**2
    by_test = (study.results.by_test.T @ certainty).T  # (class, test)
    blocks = [np.full(study.classes, certainty.sum()), *[by_test.sum(axis=0)] * study.named]
    trials = np.concatenate([*blocks, by_test[:, study.results.test].ravel()[study.entry_order]])
    if study.covariates.groups:
        group = study.covariates.group_of(study.basis)[study.group]
        by_group = np.bincount(group, certainty.sum(axis=1), len(study.covariates.groups))
        trials = np.r_[trials, by_group.repeat(study.classes)]
    return np.pad(trials, (0, len(study.quantities) - len(trials)), constant_values=np.inf)


def _covariate_errors(study: Categorical, logit: Array, covariance: Array) -> Array:
    """The standard errors of each group's prevalences, and then of the coefficients."""
    by_group = shares_and_errors(logit, study.covariates.group_basis, covariance)[1]
    rotation = np.kron(np.eye(study.classes - 1), study.covariates.rotation)
    return np.append(by_group, delta_se(rotation, covariance))


def approximate_solution(
    study: Categorical, point: Point, parameters: Parameters, height: float, split: Array
) -> Solution:
    """Binomial errors on `rated_by`, which leave out what one rater's errors do to another's."""
    estimate, trials = study.estimands(parameters), rated_by(study, split)
    extreme = np.isfinite(trials) & (estimate % 1 == 0)
    with np.errstate(all="ignore"):
        se = np.sqrt(estimate * (1 - estimate) / trials)
    covariance = np.empty((0, 0))
    if study.classes > 1 and study.basis.shape[1] > 1:
        information = logit_information(parameters["logit"], split, study)
        covariance = invert(information, np.ones(len(information), dtype=bool))
        se[study.group_places.start :] = _covariate_errors(study, parameters["logit"], covariance)
    message = (
        f"With {study.free_parameters:,} parameters, standard errors treat each rater as if the "
        "others' matrices were known, so they are somewhat small, and no profile can be "
        "worked out. For more, use --interval bootstrap-normal."
    )
    return Solution(
        state=point,
        parameters=parameters,
        free_parameters=study.free_parameters,
        log_likelihood=height,
        estimate=estimate,
        se=np.where(extreme, np.nan, se),
        mc_error=np.zeros_like(se),
        fixed=np.zeros_like(extreme),
        irregular=extreme,
        covariance=covariance,
        warnings=(
            Notice("approximate-errors", message),
            *boundary_warning(np.array(list(study.quantities))[extreme]),
        ),
    )
