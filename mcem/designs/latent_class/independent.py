"""The estimator of Kang et al.: tests independent given the class."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.data import ACCURACY
from ....studies.designs.latent_class.study import MANY_TESTS, LatentClass
from ....studies.errors import Notice, listing
from ....studies.study import Array, Parameters
from ...engine.estimator import BOOTSTRAPS, Outcome, Solution
from ...engine.newton import EDGE, Box
from ...engine.region import inside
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
        self.box = self.walls = Box(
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

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        """Rival ridges trade prevalence against accuracy, so start far to either side in turn."""
        rng, starts = np.random.default_rng(0), []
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
        solution = self._with_extreme_prevalence(super().conclude(state, rng))
        study, theta = self.study, solution.state.theta
        formulas = [(study.covariates, study.basis, np.arange(len(theta))[self.coefficients], "")]
        for own, slopes in zip(study.regressions, study.slope_places, strict=True):
            places = np.r_[
                (1 - own.state) * self.tests + own.test,
                self.coefficients.stop + np.arange(slopes.start, slopes.stop),
            ]
            formulas.append((own.covariates, own.basis, places, study.regressed(own)))
        for covariates, basis, places, name in formulas:
            vague = np.sqrt(solution.covariance.diagonal()[places]).max() > SEPARATED
            if len(places) == 1 or not (vague and np.abs(basis @ theta[places]).max() > 8):
                continue
            message = (
                f"The covariates separate: fitted {name or 'prevalence'} is 0 or 1 for "
                f"some, so the coefficients of {listing(covariates.terms)} have no finite "
                "estimate. The rest can still be read. Simplify the formula, or use --engine pymc."
            )
            names = [f"coefficient[{term}{f'|{name}' * bool(name)}]" for term in covariates.terms]
            coefficient = np.isin(list(study.quantities), names)
            solution = replace(
                solution,
                se=np.where(coefficient, np.nan, solution.se),
                irregular=solution.irregular | coefficient,
                warnings=(*solution.warnings, Notice("separation", message)),
            )
        return solution

    def _with_extreme_prevalence(self, solution: Solution) -> Solution:
        """A logit never reaches its boundary, so look for one that is on its way there."""
        names, estimate = np.array(list(self.study.quantities)), solution.estimate
        vanishing = np.minimum(estimate, 1 - estimate) < min(1e-4, 1e-2 / self.study.subjects)
        on_logit = (
            "prevalence",
            *(self.study.regressed(own)[:-1] for own in self.study.regressions),
        )
        extreme = np.array([name.startswith(on_logit) for name in names]) & vanishing
        if not extreme.any():
            return solution
        following = (self.kinds == "probability") & vanishing & ~solution.fixed
        others = [notice for notice in solution.warnings if "0 or 1, which" not in notice.message]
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
        split = self.classify(solution.state.theta, _writable(self.every_row))[1]
        size = (self.study.counts * split[:, 1 - state]) @ sum(
            self.study.tallies(self.study.results)
        )[:, test]  # type: ignore[index]
        lower, upper = wilson_limits(solution.estimate[index], size, normal_quantile(level))
        return float(lower), float(upper)

    def moderated(self, parameters: Parameters) -> Parameters:
        """An earlier estimate, drawn back from any boundary that could trap a refit."""
        coefficients = parameters["coefficients"]
        coefficients = coefficients / max(1.0, float(np.linalg.norm(coefficients)) / 4)
        accuracy = {name: parameters[name].clip(0.02, 0.98) for name in ACCURACY}
        return parameters | accuracy | {"coefficients": coefficients}

    def maximum_near(self, parameters: Parameters) -> Parameters:
        return self.unpack(
            kernels.refit(self.pack(self.moderated(parameters)), self.rows, self.walls)[0]
        )

    def resampled(self, start: Array, rng: np.random.Generator) -> tuple[Array, bool]:
        """The maximum for one resample of the subjects, and whether it was reached."""
        counts = rng.multinomial(self.study.subjects, self.counts / self.study.subjects)
        return kernels.refit(start, _select(self.rows, counts), self.walls)[::2]

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """The extras are theta."""
        start = self.pack(self.moderated(solution.parameters))
        thetas = np.full((count, len(start)), np.nan)
        for number in range(count):
            theta, converged = self.resampled(start, rng)
            if converged and self.admissible(Point(theta)):
                thetas[number] = self.orient(theta)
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
