"""The exact EM steps of Dawid and Skene, and the likelihood of pooled raters, compiled.

Shapes: `logit` (class, basis); `chance` (cell, class); `split` (pattern, class).
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel
from ...engine.newton import EDGE

TINY = 1e-200
MOST_LOGIT = 25.0


class Data(NamedTuple):
    """The study's arrays of the same names, and each cell's test."""

    starts: Array
    cells: Array
    counts: Array
    known: Array
    group: Array
    basis: Array
    test: Array


@kernel
def prevalence(logit: Array, basis: Array) -> Array:
    """Each class's share in each covariate group."""
    shares = np.zeros((len(basis), len(logit)))
    for g in range(len(basis)):
        total = 0.0
        for d in range(len(logit)):
            for b in range(basis.shape[1]):
                shares[g, d] += basis[g, b] * logit[d, b]
            shares[g, d] = np.exp(min(max(shares[g, d], -300.0), 300.0))
            total += shares[g, d]
        for d in range(len(logit)):
            shares[g, d] /= total
    return shares


@kernel
def e_step(logit: Array, chance: Array, data: Data) -> tuple[float, Array]:
    """The log-likelihood, and each pattern's class probabilities by Bayes's theorem."""
    classes, shares = len(logit), prevalence(logit, data.basis)
    split, log_likelihood = np.empty((len(data.counts), classes)), 0.0
    for i in range(len(data.counts)):
        scaled, total = 0.0, 0.0
        for d in range(classes):
            split[i, d] = shares[data.group[i], d] if data.known[i] < 0 or data.known[i] == d else 0
        for block in range(data.starts[i], data.starts[i + 1], 10):
            if total:  # Rescale, since a long product would underflow.
                scaled += np.log(total)
                for d in range(classes):
                    split[i, d] /= total
            total, end = 0.0, min(block + 10, data.starts[i + 1])
            for d in range(classes):
                product = split[i, d]
                for r in range(block, end):
                    product *= chance[np.uintp(data.cells[np.uintp(r)]), d]
                split[i, d] = product
                total += product
            total = max(total, TINY)
        for d in range(classes):
            split[i, d] /= total
        log_likelihood += data.counts[i] * (scaled + np.log(total))
    return log_likelihood, split


@kernel
def tally(split: Array, data: Data) -> tuple[Array, Array]:
    """The filled-in subjects (group, class) and results (cell, class)."""
    classes = split.shape[1]
    members, results = np.zeros((len(data.basis), classes)), np.zeros((len(data.test), classes))
    for i in range(len(data.counts)):
        for d in range(classes):
            weight = data.counts[i] * split[i, d]
            members[data.group[i], d] += weight
            for r in range(data.starts[i], data.starts[i + 1]):
                results[np.uintp(data.cells[np.uintp(r)]), d] += weight
    return members, results


@kernel
def normalise(weights: Array, test: Array) -> Array:
    """Weights (cell, class) as chances within each test, kept off 0."""
    totals, chance = np.zeros((test[-1] + 1, weights.shape[1])), np.empty_like(weights)
    for cell in range(len(test)):
        for d in range(weights.shape[1]):
            totals[test[cell], d] += weights[cell, d] + TINY
    for cell in range(len(test)):
        for d in range(weights.shape[1]):
            chance[cell, d] = max((weights[cell, d] + TINY) / totals[test[cell], d], EDGE)
    return chance


@kernel
def m_step(logit: Array, split: Array, data: Data) -> tuple[Array, Array]:
    """Proportions of the filled-in data. Any slopes take Böhning's (1992) bounded step."""
    members, results = tally(split, data)
    logit, sizes = logit.copy(), members.sum(axis=1)
    shares = prevalence(logit, data.basis)
    for d in range(len(logit)):
        logit[d, 0] += np.log((members[:, d].sum() + EDGE) / (sizes * shares[:, d]).sum())
    if data.basis.shape[1] > 1:
        shares, step = prevalence(logit, data.basis), 2 / sizes.sum()
        for g in range(len(sizes)):
            for d in range(len(logit)):
                for b in range(1, data.basis.shape[1]):
                    logit[d, b] += (
                        step * (members[g, d] - sizes[g] * shares[g, d]) * data.basis[g, b]
                    )
    return logit, normalise(results, data.test)


@kernel
def climb(
    logit: Array, chance: Array, data: Data, tolerance: float, cycles: int
) -> tuple[Array, Array, float, float]:
    """EM, extrapolated by SQUAREM (Varadhan and Roland 2008).

    Returns the parameters, their log-likelihood, and an estimate of what is left to gain.
    """
    height, split = e_step(logit, chance, data)
    gap, reach = np.inf, 4.0
    for _ in range(cycles):
        logit1, chance1 = m_step(logit, split, data)
        height1, split = e_step(logit1, chance1, data)
        logit2, chance2 = m_step(logit1, split, data)
        move, bend = chance1 - chance, chance2 - 2 * chance1 + chance
        stride = min(max(np.sqrt((move * move).sum() / ((bend * bend).sum() + TINY)), 1.0), reach)
        logit = logit + 2 * stride * (logit1 - logit) + stride**2 * (logit2 - 2 * logit1 + logit)
        # A chance that overshoots 0 would be trapped there.
        chance = normalise(
            np.maximum(chance + 2 * stride * move + stride**2 * bend, chance2 / 10), data.test
        )
        reached, split = e_step(logit, chance, data)
        if reached >= height1:
            reach *= 2 if stride == reach else 1
        else:
            logit, chance, reach = logit2, chance2, max(stride / 2, 2.0)
            reached, split = e_step(logit, chance, data)
        previous, gap, height = gap, (reached - height) * stride, reached
        if max(gap, previous / 20) < tolerance:
            break
    return logit, chance, height, max(gap, 0.0)


@kernel
def _log_rising(start: float, terms: float) -> float:
    """log of start (start + 1) ... (start + terms - 1). A short product is quicker than lgamma."""
    if terms > 20:
        return math.lgamma(start + terms) - math.lgamma(start)
    product = 1.0
    for n in range(int(terms)):
        product *= start + n
    return math.log(product)


@kernel
def dirichlet_multinomial(
    logits: Array, sharpness: Array, concentration: float, tallies: Array, bounds: Array
) -> Array:
    """The log chance (class, rater) of `tallies` (class, cell), with each row integrated out.

    A row's mean is the softmax of its `logits` (class, cell) times its rater's `sharpness`. Rater
    j has the cells bounds[j]:bounds[j + 1].
    """
    height, odds = np.zeros((len(tallies), len(sharpness))), np.empty(tallies.shape[1])
    for d in range(len(tallies)):
        for j in range(len(sharpness)):
            rated, total = 0.0, 0.0
            for cell in range(bounds[j], bounds[j + 1]):
                rated += tallies[d, cell]
            if rated == 0:
                continue
            for cell in range(bounds[j], bounds[j + 1]):
                odds[cell] = math.exp(min(max(logits[d, cell] * sharpness[j], -30.0), 30.0))
                total += odds[cell]
            height[d, j] = -_log_rising(concentration, rated)
            for cell in range(bounds[j], bounds[j + 1]):
                if tallies[d, cell] > 0:
                    weight = concentration * odds[cell] / total
                    height[d, j] += _log_rising(weight, tallies[d, cell])
    return height
