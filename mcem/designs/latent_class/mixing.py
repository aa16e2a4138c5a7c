"""The two classes mixed by prevalence, and the rows of a cluster integrated over its effect.

With no clusters, all rows form one, whose effect has a single node at 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel


class Mixed(NamedTuple):
    """The log-likelihood, and the parts of its derivatives."""

    log_likelihood: float
    score: Array
    # Louis's information, less the curvature within the classes, which `weights` scale.
    information: Array
    weights: Array
    split: Array  # (row, class): the posterior chance of each class
    posterior: Array  # (cluster, node)
    node_scores: Array  # (cluster, node, parameter)


@kernel
def mix(
    chance: Array,
    slopes: Array,
    basis: Array,
    odds: Array,
    outside: Array,
    counts: Array,
    offsets: Array,
    nodes: Array,
    log_weights: Array,
    spread: float,
    first: int,
) -> Mixed:
    """`chance` (row, class) has the gradients `slopes`, and `odds` is that of prevalence.

    The coefficients of `basis` start at parameter `first`. The last parameter is the clusters'
    `spread`, if there are several nodes. Cluster h has the rows offsets[h]:offsets[h + 1].
    """
    size, count, clusters = slopes.shape[2], len(nodes), len(offsets) - 1
    score, information, total = np.zeros(size), np.zeros((size, size)), 0.0
    weights, split = np.zeros((len(counts), 2)), np.zeros((len(counts), 2))
    posterior, node_scores = np.empty((clusters, count)), np.zeros((clusters, count, size))
    # A row's score is z'V: its two gradients, its covariates, and the direction of the spread.
    vectors, moments, z, scaled = np.zeros((4, size)), np.zeros((4, 4)), np.zeros(4), np.zeros(size)
    vectors[3, size - 1], factor = 1.0, np.empty(count)
    for n in range(count):
        factor[n] = math.exp(spread * nodes[n])
    for h in range(clusters):
        peak, mass = -math.inf, 0.0
        for n in range(count):
            height = log_weights[n]
            for row in range(offsets[h], offsets[h + 1]):
                own = 1.0 if outside[row] else odds[row] * factor[n]
                mixed = (chance[row, 0] + own * chance[row, 1]) / (1.0 if outside[row] else 1 + own)
                height += counts[row] * math.log(max(mixed, 1e-100))
            posterior[h, n], peak = height, max(peak, height)
        for n in range(count):
            posterior[h, n] = math.exp(posterior[h, n] - peak)
            mass += posterior[h, n]
        for n in range(count):
            posterior[h, n] /= mass
        total += peak + math.log(mass)

        for row in range(offsets[h], offsets[h + 1]):
            for j in range(size):
                vectors[0, j], vectors[1, j] = slopes[row, 0, j], slopes[row, 1, j]
            for j in range(basis.shape[1]):
                vectors[2, first + j] = basis[row, j]
            for a in range(16):
                moments[a // 4, a % 4] = 0.0
            for n in range(count):
                if posterior[h, n] < 1e-12:
                    continue
                healthy = 1.0 if outside[row] else 1 / (1 + odds[row] * factor[n])
                diseased = 1.0 if outside[row] else odds[row] * factor[n] * healthy
                inverse = 1 / max(healthy * chance[row, 0] + diseased * chance[row, 1], 1e-100)
                cross = 0.0 if outside[row] else healthy * diseased * inverse
                z[0], z[1], z[2] = (
                    healthy * inverse,
                    diseased * inverse,
                    cross * (chance[row, 1] - chance[row, 0]),
                )
                z[3], w, u, bend = (
                    z[2] * nodes[n],
                    posterior[h, n],
                    nodes[n],
                    z[2] * (healthy - diseased),
                )
                for a in range(4):
                    for b in range(a, 4):
                        moments[a, b] += w * z[a] * z[b]
                for d in range(2):
                    weights[row, d] += w * z[d] * counts[row]
                    split[row, d] += w * z[d] * chance[row, d]
                    moments[d, 2] += w * cross * (1 - 2 * d)
                    moments[d, 3] += w * cross * (1 - 2 * d) * u
                moments[2, 2] -= w * bend
                moments[2, 3] -= w * bend * u
                moments[3, 3] -= w * bend * u * u
                for j in range(size):
                    node_scores[h, n, j] += counts[row] * (
                        z[0] * vectors[0, j]
                        + z[1] * vectors[1, j]
                        + z[2] * vectors[2, j]
                        + z[3] * vectors[3, j]
                    )
            for a in range(4 if count > 1 else 3):
                for j in range(size):
                    scaled[j] = 0.0
                    for b in range(4):
                        scaled[j] += counts[row] * moments[min(a, b), max(a, b)] * vectors[b, j]
                for i in range(size):
                    for j in range(size if vectors[a, i] else 0):
                        information[i, j] += vectors[a, i] * scaled[j]

        for j in range(size):
            scaled[j] = 0.0
            for n in range(count):
                scaled[j] += posterior[h, n] * node_scores[h, n, j]
            score[j] += scaled[j]
        for n in range(count if count > 1 else 0):  # Less the information that the effect hides.
            for i in range(size if posterior[h, n] >= 1e-12 else 0):
                own = posterior[h, n] * (node_scores[h, n, i] - scaled[i])
                for j in range(size):
                    information[i, j] -= own * (node_scores[h, n, j] - scaled[j])
    return Mixed(total, score, information, weights, split, posterior, node_scores)
