"""Standard errors for studies whose information matrix would not fit in memory."""

import numpy as np

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.errors import Notice, Option
from ....studies.study import Array, Parameters
from ...engine.solution import Solution, boundary_warning, delta_se, invert
from ...engine.steps import Point


def effective_trials(study: Categorical, posterior: Array) -> Array:
    """The trials behind each probability. A subject of doubtful class counts for less.

    Parameters
    ----------
    posterior : (pattern, class)

    Returns
    -------
    (quantity,), and infinite for a coefficient.
    """
    certainty = study.counts[:, None] * posterior**2
    by_test = (study.results.by_test.T @ certainty).T  # (class, test)
    blocks = [np.full(study.classes, certainty.sum())]
    if study.named:
        blocks.append(by_test.sum(axis=0))
    blocks.append(by_test[:, study.results.test].ravel()[study.entry_order])
    if study.covariates.groups:
        group = study.covariates.group_of(study.basis)[study.group]
        by_group = np.bincount(group, certainty.sum(axis=1), len(study.covariates.groups))
        blocks.append(by_group.repeat(study.classes))
    trials = np.concatenate(blocks)
    return np.pad(trials, (0, len(study.quantities) - len(trials)), constant_values=np.inf)


def logit_information(logit: Array, posterior: Array, study: Categorical) -> Array:
    """The observed information of the logits alone, were the confusion matrices known.

    Parameters
    ----------
    logit : (class, term)
    posterior : (pattern, class)

    Returns
    -------
    (logit, logit), over every class but the first.
    """
    basis = study.basis[study.group]
    prior = shares_at(logit, basis)

    def block(d: int, e: int) -> Array:
        complete = prior[:, d] * ((d == e) - prior[:, e])
        missing = posterior[:, d] * ((d == e) - posterior[:, e])
        return np.asarray(basis.T * (study.counts * (complete - missing)) @ basis)

    others = range(1, len(logit))
    return np.block([[block(d, e) for e in others] for d in others])


def _shares_and_slopes(logit: Array, basis: Array) -> tuple[Array, Array]:
    """The prevalence (point, class) at some covariate rows, and its gradient in the logits."""
    shares = shares_at(logit, basis)
    by_logit = shares[:, :, None] * (np.eye(len(logit)) - shares[:, None])[..., 1:]
    jacobian = by_logit[..., None] * basis[:, None, None]
    return shares, jacobian.reshape(*shares.shape, logit[1:].size)


def shares_and_errors(logit: Array, basis: Array, covariance: Array) -> tuple[Array, Array]:
    """That prevalence, and its standard error."""
    shares, jacobian = _shares_and_slopes(logit, basis)
    return shares, delta_se(jacobian, covariance)


def _covariate_errors(study: Categorical, logit: Array, covariance: Array) -> Array:
    """The standard errors of each group's prevalences, the coefficients and any census's shares."""
    _, by_group = shares_and_errors(logit, study.covariates.group_basis, covariance)
    rotation = np.kron(np.eye(study.classes - 1), study.covariates.rotation)
    errors = np.append(by_group, delta_se(rotation, covariance))
    if census := study.census:
        _, jacobian = _shares_and_slopes(logit, census.basis)
        errors = np.append(errors, delta_se(np.tensordot(census.weights, jacobian, 1), covariance))
    return errors


def approximate_solution(
    study: Categorical,
    point: Point,
    parameters: Parameters,
    log_likelihood: float,
    posterior: Array,
) -> Solution:
    """Binomial errors, which leave out what one rater's errors do to another's."""
    estimate = study.estimands(parameters)
    trials = effective_trials(study, posterior)
    extreme = np.isfinite(trials) & (estimate % 1 == 0)
    with np.errstate(all="ignore"):
        se = np.sqrt(estimate * (1 - estimate) / trials)
    covariance = np.empty((0, 0))
    if study.classes > 1 and study.basis.shape[1] > 1:
        logit = parameters["logit"]
        covariance = invert(logit_information(logit, posterior, study))
        se[study.group_positions.start :] = _covariate_errors(study, logit, covariance)
    message = (
        f"With {study.free_parameters:,} parameters, each rater's standard errors treat the other "
        "raters' confusion matrices as known, so they are somewhat too small. Profile-likelihood "
        "intervals are not available."
    )
    remedy = "To allow for that, use ", Option("interval", "bootstrap-normal"), "."
    return Solution(
        state=point,
        parameters=parameters,
        free_parameters=study.free_parameters,
        log_likelihood=log_likelihood,
        estimate=estimate,
        se=np.where(extreme, np.nan, se),
        mc_error=np.zeros_like(se),
        fixed=np.zeros_like(extreme),
        irregular=extreme,
        covariance=covariance,
        warnings=(
            Notice("approximate-errors", message, remedy),
            *boundary_warning(np.array(list(study.quantities))[extreme]),
        ),
    )
