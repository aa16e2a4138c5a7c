"""Repeated imperfect screens, each positive one confirmed (Witte et al. 2017)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...errors import Notice, Option
from ...observations import Observations, observations
from ...quantities import Quantity, names_of
from ...reading.covariates import Covariates
from ...study import Array, Parameters, Refusal, Study, Variants, collapse, tallied
from ...tags import added, saved_as

NEGATIVE = 0
FALSE_POSITIVE = 1
CONFIRMED = 2
UNCONFIRMED = 3
MAX_CURVE_POINTS = 200
# The model's own bounds on a jump in the cumulative hazard, and on a slope of the basis.
MOST_JUMP = 1e4
MOST_SLOPE = 8.0


@saved_as("Screening")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening(Study):
    """Visits, sorted by subject and time.

    Parameters: `incidence` (time,), the cumulative incidence at `curve_times`; `sensitivity`
    and `specificity`, scalars. With covariates, `incidence` is at their means, and `slopes` are
    log hazard ratios on their basis. With disease at entry, `incidence` leaves those cases out,
    and `prevalence` is their share.
    """

    design = "screening"

    subject: Array  # (visit,): 0, 1, ...
    time: Array  # (visit,)
    outcome: Array  # (visit,): NEGATIVE, FALSE_POSITIVE, CONFIRMED or UNCONFIRMED
    sensitivity: float | None
    specificity: float | None
    at: tuple[str, ...]
    covariates: Covariates | None = added(None)
    basis: Array | None = added(None)  # (subject, slope)
    prevalent: bool = added(False)
    unconfirmed: bool = added(False)

    @property
    def plain(self) -> bool:
        """Whether this is the model of Witte et al., with nothing added."""
        return not (self.covariates or self.prevalent or self.unconfirmed)

    @cached_property
    def risk_factors(self) -> Array:
        """Each subject's centred covariates, with shape (subject, slope)."""
        return np.empty((self.subjects, 0)) if self.basis is None else self.basis

    @cached_property
    def stops_at_positive(self) -> bool:
        """Whether no visit follows a positive result that went unconfirmed."""
        return not ((self.outcome == UNCONFIRMED) & ~self.last_visit).any()

    @cached_property
    def cut_short(self) -> Array:
        """A mask of the subjects whose visits a result ended."""
        last = self.outcome[self.last_visit]
        return np.asarray((last == CONFIRMED) | ((last == UNCONFIRMED) & self.stops_at_positive))

    @cached_property
    def visit_times(self) -> Array:
        """The distinct times after entry."""
        return np.unique(self.time[self.time > 0])

    @property
    def subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @cached_property
    def first_visit(self) -> Array:
        """A mask of each subject's first visit."""
        return np.asarray(np.r_[True, self.subject[1:] != self.subject[:-1]])

    @cached_property
    def last_visit(self) -> Array:
        """A mask of each subject's last visit."""
        return np.roll(self.first_visit, -1)

    @property
    def report_times(self) -> Array:
        """The times in `at`, as numbers."""
        return np.array([float(time) for time in self.at])

    @cached_property
    def curve_times(self) -> Array:
        """The visit times, thinned if there are many, and the report times."""
        distinct = self.visit_times
        keep = np.linspace(0, len(distinct) - 1, MAX_CURVE_POINTS).round().astype(int)
        return np.union1d(distinct[keep], self.report_times)

    @property
    def estimated_accuracy(self) -> list[str]:
        """Which of sensitivity and specificity are not fixed."""
        return [name for name in ("sensitivity", "specificity") if getattr(self, name) is None]

    @property
    def incidence_names(self) -> list[str]:
        """The names `incidence[T]`."""
        return names_of(self._at_each_time("incidence"))

    @property
    def ratio_names(self) -> list[str]:
        """The names `hazard_ratio[TERM]`."""
        return names_of(self._hazard_ratios())

    @property
    def groups(self) -> dict[str, Array]:
        """The covariates of each group that gets a curve of its own."""
        found = self.covariates
        return dict(zip(found.groups, found.group_basis[:, 1:], strict=True)) if found else {}

    @property
    def headline(self) -> list[str]:
        entry = ["prevalence"] * self.prevalent
        return self.ratio_names + entry + self.incidence_names + self.estimated_accuracy

    def _at_each_time(self, family: str, group: str | None = None) -> list[Quantity]:
        return [Quantity(family, at=time, group=group) for time in self.at]

    def _hazard_ratios(self) -> list[Quantity]:
        terms = self.covariates.terms[1:] if self.covariates else ()
        return [Quantity("hazard_ratio", "ratio", term=term) for term in terms]

    def _quantities(self) -> list[Quantity]:
        quantities = self._at_each_time("incidence")
        quantities += [Quantity("sensitivity"), Quantity("specificity")]
        if self.prevalent:
            quantities += [Quantity("prevalence"), *self._at_each_time("total_risk")]
        for group in self.groups:
            quantities += self._at_each_time("incidence", group)
        return quantities + self._hazard_ratios()

    @cached_property
    def risk_groups(self) -> tuple[Array, Array]:
        """The distinct covariate rows, and each one's share of the subjects."""
        first, _, sizes = collapse(
            np.c_[np.ones(self.subjects), self.risk_factors], np.ones(self.subjects)
        )
        return self.risk_factors[first], sizes / self.subjects

    def average_incidence(self, parameters: Parameters) -> Array:
        """The curve (..., time), averaged over the subjects' covariates."""
        if not self.covariates:
            return parameters["incidence"]
        rows, shares = self.risk_groups
        step = max(1, 2_000_000 // parameters["incidence"].size)
        total = np.zeros_like(parameters["incidence"])
        for at in range(0, len(rows), step):
            total += shares[at : at + step] @ incidence_at(parameters, rows[at : at + step])
        return np.where(parameters["incidence"] == 1, 1, total)

    def group_curves(self, parameters: Parameters) -> Array:
        """The curves (..., group, time)."""
        rows = np.reshape(
            list(self.groups.values()), (len(self.groups), self.risk_factors.shape[1])
        )
        return incidence_at(parameters, rows)

    def group_table(self, **columns: Array) -> pd.DataFrame:
        """The groups' curves as a table, from (group, time) arrays."""
        index = pd.MultiIndex.from_product(
            [list(self.groups), self.curve_times], names=["group", "time"]
        )
        return pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index).reset_index()

    def estimands(self, parameters: Parameters) -> Array:
        reported = np.searchsorted(self.curve_times, self.report_times)
        parameters = parameters | {"incidence": parameters["incidence"][..., reported]}
        incidence = self.average_incidence(parameters)
        blocks = [incidence, np.stack([parameters["sensitivity"], parameters["specificity"]], -1)]
        if self.prevalent:
            entry = np.asarray(parameters["prevalence"])[..., None]
            blocks += [entry, entry + (1 - entry) * incidence]
        if self.covariates:
            blocks.append(self.group_curves(parameters).reshape(*incidence.shape[:-1], -1))
            with np.errstate(over="ignore"):
                blocks.append(np.exp(parameters["slopes"] @ self.covariates.rotation[1:, 1:].T))
        return np.concatenate(blocks, axis=-1)

    def _overview(self, study: Self) -> pd.Series:
        ends = np.unique(np.quantile(self.time, np.linspace(1 / 8, 1, 8), method="higher"))
        labels = [f"{end:.4g}" for end in ends]
        found = 1.0 * (study.outcome >= CONFIRMED)
        of = "Positive results" if self.unconfirmed else "Confirmed events"
        return tallied(np.searchsorted(ends, study.time), found, labels, "End of period", of)

    def variants(self) -> Variants:
        # Unconfirmed results from a test that misses most events look like a reversed test's.
        tenths = range(6 if self.unconfirmed else 3, 11)
        studies: list[tuple[float, Study]] = [
            (n / 10, replace(self, sensitivity=n / 10))
            for n in tenths
            if n < 10 or self.specificity != 1 or self.stops_at_positive
        ]
        return Variants("assumed sensitivity", self.sensitivity, studies)

    def _observations(self) -> Observations:
        visits, outcome = np.unique(np.c_[self.time, self.outcome], axis=0, return_inverse=True)
        labels = [str(visit) for visit in visits.tolist()]
        return observations((), labels, self.subject, outcome.ravel(), np.ones(self.subjects))

    def _unidentified(self) -> Refusal | None:
        if self.unconfirmed:
            return self._unconfirmed_refusal()
        if self.sensitivity is None and not (self.outcome == CONFIRMED).any():
            return Refusal(
                "No event was confirmed, so the data cannot tell a healthy cohort from a test "
                "that finds nothing.",
                "Give the test's sensitivity with --sensitivity.",
                1,
                {"sensitivity": np.ones(1)},
            )
        return None

    def _unconfirmed_refusal(self) -> Refusal | None:
        unknown = self.estimated_accuracy
        if not unknown:
            return None
        if self.stops_at_positive:
            cause = "no visit follows a positive result"
        elif (most := np.bincount(self.subject).max()) <= len(unknown):
            cause = f"no subject has more than {most} visits"
        else:
            return None
        return Refusal(
            f"With no confirmation, {' and '.join(unknown)} cannot be estimated, since {cause}.",
            f"Give {' and '.join(f'--{name}' for name in unknown)}, or a --prior for each with "
            "PyMC.",
            len(unknown),
            dict(zip(unknown, np.eye(len(unknown)), strict=True)),
        )

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        if self.sensitivity is not None:
            return []
        row = estimates.loc["sensitivity"]
        width = row["upper"] - row["lower"] if np.isfinite(row["upper"]) else 4 * row["se"]
        events = int((self.outcome >= CONFIRMED).sum())
        if width < 0.25 and events >= 50:
            return []
        message = (
            f"These data ({events:,} "
            f"{'positive results' if self.unconfirmed else 'confirmed events'}) say little about "
            "sensitivity, and the incidence depends on it."
        )
        remedy = (
            "Give a known value with ",
            Option("sensitivity"),
            ", or give it a prior, and look at how the risk changes with the assumed value.",
        )
        return [Notice("weak-sensitivity", message, remedy)]


def incidence_at(parameters: Parameters, rows: Array) -> Array:
    """Proportional hazards: the curves (..., row, time) of some covariate rows."""
    risk = np.exp(parameters["slopes"] @ rows.T)
    return np.asarray(1 - (1 - parameters["incidence"][..., None, :]) ** risk[..., None])
