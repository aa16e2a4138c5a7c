"""What a study of continuous results holds, beside the patterns of any binary tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ...mixture.labelling import Directions
from ...mixture.scales import ABSENT, EXACT, Scale, centres
from ...mixture.structure import NormalValues, Structure
from ...mixture.study import TwoClasses
from ...study import Array, Parameters
from ...tags import added, saved_as
from .roc import Binormal
from .steps import Step, as_reported, intervals

# A step that ends where the transformation cannot reach is cut short by this much.
JUST_INSIDE = 1e-12


@saved_as("Cutoff")
@dataclass(frozen=True)
class Cutoff:
    """A cut-off `at` a point of one column of values, whose position is `value`."""

    value: int
    at: float


@saved_as("SuspectValue")
@dataclass(frozen=True)
class Suspect:
    """A `record` that lies far from the rest of its column, and `where` it stood in the input."""

    value: int
    record: float
    where: str

    def in_words(self, values: tuple[str, ...]) -> str:
        """As in "v = 999 in row 8"."""
        return f"{values[self.value]} = {self.record:g} in {self.where}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Measurements(TwoClasses):
    """Distinct patterns of values, results, known truth and covariates, with their counts.

    Parameters, beside those of the tests and of prevalence: `mean` and `sd` (class, value) on the
    transformed scale; `correlation` (class, pair of values); and for Box-Cox, `power`.
    """

    _by_pattern: ClassVar[tuple[str, ...]] = (
        *("site", "cluster", "measured", "status"),
        *("results", "truth", "validation", "free_group"),
    )

    values: tuple[str, ...]
    measured: Array  # (pattern, value): as recorded; the limit if censored; 1 if absent
    status: Array  # (pattern, value)
    limits: Array  # (2, value): a record at or beyond these is censored; or infinite
    scale: Scale
    variances: str
    lower_is_positive: bool
    cutoffs: tuple[Cutoff, ...]
    at_specificity: tuple[float, ...]
    # The model with no second class. Its parameters keep both, as copies.
    single: bool = False
    # Each value's step, unless all are exact. Read them as `steps`.
    stepped: tuple[Step, ...] = added(())
    # The values in which lower is positive, if it is so in only some.
    lower: tuple[int, ...] = added(())
    suspects: tuple[Suspect, ...] = added((), hashed=False)

    def _structure(self) -> Structure:
        of_tests = super()._structure()
        lower, upper = self.intervals
        values = NormalValues(
            lower=lower, upper=upper, scale=self.scale, shares_spread=self.shares_spread
        )
        classes = replace(of_tests.classes, count=1) if self.single else of_tests.classes
        return replace(of_tests, classes=classes, blocks=(values, *of_tests.blocks))

    @property
    def steps(self) -> tuple[Step, ...]:
        """How each value is recorded."""
        return self.stepped or (Step(),) * len(self.values)

    def intervals_of(self, measured: Array, status: Array) -> Array:
        """The true values that some records allow, as (lower and upper, row, value)."""
        return intervals(measured, status, self.steps, self.scale.least)

    @cached_property
    def intervals(self) -> Array:
        """Those of the study's own patterns."""
        return self.intervals_of(self.measured, self.status)

    def as_reported(
        self, transformed: Array, absent: Array, parameters: Parameters
    ) -> tuple[Array, Array]:
        """The records, and their status, of true values (row, value) on the transformed scale."""
        true = [self.scale.back(column, parameters, v) for v, column in enumerate(transformed.T)]
        return as_reported(np.column_stack(true), absent, self.steps, self.limits)

    @cached_property
    def signs(self) -> Array:
        """For each value, 1 if the diseased have the higher ones, and -1 if the lower."""
        lower = self.lower_is_positive | np.isin(np.arange(len(self.values)), self.lower)
        return np.where(lower, -1.0, 1.0)

    @property
    def shares_spread(self) -> bool:
        """Whether the classes have the same SDs and correlations."""
        return self.single or self.variances == "equal"

    @cached_property
    def value_pairs(self) -> list[tuple[int, int]]:
        """Each pair of values, in the order of `correlation`."""
        return list(combinations(range(len(self.values)), 2))

    @cached_property
    def directions(self) -> Directions:
        """The values say which class is diseased, so no test needs to."""
        return Directions(np.ones(len(self.tests)), False)

    @cached_property
    def standardised(self) -> Array:
        """The values (pattern, value) with mean 0 and SD 1; for Box-Cox, at the power 0."""
        scale = self.scale
        prepared = scale.prepared(centres(self.intervals))
        prepared[:, scale.powered] *= (scale.geometric_mean / scale.spread)[scale.powered]
        return np.where(self.status == ABSENT, 0, prepared)

    @property
    def _mostly_positive(self) -> Array:
        return np.asarray(self.standardised @ self.signs > 0)

    def distinct(self, value: int) -> tuple[Array, Array]:
        """One column's distinct uncensored values, in order, and how many subjects have each."""
        return self._distinct[value]

    @cached_property
    def _distinct(self) -> list[tuple[Array, Array]]:
        found = []
        for measured, status in zip(self.measured.T, self.status.T, strict=True):
            exact = (status == EXACT) & (self.counts > 0)
            points, position = np.unique(measured[exact], return_inverse=True)
            found.append((points, np.bincount(position, self.counts[exact], len(points))))
        return found

    def evenly(self, value: int, count: int) -> Array:
        """Points from one column's least value to its greatest, evenly spaced once transformed."""
        least, greatest = self.scale.plain(self.distinct(value)[0][[0, -1]], value)
        return self.scale.from_plain(np.linspace(least, greatest, count), value)

    def edges(self, value: int, most: int) -> Array:
        """Up to so many true values at which one column's record changes, over its whole range."""
        step = self.steps[value]
        points = self.evenly(value, most - 1)
        return np.unique(np.r_[step.bottom(points[0]), step.top(points)])

    @cached_property
    def reach(self) -> Array:
        """The true values (2, value) beyond which the assay censors, or infinite."""
        ends = zip(self.steps, *self.limits, strict=True)
        reach = np.transpose([(step.top(lower), step.bottom(upper)) for step, lower, upper in ends])
        return np.where(reach > self.scale.least, reach, -np.inf)

    def binormal(self, parameters: Parameters, value: int) -> Binormal:
        """One value's two classes."""
        means, sds = (np.moveaxis(parameters[n][..., [value]], -2, 0) for n in ("mean", "sd"))
        return Binormal(means[0], means[1], sds[0], sds[1], self.signs[value])

    def step_ends(self, parameters: Parameters, value: int, records: Array) -> list[Array]:
        """The lower and the upper end (..., record) of some records' steps, once transformed."""
        step = self.steps[value]
        ends = (step.bottom(records), step.top(records))
        least = self.scale.least[value]
        inside = (np.where(end > least, end, least + JUST_INSIDE) for end in ends)
        return [self.scale.forward(end, parameters, value) for end in inside]

    def log_ratio(self, parameters: Parameters, value: int, records: Array) -> Array:
        """The log likelihood ratio (..., record) of disease, from uncensored records of a value."""
        lower, upper = self.step_ends(parameters, value, records)
        classes = self.binormal(parameters, value)
        return (
            classes.log_ratio_between(lower, upper)
            if self.steps[value]
            else classes.log_ratio(lower)
        )

    def covariance(self, parameters: Parameters) -> Array:
        """Each class's covariance matrix (class, value, value), at one set of parameters."""
        matrix = np.tile(np.eye(len(self.values)), (2, 1, 1))
        for n, (first, second) in enumerate(self.value_pairs):
            matrix[:, first, second] = matrix[:, second, first] = parameters["correlation"][:, n]
        return np.asarray(matrix * parameters["sd"][:, :, None] * parameters["sd"][:, None, :])

    def expected_below(self, parameters: Parameters, value: int, points: Array) -> Array:
        """How many of each class (class, point) should have a value below each point."""
        risk = np.where(self.outside, self.truth, self.risk(parameters, self.basis))
        sizes = np.array([1 - risk, risk]) @ (self.counts * (self.status[:, value] != ABSENT))
        at = self.scale.forward(points, parameters, value)
        below = ndtr((at - parameters["mean"][:, [value]]) / parameters["sd"][:, [value]])
        return np.asarray(sizes[:, None] * below)

    def is_backwards(self, parameters: Parameters) -> bool:
        """The rule for labels: whether the class called diseased is really the healthy one."""
        lead = sum(self.binormal(parameters, v).auc().item() for v in range(len(self.values)))
        return bool(lead < 0) and not self.anchored

    def mirrored(self, parameters: Parameters) -> Parameters:
        swapped = {name: np.flip(parameters[name], -2) for name in ("mean", "sd", "correlation")}
        return super().mirrored(parameters) | swapped
