"""Adaptive Gauss-Hermite quadrature over each site's effects."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...studies.study import Array

MOST_STEPS = 12
# The search for a site's posterior ends once it moves by less than this many of its own SDs.
SETTLED = 0.5
# Nodes serve until a posterior has drifted this far, and show where it went until this far.
SERVES = 0.7
SHOWS = 2.0
LEAST_WEIGHT = 1e-9


class WithPosterior(Protocol):
    """An integral over the sites' effects."""

    @property
    def p_site(self) -> Array:
        """The posterior (site, node) of those effects."""


Integral = TypeVar("Integral", bound=WithPosterior)


@cache
def gauss_hermite(order: int, dimensions: int) -> tuple[Array, Array]:
    """The product rule for a standard normal: nodes (dimension, node), and weights (node,)."""
    nodes, weights = hermegauss(order)
    grid = np.array(list(product(range(order), repeat=dimensions))).T
    joint = (weights / weights.sum())[grid].prod(axis=0)
    kept = joint > LEAST_WEIGHT
    return nodes[grid[:, kept]], joint[kept]


def rule_order(scale: float, dimensions: int, nested: bool) -> int:
    """The larger the effects, the more skewed the posterior of a site that has an empty cell."""
    if dimensions > 2:
        return 5 if scale < 1.5 else 7
    return 7 if scale < 0.6 or (nested and scale < 1.5) else 11 if scale < 1.5 else 19


class Proposal(NamedTuple):
    """The nodes for each site's z, from a normal curve that is fitted to its posterior.

    Attributes
    ----------
    centre : (site, dimension, 1)
    root : (site, dimension, dimension)
        Of its covariance.
    order
        Of the Gauss-Hermite rule.
    z : (site, dimension, node)
    log_weights : (site, node)
        Under the prior of z.
    """

    centre: Array
    root: Array
    order: int
    z: Array
    log_weights: Array

    @classmethod
    def of(cls, centre: Array, root: Array, order: int) -> "Proposal":
        """Lay the rule over these curves."""
        standard, weights = gauss_hermite(order, root.shape[1])
        z = centre + root @ standard
        log_volume = np.linalg.slogdet(root)[1][:, None]
        log_ratio = ((standard**2).sum(axis=0) - (z**2).sum(axis=1)) / 2
        return cls(centre, root, order, z, np.log(weights) + log_volume + log_ratio)

    def moments(self, posterior: Array) -> tuple[Array, Array]:
        """The mean and covariance of a `posterior` (site, node), in units of these curves."""
        standard = gauss_hermite(self.order, self.root.shape[1])[0]
        mean = (posterior @ standard.T)[..., None]
        squares = (posterior[:, None] * standard) @ standard.T
        return mean, squares - mean * mean.transpose(0, 2, 1)

    def moved_to(self, posterior: Array, order: int) -> "Proposal":
        """The curves that have a posterior's own moments."""
        mean, covariance = self.moments(posterior)
        root = np.linalg.cholesky(covariance + 0.02 * np.eye(mean.shape[1]))
        return Proposal.of(self.centre + self.root @ mean, self.root @ root, order)

    def drift(self, posterior: Array) -> float:
        """How far the furthest of the posteriors has moved from its curve, in SDs or their logs."""
        mean, covariance = self.moments(posterior)
        widths = np.log(np.linalg.eigvalsh(covariance).clip(1e-9)) / 2
        return float(max(np.abs(mean).max(), 2.5 * np.abs(widths).max()))


@cache
def _moment_weights(dimensions: int) -> Array:
    """By Stein's lemma, these turn values at the nodes into the mean gradient and Hessian."""
    standard, weights = gauss_hermite(3, dimensions)
    squares = standard[:, None] * standard - np.eye(dimensions)[..., None]
    return np.asarray((weights * np.vstack([standard, *squares])).T)


def fitted_proposal(
    log_likelihood: Callable[[Array], Array], sites: int, dimensions: int, scale: float, order: int
) -> Proposal:
    """Newton's method on each site's log posterior, with its slopes averaged over the proposal.

    Parameters
    ----------
    log_likelihood : z (site, dimension, node) -> (site, node)
    scale
        The largest of the effects' SDs.
    """
    standard = gauss_hermite(3, dimensions)[0]
    reach = 2 / np.sqrt(1 + scale**2)
    centre = np.zeros((sites, dimensions, 1))
    root = np.tile(np.eye(dimensions) * reach / 2, (sites, 1, 1))
    for _ in range(MOST_STEPS):
        z = centre + root @ standard
        moments = (log_likelihood(z) - (z**2).sum(axis=1) / 2) @ _moment_weights(dimensions)
        precision, axes = np.linalg.eigh(-moments[:, dimensions:].reshape(root.shape))
        # Where the curvature is wrong, the proposal may at most double its width.
        turn = axes / np.sqrt(precision.clip(0.25))[:, None]
        move = turn.transpose(0, 2, 1) @ moments[:, :dimensions, None]
        root = root @ turn
        step = root @ move
        centre = centre + step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / reach)
        if np.abs(move).max() < SETTLED and np.abs(np.log(precision.clip(0.25))).max() < SETTLED:
            break
    return Proposal.of(centre, root, order)


def adapted(
    on: Callable[[Proposal], Integral],
    log_likelihood: Callable[[Array], Array],
    previous: Proposal | None,
    shape: tuple[int, int],
    scale: float,
    orders: tuple[int, int],
) -> Integral:
    """The integral on nodes that suit each site's posterior.

    Parameters
    ----------
    on : proposal -> integral
    log_likelihood : z (site, dimension, node) -> (site, node)
    previous
        The nodes of a nearby theta. They are kept while they serve, so that near a maximum the
        log-likelihood is one smooth function, with exact derivatives.
    shape
        The sites, and the dimensions of their effects.
    scale
        The largest of the effects' SDs.
    orders
        The order of the rule that is needed, and the highest that is worth keeping.
    """
    order, ample = orders
    if previous is not None:
        found = on(previous)
        drift = previous.drift(found.p_site)
        if drift < SERVES and order <= previous.order <= ample:
            return found
        if drift < SHOWS:
            return on(previous.moved_to(found.p_site, order))
    proposal = fitted_proposal(log_likelihood, *shape, scale, order)
    found = on(proposal)
    if proposal.drift(found.p_site) < SERVES / 2:
        return found
    return on(proposal.moved_to(found.p_site, order))
