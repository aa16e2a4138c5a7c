"""The estimator of Xie et al. and Zhang et al."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ....studies.designs.crossed.study import Crossed, rating_probabilities, relabel
from ....studies.errors import Notice
from ....studies.relabelling import matching_order
from ....studies.simulators.scenarios import simulate_like
from ....studies.study import RANGES, Array, Parameters
from ...engine.driver import Run, Schedule, Step, iterate
from ...engine.estimator import Outcome, Solution
from ...engine.smooth import Expectation, Point, SmoothEstimator, boundary_warning, delta_se, invert
from ...intervals.profile import Surface, both_limits
from ...intervals.wald import normal_limits, normal_quantile, wilson_limits
from . import kernels, steps
from .likelihood import Density, Likelihood
from .profiles import Marginal
from .starts import nearby_parameters, starting_parameters

Design = TypeVar("Design", bound=Crossed)
# A probability this small has a cutpoint on its way to infinity.
VANISHING = 1e-4
# The precision of a uniform on [0, 1]: a mixture's shape cannot vary by more than its range.
SHAPE_PRECISION = 12.0
REFIT_TOLERANCE = 0.01
ENOUGH_FREEDOM = 9


class CrossedEstimator(SmoothEstimator[Design]):
    """The rater effects are the missing data; classes and subject effects are integrated out."""

    e_steps = ("importance",)
    _surface: tuple[Solution, float, Surface] | None = None
    most_bold_starts = 60
    default_resamples = 200
    refit_method = "Monte Carlo EM, with simulated subjects and raters for resamples"

    def __init__(self, study: Design, **options: Any) -> None:
        super().__init__(study, **options)
        # Then the random numbers, and so every digit, are the same whatever the raters are called.
        ordered, self.rater_place = study.by_behaviour()
        self.model = Likelihood(ordered)
        self.box, self.scales = self.model.box, self.model.scales
        by_classes = {1: 1, 2: 3 if study.anchored else 10, 3: 12, 4: 36}.get(study.classes, 90)
        self.default_starts = max(by_classes, 4 * len(study.mixtures))
        # Larger studies cost more per draw, and have posteriors nearer to normal.
        work = study.classes * (len(study.cells) + 20 * len(study.cell_rater))
        self.schedule = Schedule(steps.ROUGH_DRAWS, 2048 if work < 40_000 else 512, 4, 0.02, 3e-4)
        if "rater_mixture" in study.mixtures:  # Which part a rater is in adds much noise.
            self.schedule = self.schedule._replace(first_draws=32, scouting_tolerance=0.06)

    def unpack(self, theta: Array) -> Parameters:
        return self.model.unpack(theta)

    def orient(self, theta: Array) -> Array:
        parameters = self.unpack(theta)
        order = self.study.class_order(parameters)
        return theta if (np.diff(order) > 0).all() else self.model.pack(relabel(parameters, order))

    def _matched(self, theta: Array, solution: Solution) -> Parameters:
        """The parameters with their classes in the order that is nearest to the solution's."""
        parameters = self.unpack(theta)
        if self.study.anchored:
            return parameters
        profiles, pivot = map(rating_probabilities, (parameters, solution.parameters))
        return relabel(parameters, matching_order(profiles, pivot))

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        return [
            Point(self.model.pack(starting_parameters(self.model.study, n, rng)))
            for n in range(count)
        ]

    def blend(self, best: Point, start: Point, rng: np.random.Generator) -> Point:
        parameters = nearby_parameters(
            self.study, self.unpack(best.theta), self.unpack(start.theta), rng
        )
        return Point(self.model.pack(parameters))

    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        rough = draws <= self.schedule.first_draws
        return steps.expect(self.model, point.theta, point.memory, draws, rng, rough)

    def step(self, state: Point, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        step = super().step(state, draws, iteration, rng)
        sample = step.state.memory
        return step._replace(kind=f"annealed {step.kind}") if sample.stages else step

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        theta = self.orient(state.theta)
        last = state.memory._replace(theta=theta)
        expected = self.expect(Point(theta, None, last), self.schedule.most_draws // 8, rng)
        for retry in range(3):
            uneven = expected.memory.efficiency < steps.LOW_EFFICIENCY
            if uneven or (expected.error > 0.003 and not retry):
                point = Point(theta, None, expected.memory)
                expected = self.expect(point, self.schedule.most_draws, rng)
        sample: steps.Sample = expected.memory
        shapes = np.arange(len(theta)) >= self.model.logits.stop
        ridge = np.diag(SHAPE_PRECISION * shapes)
        # A scale or a shape at its wall is still uncertain, so it is not held there.
        pressure = np.where(self.scales | shapes, 0, expected.guide)
        widened = expected._replace(information=expected.information + ridge, guide=pressure)
        # The estimate carries the noise of the search's last step, which had fewer draws.
        variance = np.asarray(expected.score_variance) * len(sample.weights) / len(last.weights)
        solution = self.solution(Point(theta, variance, sample), widened)

        estimate, names = solution.estimate, np.array(list(self.study.quantities))
        shape = np.char.find(names, "_mixture[") >= 0
        probability = (self.kinds == "probability") & ~solution.fixed & ~shape
        vanishing = probability & (np.minimum(estimate, 1 - estimate) < VANISHING)
        se = np.where(vanishing, np.nan, solution.se)
        free = solution.covariance.diagonal() > 0
        given_raters = delta_se(
            self.differentiate(self.values, theta)[1], invert(sample.complete + ridge, free)
        )
        rater_share = np.nan_to_num(1 - (given_raters / se.clip(1e-12)) ** 2).clip(1e-3, 1)
        return replace(
            solution,
            se=se,
            mc_error=np.where(np.isnan(se), 0, solution.mc_error),
            irregular=np.isnan(se),
            freedom=(self.model.raters - 1) / rater_share**2,
            criteria={"ichq": _ichq(sample, len(theta))},
            warnings=(
                *boundary_warning(names[vanishing]),
                *(notice for notice in solution.warnings if notice.code != "boundary"),
                *_sampling_warning(expected),
            ),
        )

    def wald(self, solution: Solution, se: Array, level: float) -> tuple[Array, Array]:
        """Few raters call for Student's t, and a probability near 0 or 1 for Wilson's limits."""
        estimate, raters = solution.estimate, self.model.raters
        multiplier = stdtrit(solution.freedom, 0.5 + level / 2)
        # Maximum likelihood divides the raters' share of the variance by J, not J - 1.
        multiplier *= np.sqrt(1 + np.sqrt((raters - 1) / solution.freedom) / (raters - 1))
        limits = normal_limits(self.study, estimate, se, level, multiplier)
        share = estimate.clip(0, 1)
        wilson = wilson_limits(share, share * (1 - share) / se.clip(1e-12) ** 2, multiplier)
        lower, upper = np.where(self.kinds == "probability", wilson, limits)
        return lower, upper

    @cached_property
    def profiled(self) -> Array:
        names = {*self.study.headline, "p_off_by_one", "p_off_by_two"}
        return np.array([name in names for name in self.study.quantities])

    def profile_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        """The cut-off is that of F(1, J - 1), since the likelihood rests on only J raters."""
        freedom = self.model.raters - 1
        if self.study.anchored:  # The experts may leave little of this quantity's error to them.
            freedom = max(freedom, min(np.asarray(solution.freedom)[index], ENOUGH_FREEDOM))
        known = self._surface
        if known is None or known[0] is not solution or known[1] != level:
            known = self._surface = solution, level, self._make_surface(solution, level)

        @lru_cache(4)
        def quantity(theta: bytes) -> tuple[float, Array]:
            value, gradient = self.differentiate(
                lambda t: self.values(t)[:, index], np.frombuffer(theta)
            )
            return float(value), gradient

        width = float(
            np.nan_to_num(solution.se[index], nan=0.02).clip(0.5 / self.study.subjects, 0.12)
        )
        z = float(stdtrit(freedom, 0.5 + level / 2))
        lower, upper = both_limits(
            known[2], lambda t: quantity(t.tobytes()), self.kinds[index], z, width
        )
        return min(lower, solution.estimate[index]), max(upper, solution.estimate[index])

    def _make_surface(self, solution: Solution, level: float) -> Surface:
        fall = stdtrit(self.model.raters - 1, 0.5 + level / 2) ** 2 / 2
        maxima = [self.orient(state.theta) for state in (solution.state, *solution.rivals)]
        # Two classes with no experts trade off against the subject effect along curved ridges.
        loose = self.study.classes == 2 and not self.study.anchored and len(maxima) < 3
        starts = [point.theta for point in self.starts(2 * loose, np.random.default_rng(0))]
        return Marginal(self.model, solution.state.memory).surface(maxima, starts, fall)

    def robust_method(self, index: int) -> str:
        return "wilson" if self.kinds[index] == "probability" else "range"

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        estimate, kind = solution.estimate[index], self.kinds[index]
        if kind != "probability" or VANISHING < estimate < 1 - VANISHING:
            return RANGES[kind]
        # As if each subject of the class concerned had one rating.
        name, shares = list(self.study.quantities)[index], solution.parameters["prevalence"]
        share = 1.0 if name.startswith("prevalence") else shares.min()
        if name.startswith("p_rating"):
            share = shares[int(name.split("|")[1].split(";")[0].rstrip("]"))]
        lower, upper = wilson_limits(estimate, self.study.subjects * share, normal_quantile(level))
        return float(lower), float(upper)

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Simulate new subjects and new raters. Resampling a handful of raters would tie them."""
        start = solution.state.theta.copy()
        start[self.scales] = start[self.scales].clip(0.15)
        widths = self.box.lower == 1e-6
        start[widths] = start[widths].clip(0.02)
        refits = np.full((count, len(solution.estimate)), np.nan)
        for row in refits:
            estimator = CrossedEstimator(simulate_like(self.model.study, solution.parameters, rng))
            run = Run(0, Point(start), 4 * self.schedule.first_draws)
            run = iterate(estimator, run, REFIT_TOLERANCE, 200, rng)
            if run.converged:
                row[:] = self.study.estimands(self._matched(run.state.theta, solution))
        return refits

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        state = outcome.solution.state
        effects, weights = np.ascontiguousarray(state.memory.effects), state.memory.weights
        nodes = Density(self.model, state.theta).nodes
        classes = kernels.class_probabilities(self.model.data, nodes, effects, weights)
        effects = effects[:, self.rater_place]
        mean = weights @ effects
        tails = [(1 - outcome.level) / 2, (1 + outcome.level) / 2]
        lower, upper = np.quantile(effects, tails, axis=0, weights=weights, method="inverted_cdf")
        raters = pd.DataFrame({"rater": self.study.raters, "estimate": mean}).assign(
            se=np.sqrt(weights @ (effects - mean) ** 2), lower=lower, upper=upper
        )
        return {"subjects": self.model.study.by_subject(classes), "raters": raters}


def _ichq(sample: steps.Sample, parameters: int) -> float:
    """IC_H(0),Q of Ibrahim, Zhu and Tang (2008): -2 Q + 2 H + 2 p, H from a normal posterior."""
    covariance = np.cov(sample.effects.T, aweights=sample.weights, bias=True)
    entropy = np.linalg.slogdet(2 * np.pi * np.e * covariance)[1] / 2
    return float(-2 * (sample.weights @ sample.log_joint + entropy) + 2 * parameters)


def _sampling_warning(expected: Expectation) -> list[Notice]:
    sample = expected.memory
    effective = sample.efficiency * len(sample.weights)
    message = (
        f"Only about {effective:.0f} draws of the rater effects were effective, even with "
        "annealing. The log-likelihood and the standard errors are less exact than stated."
    )
    return [Notice("few-effective-draws", message)] if effective < 50 else []
