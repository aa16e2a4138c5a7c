"""The estimator of Kang et al.: tests independent given the class."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ....studies.designs.latent_class.data import ACCURACY
from ....studies.designs.latent_class.study import LatentClass
from ....studies.designs.latent_class.thresholds import best_thresholds
from ....studies.study import Array, Parameters
from ...engine.estimator import BOOTSTRAPS, Outcome, Solution
from ...engine.newton import EDGE, Box
from ...engine.region import inside
from ...engine.smooth import Point
from ..profiled import FEW_RESTARTS, MANY_RESTARTS
from ..two_class import TwoClassEstimator, snap
from . import kernels
from .curves import curve_table
from .extremes import with_extreme_prevalence, with_separation
from .many_groups import reduced
from .many_tests import limits_by_counting

LARGEST_COEFFICIENT = 1e4
# Beyond this logit, prevalence has too little slope for a profile to move it.
SATURATED = 7.0
# So many tests leave little doubt of each class, and profiles of them all would take hours.
MANY_TESTS = 40
MANY_GROUPS = 20
SMALL_CLASS, BOLD_STARTS = 15, 20


class IndependentTests(TwoClassEstimator[LatentClass]):
    """theta: the sensitivities (from the paper's beta), specificities, and coefficients (gamma)."""

    def __init__(self, study: LatentClass, **options: Any) -> None:
        super().__init__(study, **options)
        self.every_row = kernels.Rows(study.results, study.truth, study.basis, study.counts)
        self.rows = _select(self.every_row, study.counts)
        self.counts = self.rows.counts
        self._classified: tuple[bytes, tuple[float, Array]] | None = None
        self._counted: tuple[Solution, float, dict[str, tuple[float, float]]] | None = None
        self.tests, terms = len(study.tests), study.basis.shape[1]
        self.accuracy = slice(0, 2 * self.tests)
        self.coefficients = slice(2 * self.tests, 2 * self.tests + terms)
        fixed = study.fixed.ravel().clip(EDGE, 1 - EDGE)
        self.box = self.walls = Box(
            np.r_[np.nan_to_num(fixed, nan=EDGE), np.full(terms, -LARGEST_COEFFICIENT)],
            np.r_[np.nan_to_num(fixed, nan=1 - EDGE), np.full(terms, LARGEST_COEFFICIENT)],
            np.r_[np.full(len(fixed), 0.1), np.ones(terms)],
        )
        self.many_groups = terms > MANY_GROUPS
        self.most_restarts = FEW_RESTARTS if self.many_groups else MANY_RESTARTS
        if self.tests > MANY_TESTS:
            self.intervals = ("louis", *BOOTSTRAPS, "profile")

    def classify(self, theta: Array, rows: kernels.Rows | None = None) -> tuple[float, Array]:
        if rows is not None:
            return kernels.classify(theta, rows)
        # A step's line search ends where the next E-step begins.
        key, latest = theta.tobytes(), self._classified
        if latest is None or latest[0] != key:
            latest = self._classified = key, kernels.classify(theta, self.rows)
        return latest[1]

    def louis(self, theta: Array, split: Array) -> tuple[Array, Array, Array]:
        return kernels.louis(theta, self.rows, split, True)

    def score(self, theta: Array, split: Array) -> Array:
        return kernels.louis(theta, self.rows, split, False)[0]

    def m_step(self, theta: Array, split: Array) -> Array:
        return kernels.m_step(theta, self.rows, split)

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, held inside the box."""
        return inside(
            np.concatenate([parameters[n] for n in (*ACCURACY, "coefficients")]), self.box
        )

    def unpack(self, theta: Array) -> Parameters:
        return {
            "sensitivity": theta[..., : self.tests],
            "specificity": theta[..., self.tests : 2 * self.tests],
            "coefficients": theta[..., self.coefficients],
        }

    def reported(self, theta: Array) -> Parameters:
        parameters = self.unpack(theta)
        return parameters | {
            name: snap(parameters[name]) for name in ("sensitivity", "specificity")
        }

    def random_start(self, number: int, rng: np.random.Generator) -> Parameters:
        """Accuracy better than chance. Start 0 is central."""
        accuracy, coefficients = np.full((2, self.tests), 0.8), np.zeros(self.study.basis.shape[1])
        if number:
            accuracy = rng.uniform(0.55, 0.95, accuracy.shape)
            coefficients = np.r_[rng.normal(-0.5, 1), rng.normal(0, 0.3, len(coefficients) - 1)]
        accuracy = np.where(self.study.directions.signs < 0, 1 - accuracy, accuracy)
        return dict(zip(ACCURACY, accuracy, strict=True)) | {"coefficients": coefficients}

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        return [Point(self.pack(self.random_start(number, rng))) for number in range(count)]

    def bold_starts(self, best: Point, share_at_best: float) -> int:
        """A small class, or starts that part, mean that the likelihood has many peaks."""
        members = self.counts @ self.classify(best.theta)[1]
        return BOLD_STARTS if members.min() < SMALL_CLASS or share_at_best < 0.6 else 0

    def bold_start(self, best: Point, rng: np.random.Generator) -> Point:
        """A step in prevalence, the best fit partly redrawn, or a small class at one pattern."""
        study, fresh = self.study, self.random_start(1, rng)
        row = rng.choice(np.flatnonzero(study.counts))
        if len(study.covariates.curve) and not study.clusters and rng.random() < 0.3:
            return self._with_thresholds(best, fresh["coefficients"], rng)
        if study.has_covariates and rng.random() < 0.25:  # Prevalence rises in a step at this row.
            slopes = fresh["coefficients"][1:] * rng.choice([10, 100])
            steep = {"coefficients": np.r_[-study.basis[row, 1:] @ slopes, slopes]}
            return Point(self.adapt(self.pack(self.moderated(self.unpack(best.theta)) | steep)))
        fresh["coefficients"] = fresh["coefficients"] * rng.choice([1, 5])
        if rng.random() < 0.4:
            kept = self.pack(self.moderated(self.unpack(best.theta)))
            redrawn = rng.random(len(kept)) < 0.3
            return Point(inside(np.where(redrawn, self.pack(fresh), kept), self.box))
        negative, positive = study.tallies(study.results)
        usual = (study.counts @ positive + 1) / (study.counts @ (negative + positive) + 2)
        pull = rng.uniform(0.05, 1)
        small = (positive[row] + pull * usual) / (positive[row] + negative[row] + pull)
        log_odds = rng.uniform(-5, -1)
        if small.sum() < usual.sum():  # Then it is the healthy class.
            small, usual, log_odds = usual, small, -log_odds
        fresh["coefficients"][0] = log_odds
        return Point(self.pack(fresh | {"sensitivity": small, "specificity": 1 - usual}))

    def _with_thresholds(self, best: Point, fresh: Array, rng: np.random.Generator) -> Point:
        """Prevalence as a step in each group, along the best fit's slopes or `fresh` ones."""
        theta = self.pack(self.moderated(self.unpack(best.theta)))
        order = theta[self.coefficients].copy() if rng.random() < 0.5 else fresh
        theta[self.coefficients] = 0
        chances = self.classify(theta, _writable(self.every_row))[1].clip(1e-300)
        evidence = np.log(chances[:, 1] / chances[:, 0])
        theta[self.coefficients] = best_thresholds(self.study, order, evidence, rng)
        return Point(theta)

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        """Rival ridges trade prevalence against accuracy, so start far to either side in turn."""
        rng, starts, count = np.random.default_rng(0), [], min(count, self.most_restarts)
        for number, shift in enumerate((1.5, -1.5, 3.0, -3.0)[:count]):
            near = self.moderated(solution.parameters)
            start = near if number < 2 else self.random_start(0, rng)
            coefficients = np.r_[near["coefficients"][0] + shift, near["coefficients"][1:]]
            starts.append(self.adapt(self.pack(start | {"coefficients": coefficients})))
        return starts + [self.pack(self.random_start(1, rng)) for _ in range(count - len(starts))]

    def adapt(self, theta: Array) -> Array:
        """Let the accuracy move towards what suits this prevalence."""
        for _ in range(3):
            moved = self.m_step(theta, self.classify(theta)[1])[self.accuracy]
            theta = inside(np.r_[moved.clip(0.02, 0.98), theta[self.coefficients]], self.box)
        return theta

    def loosen(self, theta: Array) -> Array | None:
        basis, counts = self.study.basis, self.study.counts * ~self.study.outside
        logits = basis @ theta[self.coefficients]
        if np.abs(logits).max() < SATURATED:
            return None
        # The basis is orthonormal over the subjects, so this is the least-squares fit.
        loose = theta.copy()
        loose[self.coefficients] = (counts * logits.clip(-4, 4)) @ basis / counts.sum()
        return loose

    def _backwards(self, theta: Array) -> bool:
        parameters = self.unpack(theta)
        return bool(self.study.backwards(parameters["sensitivity"], parameters["specificity"]))

    def admissible(self, state: Point) -> bool:
        # Where the classes cannot be swapped, a backward fit is a different model.
        return self.study.symmetric or not self._backwards(state.theta)

    def orient(self, theta: Array) -> Array:
        if not self._backwards(theta) or not self.study.symmetric:
            return theta
        return self.pack(self.study.mirrored(self.unpack(theta)))

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        solution = with_extreme_prevalence(self.study, super().conclude(state, rng))
        return with_separation(self.study, solution)

    @cached_property
    def _directions(self) -> dict[int, Array]:
        """For each group's prevalence and each coefficient, its combination of the coefficients."""
        study = self.study
        rows = dict(zip(study.group_names(), study.covariates.group_basis, strict=True))
        rows |= zip(study.coefficient_names(), study.covariates.rotation, strict=False)
        return {index: rows[name] for index, name in enumerate(study.quantities) if name in rows}

    def followed(self, index: int, theta: Array) -> Callable[[Array], tuple[float, Array]]:
        """A group's prevalence and a coefficient have plain gradients, however many the groups."""
        is_coefficient = self.kinds[index] == "real"
        if index not in self._directions or (self.study.clusters and not is_coefficient):
            return super().followed(index, theta)
        direction = np.zeros(len(theta))
        direction[self.coefficients] = self._directions[index]

        def prevalence(at: Array) -> tuple[float, Array]:
            share = float(expit(direction @ at))
            return share, share * (1 - share) * direction

        return (lambda at: (float(direction @ at), direction)) if is_coefficient else prevalence

    def robust_method(self, index: int) -> str:
        first = 1 + len(self.study.covariates.groups)
        of_a_test = first <= index < first + 6 * self.tests
        return "wilson" if of_a_test and self.tests > MANY_TESTS else "profile"

    def profile_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        if self.many_groups and index in self._directions:
            direction = self._directions[index]
            study, solution = reduced(self.study, solution, self.coefficients, direction)
            smaller = type(self)(study)
            smaller.many_groups, smaller.most_restarts = False, 0
            return smaller.profile_limits(solution, index, level)
        return super().robust_limits(solution, index, level)

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        if self.robust_method(index) == "profile":
            return self.profile_limits(solution, index, level)
        known = self._counted
        if known is None or known[0] is not solution or known[1] != level:
            split = self.classify(solution.state.theta, _writable(self.every_row))[1]
            limits = limits_by_counting(self.study, solution.estimate, split, level)
            known = self._counted = solution, level, limits
        return known[2][list(self.study.quantities)[index]]

    def moderated(self, parameters: Parameters) -> Parameters:
        """An earlier estimate, drawn back from any boundary that could trap a refit."""
        coefficients = parameters["coefficients"]
        coefficients = coefficients / max(1.0, float(np.linalg.norm(coefficients)) / 4)
        accuracy = {name: parameters[name].clip(0.02, 0.98) for name in ACCURACY}
        return parameters | accuracy | {"coefficients": coefficients}

    def maximum_near(self, parameters: Parameters) -> Parameters:
        theta = self.pack(self.moderated(parameters))
        if self.tests <= MANY_TESTS:
            return self.unpack(kernels.refit(theta, self.rows, self.walls)[0])
        for _ in range(10):  # With little missing information, EM is quick and Newton dear.
            theta = inside(self.m_step(theta, self.classify(theta)[1]), self.box)
        return self.unpack(theta)

    def resampled(self, start: Array, rng: np.random.Generator) -> tuple[Array, bool]:
        """The maximum for one resample of the subjects, and whether it was reached."""
        counts = rng.multinomial(self.study.subjects, self.counts / self.study.subjects)
        return kernels.refit(start, _select(self.rows, counts), self.walls)[::2]

    def _matched(self, theta: Array, solution: Solution) -> Array:
        """The point or its mirror image: the one whose tests run the way that the solution's do."""
        parameters = self.unpack(theta)
        youden, pivot = (
            own["sensitivity"] + own["specificity"] - 1 for own in (parameters, solution.parameters)
        )
        if youden @ pivot >= 0 or self.study.anchored or not self.study.symmetric:
            return theta
        return self.pack(self.study.mirrored(parameters))

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """The extras are theta."""
        start = self.pack(self.moderated(solution.parameters))
        thetas = np.full((count, len(start)), np.nan)
        for number in range(count):
            theta, converged = self.resampled(start, rng)
            if converged and self.admissible(Point(theta)):
                thetas[number] = self._matched(theta, solution)
        return np.hstack([self.study.estimands(self.reported(thetas)), thetas])

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        split = self.classify(outcome.solution.state.theta, _writable(self.every_row))[1]
        tables = {"subjects": self.study.by_row(split[:, 1])}
        if self.study.has_covariates or self.study.regressions:
            tables["curves"] = curve_table(self, outcome)
        return tables


def _select(rows: kernels.Rows, counts: Array) -> kernels.Rows:
    kept = counts.nonzero()[0]
    results, truth, basis = (column.take(kept, axis=0) for column in rows[:3])
    return kernels.Rows(results, truth, basis, counts[kept].astype(float))


def _writable(rows: kernels.Rows) -> kernels.Rows:
    """Numba would compile every kernel a second time for read-only arrays."""
    return kernels.Rows(*(np.array(column, order="C") for column in rows))
