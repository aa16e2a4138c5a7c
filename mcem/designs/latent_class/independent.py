"""The estimator of Kang et al.: tests independent given the class."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.study import MANY_TESTS, LatentClass
from ....studies.errors import Notice, listing
from ....studies.study import MISSING, Array, Parameters
from ...engine.estimator import BOOTSTRAPS, Outcome, Solution
from ...engine.newton import EDGE, Box
from ...engine.smooth import Point, boundary_warning
from ...intervals.wald import normal_quantile, wilson_limits
from ..two_class import TwoClassEstimator, snap
from . import kernels
from .curves import curve_table

LARGEST_COEFFICIENT = 1e4
# A standard error this large on the standardised basis means a coefficient with no finite MLE.
SEPARATED = 25.0
# Beyond this logit, prevalence has too little slope for a profile to move it.
SATURATED = 7.0


class IndependentTests(TwoClassEstimator[LatentClass]):
    """theta: the sensitivities (from the paper's beta), specificities, and coefficients (gamma)."""

    def __init__(self, study: LatentClass, **options: Any) -> None:
        super().__init__(study, **options)
        self.every_row = kernels.Rows(study.results, study.truth, study.basis, study.counts)
        self.rows = _select(self.every_row, study.counts)
        self.counts = self.rows.counts
        self._classified: tuple[bytes, tuple[float, Array]] | None = None
        self.tests, terms = len(study.tests), study.basis.shape[1]
        self.accuracy = slice(0, 2 * self.tests)
        self.coefficients = slice(2 * self.tests, 2 * self.tests + terms)
        fixed = study.fixed.ravel().clip(EDGE, 1 - EDGE)
        self.box = Box(
            np.r_[np.nan_to_num(fixed, nan=EDGE), np.full(terms, -LARGEST_COEFFICIENT)],
            np.r_[np.nan_to_num(fixed, nan=1 - EDGE), np.full(terms, LARGEST_COEFFICIENT)],
            np.r_[np.full(len(fixed), 0.1), np.ones(terms)],
        )
        if self.tests > MANY_TESTS:
            self.intervals = ("louis", *BOOTSTRAPS)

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

    def refit(self, theta: Array, rows: kernels.Rows) -> tuple[Array, float, bool]:
        """Maximise exactly on other rows."""
        return kernels.refit(theta, rows, self.box)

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

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        thetas = np.zeros((count, len(self.box.lower)))
        thetas[:, self.accuracy] = rng.uniform(0.55, 0.95, (count, 2 * self.tests))
        thetas[:, self.coefficients] = rng.normal(0, 0.3, (count, self.study.basis.shape[1]))
        thetas[:, self.coefficients.start] = rng.normal(-0.5, 1, count)
        thetas[0, self.accuracy], thetas[0, self.coefficients] = 0.8, 0
        against = np.flatnonzero(np.tile(self.study.directions.signs, 2) < 0)
        thetas[:, against] = 1 - thetas[:, against]
        return [Point(theta.clip(self.box.lower, self.box.upper)) for theta in thetas]

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        """Rival ridges trade prevalence against accuracy, so start far to either side in turn."""
        rng, starts = np.random.default_rng(0), []
        fresh = super().restarts(solution, max(1, count - 3))
        for number, shift in enumerate((1.5, -1.5, 3.0, -3.0)[:count]):
            theta = self._start_near(solution.parameters)
            theta[self.coefficients.start] += shift
            if number > 1:
                theta[self.accuracy] = fresh[0][self.accuracy]
            for _ in range(3):  # Let the accuracy adapt to that prevalence.
                moved = self.m_step(theta, self.classify(theta)[1])[self.accuracy]
                theta[self.accuracy] = moved.clip(0.02, 0.98)
                theta = theta.clip(self.box.lower, self.box.upper)
            starts.append(theta)
        for theta in fresh[1:]:
            theta[self.coefficients.start + 1 : self.coefficients.stop] *= rng.uniform(0, 2)
        return starts + fresh[1:]

    def loosen(self, theta: Array) -> Array | None:
        logits = self.rows.basis @ theta[self.coefficients]
        if np.abs(logits).max() < SATURATED:
            return None
        # The basis is orthonormal over the subjects, so this is the least-squares fit.
        loose = theta.copy()
        loose[self.coefficients] = (
            (self.counts * logits.clip(-4, 4)) @ self.rows.basis / self.counts.sum()
        )
        return loose

    def _backwards(self, theta: Array) -> bool:
        return bool(self.study.backwards(*theta[self.accuracy].reshape(2, -1)))

    def admissible(self, state: Point) -> bool:
        # Fixed values forbid swapping the classes, so a backward fit is a different model.
        return bool(self.movable.all()) or not self._backwards(state.theta)

    def orient(self, theta: Array) -> Array:
        if not self._backwards(theta) or not self.movable.all():
            return theta
        accuracy = 1 - np.roll(theta[self.accuracy], self.tests)
        by_class = theta[self.coefficients.stop :][::-1]
        mirrored = np.concatenate([accuracy, -theta[self.coefficients], by_class])
        return np.asarray(mirrored.clip(self.box.lower, self.box.upper))

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        solution = self._with_extreme_prevalence(super().conclude(state, rng))
        spread = np.sqrt(solution.covariance.diagonal()[self.coefficients])
        logits = self.rows.basis @ solution.parameters["coefficients"]
        if not (self.study.has_covariates and spread.max() > SEPARATED and abs(logits).max() > 8):
            return solution
        message = (
            "The covariates separate the classes: fitted prevalence is 0 or 1 for some subjects, "
            f"so the coefficients of {listing(self.study.covariates.terms)} have no finite "
            "estimate. Accuracy can still be read. Simplify the formula, or use --engine pymc."
        )
        coefficient = self.kinds == "real"
        return replace(
            solution,
            se=np.where(coefficient, np.nan, solution.se),
            irregular=solution.irregular | coefficient,
            warnings=(*solution.warnings, Notice("separation", message)),
        )

    def _with_extreme_prevalence(self, solution: Solution) -> Solution:
        """A logit never reaches its boundary, so look for one that is on its way there."""
        names, estimate = np.array(list(self.study.quantities)), solution.estimate
        vanishing = np.minimum(estimate, 1 - estimate) < min(1e-4, 1e-2 / self.study.subjects)
        extreme = np.char.startswith(names, "prevalence") & vanishing
        if not extreme.any():
            return solution
        following = (self.kinds == "probability") & vanishing & ~solution.fixed
        others = [notice for notice in solution.warnings if notice.code != "boundary"]
        return replace(
            solution,
            estimate=np.where(following, estimate.round(), estimate),
            se=np.where(following, np.nan, solution.se),
            irregular=solution.irregular | following,
            warnings=(*boundary_warning(names[following]), *others),
        )

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        name = list(self.study.quantities)[index]
        if "profile" in self.intervals or name not in self.study.accuracy_names:
            return super().robust_limits(solution, index, level)
        # So many tests leave little doubt of each class, and a profile would take hours.
        state, test = divmod(self.study.accuracy_names.index(name), self.tests)
        in_class = self.counts * self.classify(solution.state.theta)[1][:, 1 - state]
        size = in_class[self.rows.results[:, test] != MISSING].sum()
        lower, upper = wilson_limits(solution.estimate[index], size, normal_quantile(level))
        return float(lower), float(upper)

    def _start_near(self, parameters: Parameters) -> Array:
        """An earlier estimate, drawn back from any boundary that could trap a refit."""
        accuracy = np.r_[parameters["sensitivity"], parameters["specificity"]].clip(0.02, 0.98)
        coefficients = parameters["coefficients"]
        coefficients = coefficients / max(1.0, float(np.linalg.norm(coefficients)) / 4)
        start = np.r_[accuracy, coefficients, parameters.get("sigma", [])]
        return np.asarray(start.clip(self.box.lower, self.box.upper))

    def maximum_near(self, parameters: Parameters) -> Parameters:
        """The estimate that exact steps reach from a like study's."""
        return self.unpack(self.refit(self._start_near(parameters), self.rows)[0])

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Resample subjects. The extras are theta."""
        start = self._start_near(solution.parameters)
        thetas = np.full((count, len(start)), np.nan)
        for number in range(count):
            counts = rng.multinomial(self.study.subjects, self.counts / self.study.subjects)
            theta, _, converged = self.refit(start, _select(self.rows, counts))
            if converged and self.admissible(Point(theta)):
                thetas[number] = self.orient(theta)
        return np.hstack([self.study.estimands(self.reported(thetas)), thetas])

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        split = self.classify(outcome.solution.state.theta, _writable(self.every_row))[1]
        tables = {"subjects": self.study.by_row(split[:, 1])}
        if self.study.has_covariates:
            tables["curves"] = curve_table(self.study, outcome, self.coefficients)
        return tables


def _select(rows: kernels.Rows, counts: Array) -> kernels.Rows:
    kept = counts.nonzero()[0]
    results, truth, basis = (column.take(kept, axis=0) for column in rows[:3])
    return kernels.Rows(results, truth, basis, counts[kept].astype(float))


def _writable(rows: kernels.Rows) -> kernels.Rows:
    """Numba would compile every kernel a second time for read-only arrays."""
    return kernels.Rows(*(np.array(column, order="C") for column in rows))
