"""The density in the coordinates in which modes are sought: no bounds, and no Jacobian."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...studies.study import Array
from ..priors.variables import Support
from .density import Density
from .programs import Evaluation
from .specification import Specification, Values
from .unbounded import bounds, finite_range

# A boundary then costs the largest study that is allowed 1e-4 of log-likelihood.
EDGE = 1e-13


def _constrain(x: Array, support: Support | None) -> Array:
    """Squares, unlike logits, put a boundary at a finite point where the slope is 0."""
    if support is None:
        return x
    if support == "simplex":
        squares = x**2 + 1e-3 * EDGE
        return np.asarray(squares / squares.sum(axis=-1, keepdims=True))
    bounded, lower, width = finite_range(support)
    return np.where(bounded, lower + width * (EDGE + (1 - 2 * EDGE) * np.sin(x) ** 2), x)


def _unconstrain(value: Array, support: Support | None) -> Array:
    if support is None:
        return value
    if support == "simplex":
        return np.asarray(np.sqrt(value))
    bounded, lower, width = finite_range(support)
    return np.where(bounded, np.arcsin(np.sqrt(((value - lower) / width).clip(0, 1))), value)


class Graph:
    """One study's density. `prior_weight` is 0 for flat priors and 1 otherwise."""

    def __init__(self, specification: Specification[Any], prior_weight: float) -> None:
        self.specification = specification
        self._weight = float(prior_weight)
        self.density = density = specification.density(Density)
        self.slices = density.slices
        self._supports = density.supports
        self._bounded, lower, width = finite_range(bounds(density)[:2])
        self._lowest = lower + EDGE * width
        self._width = (1 - 2 * EDGE) * width
        for name, value in specification.held.items():
            self._lowest[self.slices[name]] = value
            self._width[self.slices[name]] = 0
        self._simplices = [
            (self.slices[name], shape[-1])
            for name, shape in density.shapes.items()
            if self._supports.get(name) == "simplex"
        ]

    def many(self, x: Array) -> Evaluation:
        """The density at each row of x, with its gradient by the chain rule."""
        points = np.where(self._bounded, self._lowest + self._width * np.sin(x) ** 2, x)
        rate = np.where(self._bounded, self._width * np.sin(2 * x), 1)
        parts = []
        for position, length in self._simplices:
            squares = x[:, position].reshape(len(x), -1, length) ** 2 + 1e-3 * EDGE
            total = squares.sum(axis=-1, keepdims=True)
            parts.append((position, squares / total, total))
            points[:, position] = parts[-1][1].reshape(len(x), -1)
        found = self.density(points, self._weight)
        gradient = found.gradient * rate
        for position, shares, total in parts:
            slope = gradient[:, position].reshape(shares.shape)
            slope = (slope - (slope * shares).sum(axis=-1, keepdims=True)) / total
            gradient[:, position] = 2 * x[:, position] * slope.reshape(len(x), -1)
        return Evaluation(found.objective, gradient, found.log_likelihood, found.log_prior)

    def __call__(self, x: Array) -> Evaluation:
        return Evaluation(*(part[0] for part in self.many(x[None])))

    def on_edge(self, x: Array) -> Array:
        """A mask of the variables that lie at an end of their range."""
        return np.asarray(self._bounded & (self._width > 0) & (np.sin(2 * x) ** 2 < 1e-6))

    def rebalanced(self, x: Array, weights: Mapping[str, float], steps: int = 60) -> Array:
        """Climb the likelihood by scaling each chance in some simplices by its slope.

        In a mixture such a step never falls, and it costs a tenth of one by L-BFGS. `weights` is
        the specification's `mixture_weights`.
        """
        point = self.density.flatten(self.values(x))
        for _ in range(steps):
            gradient = self.density(point[None], 0).gradient[0]
            for name, trials in weights.items():
                own = self.slices[name]
                pull = point[own] * (gradient[own] + trials).clip(0) + EDGE**2
                rows = pull.reshape(-1, self.density.shapes[name][-1])
                point[own] = (rows / rows.sum(axis=1, keepdims=True)).ravel()
        return self.vector(self.density.by_variable(point))

    def values(self, x: Array) -> Values:
        """The variables at vectors along the last axis."""
        free = {n: _constrain(v, self._supports[n]) for n, v in self.density.by_variable(x).items()}
        held = {n: np.full(x.shape[:-1], value) for n, value in self.specification.held.items()}
        return self.density.completed(free | held)

    def vector(self, values: Values) -> Array:
        """The inverse of `values`."""
        free = self.density.free(values)
        return self.density.flatten(
            {n: _unconstrain(v, self._supports[n]) for n, v in free.items()}
        )
