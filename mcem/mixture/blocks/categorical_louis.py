"""The compiled twin of the categorical block: its score and its information.

A subject's score is linear in its results. So the variance is first summed for the results alone,
which are few for each subject, and the weights enter once, at the end.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....studies.mixture.ratings import Results
from ....studies.mixture.structure import Structure
from ....studies.study import Array
from ...engine.compiled import kernel
from ...engine.newton import Expansion
from ...engine.steps import Information, Steps, impute
from ..layout import Layout
from ..part import Twin
from .categorical_twin import Data, data_of, likelihood, m_step, prevalence, tally


class Unpacked(NamedTuple):
    """theta, laid out for the kernels.

    Attributes
    ----------
    logit : (class, term)
    weights, totals : (cell, class)
        The totals are those of each cell's test.
    """

    logit: Array
    weights: Array
    totals: Array


def twin(results: Results, structure: Structure, layout: Layout) -> Twin:
    """The kernels, bound to a study's data."""
    data = data_of(results, structure, layout.edge)

    def likelihood_at(theta: Array) -> tuple[float, Array]:
        at = unpacked(theta, data)
        return likelihood(at.logit, at.weights / at.totals, data)

    def update(theta: Array, imputed: Array) -> Array:
        logit, chance = m_step(unpacked(theta, data).logit, imputed, data)
        return layout.pack({"logit": logit, "p_result": chance.T})

    def information(theta: Array, posterior: Array) -> Information:
        at = unpacked(theta, data)
        missing = missing_information(at, posterior, data)
        return Information(*score_and_information(at, posterior, data, missing), missing)

    steps = Steps(
        bounds=layout.bounds,
        likelihood=likelihood_at,
        e_step=partial(impute, data.counts),
        m_step=update,
        score=lambda theta, imputed: complete_score(
            unpacked(theta, data), *tally(imputed, data), data
        ),
        information=information,
    )
    return Twin(lambda theta: expand(theta, data), steps)


@kernel
def _by_test(values: Array, test: Array) -> Array:
    """Each of `values` (cell, ...) replaced by the sum over its test's cells."""
    sums = np.zeros((test[-1] + 1, values.shape[1]))
    for cell in range(len(test)):
        for k in range(values.shape[1]):
            sums[test[cell], k] += values[cell, k]
    spread = np.empty_like(values)
    for cell in range(len(test)):
        for k in range(values.shape[1]):
            spread[cell, k] = sums[test[cell], k]
    return spread


@kernel
def unpacked(theta: Array, data: Data) -> Unpacked:
    """The logits and the weights."""
    terms = data.basis.shape[1]
    cells = len(data.test)
    classes = (len(theta) + terms) // (terms + cells)
    logit = np.zeros((classes, terms))
    weights = np.empty((cells, classes))
    for d in range(classes):
        for b in range(terms if d else 0):
            logit[d, b] = theta[(d - 1) * terms + b]
        for cell in range(cells):
            weights[cell, d] = theta[(classes - 1) * terms + d * cells + cell]
    return Unpacked(logit, weights, _by_test(weights, data.test))


@kernel
def _variance_of_counts(posterior: Array, data: Data) -> Array:
    """The variance, over the classes, of each class's covariates and results.

    Returns
    -------
    (feature, feature, class × class)
        The features are the terms and then the cells. Each pair is summed in one of its orders.
    """
    classes = posterior.shape[1]
    terms = data.basis.shape[1]
    features = terms + len(data.test)
    variance = np.zeros((features, features, classes * classes))
    of_classes = np.empty(classes * classes)
    for i in range(len(data.counts)):
        for d in range(classes):
            for e in range(classes):
                chance = data.counts[i] * posterior[i, d]
                of_classes[d * classes + e] = chance * ((d == e) - posterior[i, e])
        first = data.starts[i] - terms
        present = data.starts[i + 1] - first
        for r in range(present):
            one = r if r < terms else terms + data.cells[first + r]
            size = data.basis[data.group[i], r] if r < terms else 1.0
            for s in range(r, present):
                other = s if s < terms else terms + data.cells[first + s]
                product = size * (data.basis[data.group[i], s] if s < terms else 1.0)
                if s == r:  # The two orders will be added.
                    product /= 2
                for k in range(classes * classes):
                    variance[np.uintp(one), np.uintp(other), k] += product * of_classes[k]
    return variance


@kernel
def _weigh_rows(matrix: Array, at: Unpacked, test: Array) -> None:
    """Turn the rows of `matrix` that count cells into rows of scores for the weights."""
    cells, classes = at.weights.shape
    first = len(matrix) - cells * classes
    of_test = np.empty(matrix.shape[1])
    for d in range(classes):
        start = 0
        for end in range(1, cells + 1):
            if end < cells and test[end] == test[start]:
                continue
            of_test[:] = 0.0
            for cell in range(start, end):
                row = matrix[first + d * cells + cell]
                for k in range(len(row)):
                    of_test[k] += row[k]
            for cell in range(start, end):
                row = matrix[first + d * cells + cell]
                per_weight = 1 / at.weights[cell, d]
                per_total = 1 / at.totals[cell, d]
                for k in range(len(row)):
                    row[k] = row[k] * per_weight - of_test[k] * per_total
            start = end


@kernel
def missing_information(at: Unpacked, posterior: Array, data: Data) -> Array:
    """The variance (parameter, parameter) of the complete-data score, given the results."""
    classes, terms = at.logit.shape
    cells = len(data.test)
    logits = (classes - 1) * terms
    size = logits + classes * cells
    feature = np.empty(size, dtype=np.uintp)
    state = np.empty(size, dtype=np.uintp)
    for j in range(size):
        feature[j] = j % terms if j < logits else terms + (j - logits) % cells
        state[j] = 1 + j // terms if j < logits else (j - logits) // cells

    variance = _variance_of_counts(posterior, data)
    missing = np.empty((size, size))
    for j in range(size):
        for k in range(j, size):
            pair = state[j] * np.uintp(classes) + state[k]
            both = variance[feature[j], feature[k], pair] + variance[feature[k], feature[j], pair]
            missing[j, k] = both
            missing[k, j] = both
    _weigh_rows(missing, at, data.test)
    for j in range(size):
        for k in range(j):
            missing[j, k], missing[k, j] = missing[k, j], missing[j, k]
    _weigh_rows(missing, at, data.test)
    return missing


@kernel
def complete_score(at: Unpacked, members: Array, results: Array, data: Data) -> Array:
    """The score (parameter,), from the imputed subjects and results that `tally` gives."""
    classes, terms = at.logit.shape
    cells = len(data.test)
    logits = (classes - 1) * terms
    shares = prevalence(at.logit, data.basis)
    score = np.zeros(logits + classes * cells)
    for g in range(len(members)):
        size = members[g].sum()
        for j in range(logits):
            d = 1 + j // terms
            score[j] += (members[g, d] - size * shares[g, d]) * data.basis[g, j % terms]
    rated = _by_test(results, data.test)
    for d in range(classes):
        for cell in range(cells):
            per_weight = results[cell, d] / at.weights[cell, d]
            score[logits + d * cells + cell] = per_weight - rated[cell, d] / at.totals[cell, d]
    return score


@kernel
def score_and_information(
    at: Unpacked, posterior: Array, data: Data, missing: Array
) -> tuple[Array, Array]:
    """The score, and the observed information: the complete less the `missing`.

    The data leave each test's sum of weights free, so a curvature is added that holds it to 1.
    """
    classes, terms = at.logit.shape
    cells = len(data.test)
    logits = (classes - 1) * terms
    members, results = tally(posterior, data)
    shares = prevalence(at.logit, data.basis)
    observed = np.empty_like(missing)
    for j in range(len(missing)):
        for k in range(len(missing)):
            observed[j, k] = -missing[j, k]

    subjects = 0.0
    for g in range(len(members)):
        size = members[g].sum()
        subjects += size
        for j in range(logits):
            d = 1 + j // terms
            covariate = data.basis[g, j % terms]
            for e in range(1, classes):
                multinomial = size * shares[g, d] * ((d == e) - shares[g, e]) * covariate
                for b in range(terms):
                    observed[j, (e - 1) * terms + b] += multinomial * data.basis[g, b]

    rated = _by_test(results, data.test)
    for d in range(classes):
        first = logits + d * cells
        for cell in range(cells):
            per_weight = results[cell, d] / at.weights[cell, d]
            per_total = rated[cell, d] / at.totals[cell, d]
            observed[first + cell, first + cell] += per_weight / at.weights[cell, d]
            within_test = subjects - per_total / at.totals[cell, d]
            for other in range(cells):
                if data.test[other] == data.test[cell]:
                    observed[first + cell, first + other] += within_test
    return complete_score(at, members, results, data), observed


@kernel
def expand(theta: Array, data: Data) -> Expansion:
    """The log-likelihood with its exact derivatives."""
    at = unpacked(theta, data)
    log_likelihood, posterior = likelihood(at.logit, at.weights / at.totals, data)
    missing = missing_information(at, posterior, data)
    score, observed = score_and_information(at, posterior, data, missing)
    return Expansion(log_likelihood, score, observed)
