"""The compiled twin of the binary block, where it is the whole model: that of Kang et al. (2013).

theta is one vector here: the K sensitivities, the K specificities, and then the coefficients.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....studies.mixture.structure import Structure
from ....studies.study import Array
from ...engine.bounds import Bounds
from ...engine.compiled import kernel
from ...engine.newton import Expansion, Optimum, maximise
from ...engine.quadratic import factorise, solve_factorised
from ...engine.steps import Information, Steps, impute, remember_latest
from ..accuracy import tests_of
from ..layout import Layout
from ..part import Twin

HEALTHY = 0
DISEASED = 1
# A result plus 1 is its row in a table, whose row 0 is for a test that was not run.
NEGATIVE = 1
POSITIVE = 2
# A pattern whose class is this certain adds no missing information, even beside a boundary.
CERTAIN = 1e-25
BLOCK = 128


class Patterns(NamedTuple):
    """`results` (pattern, test) and `truth` (pattern,) are 1, 0, or -1 where missing."""

    results: Array
    truth: Array
    covariates: Array
    counts: Array

    def counted(self, counts: Array) -> "Patterns":
        """The patterns to which `counts` gives any subjects."""
        kept = counts.nonzero()[0]
        return Patterns(
            self.results.take(kept, axis=0),
            self.truth.take(kept),
            self.covariates.take(kept, axis=0),
            counts[kept].astype(float),
        )


def serves(structure: Structure) -> bool:
    """Whether each test is run once, has no covariates, and is of individuals who were sampled."""
    tests = tests_of(structure)
    classes = structure.classes
    repeated = len(tests.test_of) > tests.fixed.shape[1]
    return not (tests.regressions or repeated or classes.pooled or classes.outside.any())


def twin(structure: Structure, layout: Layout) -> Twin:
    """The kernels, bound to a study's data."""
    classes = structure.classes
    every = Patterns(tests_of(structure).results, classes.known, classes.basis, structure.counts)
    data = every.counted(structure.counts)
    steps = Steps(
        bounds=layout.bounds,
        likelihood=remember_latest(lambda theta: likelihood(theta, data)),
        e_step=partial(impute, data.counts),
        m_step=lambda theta, imputed: m_step(theta, data, imputed),
        score=lambda theta, imputed: information(theta, data, imputed, False)[0],
        information=lambda theta, posterior: Information(
            *information(theta, data, posterior, True)
        ),
    )

    def expansion(theta: Array) -> Expansion:
        log_likelihood, posterior = steps.likelihood(theta)
        score, observed, _ = information(theta, data, posterior, True)
        return Expansion(log_likelihood, score, observed)

    def refit_with(theta: Array, counts: Array) -> Optimum:
        return refit(theta, every.counted(counts), layout.bounds)

    return Twin(expansion, steps, refit_with)


@kernel
def _log_odds(theta: Array, data: Patterns, i: int) -> float:
    first = 2 * data.results.shape[1]
    total = 0.0
    for j in range(data.covariates.shape[1]):
        total += data.covariates[i, j] * theta[first + j]
    return total


@kernel
def likelihood(theta: Array, data: Patterns) -> tuple[float, Array]:
    """The log-likelihood, and the posterior (pattern, class)."""
    patterns, tests = data.results.shape
    log_chance = np.zeros((tests, 3, 2))
    for k in range(tests):
        log_chance[k, NEGATIVE, HEALTHY] = math.log(theta[tests + k])
        log_chance[k, POSITIVE, HEALTHY] = math.log1p(-theta[tests + k])
        log_chance[k, NEGATIVE, DISEASED] = math.log1p(-theta[k])
        log_chance[k, POSITIVE, DISEASED] = math.log(theta[k])
    log_likelihood = 0.0
    posterior = np.empty((patterns, 2))
    for i in range(patterns):
        log_odds = _log_odds(theta, data, i)
        healthy = min(-log_odds, 0.0)
        diseased = min(log_odds, 0.0)
        for k in range(tests):
            healthy += log_chance[k, data.results[i, k] + 1, HEALTHY]
            diseased += log_chance[k, data.results[i, k] + 1, DISEASED]
        if data.truth[i] == DISEASED:
            healthy = -math.inf
        elif data.truth[i] == HEALTHY:
            diseased = -math.inf
        likelier = int(diseased > healthy)
        odds = math.exp(-abs(diseased - healthy))
        posterior[i, likelier] = 1 / (1 + odds)
        posterior[i, 1 - likelier] = odds / (1 + odds)
        rest = (1 + odds) / (1 + math.exp(-abs(log_odds)))
        log_likelihood += data.counts[i] * (max(healthy, diseased) + math.log(rest))
    return log_likelihood, posterior


@kernel
def _add_products(matrix: Array, rows: Array, weights: Array, first: int, length: int) -> None:
    """Add the weighted products of `rows`, from the `first` on, to a matrix's upper triangle."""
    for j in range(first, len(matrix)):
        for k in range(j, len(matrix)):
            total = 0.0
            for b in range(length):
                total += weights[b] * rows[j, b] * rows[k, b]
            matrix[j, k] += total


@kernel
def information(
    theta: Array, data: Patterns, posterior: Array, second_order: bool
) -> tuple[Array, Array, Array]:
    """The score; and, with `second_order`, the observed and the missing information."""
    patterns, tests = data.results.shape
    first = 2 * tests
    slope = np.zeros((tests, 3, 2))  # Of log P(result | class), in the accuracy.
    for k in range(tests):
        slope[k, NEGATIVE, HEALTHY] = 1 / theta[tests + k]
        slope[k, POSITIVE, HEALTHY] = -1 / (1 - theta[tests + k])
        slope[k, NEGATIVE, DISEASED] = -1 / (1 - theta[k])
        slope[k, POSITIVE, DISEASED] = 1 / theta[k]
    size = len(theta) if second_order else 0
    score = np.zeros(len(theta))
    observed = np.zeros((size, size))
    missing = np.zeros((size, size))
    diagonal = np.zeros(first)
    # The innermost loops run over a block of patterns, where the processor takes several at once.
    contrast = np.empty((len(theta), BLOCK))  # The score if diseased, less the score if healthy.
    in_class = np.empty((2, BLOCK))
    residual = np.empty(BLOCK)
    binomial = np.empty(BLOCK)
    doubt = np.empty(BLOCK)
    for start in range(0, patterns, BLOCK):
        length = min(BLOCK, patterns - start)
        counts = data.counts[start : start + length]
        for b in range(length):
            i = np.uintp(start + b)
            healthy = in_class[HEALTHY, b] = posterior[i, HEALTHY]
            diseased = in_class[DISEASED, b] = posterior[i, DISEASED]
            prevalence = 1 / (1 + math.exp(-_log_odds(theta, data, start + b)))
            residual[b] = counts[b] * (diseased - prevalence)
            binomial[b] = counts[b] * prevalence * (1 - prevalence)
            doubt[b] = counts[b] * healthy * diseased if healthy * diseased > CERTAIN else 0.0
            for k in range(tests):
                result = np.uintp(data.results[i, k] + 1)
                contrast[k, b] = slope[k, result, DISEASED]
                contrast[tests + k, b] = -slope[k, result, HEALTHY]
            for j in range(len(theta) - first):
                contrast[first + j, b] = data.covariates[i, j]

        for j in range(first):
            state = DISEASED if j < tests else HEALTHY
            total = 0.0
            squares = 0.0
            for b in range(length):
                expected = in_class[state, b] * contrast[j, b]
                total += counts[b] * expected
                squares += counts[b] * expected**2
            score[j] += total if state == DISEASED else -total
            # Complete minus missing, subtracted by hand: beside a boundary both are vast.
            diagonal[j] += squares
        for j in range(first, len(theta)):
            total = 0.0
            for b in range(length):
                total += residual[b] * contrast[j, b]
            score[j] += total
        _add_products(observed, contrast, binomial, first, length)
        _add_products(missing, contrast, doubt, 0, length)
    for j in range(size):
        for k in range(j, size):
            missing[k, j] = missing[j, k]
            observed[j, k] -= missing[j, k]
            observed[k, j] = observed[j, k]
        if j < first:
            observed[j, j] = diagonal[j]
    return score, observed, missing


@kernel
def m_step(theta: Array, data: Patterns, imputed: Array) -> Array:
    """Accuracy in closed form, and a Newton step of the logistic regression."""
    patterns, tests = data.results.shape
    terms = data.covariates.shape[1]
    tally = np.full((tests, 3, 2), 1e-12)
    step = np.zeros(terms)
    curvature = np.zeros((terms, terms))
    for i in range(patterns):
        count = data.counts[i]
        for k in range(tests):
            for state in range(2):
                tally[k, data.results[i, k] + 1, state] += count * imputed[i, state]
        prevalence = 1 / (1 + math.exp(-_log_odds(theta, data, i)))
        for j in range(terms):
            step[j] += count * (imputed[i, DISEASED] - prevalence) * data.covariates[i, j]
            weighted = count * (prevalence * (1 - prevalence) + 1e-6) * data.covariates[i, j]
            for k in range(j, terms):
                curvature[j, k] += weighted * data.covariates[i, k]
    updated = theta.copy()
    for k in range(tests):
        diseased = tally[k, NEGATIVE, DISEASED] + tally[k, POSITIVE, DISEASED]
        healthy = tally[k, NEGATIVE, HEALTHY] + tally[k, POSITIVE, HEALTHY]
        updated[k] = tally[k, POSITIVE, DISEASED] / diseased
        updated[tests + k] = tally[k, NEGATIVE, HEALTHY] / healthy
    if factorise(curvature):
        solve_factorised(curvature, step)
        longest = 1.0
        for j in range(terms):
            longest = max(longest, abs(step[j]))
        for j in range(terms):
            updated[2 * tests + j] += step[j] / longest
    return updated


@kernel
def expand(theta: Array, data: Patterns) -> Expansion:
    """The log-likelihood with its exact derivatives."""
    log_likelihood, posterior = likelihood(theta, data)
    # A literal True would compile `information` a second time.
    score, observed, _ = information(theta, data, posterior, len(theta) > 0)
    return Expansion(log_likelihood, score, observed)


@kernel
def refit(theta: Array, data: Patterns, bounds: Bounds) -> Optimum:
    """A whole bootstrap refit: two exact EM steps to find the basin, and then Newton steps."""
    for _ in range(2):
        theta = m_step(theta, data, likelihood(theta, data)[1])
        for j in range(len(theta)):
            theta[j] = min(max(theta[j], bounds.lower[j]), bounds.upper[j])
    return maximise(expand, theta, bounds, 1e-6, (data,))
