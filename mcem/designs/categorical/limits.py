"""Intervals for the categorical design that hold up at 0 and 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ....studies.errors import Notice
from ....studies.study import RANGES, Array
from ...engine.estimator import Solution
from ...intervals.profile import Surface
from ...intervals.wald import normal_limits, normal_quantile, wilson_limits
from ..profiled import FEW_RESTARTS
from .estimator import CategoricalSteps
from .large import rated_by

MOST_GROUPS = 12


class CategoricalEstimator(CategoricalSteps):
    """Profiles where they can be afforded, and Wilson's limits elsewhere."""

    # The latest profile, which also serves the complement that follows it.
    _last: tuple[tuple[int, int, float], tuple[float, float]] | None = None

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        """Ridges part where some subjects change class, so let each class grow."""
        logit, chance = solution.parameters["logit"], solution.parameters["p_result"]
        blurred = self.pack(logit / 2, self.results.normalised(chance + 0.15))
        if count <= FEW_RESTARTS:
            return [blurred]
        tilted = self.classify(blurred)[1] * (1 + 30 * np.eye(self.study.classes))[:, None]
        grown = [self.m_step(blurred, split / split.sum(axis=1, keepdims=True)) for split in tilted]
        return [blurred, *grown]

    def surface(self, solution: Solution) -> Surface:
        surface = replace(super().surface(solution), most_restarts=2, tolerance=1e-4)
        # A ridge may cross where the rule that orders the classes would swap them.
        return replace(
            surface,
            peaks=[(self.matched(theta, solution), height) for theta, height in surface.peaks],
            admissible=lambda theta: self.matched(theta, solution) is theta,
        )

    def wald(self, solution: Solution, se: Array, level: float) -> tuple[Array, Array]:
        """Wilson's limits, for as many trials as a probability's standard error is worth."""
        share, trials = (
            solution.estimate.clip(0, 1),
            rated_by(self.study, self.classify(solution.state.theta)[1]),
        )
        with np.errstate(all="ignore"):
            trials = np.fmin(trials, share * (1 - share) / se**2)
        trials[np.isnan(se) & (share % 1 > 0)] = 0  # The likelihood is flat.
        wilson = wilson_limits(share, trials, normal_quantile(level))
        lower, upper = np.where(
            self.kinds == "probability",
            wilson,
            normal_limits(self.study, solution.estimate, se, level),
        )
        return lower, upper

    @cached_property
    def profiled(self) -> Array:
        """Of many groups, each one's prevalences get Wilson's limits."""
        mask, groups = np.full(len(self.kinds), not self.large), self.study.covariates.groups
        if len(groups) > MOST_GROUPS:
            mask[self.study.group_places] = False
        return mask

    def robust_method(self, index: int) -> str:
        if self.can_profile and self.profiled[index]:
            return "profile"
        return "wilson" if self.kinds[index] == "probability" else "range"

    def _entry(self, index: int) -> tuple[int, int] | None:
        """The class and the cell, if the quantity is an entry of a confusion matrix."""
        place = index - self.study.classes - len(self.study.tests) * self.study.named
        order = self.study.entry_order
        return divmod(int(order[place]), self.results.size) if 0 <= place < len(order) else None

    def followed(self, index: int, theta: Array) -> Callable[[Array], tuple[float, Array]]:
        if (entry := self._entry(index)) is None:
            return super().followed(index, theta)
        cell, start = entry[1], self.logits + entry[0] * self.results.size
        row = start + np.flatnonzero(self.results.test == self.results.test[cell])

        def chance(at: Array) -> tuple[float, Array]:
            total, gradient = at[row].sum(), np.zeros(len(at))
            gradient[row] = -at[start + cell] / total**2
            gradient[start + cell] += 1 / total
            return at[start + cell] / total, gradient

        return chance

    def profile_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        entry, results = self._entry(index), self.results
        second_of_two = (
            results.category[entry[1]] == 1 and results.sizes[results.test[entry[1]]] == 2
            if entry
            else index == 1 and self.study.classes == 2
        )
        if self._last and second_of_two and self._last[0] == (id(solution), index - 1, level):
            return 1 - self._last[1][1], 1 - self._last[1][0]
        self._last = (id(solution), index, level), super().robust_limits(solution, index, level)
        return self._last[1]

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        if self.robust_method(index) == "profile":
            return self.profile_limits(solution, index, level)
        if self.kinds[index] != "probability":
            return RANGES[self.kinds[index]]
        known = vars(self).setdefault("_wilson", {})
        if level not in known:
            known[level] = self.wald(solution, solution.se, level)
        return known[level][0][index], known[level][1][index]

    def checked(self, solution: Solution, table: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
        """A profile ranges over a row that no rating informs. Other intervals are widened to."""
        study, split = self.study, self.classify(solution.state.theta)[1]
        table, notices = study._supported(table, split)
        reach = np.ones(len(table))
        if study.named:
            missed = study.classes_met(split).unmet @ solution.estimate[: study.classes]
            reach[study.classes : study.classes + len(missed)] = missed
        reach *= (table["estimate"].isna() & (table["interval"] != "profile")).to_numpy()
        lower, upper = (table["lower"] - reach).clip(0), (table["upper"] + reach).clip(None, 1)
        table.loc[reach > 0, "lower"], table.loc[reach > 0, "upper"] = lower, upper
        return table, notices
