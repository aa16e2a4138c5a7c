"""The one Newton step, for accelerated MCEM, M-steps with no closed form, profiles and refits."""

from collections.abc import Callable
from typing import NamedTuple

from ...studies.study import Array
from .bounds import Bounds
from .compiled import also_in_kernels, in_kernels_use, inlined_in_kernels, kernel
from .quadratic import box_step, constrained_step

LEAST_DAMPING = 1e-6
MOST_DAMPING = 1e6
MOST_STEPS = 300


class Expansion(NamedTuple):
    """A log-likelihood to second order.

    Attributes
    ----------
    log_likelihood
    score : (parameter,)
        Its gradient.
    information : (parameter, parameter)
        Its negative Hessian.
    """

    log_likelihood: float
    score: Array
    information: Array


class Optimum(NamedTuple):
    """Where a maximisation ended."""

    theta: Array
    log_likelihood: float
    converged: bool


@in_kernels_use(box_step)
def _solve(
    theta: Array, score: Array, information: Array, bounds: Bounds, damping: float
) -> tuple[Array, bool]:
    solver = constrained_step if bounds.constraints else box_step
    return solver(theta, score, information, bounds, damping)


@kernel
def _predicted_gain(theta: Array, target: Array, score: Array, information: Array) -> float:
    gain = 0.0
    for j in range(len(theta)):
        slope = score[j]
        for k in range(len(theta)):
            slope -= 0.5 * information[j, k] * (target[k] - theta[k])
        gain += slope * (target[j] - theta[j])
    return gain


@also_in_kernels
def newton_step(
    theta: Array, score: Array, information: Array, bounds: Bounds, damping: float
) -> tuple[Array, float, float]:
    """The maximum of the quadratic approximation within the bounds.

    Parameters
    ----------
    theta, score : (parameter,)
    information : (parameter, parameter)
    damping
        The least to use. It is raised until the step leads uphill.

    Returns
    -------
    target : (parameter,)
    gain
        What the approximation expects the step to add to the log-likelihood.
    damping
        What the step needed.
    """
    while damping < MOST_DAMPING:
        target, solved = _solve(theta, score, information, bounds, damping)
        gain = _predicted_gain(theta, target, score, information)
        if solved and gain > -1e-10:
            return target, max(gain, 0.0), damping
        damping = max(4 * damping, 1e-3)
    return theta.copy(), 0.0, damping


@also_in_kernels
def more_damping(damping: float) -> float:
    """The damping after a step that failed."""
    return max(8 * damping, 1e-2)


@also_in_kernels
def less_damping(damping: float) -> float:
    """The damping after a step that succeeded."""
    return damping / 10 if damping > 1e-3 else max(damping / 100, LEAST_DAMPING)


def ascend(
    theta: Array,
    here: Expansion,
    log_likelihood: Callable[[Array], float],
    bounds: Bounds,
    slack: float = 0.0,
) -> Array:
    """One Newton step from `theta`, damped until it loses at most `slack` of log-likelihood."""
    damping = LEAST_DAMPING
    while damping < MOST_DAMPING:
        target, _, damping = newton_step(theta, here.score, here.information, bounds, damping)
        if log_likelihood(target) >= here.log_likelihood - slack:
            return target
        damping = more_damping(damping)
    return theta


@inlined_in_kernels
def maximise(
    expand: Callable[..., Expansion],
    theta: Array,
    bounds: Bounds,
    tolerance: float,
    args: tuple[object, ...] = (),
) -> Optimum:
    """Take Newton steps until less than `tolerance` of log-likelihood is left to gain.

    SciPy's bounded optimisers cannot stop on that, and cost ten times as much on a small problem.

    Parameters
    ----------
    expand
        Called as `expand(theta, *args)`.
    theta : (parameter,)
        The start.
    """
    here = expand(theta, *args)
    damping = LEAST_DAMPING
    converged = False
    for _ in range(MOST_STEPS):
        target, gain, damping = newton_step(theta, here.score, here.information, bounds, damping)
        converged = gain < tolerance
        if converged and damping > LEAST_DAMPING:  # Damping alone can make a gain look small.
            undamped = newton_step(theta, here.score, here.information, bounds, LEAST_DAMPING)
            converged = undamped[1] < 100 * tolerance
        if converged or damping >= MOST_DAMPING:
            break
        there = expand(target, *args)
        if there.log_likelihood >= here.log_likelihood:
            theta = target
            here = there
            damping = less_damping(damping)
        else:
            damping = more_damping(damping)
    return Optimum(theta, here.log_likelihood, converged)
