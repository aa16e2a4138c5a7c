"""What a cluster's effect does to prevalence, on the nodes over which it is integrated.

An infected cluster's prevalence is logit-normal, or beta with mean mu and precision psi. With free
clusters, a share tau is infected, and one more node, the first, has a prevalence of 0 (Branscum,
Gardner and Johnson 2004). A pool of m individuals is healthy with chance (1 - p)^m.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, softmax

from ....studies.study import Array
from ...engine.quadrature import normal_nodes
from .layout import Layout

# The log odds that stands for a prevalence of 0.
FREE = -200.0
# A node whose weight is this far below the largest, on the log scale, is left out.
NEGLIGIBLE = -25.0


class Prior(NamedTuple):
    """The distribution of a cluster's effect.

    Attributes
    ----------
    nodes : (node,)
        The standard normal effect or, under a beta distribution, the log odds of prevalence.
    log_weights : (cluster or 1, node)
    scores : (cluster or 1, node, parameter)
        Of the log weights.
    information : posterior (cluster, node) -> (parameter, parameter)
        The expected negative Hessian of the log weights, summed over the clusters.
    """

    nodes: Array
    log_weights: Array
    scores: Array
    information: Callable[[Array], Array]


def effect_prior(theta: Array, layout: Layout, basis: Array, largest: float) -> Prior:
    """The nodes and their weights.

    Parameters
    ----------
    basis : (cluster or 1, term)
        Each cluster's covariates, which a beta distribution needs.
    largest
        The most samples in one cluster.
    """
    study = layout.study
    if study.beta_clusters:
        prior = _beta(theta, layout, basis, largest)
    else:
        nodes = log_weights = np.zeros(1)
        if study.clusters:  # A logit as a probit. Pools tell more than twice as much of it.
            nodes, log_weights = normal_nodes(
                theta[-1] / 1.8, largest * (1 + study.pooled), span=6.5
            )
        nothing = np.zeros((len(theta), len(theta)))
        scores = np.zeros((1, len(nodes), len(theta)))
        prior = Prior(nodes, log_weights[None], scores, lambda posterior: nothing.copy())
    return _with_free_node(theta, layout, prior) if study.free_clusters else prior


def _beta_nodes(precision: float, largest: float) -> tuple[Array, Array]:
    """Log odds that lie closest where a proportion is best known, and the log of their spacing.

    They reach to 3,000, since the log odds have a long tail where mu psi is small.
    """
    step = min(0.08, 1.2 / np.sqrt(largest + precision))
    even = step * np.arange(-np.ceil(3.6 / step), np.ceil(3.6 / step) + 1)
    stretched = 1.5 * np.sinh(even / 1.5)
    return 2 * np.sinh(stretched), np.log(np.cosh(stretched) * np.cosh(even / 1.5))


def _beta(theta: Array, layout: Layout, basis: Array, largest: float) -> Prior:
    """On the logit scale the density is proportional to p^(mu psi) (1 - p)^((1 - mu) psi)."""
    precision = np.exp(theta[-1])
    mean = expit((basis @ theta[layout.coefficients]).clip(-30, 30))[:, None]
    nodes, log_spacing = _beta_nodes(precision, largest)
    exponent = precision * (mean * log_expit(nodes) + (1 - mean) * log_expit(-nodes))
    weights = softmax(exponent + log_spacing, axis=1)
    kept = weights.max(axis=0) > np.exp(NEGLIGIBLE)
    nodes, exponent, weights = nodes[kept], exponent[:, kept], weights[:, kept]

    # The scores in logit(mu) and log(psi), and how those two depend on theta.
    slopes = np.stack([precision * mean * (1 - mean) * nodes, exponent], axis=-1)
    slopes -= weights[:, None] @ slopes
    directions = np.zeros((len(basis), 2, len(theta)))
    directions[:, 0, layout.coefficients] = basis
    directions[:, 1, -1] = 1

    def information(posterior: Array) -> Array:
        seen = posterior if len(basis) > 1 else posterior.sum(axis=0, keepdims=True)
        by_mean, by_precision = (seen[:, None] @ slopes)[:, 0].T
        weighted = seen.sum(axis=1)[:, None, None] * weights[..., None] * slopes
        local = weighted.transpose(0, 2, 1) @ slopes
        local[:, 0, 0] -= (1 - 2 * mean[:, 0]) * by_mean
        local[:, 0, 1] -= by_mean
        local[:, 1, 0] -= by_mean
        local[:, 1, 1] -= by_precision
        return np.asarray(np.tensordot(directions, local @ directions, axes=([0, 1], [0, 1])))

    return Prior(nodes, np.log(weights.clip(1e-300)), slopes @ directions, information)


def _with_free_node(theta: Array, layout: Layout, infected: Prior) -> Prior:
    (position,) = layout.extras["infected_clusters"]
    share = theta[position]
    free = np.full((len(infected.log_weights), 1), np.log1p(-share))
    scores = np.concatenate([np.zeros_like(infected.scores[:, :1]), infected.scores], axis=1)
    scores[:, 0, position] = -1 / (1 - share)
    scores[:, 1:, position] = 1 / share

    def information(posterior: Array) -> Array:
        total = infected.information(posterior[:, 1:])
        total[position, position] += posterior.sum(axis=0) @ scores[0, :, position] ** 2
        return total

    log_weights = np.hstack([free, np.log(share) + infected.log_weights])
    return Prior(np.concatenate([[0.0], infected.nodes]), log_weights, scores, information)


def log_odds_at(theta: Array, layout: Layout, basis: Array, nodes: Array) -> Array:
    """The log odds (row, node) that an individual is diseased."""
    study = layout.study
    if study.beta_clusters:
        log_odds = np.tile(nodes, (len(basis), 1))
    else:
        spread = theta[-1] if study.clusters else 0.0
        log_odds = (basis @ theta[layout.coefficients])[:, None] + spread * nodes
    if study.free_clusters:
        log_odds[:, 0] = FREE
    return log_odds.clip(FREE, -FREE)


class Shares(NamedTuple):
    """P(class), with the score and information of its logarithm in the individuals' log odds.

    Each is (class, row, node).
    """

    chance: Array
    score: Array
    information: Array


def class_shares(log_odds: Array, size: Array, inside: Array) -> Shares:
    """For samples of `size` (row,) individuals. One that is not `inside` has its state given."""
    inside = inside[:, None]
    size = size[:, None]
    prevalence = expit(log_odds)
    log_healthy = size * log_expit(-log_odds)
    healthy = np.exp(log_healthy)
    diseased = -np.expm1(log_healthy)
    if_healthy = -size * prevalence
    if_diseased = -if_healthy * healthy / diseased
    information = np.stack(
        [
            -if_healthy * (1 - prevalence),
            if_diseased * (if_diseased - if_healthy - (1 - prevalence)),
        ]
    )
    return Shares(
        np.where(inside, np.stack([healthy, diseased]), 1.0),
        inside * np.stack([if_healthy, if_diseased]),
        inside * information,
    )
