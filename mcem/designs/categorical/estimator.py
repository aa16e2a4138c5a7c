"""Monte Carlo EM for the categorical design: each subject's class is the missing datum.

Exact EM carries each of many starts to its maximum. The leaders are then finished by Monte Carlo
steps. theta holds the logits of every class but the first, and then a weight for each class and
cell. Weights are scaled to sum to 1 within a test, so that any of them can reach 0.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....studies.designs.categorical.study import Categorical
from ....studies.relabelling import matching_order
from ....studies.study import Array, Parameters
from ...engine.driver import DROWNED, SQUAREM, Schedule, Step
from ...engine.estimator import BOOTSTRAPS, Outcome, Solution
from ...engine.newton import EDGE, Box, Expansion
from ...engine.smooth import ON_THE_WALL, PLAIN_STEPS, Expectation, Point
from ...intervals.wald import normal_quantile
from ..profiled import ProfiledEstimator
from . import kernels
from .information import louis, shares_and_errors
from .large import approximate_solution

# Beyond these, in multiplications: the information matrix, and then the default profiles.
MOST_INFORMATION, MOST_PROFILING = 2e11, 2e9
MOST_PARAMETERS, MOST_PROFILED = 1500, 200
SEARCH_BUDGET = 3e7
BOLD_STARTS = 150
SCOUTED = "scouted"


class CategoricalSteps(ProfiledEstimator[Categorical]):
    """A `Point` remembers whether exact EM has already carried it to a maximum."""

    e_steps = ("multinomial", "exact")
    default_resamples = 500
    _matrices: tuple[Array, Array, Array] | None = None
    refit_method = "exact EM for resamples, and exact Newton steps for profiles"

    def __init__(self, study: Categorical, **options: Any) -> None:
        super().__init__(study, **options)
        self.results, self.counts, classes = study.results, study.counts, study.classes
        arrays = (study.starts, study.cells, study.counts, study.known, study.group, study.basis)
        self.data = kernels.Data(*(np.array(a, order="C") for a in (*arrays, self.results.test)))
        self.logits = (classes - 1) * study.basis.shape[1]
        is_logit = np.arange(self.logits + classes * self.results.size) < self.logits
        most = np.where(is_logit, kernels.MOST_LOGIT, 2.0)
        self.box = Box(np.where(is_logit, -most, EDGE), most, np.where(is_logit, 2.0, 0.5))

        size, work = len(most), len(self.counts) * len(most) ** 2
        self.large = size > MOST_PARAMETERS or work > MOST_INFORMATION
        self.can_profile = not self.large and size <= MOST_PROFILED and work * size < MOST_PROFILING
        if not self.can_profile:
            self.intervals = ("louis", *BOOTSTRAPS, "profile")
        affordable = SEARCH_BUDGET / (len(study.cells) * classes)
        self.default_starts = int(np.clip(affordable, 4, 4 * classes**2 if classes > 1 else 4))
        self.most_bold_starts = int(np.clip(10 * affordable, 10, 3000))
        most_draws = int(1e17 / self.counts.max())
        exact = self.e_step_name == "exact"
        self.schedule = Schedule(
            0 if exact else min(10**4, most_draws), 0 if exact else most_draws, 100, 1e-3, 1e-6
        )

    def split_up(self, theta: Array) -> tuple[Array, Array]:
        """The logits (..., class, basis), and the weights (..., class, cell)."""
        batch, classes = theta.shape[:-1], self.study.classes
        logit = np.zeros((*batch, classes, self.study.basis.shape[1]))
        logit[..., 1:, :] = theta[..., : self.logits].reshape(logit[..., 1:, :].shape)
        return logit, theta[..., self.logits :].reshape(*batch, classes, -1)

    def pack(self, logit: Array, chance: Array) -> Array:
        """The inverse of `unpack`."""
        theta = np.r_[(logit[1:] - logit[0]).ravel(), chance.ravel()]
        return np.asarray(theta.clip(self.box.lower, self.box.upper))

    def unpack(self, theta: Array) -> Parameters:
        logit, weights = self.split_up(theta)
        return {"logit": logit, "p_result": self.results.normalised(weights)}

    def reported(self, theta: Array) -> Parameters:
        logit, weights = self.split_up(theta)
        return {
            "logit": logit,
            "p_result": self.results.normalised(weights * (weights > 100 * EDGE)),
        }

    def _for_kernels(self, theta: Array) -> tuple[Array, Array]:
        parameters = self.unpack(theta)
        return parameters["logit"], np.ascontiguousarray(parameters["p_result"].T)

    def orient(self, theta: Array) -> Array:
        logit, chance = self.unpack(theta).values()
        order = self.study.class_order(chance)
        return theta if (np.diff(order) > 0).all() else self.pack(logit[order], chance[order])

    def matched(self, theta: Array, solution: Solution) -> Array:
        """The point with its classes in the order that is nearest to the solution's."""
        study, (logit, chance) = self.study, self.unpack(theta).values()
        pivot = study.class_profiles(solution.parameters["p_result"])
        order = matching_order(study.class_profiles(chance), pivot, study.free_classes)
        return theta if (np.diff(order) > 0).all() else self.pack(logit[order], chance[order])

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        """The first start is a vote. Then come random matrices, and subjects taken as types."""
        study, results, classes = self.study, self.results, self.study.classes
        level = np.zeros((classes, study.basis.shape[1]))
        place = results.category / (results.sizes[results.test] - 1)
        usual = results.normalised(study.cell_totals + 1)
        points = []
        for number in range(count):
            if not number:
                weights = (
                    np.exp(-2 * classes * np.abs(place - np.linspace(0, 1, classes)[:, None])) + 0.1
                )
            elif number % 3:
                weights = rng.gamma(1.0, size=(classes, results.size)) + 0.01
            else:
                types = results.by_cell[rng.choice(len(self.counts), classes)].toarray()
                weights = usual * rng.uniform(0.5, 1.5, types.shape) + types
            points.append(Point(self.pack(level, results.normalised(weights))))
        return points

    def bold_starts(self, best: Point, share_at_best: float) -> int:
        """Raters with few ratings each make very many maxima."""
        return min(BOLD_STARTS, self.most_bold_starts // 10) if share_at_best < 0.3 else 0

    def bold_start(self, best: Point, rng: np.random.Generator) -> Point:
        """Unsettle the classes of a few subjects, or of all whom one rater saw."""
        split = self.classify(best.theta)[1]
        moved = rng.random(len(split)) < rng.choice([2 / len(split), 0.05, 0.2])
        if rng.random() < 0.4:
            rater = rng.integers(len(self.study.tests))
            moved = self.results.by_test[:, [rater]].toarray()[:, 0] > 0
        split[moved] = rng.dirichlet(np.full(self.study.classes, 0.5), moved.sum())
        doubt = 10 ** rng.uniform(-3, -0.7)
        split = (1 - doubt) * split + doubt / self.study.classes
        logit = self.split_up(best.theta)[0]
        return Point(self.m_step(self.pack(logit.clip(-2, 2), self.split_up(best.theta)[1]), split))

    def classify(self, theta: Array) -> tuple[float, Array]:
        found: tuple[float, Array] = kernels.e_step(*self._for_kernels(theta), self.data)
        return found

    def e_step(self, split: Array, draws: int, rng: np.random.Generator) -> Array:
        """Impute every subject's class `draws` times, and return the shares drawn."""
        trials = self.counts.astype(np.int64) * draws
        return np.asarray(
            rng.multinomial(trials, split / split.sum(axis=1, keepdims=True)) / trials[:, None]
        )

    def m_step(self, theta: Array, split: Array) -> Array:
        """The parameters that the filled-in data favour."""
        logit, chance = kernels.m_step(self.split_up(theta)[0], split, self.data)
        return self.pack(logit, chance.T)

    def score(self, theta: Array, split: Array) -> Array:
        """The complete-data score, with the classes filled in by `split`."""
        (logit, weights), (members, filled) = self.split_up(theta), kernels.tally(split, self.data)
        expected = members.sum(axis=1)[:, None] * kernels.prevalence(logit, self.data.basis)
        per_weight = self.results.totals(filled.T) / self.results.totals(weights)
        by_weight = filled.T / weights - per_weight[:, self.results.test]
        return np.append(((members - expected).T @ self.data.basis)[1:], by_weight)

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        results = self.results
        return results.by_cell.toarray(), results.by_test.toarray()[:, results.test]

    @cached_property
    def _scale_penalty(self) -> Array:
        """The curvature that holds each test's weights to a sum of 1, which the data leave free."""
        row = np.arange(self.study.classes)[:, None] * len(self.study.tests) + self.results.test
        row = np.r_[np.full(self.logits, -1), row.ravel()]
        return np.asarray(self.study.subjects * ((row[:, None] == row) & (row >= 0)))

    def _louis(self, theta: Array, split: Array) -> tuple[Array, Array]:
        complete, missing = louis(*self.split_up(theta), split, self.data, *self._dense)
        return complete - missing + self._scale_penalty, missing

    def expand(self, theta: Array) -> Expansion:
        height, split = self.classify(theta)
        return Expansion(height, self.score(theta, split), self._louis(theta, split)[0])

    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        theta = point.theta
        height, split = self.classify(theta)
        # The information only scales a step, so it serves until a parameter has moved by 5%.
        known = self._matrices
        if not (draws and known and np.allclose(theta, known[0], rtol=0.05, atol=0)):
            known = self._matrices = theta, *self._louis(theta, split)
        _, information, missing = known
        exact = score = self.score(theta, split)
        variance = None
        if draws:
            split = self.e_step(split, draws, rng)
            # No draw ever contradicts a probability of 0, which would trap it there.
            inside = theta - self.box.lower > ON_THE_WALL
            score = np.where(inside, self.score(theta, split), exact)
            variance = missing / draws * np.outer(inside, inside)
        return Expectation(
            log_likelihood=height,
            score=score,
            guide=exact,
            information=information,
            score_variance=variance,
            value=lambda other: self.classify(other)[0],
            m_step=lambda: self.m_step(theta, split),
            memory=SCOUTED,
        )

    def climb(
        self, theta: Array, tolerance: float, cycles: int, counts: Array | None = None
    ) -> tuple[Array, float, float]:
        """Exact EM: the point reached, its log-likelihood, and what may be left to gain."""
        data = self.data if counts is None else self.data._replace(counts=counts)
        logit, chance, height, gap = kernels.climb(
            *self._for_kernels(theta), data, tolerance, cycles
        )
        return self.pack(logit, chance.T), height, gap

    def step(self, state: Point, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        scouted = state.memory == SCOUTED
        if not self.large and (scouted or not self.accelerate):
            return super().step(state, draws, iteration + PLAIN_STEPS, rng)
        tolerance = self.schedule.tolerance if scouted else self.schedule.scouting_tolerance
        theta, height, gap = self.climb(state.theta, tolerance, 25)
        settled, kind, noise = gap < DROWNED * tolerance, "exact, accelerated", 0.0
        draws = self.schedule.most_draws if scouted and settled else 0
        if draws:  # With no information matrix, a plain Monte Carlo step ends the run.
            theta = self.m_step(theta, self.e_step(self.classify(theta)[1], draws, rng))
            kind, noise = self.e_step_name, len(theta) / (2 * draws)
        return Step(
            Point(theta, None, SCOUTED if settled or scouted else None),
            kind,
            draws,
            height,
            gap,
            gap,
            noise,
            acceleration=SQUAREM,
        )

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        theta = self.orient(self.pack(*self.unpack(state.theta).values()))
        height, split = self.classify(theta)
        if self.large:
            solution = approximate_solution(
                self.study, Point(theta), self.reported(theta), height, split
            )
        else:
            draws = self.schedule.most_draws if state.score_variance is not None else 0
            expected = self.expect(Point(theta), 0, rng)
            variance = self._matrices[2] / draws if draws and self._matrices else None
            solution = self.solution(Point(theta, variance), expected)
        criteria = {"entropy": self.study.entropy(split)} if self.study.classes > 1 else {}
        return replace(solution, free_parameters=self.study.free_parameters, criteria=criteria)

    def _near(self, parameters: Parameters) -> Array:
        return self.pack(
            parameters["logit"], self.results.normalised(parameters["p_result"] + 1e-3)
        )

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Resample the subjects."""
        start, rows = self._near(solution.parameters), []
        for _ in range(count):
            counts = 1.0 * rng.multinomial(self.study.subjects, self.counts / self.counts.sum())
            theta, _, gap = self.climb(start, 1e-5, 2000, counts)
            values = self.study.estimands(self.unpack(self.matched(theta, solution)))
            rows.append(values if gap < 1e-3 else np.nan * values)
        return np.array(rows)

    def maximum_near(self, parameters: Parameters) -> Parameters:
        return self.unpack(self.climb(self._near(parameters), 1e-3, 200)[0])

    def highest(self, rng: np.random.Generator) -> float:
        starts = self.starts(max(2, self.default_starts // 3), rng)
        rough = max(
            (self.climb(point.theta, 1e-2, 25) for point in starts), key=lambda found: found[1]
        )
        return self.climb(rough[0], 1e-3, 200)[1]

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        study, solution = self.study, outcome.solution
        tables = study.classified(self.classify(solution.state.theta)[1])
        if study.basis.shape[1] > 1 and study.classes > 1:
            covariance = solution.covariance[: self.logits, : self.logits]
            shares, se = shares_and_errors(
                solution.parameters["logit"], study.covariates.points()[1], covariance
            )
            shares = shares.clip(1e-12, 1 - 1e-12)
            half = normal_quantile(outcome.level) * se / (shares * (1 - shares))
            centre = special.logit(shares)
            tables["curves"] = study.curve_table(
                *special.expit([centre, centre - half, centre + half])
            )
        return tables
