"""A paper's own algorithm, held against the maximum that the default one finds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..studies.errors import Notice
from .engine.driver import Run, Step, iterate
from .engine.search import SAME_LOG_LIKELIHOOD
from .engine.solution import Solution
from .engine.steps import Point
from .estimator import Path
from .maximum import MOST_ITERATIONS, Maximum, conclude


@dataclass(frozen=True)
class Published:
    """The path of a published algorithm, the solution at its estimate, and the true maximum."""

    path: Path
    solution: Solution
    maximum: Maximum

    @property
    def gap(self) -> float:
        """How far below the maximum it ended, in log-likelihood."""
        return max(self.maximum.solution.log_likelihood - self.solution.log_likelihood, 0.0)

    @property
    def reached(self) -> bool:
        """Whether it ended on the maximum, by the rule that judges the default's starts."""
        error = np.hypot(
            self.solution.log_likelihood_error, self.maximum.solution.log_likelihood_error
        )
        return bool(self.gap < SAME_LOG_LIKELIHOOD + 3 * error)

    def run(self) -> Run:
        """The path as the trace shows it. Each `gap` is measured from the maximum."""
        steps = tuple(
            Step(
                state=Point(one.theta),
                kind=self.path.e_step,
                draws=one.draws,
                log_likelihood=one.log_likelihood,
                gap=max(self.maximum.solution.log_likelihood - one.log_likelihood, 0.0),
                gain=np.nan,
                noise=np.nan,
                error=one.error,
            )
            for one in self.path.iterates
        )
        return Run(1, self.path.estimate, steps[-1].draws, steps, self.reached)

    def restated(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """The maximum's table, with this algorithm's estimates in place of its own.

        The maximum moves to the column `mle`, and `mc_error` takes in the distance to it.
        """
        mle = estimates["estimate"]
        estimate = np.where(mle.isna(), np.nan, self.solution.estimate)
        with np.errstate(invalid="ignore"):  # A ratio can be infinite in both.
            distance = np.where(estimate == mle, 0, estimate - mle)
        mc_error = np.hypot(distance, estimates["mc_error"])
        return estimates.assign(estimate=estimate, mc_error=mc_error, mle=mle)

    def warnings(self) -> list[Notice]:
        """Say if it fell short of the maximum, or never met the paper's stopping rule."""
        path = self.path
        iterations = f"{len(path.iterates):,} iterations"
        ending = f"ended as the paper does, after {iterations}"
        if not path.rule_met:
            ending = f"was stopped after {iterations}, before it met the paper's stopping rule"
        finding = (
            f"The algorithm of {path.source} {ending}. Its log-likelihood was then {self.gap:.2g}"
        )
        if not self.reached:
            message = (
                f"{finding} below the maximum. The standard errors and intervals are those at the "
                "maximum."
            )
            remedy = "Report the default algorithm's estimates, which are in the column mle."
            return [Notice("not-converged", message, remedy)]
        message = f"{finding} from the maximum, which is close enough to count as converged."
        return [] if path.rule_met else [Notice("stopping-rule", message)]


def judged(path: Path, maximum: Maximum, rng: np.random.Generator) -> Published:
    """Set a path beside the maximum. If the path ended higher, the maximum is sought from there."""
    estimator = maximum.estimator
    solution = estimator.conclude(path.estimate, rng)
    if solution.log_likelihood > maximum.solution.log_likelihood + SAME_LOG_LIKELIHOOD:
        schedule = estimator.search.schedule
        run = Run(len(maximum.runs) + 1, path.estimate, schedule.first_draws)
        run = iterate(
            estimator.search.step, schedule, run, schedule.tolerance, MOST_ITERATIONS, rng
        )
        maximum = conclude(estimator, [run, *maximum.runs], rng)
    return Published(path, solution, maximum)
