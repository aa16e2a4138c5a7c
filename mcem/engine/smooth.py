"""Monte Carlo EM for a fixed number of parameters in a box: every design but screening.

Plain EM crawls when much information is missing. After a few plain steps, each step therefore
rescales the Monte Carlo score by Louis's observed information (Louis 1982, section 5). The same
matrix gives the gap to the maximum, the Monte Carlo error, and the standard errors.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...studies.errors import Notice, listing
from ...studies.study import RANGES, Array, Design, Parameters
from .driver import LOUIS_NEWTON, Step
from .estimator import Estimator, Solution
from .newton import DIAGONAL_FLOOR, LEAST_DAMPING, MOST_DAMPING, Box, Expansion
from .region import Region, step_within

# Plain steps find the basin of a maximum. Exact ones need fewer.
PLAIN_STEPS, PLAIN_EXACT_STEPS = 5, 2
DIFFERENCE_STEP = 1e-7
ON_THE_WALL = 1e-6


class Point(NamedTuple):
    """A state: the parameters, their score's Monte Carlo variance, and the E-step's memory."""

    theta: Array
    score_variance: Array | None = None
    memory: Any = None


class Expectation(NamedTuple):
    """What one E-step yields.

    score: the Monte Carlo estimate, which drives the step.
    guide: the best score to hand, which judges the gap: the exact one where it exists.
    value: the log-likelihood at other parameters, from the same draws.
    """

    log_likelihood: float
    score: Array
    guide: Array
    information: Array
    score_variance: Array | None
    value: Callable[[Array], float]
    m_step: Callable[[], Array]
    error: float = 0.0
    memory: Any = None


def ascend(
    theta: Array,
    here: Expansion,
    value: Callable[[Array], float],
    box: Box | Region,
    slack: float = 0.0,
) -> Array:
    """A Newton step, damped until it loses no more than `slack` of log-likelihood."""
    damping = LEAST_DAMPING
    while damping < MOST_DAMPING:
        target, _, damping = step_within(theta, here.score, here.information, box, damping)
        if value(target) >= here.log_likelihood - slack:
            return target
        damping = max(8 * damping, 1e-2)
    return theta


def noise_cost(
    information: Array, variance: Array, target: Array, box: Box | Region, damping: float
) -> float:
    """The log-likelihood that the score's Monte Carlo error costs a step: tr(I⁻¹V) / 2."""
    inside = (target > box.lower) & (target < box.upper)
    if not inside.all():
        information, variance = information[inside][:, inside], variance[inside][:, inside]
    ridge = damping * np.diag(np.abs(information.diagonal()) + DIAGONAL_FLOOR)
    return abs(float(np.linalg.solve(information + ridge, variance).trace())) / 2


def invert(information: Array, free: Array) -> Array:
    """The covariance of the free parameters; vast along any direction with no information."""
    strength, directions = np.linalg.eigh(information[np.ix_(free, free)])
    covariance = np.zeros_like(information)
    covariance[np.ix_(free, free)] = directions / np.maximum(np.abs(strength), 1e-8) @ directions.T
    return covariance


def delta_se(jacobian: Array, covariance: Array) -> Array:
    """Standard errors by the delta method."""
    return np.asarray(np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=-1), 0)))


class SmoothEstimator(Estimator[Design]):
    """A design supplies its box, its E-step, and the meaning of the parameter vector."""

    box: Box | Region
    # A mask of the random effects' scales.
    scales: Array = np.array(False)

    @abstractmethod
    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        """The E-step; exact if `draws` is 0."""

    @abstractmethod
    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from vectors along the last axis."""

    def orient(self, theta: Array) -> Array:
        """The same fit with its classes in their standard order."""
        return theta

    def step(self, state: Point, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        theta = state.theta
        expected = self.expect(state, draws, rng)
        target, gap, damping = step_within(
            theta, expected.guide, expected.information, self.box, LEAST_DAMPING
        )
        variance, noise = expected.score_variance, 0.0
        if variance is not None:
            noise = noise_cost(expected.information, variance, target, self.box, damping)
        accelerated = self.accelerate and iteration >= (PLAIN_STEPS if draws else PLAIN_EXACT_STEPS)
        if accelerated:
            here = Expansion(expected.log_likelihood, expected.score, expected.information)
            theta = ascend(theta, here, expected.value, self.box, slack=min(3 * noise, 0.1) + 1e-10)
        elif gap > self.schedule.tolerance or draws:
            theta = expected.m_step()
        # A scale near 0 has no slope even where the likelihood curves upwards from there.
        if self.scales.ndim and gap < 4 * self.schedule.scouting_tolerance:
            saddle = self.scales & (state.theta < 0.03) & (expected.information.diagonal() < -2)
            for scale in (0.15, 0.05) if saddle.any() else ():
                away = np.where(saddle, scale, state.theta)
                gain = expected.value(away) - expected.log_likelihood
                if gain > self.schedule.scouting_tolerance:
                    theta, gap = away, 1.0
                    break
        return Step(
            state=Point(theta, expected.score_variance, expected.memory),
            kind=f"{self.e_step_name}, accelerated" if accelerated else self.e_step_name,
            draws=draws,
            log_likelihood=expected.log_likelihood,
            gap=gap,
            gain=gap,
            noise=noise,
            error=expected.error,
            acceleration=LOUIS_NEWTON if accelerated else "",
        )

    def values(self, theta: Array) -> Array:
        """The study's quantities."""
        return self.study.estimands(self.unpack(theta))

    def summary(self, state: Point) -> Array:
        return np.asarray(self.values(self.orient(state.theta))[self.headline])

    @cached_property
    def kinds(self) -> Array:
        """Each quantity's kind."""
        return np.array(list(self.study.quantities.values()))

    @cached_property
    def movable(self) -> Array:
        """A mask of the parameters that are not fixed."""
        return np.asarray(self.box.lower < self.box.upper)

    def differentiate(
        self, function: Callable[[Array], Array], theta: Array
    ) -> tuple[Array, Array]:
        """A function's value and Jacobian (..., parameter), by differences that stay in the box."""
        steps = np.where(theta + 1e-3 > self.box.upper, -DIFFERENCE_STEP, DIFFERENCE_STEP)
        values = function(np.vstack([theta, theta + np.diag(steps * self.movable)]))
        return values[0], np.moveaxis(values[1:] - values[0], 0, -1) / steps

    def solution(self, point: Point, expected: Expectation) -> Solution:
        """Estimates, with Louis's standard errors, at a point that is already oriented."""
        theta, box = point.theta, self.box
        at_wall = self.movable & (np.minimum(theta - box.lower, box.upper - theta) < ON_THE_WALL)
        # A ridge can end at a wall, so only a parameter that presses on one is held there.
        free = self.movable & ~(at_wall & (np.abs(expected.guide) > 1e-2))
        covariance = invert(expected.information, free)
        _, jacobian = self.differentiate(self.values, theta)
        se = delta_se(jacobian, covariance)
        mc_error = np.zeros_like(se)
        if point.score_variance is not None:
            mc_error = delta_se(jacobian @ covariance, point.score_variance)

        parameters = self.reported(theta)
        estimate = self.study.estimands(parameters)
        fixed = self._fixed(theta)
        least, most = np.array([RANGES[kind] for kind in self.study.quantities.values()]).T
        extreme = ~fixed & ((estimate <= least) | (estimate >= most))
        unidentified = ~fixed & ~extreme & (self.kinds != "ratio") & (se > most - least)
        leaning = (np.abs(jacobian[:, at_wall]) > 1e-6).any(axis=1)
        names = np.array(list(self.study.quantities))
        return Solution(
            state=point,
            parameters=parameters,
            free_parameters=int(self.movable.sum()),
            log_likelihood=expected.log_likelihood,
            log_likelihood_error=expected.error,
            estimate=estimate,
            se=np.where(
                fixed, 0, np.where(extreme | unidentified | ~np.isfinite(estimate), np.nan, se)
            ),
            mc_error=np.where(extreme | unidentified | fixed, 0, mc_error),
            fixed=fixed,
            irregular=~fixed & (extreme | unidentified | leaning | np.isnan(estimate)),
            covariance=covariance,
            warnings=(
                *boundary_warning(names[extreme & (self.kinds == "probability")]),
                *unidentified_warning(names[unidentified]),
            ),
        )

    def reported(self, theta: Array) -> Parameters:
        """The parameters as a result shows them."""
        return self.unpack(theta)

    def _fixed(self, theta: Array) -> Array:
        """The quantities that no free parameter moves."""
        # Irregular points, since evenly spaced ones would leave differences unchanged.
        generic = np.random.default_rng(0).uniform(0.61, 0.87, (2, len(theta)))
        one, other = self.study.estimands(self.reported(np.where(self.movable, generic, theta)))
        return np.asarray(one == other)


def boundary_warning(names: Array) -> list[Notice]:
    """Warn of probabilities estimated at 0 or 1."""
    message = (
        f"{listing(names)}: estimated at the boundary, 0 or 1, which the data allow but do not "
        "prove. There is no standard error there; read the one-sided interval."
    )
    return [Notice("boundary", message)] if len(names) else []


def unidentified_warning(names: Array) -> list[Notice]:
    """Warn of quantities along which the likelihood is flat."""
    message = (
        f"The information matrix is singular or nearly so: these data do not identify "
        f"{listing(names, 10)}. Very different values fit as well as those shown."
    )
    return [Notice("unidentified", message)] if len(names) else []
