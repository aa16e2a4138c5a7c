"""Several binary tests on the same subjects (Kang et al. 2013)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...calls import Calls
from ...mixture.identification import refusal
from ...mixture.labelling import Directions, find_directions
from ...mixture.study import TwoClasses
from ...observations import Observations, observations
from ...study import MISSING, Array, Parameters, Refusal, tallied
from ...tags import added, saved_as


@saved_as("LatentClass")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentClass(TwoClasses):
    """Binary tests alone say which class is diseased, and must identify the model."""

    design = "latent-class"
    _models_pairs = True
    _by_pattern = (
        "site",
        "cluster",
        "validation",
        "free_group",
        "pool_size",
        "results",
        "truth",
        "members",
    )

    # Each column's test, where some tests were repeated.
    repeated: tuple[int, ...] = added(())  # type: ignore[misc]
    # How many individuals each pattern's sample holds.
    pool_size: Array | None = added(None)  # type: ignore[misc]
    # Where a pool's members differ, their rows of the basis side by side, and then zeros.
    members: Array | None = added(None)  # type: ignore[misc]

    @cached_property
    def directions(self) -> Directions:
        """Which way round each test runs, where no known truth says so."""
        if self.anchored:
            return Directions(np.ones(len(self.tests)), False)
        negative, positive = self.tallies(self.results)
        majority = np.where(positive == negative, MISSING, positive > negative)
        return find_directions(majority, self.counts, self.fixed.sum(axis=0) - 1)

    @property
    def _mostly_positive(self) -> Array:
        """A crude guess at which patterns are of the diseased."""
        negative, positive = self.tallies(self.results)
        return np.asarray((positive - negative) @ self.directions.signs > 0)

    def backwards(self, sensitivity: Array, specificity: Array) -> Array:
        """The rule for labels: whether the class called diseased is really the healthy one."""
        lead = (sensitivity + specificity - 1) @ self.directions.signs
        return np.asarray((lead < 0) & (not self.anchored))

    def is_backwards(self, parameters: Parameters) -> bool:
        return bool(self.backwards(parameters["sensitivity"], parameters["specificity"]))

    def alternatives(self) -> dict[str, Self]:
        labels = {"independent": "none"} | ({"covariance": "covariance"} if self.pairs else {})
        models = {
            label: self if name == self.dependence else self._with_dependence(name)
            for label, name in (labels | {"random-effect": "random-effect"}).items()
        }
        return {label: model for label, model in models.items() if not model.senseless_mix()}

    def _simpler(self) -> dict[str, Self]:
        found = super()._simpler()
        complete = np.flatnonzero((self.results != MISSING).all(axis=1) & (self.counts > 0))
        if 0 < len(complete) < np.count_nonzero(self.counts) and not (self.clusters or self.sites):
            reduced = self.regrouped(complete, self.counts[complete])[0]
            found["leaving out each subject with a missing result, as poLCA does"] = reduced
        return found

    def _calls(self) -> Calls:
        pattern, column = np.nonzero(self.results != MISSING)
        result = self.results[pattern, column].astype(int)
        counts = self.counts * ~self.in_panel
        return Calls(pattern, self.test_of[column], result, counts, self.tests, categories=2)

    def _overview(self, study: Self) -> pd.Series:
        columns = self.results.shape[1]
        step = columns // 12 + 1
        labels = [f"{n}{f'–{n + step - 1}' * (step > 1)}" for n in range(0, columns + 1, step)]
        positions = (study.results == 1).sum(axis=1) // step
        return tallied(positions, study.counts, labels, "Positive results", "Subjects")

    def _observations(self) -> Observations:
        results = np.c_[self.results, np.where(self.outside, 2 + self.truth, self.truth)]
        pattern, column = np.nonzero(results != MISSING)
        names = [*np.array(self.tests)[self.test_of], "the known state"]
        labels = [f"{name}={value}" for name in names for value in range(4)]
        outcome = 4 * column + results[pattern, column]
        return observations(self.tests, labels, pattern, outcome, self.counts)

    def _unidentified(self) -> Refusal | None:
        return refusal(self, self.accuracy_names, np.zeros(len(self.counts), dtype=bool))
