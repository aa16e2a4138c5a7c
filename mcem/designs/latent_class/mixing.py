"""The compiled twin of `levels`, for normal clusters or none. Tests hold it to that."""

import math
from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel

NEGLIGIBLE = 1e-12
LEAST_CHANCE = 1e-100
# At any node, a pattern's score is a combination of four vectors: the gradients of its two
# chances, its covariates, and the direction of the clusters' SD.
HEALTHY, DISEASED, COVARIATES, CLUSTER_SD = range(4)


class Population(NamedTuple):
    """What prevalence depends on.

    Attributes
    ----------
    basis : (pattern, term)
        Its coefficients start at theta[first]. Any clusters' SD is the last of theta.
    outside : (pattern,)
        A mask of the patterns of a validation panel.
    counts : (pattern,)
    offsets
        Cluster h has the patterns offsets[h]:offsets[h + 1]. With no clusters, all form one.
    """

    basis: Array
    outside: Array
    counts: Array
    offsets: Array
    first: int


class Mixed(NamedTuple):
    """The log-likelihood, and the parts of its derivatives.

    Attributes
    ----------
    score : (parameter,)
    information : (parameter, parameter)
        The observed information, but for the curvature of P(Y | class).
    by_chance : (pattern, class)
        The log-likelihood's slope in P(Y | class), which weights that curvature.
    p_class : (pattern, class)
    p_node : (cluster, node)
    node_scores : (cluster, node, parameter)
        Each cluster's score, were its effect at that node.
    """

    log_likelihood: float
    score: Array
    information: Array
    by_chance: Array
    p_class: Array
    p_node: Array
    node_scores: Array


@kernel
def _node_posterior(
    chance: Array,
    population: Population,
    odds: Array,
    factors: Array,
    log_weights: Array,
    h: int,
    posterior: Array,
) -> float:
    """Fill in the `posterior` (node,) of cluster h's effect, and return its log-likelihood."""
    highest = -math.inf
    for n in range(len(factors)):
        log_joint = log_weights[n]
        for i in range(population.offsets[h], population.offsets[h + 1]):
            marginal = chance[i, HEALTHY] + chance[i, DISEASED]
            if not population.outside[i]:
                at_node = odds[i] * factors[n]
                marginal = (chance[i, HEALTHY] + at_node * chance[i, DISEASED]) / (1 + at_node)
            log_joint += population.counts[i] * math.log(max(marginal, LEAST_CHANCE))
        posterior[n] = log_joint
        highest = max(highest, log_joint)
    total = 0.0
    for n in range(len(factors)):
        posterior[n] = math.exp(posterior[n] - highest)
        total += posterior[n]
    for n in range(len(factors)):
        posterior[n] /= total
    return highest + math.log(total)


@kernel
def _add_cluster(posterior: Array, scores: Array, score: Array, information: Array) -> None:
    """Add the mean of a cluster's `scores` (node, parameter), and take off their variance."""
    nodes, size = scores.shape
    mean = np.zeros(size)
    for j in range(size):
        for n in range(nodes):
            mean[j] += posterior[n] * scores[n, j]
        score[j] += mean[j]
    for n in range(nodes):
        if nodes > 1 and posterior[n] >= NEGLIGIBLE:
            for j in range(size):
                weighted = posterior[n] * (scores[n, j] - mean[j])
                for k in range(size):
                    information[j, k] -= weighted * (scores[n, k] - mean[k])


@kernel
def compiled_mix(
    chance: Array,
    gradient: Array,
    population: Population,
    odds: Array,
    nodes: Array,
    log_weights: Array,
    cluster_sd: float,
) -> Mixed:
    """Mix the classes by prevalence, and integrate each cluster over its effect.

    A pattern's sums over the nodes are taken on its four vectors.

    Parameters
    ----------
    chance : (pattern, class)
        P(Y | class).
    gradient : (pattern, class, parameter)
    odds : (pattern,)
        Of disease, where the cluster's effect is 0.
    nodes, log_weights : (node,)
    """
    patterns, _, size = gradient.shape
    clusters = len(population.offsets) - 1
    log_likelihood = 0.0
    score = np.zeros(size)
    information = np.zeros((size, size))
    by_chance = np.zeros((patterns, 2))
    p_class = np.zeros((patterns, 2))
    p_node = np.empty((clusters, len(nodes)))
    node_scores = np.zeros((clusters, len(nodes), size))

    vectors = np.zeros((4, size))
    vectors[CLUSTER_SD, size - 1] = 1.0
    z = np.zeros(4)  # The score, in terms of those vectors.
    moments = np.zeros((4, 4))  # The information, likewise. Only the upper triangle is kept.
    combined = np.zeros(size)
    factors = np.empty(len(nodes))
    for n in range(len(nodes)):
        factors[n] = math.exp(cluster_sd * nodes[n])

    for h in range(clusters):
        log_likelihood += _node_posterior(
            chance, population, odds, factors, log_weights, h, p_node[h]
        )
        for i in range(population.offsets[h], population.offsets[h + 1]):
            count = population.counts[i]
            outside = population.outside[i]
            for j in range(size):
                vectors[HEALTHY, j] = gradient[i, HEALTHY, j]
                vectors[DISEASED, j] = gradient[i, DISEASED, j]
            for j in range(population.basis.shape[1]):
                vectors[COVARIATES, population.first + j] = population.basis[i, j]
            for a in range(16):
                moments[a // 4, a % 4] = 0.0

            for n in range(len(nodes)):
                weight = p_node[h, n]
                if weight < NEGLIGIBLE:
                    continue
                u = nodes[n]
                healthy = 1.0 if outside else 1 / (1 + odds[i] * factors[n])
                diseased = 1.0 if outside else odds[i] * factors[n] * healthy
                marginal = healthy * chance[i, HEALTHY] + diseased * chance[i, DISEASED]
                inverse = 1 / max(marginal, LEAST_CHANCE)
                by_log_odds = 0.0 if outside else healthy * diseased * inverse
                z[HEALTHY] = healthy * inverse
                z[DISEASED] = diseased * inverse
                z[COVARIATES] = by_log_odds * (chance[i, DISEASED] - chance[i, HEALTHY])
                z[CLUSTER_SD] = z[COVARIATES] * u
                for a in range(4):
                    for b in range(a, 4):
                        moments[a, b] += weight * z[a] * z[b]
                for d in range(2):
                    by_chance[i, d] += weight * z[d] * count
                    p_class[i, d] += weight * z[d] * chance[i, d]
                    moments[d, COVARIATES] += weight * by_log_odds * (1 - 2 * d)
                    moments[d, CLUSTER_SD] += weight * by_log_odds * (1 - 2 * d) * u
                curvature = z[COVARIATES] * (healthy - diseased)
                moments[COVARIATES, COVARIATES] -= weight * curvature
                moments[COVARIATES, CLUSTER_SD] -= weight * curvature * u
                moments[CLUSTER_SD, CLUSTER_SD] -= weight * curvature * u * u
                for j in range(size):
                    node_scores[h, n, j] += count * (
                        z[HEALTHY] * vectors[HEALTHY, j]
                        + z[DISEASED] * vectors[DISEASED, j]
                        + z[COVARIATES] * vectors[COVARIATES, j]
                        + z[CLUSTER_SD] * vectors[CLUSTER_SD, j]
                    )

            for a in range(4 if len(nodes) > 1 else 3):
                combined[:] = 0.0
                for b in range(4):
                    moment = count * moments[min(a, b), max(a, b)]
                    for j in range(size):
                        combined[j] += moment * vectors[b, j]
                for j in range(size):
                    entry = vectors[a, j]
                    if entry:
                        for k in range(size):
                            information[j, k] += entry * combined[k]
        _add_cluster(p_node[h], node_scores[h], score, information)
    return Mixed(log_likelihood, score, information, by_chance, p_class, p_node, node_scores)
