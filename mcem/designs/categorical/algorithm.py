"""The algorithm of Dawid and Skene (1979), with covariates on prevalence.

Each test has a confusion matrix, and tests are independent given a subject's class, which is the
missing datum. A cell is one category of one test. The default fit runs compiled twins of
`likelihood`, `tally` and `m_step`, from `kernels`, and of the information, from `louis`.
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


def e_step(counts: Array, posterior: Array, draws: int, rng: np.random.Generator) -> Array:
    """Impute each subject's class `draws` times. The paper uses `posterior` itself, as its T.

    Returns
    -------
    imputed : (pattern, class)
        The share of the draws in each class.
    """
    trials = counts.astype(np.int64) * draws
    drawn = rng.multinomial(trials, posterior / posterior.sum(axis=1, keepdims=True))
    return np.asarray(drawn / trials[:, None])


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


# Louis's (1982) formula. Derivatives run over the logits of every class but the first, and then
# over `weights` (class, cell). Those are `p_result` before it is scaled to sum to 1 within each
# test, which lets any of them reach 0.


def score(logit: Array, weights: Array, study: Categorical, imputed: Tally) -> Array:
    """The complete-data score (parameter,)."""
    results = study.results
    expected = imputed.members.sum(axis=1)[:, None] * shares_at(logit, study.basis)
    by_logit = (imputed.members - expected).T @ study.basis
    per_weight = results.totals(imputed.results) / results.totals(weights)
    by_weight = imputed.results / weights - per_weight[:, results.test]
    return np.append(by_logit[1:], by_weight)


def complete_information(logit: Array, weights: Array, study: Categorical, imputed: Tally) -> Array:
    """The information (parameter, parameter), were the classes known."""
    results = study.results
    shares = shares_at(logit, study.basis)[:, 1:]
    multinomial = shares[:, :, None] * (np.eye(len(logit) - 1) - shares[:, None, :])
    multinomial *= imputed.members.sum(axis=1)[:, None, None]
    outer = study.basis[:, :, None] * study.basis[:, None, :]
    by_logit = np.tensordot(multinomial, outer, (0, 0)).transpose(0, 2, 1, 3)

    logits = logit[1:].size
    complete = np.zeros((logits + weights.size, logits + weights.size))
    complete[:logits, :logits] = by_logit.reshape(logits, logits)
    same_test = results.test[:, None] == results.test
    by_total = (results.totals(imputed.results) / results.totals(weights) ** 2)[:, results.test]
    for d in range(len(logit)):
        block = slice(logits + d * results.size, logits + (d + 1) * results.size)
        by_cell = np.diag(imputed.results[d] / weights[d] ** 2)
        complete[block, block] = by_cell - same_test * by_total[d]
    return complete


def missing_information(weights: Array, study: Categorical, posterior: Array) -> Array:
    """The variance (parameter, parameter) of the complete-data score, given the results.

    Parameters
    ----------
    weights : (class, cell)
    posterior : (pattern, class)
    """
    results = study.results
    seen = results.by_cell.toarray()
    given = results.totals(seen)[:, results.test]
    totals = results.totals(weights)[:, results.test]

    # A subject's score were it in each class (pattern, class, parameter), but for terms that no
    # class changes.
    own_class = np.eye(len(weights))[:, :, None]
    by_logit = own_class[:, 1:] * study.basis[study.group][:, None, None]
    by_weight = own_class * (seen[:, None] / weights - given[:, None] / totals)[:, None]
    scores = np.dstack([part.reshape(*posterior.shape, -1) for part in (by_logit, by_weight)])
    deviations = scores - posterior[:, None] @ scores
    subjects = study.counts[:, None] * posterior
    return np.asarray(np.einsum("id,idp,idq->pq", subjects, deviations, deviations))
