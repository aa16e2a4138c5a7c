"""What a study of continuous results holds, beside the patterns of any binary tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ...mixture.labelling import Directions
from ...mixture.scales import ABOVE, ABSENT, BELOW, EXACT, LEAST, Scale
from ...mixture.structure import NormalValues, Structure
from ...mixture.study import TwoClasses
from ...study import Array, Parameters
from ...tags import saved_as
from .roc import Binormal


@saved_as("Cutoff")
@dataclass(frozen=True)
class Cutoff:
    """A cut-off `at` a point of one column of values, whose position is `value`."""

    value: int
    at: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Measurements(TwoClasses):
    """Distinct patterns of values, results, known truth and covariates, with their counts.

    Parameters, beside those of the tests and of prevalence: `mean` and `sd` (class, value) on the
    transformed scale; `correlation` (class, pair of values); and for Box-Cox, `power` (value,).
    """

    _by_pattern: ClassVar[tuple[str, ...]] = (
        *("site", "cluster", "measured", "status"),
        *("results", "truth", "validation", "free_group"),
    )

    values: tuple[str, ...]
    measured: Array  # (pattern, value): in the assay's units; the limit if censored; 1 if absent
    status: Array  # (pattern, value)
    limits: Array  # (2, value): where the assay censors, or infinite
    scale: Scale
    variances: str
    lower_is_positive: bool
    cutoffs: tuple[Cutoff, ...]
    at_specificity: tuple[float, ...]
    # The model with no second class. Its parameters keep both, as copies.
    single: bool = False

    def _structure(self) -> Structure:
        of_tests = super()._structure()
        values = NormalValues(
            measured=self.measured,
            status=self.status,
            scale=self.scale,
            shares_spread=self.shares_spread,
        )
        classes = replace(of_tests.classes, count=1) if self.single else of_tests.classes
        return replace(of_tests, classes=classes, blocks=(values, *of_tests.blocks))

    @property
    def sign(self) -> float:
        """1 if the diseased have the higher values, and -1 if the lower."""
        return -1.0 if self.lower_is_positive else 1.0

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
        prepared = self.scale.prepared(self.measured)
        if self.scale.has_power:
            prepared = prepared * self.scale.geometric_mean / self.scale.spread
        return np.where(self.status == ABSENT, 0, prepared)

    @property
    def _mostly_positive(self) -> Array:
        return np.asarray(self.sign * self.standardised.sum(axis=1) > 0)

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
        least, greatest = self.scale.plain(self.distinct(value)[0][[0, -1]])
        return self.scale.from_plain(np.linspace(least, greatest, count))

    @cached_property
    def reach(self) -> Array:
        """The `limits`, but for a lower one that the transformation could never come down to."""
        return np.where(self.limits > LEAST[self.scale.transform], self.limits, -np.inf)

    def binormal(self, parameters: Parameters, value: int) -> Binormal:
        """One value's two classes."""
        means, sds = (np.moveaxis(parameters[n][..., [value]], -2, 0) for n in ("mean", "sd"))
        return Binormal(means[0], means[1], sds[0], sds[1], self.sign)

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


def censored(measured: Array, status: Array, limits: Array) -> tuple[Array, Array]:
    """The values and their status, with any at or beyond the `limits` (2, value) censored there."""
    lower, upper = limits
    below = np.isin(status, (EXACT, BELOW)) & (measured <= lower)
    above = np.isin(status, (EXACT, ABOVE)) & (measured >= upper)
    measured = np.select([below, above, status == ABSENT], [lower, upper, 1.0], measured)
    return measured, np.select([below, above], [BELOW, ABOVE], status).astype(np.int8)
