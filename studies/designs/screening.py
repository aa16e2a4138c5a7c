"""Repeated imperfect screens, each positive one confirmed (Witte et al. 2017)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing
from ..options import Numbers, as_choice, as_names, as_numbers, as_probability
from ..reading import dates
from ..reading.numbers import merge_near_ties
from ..reading.table import Reading, Source, Table
from ..study import MISSING, Array, Kind, Parameters, Study, Variants
from ..tags import saved_as

NEGATIVE, FALSE_POSITIVE, CONFIRMED = 0, 1, 2
MAX_CURVE_POINTS = 200


@saved_as("Screening")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening(Study):
    """Visits, sorted by subject and time.

    Parameters: `incidence` (time,), the cumulative incidence at `curve_times`; `sensitivity`
    and `specificity`, scalars.
    """

    design = "screening"

    subject: Array  # (visit,): 0, 1, ...
    time: Array  # (visit,)
    outcome: Array  # (visit,): NEGATIVE, FALSE_POSITIVE or CONFIRMED
    sensitivity: float | None
    specificity: float | None
    at: tuple[str, ...]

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
        distinct = np.unique(self.time)
        keep = np.linspace(0, len(distinct) - 1, MAX_CURVE_POINTS).round().astype(int)
        return np.union1d(distinct[keep], self.report_times)

    @property
    def estimated_accuracy(self) -> list[str]:
        """Which of sensitivity and specificity are not fixed."""
        return [name for name in ("sensitivity", "specificity") if getattr(self, name) is None]

    @property
    def incidence_names(self) -> list[str]:
        """The names `incidence[T]`."""
        return [f"incidence[{time}]" for time in self.at]

    @property
    def headline(self) -> list[str]:
        return self.incidence_names + self.estimated_accuracy

    def _quantities(self) -> dict[str, Kind]:
        return dict.fromkeys([*self.incidence_names, "sensitivity", "specificity"], "probability")

    def estimands(self, parameters: Parameters) -> Array:
        reported = np.searchsorted(self.curve_times, self.report_times)
        accuracy = np.stack([parameters["sensitivity"], parameters["specificity"]], axis=-1)
        return np.concatenate([parameters["incidence"][..., reported], accuracy], axis=-1)

    def variants(self) -> Variants:
        return Variants(
            "assumed sensitivity",
            self.sensitivity,
            [(tenths / 10, replace(self, sensitivity=tenths / 10)) for tenths in range(3, 11)],
        )

    def refusal(self) -> str | None:
        if self.sensitivity is None and not (self.outcome == CONFIRMED).any():
            return (
                "No event was confirmed, so the data cannot tell a healthy cohort from a test "
                "that finds nothing. Give the test's sensitivity with --sensitivity."
            )
        return None

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        if self.sensitivity is not None:
            return []
        row = estimates.loc["sensitivity"]
        width = row["upper"] - row["lower"] if np.isfinite(row["upper"]) else 4 * row["se"]
        events = int((self.outcome == CONFIRMED).sum())
        if width < 0.25 and events >= 50:
            return []
        message = (
            f"These data ({events:,} confirmed events) say little about sensitivity, and the "
            "incidence depends on it. Fix it with --sensitivity, or give it a prior, and look "
            "at how the risk changes with the assumed value."
        )
        return [Notice("weak-sensitivity", message)]


def screening(
    data: Source,
    *,
    subject: str = "subject",
    time: str = "time",
    screen: str = "screen",
    confirm: str = "confirm",
    sensitivity: float | None = None,
    specificity: float | None = None,
    at: Numbers | None = None,
    baseline: str | None = None,
    date_order: str | None = None,
    **reading: Unpack[Reading],
) -> Screening:
    """Read a screening study, with a row per visit in any order.

    subject, time, screen, confirm: the columns; `confirm` is blank after a negative screen.
    sensitivity, specificity: fixed if given, else estimated.
    at: the times at which to report cumulative incidence; by default the visits' quartiles.
    baseline: when `time` holds dates, a column of entry dates or one date for all. Time is
        then in days.
    date_order: "dmy", "mdy" or "ymd", for dates that could be read in more than one way.
    """
    if sensitivity is not None:
        sensitivity = as_probability(sensitivity, "--sensitivity")
    if specificity is not None:
        specificity = as_probability(specificity, "--specificity")
    table = Table(data, [screen, confirm, subject, time], reading)
    labels = table.identifiers(subject)
    times = _times(table, time, labels, baseline, date_order)
    times = merge_near_ties(times, as_numbers(at, "--at"))
    screened, confirmed = table.results([screen, confirm]).T
    number = pd.factorize(labels, sort=True)[0]
    order = np.lexsort((times, number))

    def refuse(where: Array, problem: str) -> None:
        for row in np.flatnonzero(where)[:1]:
            raise InputError(f"Subject {labels[row]}, row {table.rows[row]}: {problem}")

    def follows(earlier: Array) -> Array:
        """The rows whose subject's previous visit satisfies `earlier`."""
        where = np.zeros(len(labels), dtype=bool)
        where[order[1:]] = earlier & (np.diff(number[order]) == 0)
        return where

    skipped = (screened == MISSING) & (confirmed == MISSING)
    coded = [f" {notice.message}" for notice in table.warnings if notice.code == "missing-code"]
    refuse(np.isnan(times) & ~skipped, f"the visit has no time.{''.join(coded)}")
    refuse((times <= 0) & ~skipped, "the time must be above 0, that is, after baseline.")
    refuse((screened == 1) & (confirmed == MISSING), "a positive screen has no confirmation.")
    refuse((screened == 0) & (confirmed != MISSING), "a confirmation follows a negative screen.")
    refuse((screened == MISSING) & ~skipped, "a confirmation has no screening result.")
    table.drop(skipped, "for having no screening result")
    order = order[~skipped[order]]
    if not len(order):
        raise InputError("No row has a screening result.")
    refuse(follows(np.diff(times[order]) == 0), "a duplicate time: two visits at once.")
    refuse(follows(confirmed[order][:-1] == 1), "a visit comes after a confirmed event.")
    outcome = np.select([confirmed == 1, screened == 1], [CONFIRMED, FALSE_POSITIVE], NEGATIVE)
    if specificity == 1:
        refuse(outcome == FALSE_POSITIVE, "a false positive, which --specificity 1 rules out.")

    options = {
        "subject": subject,
        "time": time,
        "screen": screen,
        "confirm": confirm,
        "sensitivity": sensitivity,
        "specificity": specificity,
        "at": at,
        "baseline": baseline,
        "date_order": date_order,
    }
    return Screening(
        subject=np.unique(number[order], return_inverse=True)[1],
        time=times[order],
        outcome=outcome[order].astype(np.int8),
        sensitivity=sensitivity,
        specificity=specificity,
        at=_report_times(at, times[order]),
        **table.provenance(options | dict(reading)),
    )


def _times(
    table: Table, time: str, labels: Array, baseline: str | None, date_order: str | None
) -> Array:
    if date_order is not None:
        as_choice(date_order, "--date-order", dates.ORDERS)
    if baseline is None:
        numbers, unreadable = table.try_numbers(time)
        if np.nanmin(np.r_[numbers, np.inf]) > 1e4 and dates.look_like_dates(
            table.distinct(time)[1], date_order
        ):
            table.refuse(time, np.isfinite(numbers), "looks like a date. Give --baseline too.")
        if not np.isfinite(numbers).any():
            table.refuse(time, unreadable, "is not a number. For dates, give --baseline too.")
        return table.numbers(time)
    baseline = str(baseline)
    visits = pd.Series(table.labels(time))
    in_column = baseline in table or not any(letter.isdigit() for letter in baseline)
    entries = pd.Series(table.labels(baseline) if in_column else [baseline] * len(visits))
    day = dates.days([*visits.unique(), *entries.unique()], date_order)
    if not in_column and baseline not in day:
        raise InputError(f"--baseline '{baseline}' is neither a column nor a date.")
    for name, texts in ((time, visits), (baseline, entries)):
        table.refuse(
            name,
            ((texts != "") & texts.map(day).isna()).to_numpy(),
            f"is not a date{f' in the order {date_order}' if date_order else ''}.",
        )
    entry = entries.map(day).groupby(labels)
    table.refuse(
        baseline,
        (entry.transform("nunique") != 1).to_numpy(),
        "is not the one baseline date that each subject needs.",
    )
    table.coding.append("Time is in days since baseline.")
    return np.asarray(visits.map(day) - entry.transform("first"), dtype=float)


def _report_times(at: Numbers | None, times: Array) -> tuple[str, ...]:
    if at is None:
        quartiles = np.unique(np.quantile(times, [0.25, 0.5, 0.75], method="lower"))
        return tuple(np.format_float_positional(time, trim="-") for time in quartiles)
    outside = [f"{time:g}" for time in as_numbers(at, "--at") if not 0 < time <= times.max()]
    if outside or not as_names(at):
        raise InputError(
            f"--at {listing(outside)} is outside the follow-up, which runs from 0 to "
            f"{times.max():g}."
        )
    return tuple(dict.fromkeys(as_names(at)))
