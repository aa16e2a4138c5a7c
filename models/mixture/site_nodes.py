"""Adaptive Gauss-Hermite quadrature over each site's effects, inside the model's graph."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.hermite_e import hermegauss
from pytensor.graph.replace import graph_replace

from ...studies.mixture.structure import Structure
from ...studies.study import Array
from ..inference.integration import sum_over_nodes
from ..tensors import Tensor

NEWTON_STEPS = 5
# Newton's curve is too narrow for a skewed posterior.
WIDENING = 1.15
SKEWED = 1.5

# From standard effects (site, dimension, node) to (site, node).
LogLikelihood = Callable[[Tensor], Tensor]


def _rule(order: int, dimensions: int) -> tuple[Array, Array]:
    """Nodes (dimension, node) and weights for a standard normal, without the far corners."""
    nodes, weights = hermegauss(order)
    points = np.array(list(product(nodes, repeat=dimensions))).T
    joint = np.prod(list(product(weights / weights.sum(), repeat=dimensions)), axis=1)
    return points[:, joint > 1e-10], joint[joint > 1e-10]


class _Curve(NamedTuple):
    """A normal curve for each site's standard effects.

    Attributes
    ----------
    centre : (site, dimension)
    root : (site, dimension, dimension)
        Of its covariance.
    log_volume : (site, 1)
        The log determinant of that.
    """

    centre: Tensor
    root: Tensor
    log_volume: Tensor
    dimensions: int

    def at(self, points: Array) -> Tensor:
        """The effects (site, dimension, node) at standard `points` (dimension, node)."""
        spread = self.root.reshape((-1, len(points))) @ points
        return self.centre[:, :, None] + spread.reshape((-1, *points.shape))

    def nodes(self, order: int, widening: float) -> tuple[Tensor, Tensor]:
        """The effects of a Gauss-Hermite rule, and their log weights (site, node) in the prior."""
        points, weights = _rule(order, self.dimensions)
        effects = self.at(widening * points)
        constant = np.log(weights) + (points**2).sum(axis=0) / 2 + len(points) * np.log(widening)
        return effects, constant + self.log_volume - (effects**2).sum(axis=1) / 2


def _newton_step(curve: _Curve, log_likelihood: LogLikelihood, stride: Tensor) -> _Curve:
    """Fit a quadratic to the log posterior at a few points, and move to its peak."""
    size = curve.dimensions
    points, weights = _rule(3, size)
    squares = (points[:, None] * points - np.eye(size)[..., None]).reshape(-1, len(weights))
    effects = curve.at(points)
    log_posterior = log_likelihood(effects) - (effects**2).sum(axis=1) / 2
    slope = log_posterior @ (weights * points).T
    precision = (log_posterior @ -(weights * squares).T).reshape((-1, size, size))
    root = curve.root
    pivots = []
    for k in range(size):  # Gaussian elimination leaves the precision diagonal.
        pivots.append(pt.maximum(precision[:, k, k], 0.25))
        factor = precision[:, k] * (np.arange(size) > k) / pivots[k][:, None]
        root = root - root[:, :, k, None] * factor[:, None]
        slope = slope - slope[:, k, None] * factor
        precision = precision - precision[:, :, k, None] * factor[:, None]
    width = pt.stack(pivots, axis=1) ** -0.5
    root = root * width[:, None]
    step = (root * (slope * width)[:, None]).sum(axis=2)
    step = step / pt.maximum(1, abs(step).max(axis=1, keepdims=True) / stride)
    log_volume = curve.log_volume + pt.log(width).sum(axis=1, keepdims=True)
    return _Curve(curve.centre + step, root, log_volume, size)


def _newton_steps(curve: _Curve, log_likelihood: LogLikelihood, stride: Tensor) -> _Curve:
    """Take them all. One step's graph is copied for the rest, which is quicker than building it."""
    *parts, size = _newton_step(curve, log_likelihood, stride)
    blanks = [part.type() for part in parts]
    *stepped, _ = _newton_step(_Curve._make([*blanks, size]), log_likelihood, stride)
    for _ in range(NEWTON_STEPS - 1):
        parts = graph_replace(stepped, dict(zip(blanks, parts, strict=True)))
    return _Curve._make([*parts, size])


def _with_moments(curve: _Curve, log_likelihood: LogLikelihood, order: int) -> _Curve:
    """The curve with the posterior's own mean and covariance, which suits a skewed one better."""
    size = curve.dimensions
    effects, log_weights = curve.nodes(order, SKEWED)
    log_joint = log_likelihood(effects) + log_weights
    posterior = pt.exp(log_joint - sum_over_nodes(log_joint)[:, None])[:, None]
    centre = (posterior * effects).sum(axis=2)
    centred = effects - centre[:, :, None]
    covariance = ((posterior * centred)[:, :, None] * centred[:, None]).sum(axis=3)
    covariance += 0.02 * (curve.root[:, :, None] * curve.root[:, None]).sum(axis=3)
    columns = []
    log_volume = 0
    for k in range(size):  # Cholesky's method.
        pivot = pt.sqrt(covariance[:, k, k, None])
        columns.append(covariance[:, k] * (np.arange(size) >= k) / pivot)
        covariance = covariance - columns[k][:, :, None] * columns[k][:, None]
        log_volume += pt.log(pivot)
    return _Curve(centre, pt.stack(columns, axis=2), log_volume, size)


def site_nodes(
    log_likelihood: LogLikelihood, structure: Structure, sd: Tensor, fine: bool
) -> tuple[Tensor, Tensor]:
    """Standard effects (site, dimension, node) that cover each site's posterior, and log weights.

    A search makes do with a few nodes, and a verdict needs them `fine`.
    """
    assert structure.sites is not None
    sites = len(structure.sites.names)
    size = 2 * len(structure.sites.tests)
    width = (1 + sd.max() ** 2) ** -0.5
    root = width * np.tile(np.eye(size), (sites, 1, 1))
    curve = _Curve(pt.zeros((sites, size)), root, size * pt.log(width), size)
    if structure.clusters:  # Their sum over nodes is marked with its inputs, so cannot be copied.
        for _ in range(NEWTON_STEPS):
            curve = _newton_step(curve, log_likelihood, 2.5 * width)
    else:
        curve = _newton_steps(curve, log_likelihood, 2.5 * width)
    few, many = (5, 7) if size > 2 else (7, 11) if structure.clusters else (9, 21)
    if size == 2 and not fine:
        return curve.nodes(few, WIDENING)
    # With so few nodes, only the matched moments keep the error below the gaps between maxima.
    return _with_moments(curve, log_likelihood, few).nodes(many if fine else few, 1.0)
