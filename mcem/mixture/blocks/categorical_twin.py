"""The compiled twin of the categorical block: the EM algorithm of Dawid and Skene (1979).

Shapes: `logit` (class, term); `chance` (cell, class), which is `p_result` transposed; `posterior`
and `imputed` (pattern, class).
"""

from typing import NamedTuple

import numpy as np

from ....studies.mixture.ratings import Results
from ....studies.mixture.structure import Structure
from ....studies.study import Array, collapse
from ...engine.bounds import EDGE
from ...engine.compiled import kernel

TINY = 1e-200
# A product of this many chances cannot underflow.
RESCALE_EVERY = 10


class Data(NamedTuple):
    """The ratings and the covariates.

    Attributes
    ----------
    starts, cells, test
        As in `Results`.
    counts, known, group : (pattern,)
        `group` is the pattern's place among the distinct rows of `basis`.
    edge
        The least chance that is allowed.
    """

    starts: Array
    cells: Array
    counts: Array
    known: Array
    group: Array
    basis: Array
    test: Array
    edge: float


def data_of(results: Results, structure: Structure, edge: float) -> Data:
    """Copies, since Numba would compile each kernel a second time for read-only arrays."""
    classes = structure.classes
    first, group, _ = collapse(classes.basis, structure.counts)
    of_patterns = structure.counts, classes.known, group
    arrays = results.starts, results.cells, *of_patterns, classes.basis[first], results.test
    return Data._make([*(np.array(array, order="C") for array in arrays), edge])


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
def likelihood(logit: Array, chance: Array, data: Data) -> tuple[float, Array]:
    """The log-likelihood, and the posterior."""
    classes = len(logit)
    shares = prevalence(logit, data.basis)
    posterior = np.empty((len(data.counts), classes))
    log_likelihood = 0.0
    for i in range(len(data.counts)):
        for d in range(classes):
            possible = data.known[i] < 0 or data.known[i] == d
            posterior[i, d] = shares[data.group[i], d] if possible else 0
        log_scale = 0.0
        total = 0.0
        for first in range(data.starts[i], data.starts[i + 1], RESCALE_EVERY):
            if total:
                log_scale += np.log(total)
                for d in range(classes):
                    posterior[i, d] /= total
            total = 0.0
            last = min(first + RESCALE_EVERY, data.starts[i + 1])
            for d in range(classes):
                joint = posterior[i, d]
                for r in range(first, last):
                    joint *= chance[np.uintp(data.cells[np.uintp(r)]), d]
                posterior[i, d] = joint
                total += joint
            total = max(total, TINY)
        for d in range(classes):
            posterior[i, d] /= total
        log_likelihood += data.counts[i] * (log_scale + np.log(total))
    return log_likelihood, posterior


@kernel
def tally(imputed: Array, data: Data) -> tuple[Array, Array]:
    """The imputed subjects (covariate row, class) and results (cell, class)."""
    classes = imputed.shape[1]
    members = np.zeros((len(data.basis), classes))
    results = np.zeros((len(data.test), classes))
    for i in range(len(data.counts)):
        for d in range(classes):
            subjects = data.counts[i] * imputed[i, d]
            members[data.group[i], d] += subjects
            for r in range(data.starts[i], data.starts[i + 1]):
                results[np.uintp(data.cells[np.uintp(r)]), d] += subjects
    return members, results


@kernel
def normalise(weights: Array, data: Data) -> Array:
    """Weights (cell, class) as chances within each test, kept off 0."""
    test = data.test
    totals = np.zeros((test[-1] + 1, weights.shape[1]))
    chance = np.empty_like(weights)
    for cell in range(len(test)):
        for d in range(weights.shape[1]):
            totals[test[cell], d] += weights[cell, d] + TINY
    for cell in range(len(test)):
        for d in range(weights.shape[1]):
            chance[cell, d] = max((weights[cell, d] + TINY) / totals[test[cell], d], data.edge)
    return chance


@kernel
def m_step(logit: Array, imputed: Array, data: Data) -> tuple[Array, Array]:
    """The new logits and chances."""
    members, results = tally(imputed, data)
    sizes = members.sum(axis=1)
    shares = prevalence(logit, data.basis)
    logit = logit.copy()
    for d in range(len(logit)):
        logit[d, 0] += np.log((members[:, d].sum() + EDGE) / (sizes * shares[:, d]).sum())
    if data.basis.shape[1] > 1:
        shares = prevalence(logit, data.basis)
        step = 2 / sizes.sum()
        for g in range(len(sizes)):
            for d in range(len(logit)):
                residual = members[g, d] - sizes[g] * shares[g, d]
                for b in range(1, data.basis.shape[1]):
                    logit[d, b] += step * residual * data.basis[g, b]
    return logit, normalise(results, data)


@kernel
def squarem(
    logit: Array, chance: Array, data: Data, tolerance: float, cycles: int
) -> tuple[Array, Array, float, float]:
    """Exact EM, extrapolated from each two steps (Varadhan and Roland 2008).

    Returns the parameters, their log-likelihood, and an estimate of what is left to gain.
    """
    log_likelihood, posterior = likelihood(logit, chance, data)
    gap = np.inf
    longest = 4.0
    for _ in range(cycles):
        logit1, chance1 = m_step(logit, posterior, data)
        after_one, posterior = likelihood(logit1, chance1, data)
        logit2, chance2 = m_step(logit1, posterior, data)
        # The paper's r and v, and its -alpha.
        first = chance1 - chance
        second = chance2 - 2 * chance1 + chance
        length = np.sqrt((first * first).sum() / ((second * second).sum() + TINY))
        length = min(max(length, 1.0), longest)
        logit = logit + 2 * length * (logit1 - logit) + length**2 * (logit2 - 2 * logit1 + logit)
        chance = chance + 2 * length * first + length**2 * second
        # A chance that overshoots 0 would be trapped there.
        chance = normalise(np.maximum(chance, chance2 / 10), data)
        reached, posterior = likelihood(logit, chance, data)
        if not reached >= after_one:
            logit = logit2
            chance = chance2
            longest = max(length / 2, 2.0)
            reached, posterior = likelihood(logit, chance, data)
        elif length == longest:
            longest *= 2
        previous_gap = gap
        gap = (reached - log_likelihood) * length
        log_likelihood = reached
        if max(gap, previous_gap / 20) < tolerance:
            break
    return logit, chance, log_likelihood, max(gap, 0.0)
