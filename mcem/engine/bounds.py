"""The parameter space: a box, which curved constraints may cut further."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...studies.study import LEAST_SHARE, Array

# Probabilities stay inside [0, 1], where every logarithm and score is finite, by this share of the
# least that the study can tell from 0. So a boundary costs at most 1e-4 of log-likelihood.
INSIDE = 1e-3
EDGE = INSIDE * LEAST_SHARE


class Constraints(NamedTuple):
    """Functions of theta that must not be negative.

    Attributes
    ----------
    evaluate
        Gives their values (constraint,) and their Jacobian (constraint, parameter).
    restore
        Gives a nearby point of the box that meets them all.
    """

    evaluate: Callable[[Array], tuple[Array, Array]]
    restore: Callable[[Array], Array]


class Bounds(NamedTuple):
    """Where theta may lie. A parameter is fixed by giving it equal bounds.

    Attributes
    ----------
    lower, upper : (parameter,)
    max_step : (parameter,)
        How far one Newton step may move a parameter that is near 0.
    near
        A parameter this near to a bound is on the boundary.
    """

    lower: Array
    upper: Array
    max_step: Array
    constraints: Constraints | None = None
    near: float = LEAST_SHARE

    @property
    def free(self) -> Array:
        """A mask of the parameters that are not fixed."""
        return np.asarray(self.lower < self.upper)

    def interior(self, theta: Array) -> Array:
        """A mask of the parameters that are clear of both bounds."""
        return np.asarray(np.minimum(theta - self.lower, self.upper - theta) > self.near)

    def project(self, theta: Array) -> Array:
        """A nearby point that is allowed."""
        theta = theta.clip(self.lower, self.upper)
        return self.constraints.restore(theta) if self.constraints else theta

    def subset(self, chosen: slice | Array) -> "Bounds":
        """The box of some of the parameters."""
        box = self.lower[chosen], self.upper[chosen], self.max_step[chosen]
        return Bounds(*box, near=self.near)

    def holding(self, held: int | slice | list[int] | Array, theta: Array) -> "Bounds":
        """The same bounds, with the parameters `held` fixed at their values in `theta`."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[held] = theta[held]
        upper[held] = theta[held]
        return self._replace(lower=lower, upper=upper)

    def rounded(self, probabilities: Array) -> Array:
        """Report a probability that is held just inside [0, 1] as the 0 or 1 that it stands for."""
        distance = np.minimum(probabilities, 1 - probabilities)
        return np.where(distance < self.near / 10, probabilities.round(), probabilities)


def as_bounds(rows: list[tuple[float, float, float]], near: float = LEAST_SHARE) -> Bounds:
    """Bounds from each parameter's lower bound, upper bound and longest step."""
    lower, upper, max_step = np.array(rows, dtype=float).T.copy()
    return Bounds(lower, upper, max_step, near=near)
