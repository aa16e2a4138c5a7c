"""The compiled twin of `louis.given_effects`, for sites with no clusters."""

import numpy as np

from ...studies.study import Array
from ..engine.compiled import kernel

# A row's score is a combination of a few directions in theta: its other factors' scores in each
# class, and for each varying accuracy its median, its SD and its angle.
HEALTHY, DISEASED, EFFECTS = range(3)


@kernel
def _add_products(values: Array, weights: Array, moments: Array) -> None:
    """Add the weighted products of the rows of `values` (term, node) to `moments` (term, term)."""
    for a in range(len(values)):
        for b in range(a + 1):
            total = 0.0
            for q in range(len(weights)):
                total += weights[q] * values[a, q] * values[b, q]
            moments[a, b] += total
            if b != a:
                moments[b, a] += total


@kernel
def given_sites(
    site: Array,
    counts: Array,
    directions: Array,
    p_class: Array,
    subjects: Array,
    right: Array,
    results: Array,
    accuracy: Array,
    slopes: Array,
) -> tuple[Array, Array]:
    """Sum each site's subjects at each of its nodes.

    Parameters
    ----------
    site, counts : (row,)
    directions : (row, term, parameter)
    p_class, subjects : (class, row, node)
    right, results : (row, effect)
    accuracy : (row, effect, node)
    slopes : (site, effect, 3, node)
        Of each logit in its median, its SD and its angle.

    Returns
    -------
    scores : (site, parameter, node)
    information : (parameter, parameter)
    """
    rows, terms, size = directions.shape
    nodes = p_class.shape[2]
    scores = np.zeros((len(slopes), size, nodes))
    information = np.zeros((size, size))
    weights = np.empty(nodes)
    mean = np.empty((terms, nodes))  # The score over both classes,
    contrast = np.empty((terms, nodes))  # and if diseased less that if healthy.
    moments = np.empty((terms, terms))
    combined = np.empty(size)
    for s in range(rows):
        moments[:] = 0.0
        for d in range(2):
            for q in range(nodes):
                mean[d, q] = p_class[d, s, q]
                contrast[d, q] = 2 * d - 1

        for n in range(right.shape[1]):
            d = 1 - n % 2
            first = EFFECTS + 3 * n
            slope = slopes[site[s], n]
            for j in range(3):
                for q in range(nodes):
                    score = (right[s, n] - results[s, n] * accuracy[s, n, q]) * slope[j, q]
                    mean[first + j, q] = p_class[d, s, q] * score
                    contrast[first + j, q] = (2 * d - 1) * score
            for q in range(nodes):
                variance = results[s, n] * accuracy[s, n, q] * (1 - accuracy[s, n, q])
                weights[q] = subjects[d, s, q] * variance
            _add_products(slope, weights, moments[first : first + 3, first : first + 3])
        for q in range(nodes):
            weights[q] = -subjects[HEALTHY, s, q] * p_class[DISEASED, s, q]
        _add_products(contrast, weights, moments)

        for a in range(terms):
            combined[:] = 0.0
            for b in range(terms):
                for j in range(size):
                    combined[j] += moments[a, b] * directions[s, b, j]
            for j in range(size):
                entry = directions[s, a, j]
                if entry:
                    for k in range(size):
                        information[j, k] += entry * combined[k]
                    total = scores[site[s], j]
                    for q in range(nodes):
                        total[q] += counts[s] * entry * mean[a, q]
    return scores, information
