"""The interval of one cluster's or site's own value, with the uncertainty of every parameter.

Given the parameters, a unit's effect has a posterior on the nodes. The parameters are then
integrated out under their `unit_prior`: those that spread the units on a grid, and the rest by
Laplace's method at each point of the grid (Kass and Steffey 1989).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, softmax

from ...studies.study import Array
from ..engine.newton import Expansion
from .layout import Layout
from .model import Model

# The grid ends where the likelihood has fallen by this much, or after so many steps.
NEGLIGIBLE = 7.0
MOST_STEPS = 25
TOLERANCE = 1e-2


class Axis(NamedTuple):
    """A parameter of the grid: its place in theta, and its longest step."""

    position: int
    longest_step: float


class WithPrior(NamedTuple):
    """It turns the log-likelihood into a log posterior density."""

    layout: Layout

    def applied(self, here: Expansion, theta: Array) -> Expansion:
        """The sum, with its derivatives."""
        prior = self.layout.unit_prior(theta)
        return Expansion(
            here.log_likelihood + prior.value.sum(),
            here.score + prior.score,
            here.information + np.diag(prior.information),
        )


class Logits(NamedTuple):
    """The posterior of each unit's logit, at one theta.

    Attributes
    ----------
    shares, centres, blur : (unit, node)
        Each node stands for a normal curve whose SD is its `blur`.
    gradient : (unit, parameter)
        Of the posterior mean.
    p_zero : (unit, 1)
        The chance that the value is 0. The `shares` are given that it is not.
    """

    shares: Array
    centres: Array
    blur: Array
    gradient: Array
    p_zero: Array | float = 0.0

    @property
    def mean(self) -> Array:
        """That of the probability (unit,)."""
        return np.asarray(((1 - self.p_zero) * self.shares * expit(self.centres)).sum(axis=1))


class Mixture(NamedTuple):
    """Each unit's logit as a mixture of normals (unit, part). What `shares` lack is at -inf."""

    shares: Array
    centres: Array
    sd: Array

    def below(self, logits: Array | float) -> Array:
        """The chance (unit,) that each lies below a value, or its own one of some (unit, 1)."""
        return np.asarray(1 - (self.shares * ndtr((self.centres - logits) / self.sd)).sum(axis=1))

    def quantile(self, share: float) -> Array:
        """Of each unit's probability."""
        value = np.zeros((len(self.shares), 1))
        step = 16.0
        while step > 1e-4:  # Bisection, for every unit at once.
            value = value + np.where(self.below(value) < share, step, -step)[:, None]
            step /= 2
        return np.where(value[:, 0] < -31, 0, expit(value[:, 0]))

    def summary(self, estimate: Array, level: float) -> dict[str, Array]:
        """The columns of a table."""
        # Two points, one SD to each side, have a normal's mean and variance.
        values = expit(np.stack([self.centres - self.sd, self.centres + self.sd]))
        mean, square = ((self.shares * values**n).sum(axis=(0, 2)) / 2 for n in (1, 2))
        return {
            "estimate": estimate,
            "se": np.sqrt((square - mean**2).clip(0)),
            "lower": np.minimum(self.quantile((1 - level) / 2), estimate),
            "upper": np.maximum(self.quantile((1 + level) / 2), estimate),
        }


def _slice(model: Model, theta: Array, held: list[int], logits: Logits) -> tuple[float, Mixture]:
    """The log posterior of the `held` parameters, from the mode `theta` of the rest."""
    at = WithPrior(model.layout).applied(model.expand(theta), theta)
    bounds = model.bounds
    free = bounds.free.copy()
    free[held] = False
    # At a bound the density falls off by its slope, like an exponential distribution.
    precision = at.information + np.diag(~bounds.interior(theta) * at.score**2)
    # No direction is left vaguer than its prior, or than a uniform between its bounds.
    of_uniform = 12 / (bounds.upper - bounds.lower)[free] ** 2
    prior_sd = np.maximum(model.layout.unit_prior(theta).information[free], of_uniform) ** -0.5
    scaled = precision[np.ix_(free, free)] * np.outer(prior_sd, prior_sd)
    eigenvalues, eigenvectors = np.linalg.eigh(scaled)
    eigenvalues = eigenvalues.clip(1)
    slopes = (logits.gradient[:, free] * prior_sd) @ eigenvectors
    variance = (slopes**2 / eigenvalues).sum(axis=1, keepdims=True) + logits.blur**2
    mixture = Mixture(
        (1 - logits.p_zero) * logits.shares, logits.centres, np.sqrt(variance + 1e-12)
    )
    log_volume = np.log(prior_sd).sum() - np.log(eigenvalues).sum() / 2
    return at.log_likelihood + log_volume, mixture


def integrated(
    model: Model, theta: Array, axes: list[Axis], logits_at: Callable[[Array], Logits]
) -> Mixture:
    """The units' logits over an even grid, which grows outwards from the mode near `theta`."""
    bounds = model.bounds
    layout = model.layout
    prior = WithPrior(layout)
    theta = model.maximise(layout.pack(layout.shrunk(layout.unpack(theta))), TOLERANCE, prior).theta
    held = [axis.position for axis in axes]
    curvature = model.expand(theta).information.diagonal()[held]
    steps = np.sqrt(len(axes) / curvature.clip(1)).clip(0.01, [axis.longest_step for axis in axes])
    first = np.minimum(theta[held] // steps + 0.5, bounds.upper[held] // steps - 0.5)
    first = np.where(first * steps < bounds.lower[held], first + 1, first)
    moves = np.vstack([np.eye(len(axes), dtype=int), -np.eye(len(axes), dtype=int)])
    waiting = [((0,) * len(axes), theta)]
    seen = {waiting[0][0]}
    log_weights, mixtures = list[float](), list[Mixture]()
    for cell, start in waiting:
        point = start.copy()
        point[held] = (first + cell) * steps
        if (point != point.clip(bounds.lower, bounds.upper))[held].any():
            continue
        point = model.maximise(point, TOLERANCE, prior, bounds.holding(held, point)).theta
        log_weight, mixture = _slice(model, point, held, logits_at(point))
        log_weights.append(log_weight)
        mixtures.append(mixture)
        if log_weights[-1] > max(log_weights) - NEGLIGIBLE:
            near = {tuple(n) for n in (cell + moves).tolist() if max(map(abs, n)) <= MOST_STEPS}
            waiting += [(other, point) for other in sorted(near - seen)]
            seen |= near
    weights = softmax(log_weights)
    weighted = [m._replace(shares=w * m.shares) for w, m in zip(weights, mixtures, strict=True)]
    shares, centres, sd = (np.hstack(parts) for parts in zip(*weighted, strict=True))
    # Most nodes are far from any one unit's value.
    kept = np.argsort(-shares, axis=1)[:, : max(1, (shares > 1e-7).sum(axis=1).max())]
    heaviest = Mixture(*(np.take_along_axis(part, kept, axis=1) for part in (shares, centres, sd)))
    scale = shares.sum(axis=1) / heaviest.shares.sum(axis=1).clip(1e-300)
    return heaviest._replace(shares=heaviest.shares * scale[:, None])
