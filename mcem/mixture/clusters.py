"""Clusters, such as herds, whose prevalence varies at random.

An infected cluster's prevalence is logit-normal, or beta with mean mu and precision psi. With free
clusters, a share tau is infected, and one more node, the first, has a prevalence of 0 (Branscum,
Gardner and Johnson 2004).
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, softmax

from ...studies.interval_rules import even_logit
from ...studies.mixture.structure import BETA, LOGIT_NORMAL, PRECISIONS, Clusters, Structure
from ...studies.study import MISSING, Array
from ..engine.quadrature import normal_nodes
from .classes import FAR, Shares, share_of
from .layout import Layout, Parameter, uniform
from .part import Effects, Slopes, scale_parameter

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


class LogitNormal:
    """logit prevalence = Z gamma + cluster_sd u, where u is standard normal."""

    parameter = scale_parameter("cluster_sd", 1, max_step=0.3)
    # That of a grid over the parameter, for a cluster's own interval.
    longest_step = 0.25

    def __init__(self, coefficients: Array, spread: int) -> None:
        self.coefficients = coefficients
        self.spread = spread

    def prior(self, theta: Array, basis: Array, largest: float, pooled: bool) -> Prior:
        """For clusters with covariates `basis` (cluster or 1, term), of up to `largest` samples."""
        # A logit is about 1.8 probits. Pools tell more than twice as much of it as individuals do.
        nodes, log_weights = normal_nodes(
            theta[self.spread] / 1.8, largest * (1 + pooled), span=6.5
        )
        size = len(theta)
        scores = np.zeros((1, len(nodes), size))
        return Prior(nodes, log_weights[None], scores, lambda posterior: np.zeros((size, size)))

    def log_odds(self, theta: Array, basis: Array, nodes: Array) -> Array:
        """Those that an individual is diseased, as (row, node)."""
        return np.asarray((basis @ theta[self.coefficients])[:, None] + theta[self.spread] * nodes)

    def directions(self, basis: Array, size: int) -> Array:
        """(row, power, parameter): the log odds' gradient is a polynomial in the node."""
        directions = np.zeros((len(basis), 2, size))
        directions[:, 0, self.coefficients] = basis
        directions[:, 1, self.spread] = 1
        return directions


class Beta(LogitNormal):
    """Prevalence has a beta distribution, with logit mu = Z gamma. theta holds log psi."""

    parameter = Parameter(
        name="cluster_precision",
        size=1,
        lower=np.log(PRECISIONS[0]),
        upper=np.log(PRECISIONS[1]),
        max_step=1.0,
        value=np.exp,
        entries=np.log,
        start=uniform(2, 20, 1),
        shrunk=lambda precision: precision.clip(0.5, 100.0),
        unit_prior=even_logit,  # Uniform on the correlation within a cluster.
    )
    longest_step = 0.7

    def prior(self, theta: Array, basis: Array, largest: float, pooled: bool) -> Prior:
        """On the logit scale the density is proportional to p^(mu psi) (1 - p)^((1 - mu) psi)."""
        precision = np.exp(theta[self.spread])
        mean = expit((basis @ theta[self.coefficients]).clip(-30, 30))[:, None]
        nodes, log_spacing = _beta_nodes(precision, largest)
        exponent = precision * (mean * log_expit(nodes) + (1 - mean) * log_expit(-nodes))
        weights = softmax(exponent + log_spacing, axis=1)
        kept = weights.max(axis=0) > np.exp(NEGLIGIBLE)
        nodes, exponent, weights = nodes[kept], exponent[:, kept], weights[:, kept]

        # The scores in logit(mu) and log(psi), and how those two depend on theta.
        slopes = np.stack([precision * mean * (1 - mean) * nodes, exponent], axis=-1)
        slopes -= weights[:, None] @ slopes
        directions = super().directions(basis, len(theta))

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

    def log_odds(self, theta: Array, basis: Array, nodes: Array) -> Array:
        return np.tile(nodes, (len(basis), 1))

    def directions(self, basis: Array, size: int) -> Array:
        """There are none, since theta moves only the weights of the nodes."""
        return np.zeros((len(basis), 0, size))


DISTRIBUTIONS = {LOGIT_NORMAL: LogitNormal, BETA: Beta}


def _beta_nodes(precision: float, largest: float) -> tuple[Array, Array]:
    """Log odds that lie closest where a proportion is best known, and the log of their spacing.

    They reach to 3,000, since the log odds have a long tail where mu psi is small.
    """
    step = min(0.08, 1.2 / np.sqrt(largest + precision))
    even = step * np.arange(-np.ceil(3.6 / step), np.ceil(3.6 / step) + 1)
    stretched = 1.5 * np.sinh(even / 1.5)
    return 2 * np.sinh(stretched), np.log(np.cosh(stretched) * np.cosh(even / 1.5))


class ClusterLevel:
    """The clusters' effects, which take the place of the factor `Shares`.

    Attributes
    ----------
    infected
        The position of tau in theta, if some clusters may be free.
    """

    # That of the nodes, in an array (unit, site's node, cluster's node).
    axis = 2

    def __init__(self, record: Clusters, shares: Shares) -> None:
        self.record = record
        self.shares = shares
        self.structure: Structure = shares.structure
        layout = shares.layout
        self.infected = layout.add(_infected_clusters(layout))[0] if record.free else None
        distribution = DISTRIBUTIONS[record.distribution]
        self.distribution = distribution(shares.positions, layout.add(distribution.parameter)[0])

    def keys(self) -> Array:
        """All that the factor sees of each pattern."""
        return self.shares.keys()

    @cached_property
    def unit(self) -> Array:
        """Each pattern's cluster. A site's subjects who are in none have one after the others."""
        site = self.structure.sites.unit if self.structure.sites else 0
        key = np.where(self.record.unit == MISSING, len(self.record.names) + site, self.record.unit)
        return np.asarray(np.unique(key, return_inverse=True)[1])

    @cached_property
    def _basis(self) -> Array:
        """Each cluster's covariates (cluster or 1, term), which a beta distribution needs."""
        basis = self.structure.classes.basis
        if basis.shape[1] == 1:
            return np.ones((1, 1))
        return np.asarray(basis[np.unique(self.unit, return_index=True)[1]])

    @cached_property
    def _largest(self) -> float:
        return float(np.bincount(self.record.unit + 1, self.structure.counts)[1:].max(initial=0))

    def log_odds(self, theta: Array, patterns: Array | slice, nodes: Array) -> Array:
        """The log odds (pattern, node) that an individual is diseased."""
        log_odds = self.distribution.log_odds(theta, self.structure.classes.basis[patterns], nodes)
        if self.infected is not None:
            log_odds[:, 0] = -FAR
        return log_odds

    def chance(self, theta: Array, patterns: Array, nodes: Array) -> Array:
        """P(class | effect), as (class, pattern, node)."""
        log_odds = self.log_odds(theta, patterns, nodes)
        sizes = self.structure.classes.sizes[patterns, None]
        return np.exp([share_of(state, log_odds, sizes).log for state in (0, 1)])

    def effects(self, theta: Array, patterns: Array) -> Effects:
        """The nodes and their weights, and P(class | effect) for some `patterns`."""
        classes = self.structure.classes
        prior = self.distribution.prior(theta, self._basis, self._largest, classes.pooled)
        if self.infected is not None:
            prior = _with_free_node(prior, theta[self.infected], self.infected)
        # Patterns with the same covariates share their prevalence.
        first = self.shares.rows.first
        row = self.shares.rows.row[patterns]
        inside = ~classes.outside[first, None]
        log_odds = self.log_odds(theta, first, prior.nodes)
        shares = [share_of(state, log_odds, classes.sizes[first, None]) for state in (0, 1)]

        def slopes() -> list[Slopes]:
            directions = self.distribution.directions(classes.basis[patterns], len(theta))
            powers = prior.nodes ** np.arange(directions.shape[1])[:, None]
            score = {d: (inside * shares[d].score)[row, None] for d in (0, 1)}
            information = {d: (inside * shares[d].information)[row, None] for d in (0, 1)}
            return [Slopes(directions, powers[None, :, None], score, information)] * bool(
                len(powers)
            )

        return Effects(
            nodes=prior.nodes,
            log_weights=prior.log_weights[:, None],
            chance=np.exp([inside * share.log for share in shares])[:, row, None],
            slopes=slopes,
            scores=prior.scores[:, None],
            information=lambda clusters, score: prior.information(clusters.sum(axis=1)),
        )


def resampled_clusters(clusters: Clusters, rng: np.random.Generator) -> tuple[Array, Array]:
    """A bootstrap of whole clusters: its patterns, and their new clusters. The rest are kept."""
    count = len(clusters.names)
    chosen = [MISSING, *rng.integers(count, size=count)]
    members = [np.flatnonzero(clusters.unit == cluster) for cluster in chosen]
    return np.concatenate(members), np.repeat(np.arange(count + 1) - 1, list(map(len, members)))


def _infected_clusters(layout: Layout) -> Parameter:
    return Parameter(
        name="infected_clusters",
        size=1,
        lower=layout.edge,
        upper=1 - layout.edge,
        max_step=0.15,
        reported=lambda share: layout.bounds.rounded(share),
        start=uniform(0.2, 0.9, 1, central=0.5),
        shrunk=lambda share: share.clip(0.05, 0.95),
    )


def _with_free_node(infected: Prior, share: float, position: int) -> Prior:
    """The prior of all the clusters, of which a `share` at that `position` in theta is infected."""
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
