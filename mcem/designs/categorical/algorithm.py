"""The algorithm of Dawid and Skene (1979), with covariates on prevalence.

Each test has a confusion matrix, and tests are independent given a subject's class, which is the
missing datum. A cell is one category of one test. The default fit runs compiled twins of
`likelihood`, `tally` and `m_step`, from `mixture/blocks/categorical_twin`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.study import Array
from ...engine.bounds import EDGE, INSIDE

# The paper gives no stopping rule. This is the change in log-likelihood at which we stop.
TOLERANCE = 1e-9


class Theta(NamedTuple):
    """The parameters.

    Attributes
    ----------
    logit : (class, term)
        At a row of covariates, the softmax of these gives the classes' shares: the paper's p.
    p_result : (class, cell)
        The paper's error rates, pi.
    """

    logit: Array
    p_result: Array


class Tally(NamedTuple):
    """The imputed subjects (covariate row, class), and the imputed results (class, cell)."""

    members: Array
    results: Array


def likelihood(theta: Theta, study: Categorical) -> tuple[float, Array]:
    """The log-likelihood, and the posterior (pattern, class) by Bayes's theorem."""
    log_p_results = study.results.by_cell @ np.log(theta.p_result.T)
    log_p_class = np.log(shares_at(theta.logit, study.basis))[study.group]
    log_joint = np.where(study.ruled_out, -np.inf, log_p_results + log_p_class)
    log_marginal = logsumexp(log_joint, axis=1)
    return float(study.counts @ log_marginal), np.exp(log_joint - log_marginal[:, None])


def tally(study: Categorical, imputed: Array) -> Tally:
    """The complete data's sufficient statistics, from `imputed` (pattern, class)."""
    subjects = study.counts[:, None] * imputed
    members = np.zeros((len(study.basis), study.classes))
    np.add.at(members, study.group, subjects)
    return Tally(members, subjects.T @ study.results.by_cell)


def m_step(logit: Array, study: Categorical, imputed: Array) -> Theta:
    """The proportions of the imputed data. Any slopes take Böhning's (1992) bounded step."""
    members, results = tally(study, imputed)
    p_result = study.results.normalised(results + 1e-200).clip(INSIDE * study._least_share)

    sizes = members.sum(axis=1)
    logit = logit.copy()
    expected = sizes @ shares_at(logit, study.basis)
    logit[:, 0] += np.log((members.sum(axis=0) + EDGE) / expected)
    residuals = members - sizes[:, None] * shares_at(logit, study.basis)
    logit[:, 1:] += 2 / sizes.sum() * residuals.T @ study.basis[:, 1:]
    return Theta(logit, p_result)


def dawid_skene(theta: Theta, study: Categorical) -> Iterator[tuple[Theta, float]]:
    """The algorithm as published, which is exact EM. Yields theta and its log-likelihood."""
    previous, posterior = likelihood(theta, study)
    while True:
        theta = m_step(theta.logit, study, posterior)
        log_likelihood, posterior = likelihood(theta, study)
        yield theta, log_likelihood
        if abs(log_likelihood - previous) < TOLERANCE:
            return
        previous = log_likelihood
