"""The compiled twin of `louis.by_subject`, for sites with no clusters. Tests hold it to that."""

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel

# A sort's score is a combination of a few directions in theta: the scores of its steady tests in
# each class, its covariates, and for each varying accuracy its median, its SD and its angle.
HEALTHY, DISEASED, COVARIATES, EFFECTS = range(4)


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
def compiled_by_subject(
    site: Array,
    counts: Array,
    directions: Array,
    joint: Array,
    share_score: Array,
    share_information: Array,
    right: Array,
    results: Array,
    accuracy: Array,
    slopes: Array,
    p_site: Array,
) -> tuple[Array, Array, Array]:
    """Sum each site's subjects at each of its nodes.

    Parameters
    ----------
    site, counts : (sort,)
    directions : (sort, term, parameter)
    joint : (class, sort, node)
    share_score, share_information : (class, sort)
    right, results : (sort, effect)
    accuracy : (sort, effect, node)
    slopes : (site, effect, 3, node)
        Of each logit in its median, its SD and its angle.
    p_site : (site, node)

    Returns
    -------
    scores : (site, parameter, node)
    information : (parameter, parameter)
        Given the sites' effects, but for the steady tests' own.
    in_class : (class, sort)
    """
    sorts, terms, size = directions.shape
    nodes = p_site.shape[1]
    scores = np.zeros((len(p_site), size, nodes))
    information = np.zeros((size, size))
    in_class = np.zeros((2, sorts))
    p_class = np.empty((2, nodes))
    weights = np.empty(nodes)
    mean = np.empty((terms, nodes))  # The score over both classes,
    contrast = np.empty((terms, nodes))  # and if diseased less that if healthy.
    moments = np.empty((terms, terms))
    combined = np.empty(size)
    for s in range(sorts):
        posterior = p_site[site[s]]
        moments[:] = 0.0
        for q in range(nodes):
            inverse = 1 / (joint[HEALTHY, s, q] + joint[DISEASED, s, q] + 1e-200)
            for d in range(2):
                p_class[d, q] = mean[d, q] = joint[d, s, q] * inverse
                contrast[d, q] = 2 * d - 1
                in_class[d, s] += counts[s] * posterior[q] * p_class[d, q]
            mean[COVARIATES, q] = (
                p_class[0, q] * share_score[0, s] + p_class[1, q] * share_score[1, s]
            )
            contrast[COVARIATES, q] = share_score[1, s] - share_score[0, s]
        for d in range(2):
            moments[COVARIATES, COVARIATES] += in_class[d, s] * share_information[d, s]

        for n in range(right.shape[1]):
            d = 1 - n % 2
            first = EFFECTS + 3 * n
            slope = slopes[site[s], n]
            for j in range(3):
                for q in range(nodes):
                    score = (right[s, n] - results[s, n] * accuracy[s, n, q]) * slope[j, q]
                    mean[first + j, q] = p_class[d, q] * score
                    contrast[first + j, q] = (2 * d - 1) * score
            for q in range(nodes):
                variance = results[s, n] * accuracy[s, n, q] * (1 - accuracy[s, n, q])
                weights[q] = counts[s] * posterior[q] * p_class[d, q] * variance
            _add_products(slope, weights, moments[first : first + 3, first : first + 3])
        for q in range(nodes):
            weights[q] = -counts[s] * posterior[q] * p_class[0, q] * p_class[1, q]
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
    return scores, information, in_class
