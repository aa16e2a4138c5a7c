"""Louis's (1982) two matrices for the categorical design."""

import numpy as np

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.study import Array
from ...engine.smooth import delta_se
from . import kernels

BLOCK = 200_000


def louis(
    logit: Array, weights: Array, split: Array, data: kernels.Data, seen: Array, given: Array
) -> tuple[Array, Array]:
    """The complete information, and the missing: the variance of the complete-data score.

    seen, given: (pattern, cell), how often a pattern has that cell, and any cell of its test.
    """
    (classes, terms), cells = logit.shape, weights.shape[1]
    size, same_test = classes * (terms + cells), data.test[:, None] == data.test
    totals = weights @ same_test
    complete, missing = np.zeros((2, size, size))
    step = max(500, BLOCK // size)
    for at in range(0, len(split), step):
        rows = slice(at, at + step)
        x, root = data.basis[data.group[rows]], np.sqrt(data.counts[rows, None] * split[rows])
        # Were a subject in class d, its score would be these, but for terms that no class changes.
        means = []
        for d in range(classes):
            own = slice(d * (terms + cells), (d + 1) * (terms + cells))
            score = np.hstack([x, seen[rows] / weights[d] - given[rows] / totals[d]]) * root[:, [d]]
            missing[own, own] += score.T @ score
            means.append(score * np.sqrt(split[rows, [d]]))
        mean = np.hstack(means)
        missing -= mean.T @ mean

    place = np.arange(size).reshape(classes, -1)
    members, filled = kernels.tally(split, data)
    shares, logits = kernels.prevalence(logit, data.basis), place[:, :terms].ravel()
    spread = (
        shares[:, :, None]
        * (np.eye(classes) - shares[:, None, :])
        * members.sum(axis=1)[:, None, None]
    )
    outer = data.basis[:, :, None] * data.basis[:, None, :]
    by_logit = np.tensordot(spread, outer, (0, 0)).transpose(0, 2, 1, 3)
    complete[logits[:, None], logits] = by_logit.reshape(len(logits), -1)
    for d in range(classes):
        own = slice(place[d, terms], place[d, -1] + 1)
        by_total = filled[:, d] @ same_test / totals[d] ** 2
        complete[own, own] = np.diag(filled[:, d] / weights[d] ** 2) - same_test * by_total
    order = np.r_[place[1:, :terms].ravel(), place[:, terms:].ravel()]
    return complete[order][:, order], missing[order][:, order]


def logit_information(logit: Array, split: Array, study: Categorical) -> Array:
    """The observed information of the logits alone, were the confusion matrices known.

    Parameters
    ----------
    logit : (class, basis)
    split : (pattern, class)
        Each pattern's class probabilities.

    Returns
    -------
    (logit, logit), over every class but the first.
    """
    basis = study.basis[study.group]
    before, after = shares_at(logit, basis)[:, 1:], split[:, 1:]

    def spread(d: int, e: int) -> Array:
        complete = before[:, d] * ((d == e) - before[:, e])
        missing = after[:, d] * ((d == e) - after[:, e])
        return np.asarray(basis.T * (study.counts * (complete - missing)) @ basis)

    others = range(len(logit) - 1)
    return np.block([[spread(d, e) for e in others] for d in others])


def shares_and_errors(logit: Array, basis: Array, covariance: Array) -> tuple[Array, Array]:
    """The prevalence (point, class) at some covariate rows, and its standard error."""
    shares = shares_at(logit, basis)
    by_logit = shares[:, :, None] * (np.eye(len(logit)) - shares[:, None])[..., 1:]
    jacobian = (by_logit[..., None] * basis[:, None, None]).reshape(*shares.shape, len(covariance))
    return shares, delta_se(jacobian, covariance)
