"""One iteration of Monte Carlo EM, plain or accelerated.

Plain EM crawls when much information is missing. After a few plain steps, each step therefore
rescales the Monte Carlo score by the observed information (Louis 1982, section 5). The same matrix
gives the gap to the maximum, and what the Monte Carlo error costs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from .bounds import Bounds
from .driver import LOUIS_NEWTON, NOISE_MARGIN, Schedule, Step
from .newton import LEAST_DAMPING, Expansion, ascend, newton_step
from .quadratic import DIAGONAL_FLOOR
from .steps import Expectation, Point

# Plain steps find the basin of a maximum. Exact ones need fewer.
PLAIN_STEPS = 5
PLAIN_EXACT_STEPS = 2


class Method(NamedTuple):
    """An E-step, and how it is to be used.

    Attributes
    ----------
    expect : point, draws, rng -> Expectation
    name
        What the trace calls the E-step.
    scales : (parameter,)
        A mask of the random effects' SDs, if there are any.
    """

    expect: Callable[[Point, int, np.random.Generator], Expectation]
    bounds: Bounds
    schedule: Schedule
    name: str
    accelerate: bool
    scales: Array | None = None


def mcem_step(
    method: Method, state: Point, draws: int, iteration: int, rng: np.random.Generator
) -> Step:
    """An E-step of `draws` imputations, and then the M-step or a Newton step."""
    theta = state.theta
    expected = method.expect(state, draws, rng)
    target, gap, damping = newton_step(
        theta, expected.best_score, expected.information, method.bounds, LEAST_DAMPING
    )
    noise = noise_cost(expected, target, method.bounds, damping)

    accelerated = method.accelerate and iteration >= (PLAIN_STEPS if draws else PLAIN_EXACT_STEPS)
    if accelerated:
        here = Expansion(expected.log_likelihood, expected.score, expected.information)
        slack = min(3 * noise, 0.1) + 1e-10
        theta = ascend(theta, here, expected.log_likelihood_at, method.bounds, slack)
    elif draws or gap > method.schedule.tolerance:
        theta = expected.m_step()

    tolerance = method.schedule.short_run_tolerance
    if method.scales is not None and gap < NOISE_MARGIN * tolerance:
        higher = _off_saddle(state.theta, method.scales, expected, tolerance)
        if higher is not None:
            theta = higher
            gap = 1.0
    return Step(
        state=Point(theta, expected.score_variance, expected.memory),
        kind=f"{method.name}, accelerated" if accelerated else method.name,
        draws=draws,
        log_likelihood=expected.log_likelihood,
        gap=gap,
        gain=gap,
        noise=noise,
        error=expected.error,
        acceleration=LOUIS_NEWTON if accelerated else "",
    )


def noise_cost(expected: Expectation, target: Array, bounds: Bounds, damping: float) -> float:
    """The log-likelihood that the score's Monte Carlo variance V costs a step: tr(I⁻¹V) / 2."""
    information = expected.information
    variance = expected.score_variance
    if variance is None:
        return 0.0
    inside = (target > bounds.lower) & (target < bounds.upper)
    if not inside.all():
        information = information[inside][:, inside]
        variance = variance[inside][:, inside]
    ridge = damping * np.diag(np.abs(information.diagonal()) + DIAGONAL_FLOOR)
    return abs(float(np.linalg.solve(information + ridge, variance).trace())) / 2


def _off_saddle(
    theta: Array, scales: Array, expected: Expectation, tolerance: float
) -> Array | None:
    """A higher point, where a scale near 0 has no slope though the likelihood curves upwards."""
    at_saddle = scales & (theta < 0.03) & (expected.information.diagonal() < -2)
    if not at_saddle.any():
        return None
    for scale in (0.15, 0.05):
        moved = np.where(at_saddle, scale, theta)
        if expected.log_likelihood_at(moved) - expected.log_likelihood > tolerance:
            return moved
    return None
