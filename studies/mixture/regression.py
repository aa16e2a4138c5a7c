"""Covariates on a test's accuracy."""

from dataclasses import dataclass, replace

from ..reading.covariates import Covariates
from ..study import Array
from ..tags import added, saved_as


@saved_as("AccuracyRegression")
@dataclass(frozen=True, kw_only=True, eq=False)
class Regression:
    """Covariates on one test's accuracy in one class. `basis` is (pattern, coefficient)."""

    state: int
    test: int
    covariates: Covariates
    basis: Array
    # The patterns that have the covariates, if some do without since they have no use for them.
    measured: Array | None = added(None)

    def of(self, pattern: Array) -> "Regression":
        """The same, for these patterns."""
        measured = None if self.measured is None else self.measured[pattern]
        return replace(self, basis=self.basis[pattern], measured=measured)
