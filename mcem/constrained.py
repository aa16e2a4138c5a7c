"""The highest likelihood at which some functions of the parameters have given values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..studies.study import Array
from .intervals.surface import Penalty, Surface

# The penalty's curvature in turn, where a distance is in standard errors.
WEIGHTS = (3.0, 1e2, 1e4, 1e6)
# A value this near to its range, in standard errors, lies within it.
NEAR_ENOUGH = 0.01
TOLERANCE = 1e-5
# theta -> values (value,), and their Jacobian (value, parameter).
Values = Callable[[Array], tuple[Array, Array]]


class Held(NamedTuple):
    """A maximum under constraints, and whether it `met` them all."""

    theta: Array
    log_likelihood: float
    met: bool


def maxima_within(
    surface: Surface, values: Values, lower: Array, upper: Array, scale: Array
) -> list[Held]:
    """A constrained maximum from each of the surface's starts, the best first.

    Parameters
    ----------
    lower, upper : (value,)
        The range that each of the `values` must lie in.
    scale : (value,)
        About their standard errors.
    """

    def excess(theta: Array) -> tuple[Array, Array]:
        value, jacobian = values(theta)
        beyond = np.nan_to_num((value - value.clip(lower, upper)) / scale)
        return beyond, np.nan_to_num(jacobian) * ((beyond != 0) / scale)[:, None]

    def held_from(theta: Array) -> Held:
        for weight in WEIGHTS:
            penalty = Penalty(excess, 0.0, weight)
            theta, objective, _ = surface.maximise(
                theta, max(TOLERANCE, surface.tolerance), penalty
            )
        beyond = excess(theta)[0]
        log_likelihood = objective + weight * float(beyond @ beyond) / 2
        return Held(theta, log_likelihood, bool(np.abs(beyond).max() < NEAR_ENOUGH))

    starts = [theta for theta, _ in surface.maxima[: 1 + surface.most_maxima]]
    starts += [theta for theta in map(surface.drawn_back, starts[:1]) if theta is not None]
    found = map(held_from, [*starts, *surface.starts])
    return sorted(found, key=lambda held: (not held.met, -held.log_likelihood))


def peak_above(surface: Surface, theta: Array) -> tuple[Array, float]:
    """The local maximum that steps from a point lead to, and its log-likelihood."""
    no_penalty = Penalty(lambda at: (0.0, np.zeros(len(at))), 0.0, 0.0)
    found = surface.maximise(theta, max(TOLERANCE, surface.tolerance) / 10, no_penalty)
    return found.theta, found.log_likelihood
