"""The likelihood of Kang et al. and its derivatives.

theta holds the K sensitivities, the K specificities, then the prevalence coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel
from ...engine.newton import Box, Expansion, maximise_by, newton_step, solve_positive_definite

# A row whose class is this certain adds no missing information, even beside a boundary.
CERTAIN = 1e-25


class Rows(NamedTuple):
    """Patterns: results (row, test) and truth (row,), -1 where missing; basis; counts."""

    results: Array
    truth: Array
    basis: Array
    counts: Array


@kernel
def _logit_prevalence(theta: Array, rows: Rows, row: int) -> float:
    first, total = 2 * rows.results.shape[1], 0.0
    for j in range(rows.basis.shape[1]):
        total += rows.basis[row, j] * theta[first + j]
    return total


@kernel
def classify(theta: Array, rows: Rows) -> tuple[float, Array]:
    """The log-likelihood, and P(healthy) and P(diseased) by row. Logs prevent underflow."""
    size, tests = rows.results.shape
    logs = np.zeros((tests, 3, 2))  # (test, result + 1, class)
    for k in range(tests):
        logs[k, 1, 0], logs[k, 2, 0] = math.log(theta[tests + k]), math.log1p(-theta[tests + k])
        logs[k, 1, 1], logs[k, 2, 1] = math.log1p(-theta[k]), math.log(theta[k])
    total, split = 0.0, np.empty((size, 2))
    for row in range(size):
        logit = _logit_prevalence(theta, rows, row)
        healthy, diseased = min(-logit, 0.0), min(logit, 0.0)
        for k in range(tests):
            healthy += logs[k, rows.results[row, k] + 1, 0]
            diseased += logs[k, rows.results[row, k] + 1, 1]
        if rows.truth[row] == 1:
            healthy = -math.inf
        elif rows.truth[row] == 0:
            diseased = -math.inf
        odds, likelier = math.exp(-abs(diseased - healthy)), int(diseased > healthy)
        split[row, likelier], split[row, 1 - likelier] = 1 / (1 + odds), odds / (1 + odds)
        rest = (1 + odds) / (1 + math.exp(-abs(logit)))
        total += rows.counts[row] * (max(healthy, diseased) + math.log(rest))
    return total, split


@kernel
def louis(theta: Array, rows: Rows, split: Array, second_order: bool) -> tuple[Array, Array, Array]:
    """The score given `split`; with `second_order`, the observed and the missing information.

    Observed = complete - missing, where missing is the variance of the complete-data score.
    """
    size, tests = rows.results.shape
    first, width = 2 * tests, len(theta)
    slopes = np.zeros((tests, 3, 2))  # d log P(result | class) / d accuracy
    for k in range(tests):
        slopes[k, 1, 0], slopes[k, 2, 0] = 1 / theta[tests + k], -1 / (1 - theta[tests + k])
        slopes[k, 1, 1], slopes[k, 2, 1] = -1 / (1 - theta[k]), 1 / theta[k]
    side = width if second_order else 0
    observed, missing = np.zeros((side, side)), np.zeros((side, side))
    score, contrast, diagonal = np.zeros(width), np.empty(width), np.zeros(first)
    for row in range(size):
        count, healthy, diseased = rows.counts[row], split[row, 0], split[row, 1]
        prevalence = 1 / (1 + math.exp(-_logit_prevalence(theta, rows, row)))
        for k in range(tests):
            result = rows.results[row, k] + 1
            if_healthy, if_diseased = slopes[k, result, 0], slopes[k, result, 1]
            score[k] += count * diseased * if_diseased
            score[tests + k] += count * healthy * if_healthy
            contrast[k], contrast[tests + k] = if_diseased, -if_healthy
            # Complete minus missing, subtracted by hand: beside a boundary both are vast.
            diagonal[k] += count * (diseased * if_diseased) ** 2
            diagonal[tests + k] += count * (healthy * if_healthy) ** 2
        for j in range(first, width):
            contrast[j] = rows.basis[row, j - first]
            score[j] += count * (diseased - prevalence) * contrast[j]
        for j in range(first, side):
            for k in range(j, side):
                observed[j, k] += count * prevalence * (1 - prevalence) * contrast[j] * contrast[k]
        if healthy * diseased > CERTAIN:
            for j in range(side):
                scaled = count * healthy * diseased * contrast[j]
                for k in range(j + 1):
                    missing[j, k] += scaled * contrast[k]
    for j in range(side):
        for k in range(j, side):
            missing[j, k] = missing[k, j]
            observed[j, k] = observed[k, j] = observed[j, k] - missing[j, k]
        if j < first:
            observed[j, j] = diagonal[j]
    return score, observed, missing


@kernel
def m_step(theta: Array, rows: Rows, split: Array) -> Array:
    """Accuracy in closed form, and a Newton step of the weighted logistic regression."""
    size, tests = rows.results.shape
    first, terms = 2 * tests, rows.basis.shape[1]
    tally = np.zeros((tests, 3, 2))  # (test, result + 1, class)
    step, information = np.zeros(terms), np.zeros((terms, terms))
    for row in range(size):
        count = rows.counts[row]
        for k in range(tests):
            for state in range(2):
                tally[k, rows.results[row, k] + 1, state] += count * split[row, state]
        prevalence = 1 / (1 + math.exp(-_logit_prevalence(theta, rows, row)))
        for j in range(terms):
            step[j] += count * (split[row, 1] - prevalence) * rows.basis[row, j]
            scaled = count * (prevalence * (1 - prevalence) + 1e-6) * rows.basis[row, j]
            for k in range(j, terms):
                information[j, k] += scaled * rows.basis[row, k]
    updated = theta.copy()
    for k in range(tests):
        # The small counts keep a class that drew no subjects from dividing by zero.
        updated[k] = (tally[k, 2, 1] + 1e-12) / (tally[k, 1, 1] + tally[k, 2, 1] + 2e-12)
        updated[tests + k] = (tally[k, 1, 0] + 1e-12) / (tally[k, 1, 0] + tally[k, 2, 0] + 2e-12)
    if solve_positive_definite(information, step, terms):
        longest = 1.0
        for j in range(terms):
            longest = max(longest, abs(step[j]))
        for j in range(terms):
            updated[first + j] += step[j] / longest
    return updated


@kernel
def expand(theta: Array, rows: Rows) -> Expansion:
    """The log-likelihood with its exact derivatives."""
    log_likelihood, split = classify(theta, rows)
    score, observed, _ = louis(theta, rows, split, len(theta) > 0)
    return Expansion(log_likelihood, score, observed)


@kernel
def refit(theta: Array, rows: Rows, box: Box) -> tuple[Array, float, bool]:
    """A whole bootstrap refit: two exact EM steps to find the basin, then Newton steps."""
    for _ in range(2):
        theta = m_step(theta, rows, classify(theta, rows)[1])
        for j in range(len(theta)):
            theta[j] = min(max(theta[j], box.lower[j]), box.upper[j])
    return maximise_by(newton_step, expand, rows, theta, box, 1e-6)
