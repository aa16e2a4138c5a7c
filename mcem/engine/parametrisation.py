"""From the vector theta to a study's parameters and quantities, and their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...studies.study import Array, Parameters, Study
from .bounds import Bounds

DIFFERENCE_STEP = 1e-7

# A function of theta, which returns its value and its gradient (parameter,).
Smooth = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Parametrisation:
    """What a design's theta means.

    Attributes
    ----------
    unpack : theta (..., parameter) -> parameters
    reported : theta (..., parameter) -> parameters
        The same as a result shows them, with a probability on the boundary as exactly 0 or 1.
    """

    study: Study
    bounds: Bounds
    unpack: Callable[[Array], Parameters]
    reported: Callable[[Array], Parameters]

    @cached_property
    def kinds(self) -> Array:
        """Each quantity's kind."""
        return np.array(list(self.study.quantities.values()))

    @cached_property
    def names(self) -> Array:
        """Each quantity's name."""
        return np.array(list(self.study.quantities))

    def quantities(self, theta: Array) -> Array:
        """The study's quantities (..., quantity)."""
        return self.study.estimands(self.unpack(theta))

    def headline(self, theta: Array) -> Array:
        """The headline quantities."""
        return np.asarray(self.quantities(theta)[self.study._headline_positions])

    def differentiate(
        self, function: Callable[[Array], Array], theta: Array
    ) -> tuple[Array, Array]:
        """A function's value and Jacobian, by differences that stay within the bounds.

        Parameters
        ----------
        function : (point, parameter) -> (point, ...)
        theta : (parameter,)

        Returns
        -------
        value : (...)
        jacobian : (..., parameter)
        """
        bounds = self.bounds
        # A function of a rare event's probability bends within a step that is as large as that.
        room = np.minimum(theta - bounds.lower, bounds.upper - theta)
        steps = np.minimum(np.maximum(1e-3 * room, bounds.near / 10), DIFFERENCE_STEP)
        steps = np.where(theta + 1e-3 > bounds.upper, -steps, steps)
        moved = theta + np.diag(steps * bounds.free)
        values = function(np.vstack([theta, moved]))
        with np.errstate(invalid="ignore"):  # A ratio may be infinite.
            return values[0], np.moveaxis(values[1:] - values[0], 0, -1) / steps

    def fixed_quantities(self, theta: Array) -> Array:
        """A mask of the quantities that no free parameter moves."""
        # Irregular points, since evenly spaced ones would leave differences unchanged.
        generic = np.random.default_rng(0).uniform(0.61, 0.87, (2, len(theta)))
        points = np.where(self.bounds.free, generic, theta)
        one, other = self.study.estimands(self.reported(points))
        return np.asarray(one == other)


def linear(gradient: Array, constant: float = 0.0) -> Smooth:
    """The function `constant + gradient @ theta`."""
    return lambda theta: (constant + float(gradient @ theta), gradient)
