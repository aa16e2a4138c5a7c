"""From a table of visits to a screening study."""

from typing import Unpack

import numpy as np
import pandas as pd

from ...errors import InputError, in_terminal, listing
from ...options import Numbers, as_choice, as_names, as_numbers, as_probability
from ...reading import dates
from ...reading.by_subject import BySubject
from ...reading.columns import Reading, Source
from ...reading.covariates import read_covariates
from ...reading.numbers import merge_near_ties
from ...reading.table import Table
from ...reading.unused import reused_ids
from ...study import MISSING, Array
from .clearing import clearing_warning
from .study import CONFIRMED, FALSE_POSITIVE, NEGATIVE, UNCONFIRMED, Screening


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
    covariates: str | None = None,
    prevalent: bool = False,
    unconfirmed: bool = False,
    duplicates: str | None = None,
    **reading: Unpack[Reading],
) -> Screening:
    """Read a screening study, with a row per visit in any order.

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    subject, time, screen, confirm
        The columns; `confirm` is blank after a negative screen.
    sensitivity, specificity
        Fixed if given, else estimated.
    at
        The times at which to report cumulative incidence; by default the visits' quartiles.
    baseline
        When `time` holds dates, a column of entry dates or one date for all. Time is then in days.
    date_order
        "dmy", "mdy" or "ymd", for dates that could be read in more than one way.
    covariates
        A formula of risk factors, for proportional hazards.
    prevalent
        Some subjects have the disease at entry, and a visit may be at time 0.
    unconfirmed
        There is no confirmatory test, and visits may go on after a positive result.
    duplicates
        "drop" leaves out a row that copies an earlier one's subject, time and results.
    positive, negative, missing, sheet, header_row, encoding, decimal, labels
        How to read the data, as for `latent_class`.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> from goldless import studies
    >>> data, keywords, truth = studies.simulate("risk-factor", seed=1)
    >>> study = studies.screening(data, sensitivity=0.5, at=[2, 5])
    >>> study.headline
    ['incidence[2]', 'incidence[5]', 'specificity']
    """
    if sensitivity is not None:
        sensitivity = as_probability(sensitivity, "--sensitivity")
    if specificity is not None:
        specificity = as_probability(specificity, "--specificity")
    if unconfirmed and confirm != "confirm":
        raise InputError("--unconfirmed cannot go with --confirm.")
    if unconfirmed and (sensitivity or 1) + (specificity or 1) <= 1:
        raise InputError("With --unconfirmed, sensitivity and specificity must sum to more than 1.")
    table = Table(data, [screen, subject, time], reading)
    if not unconfirmed:
        table.want(confirm, "If positive results were not confirmed, give --unconfirmed.")
    table.name_results(screen, None if unconfirmed else confirm)
    labels = table.identifiers(subject)
    times = _times(table, time, labels, baseline, date_order)
    times = merge_near_ties(times, as_numbers(at, "--at"))
    results = table.results([screen] if unconfirmed else [screen, confirm])
    screened = results[:, 0]
    confirmed = np.full(len(labels), MISSING) if unconfirmed else results[:, 1]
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

    reused = f"If IDs start again in each site, join both columns, as in --subject site:{subject}."
    skipped = (screened == MISSING) & (confirmed == MISSING)
    coded = [f" {n._worded(in_terminal)}" for n in table.warnings if n.code == "missing-code"]
    refuse(np.isnan(times) & ~skipped, f"the visit has no time.{''.join(coded)}")
    refuse(
        (times < 0) & ~skipped,
        f"the time must be {'at or ' * prevalent}above 0, that is, not before baseline.",
    )
    if not prevalent:
        refuse(
            (times == 0) & ~skipped,
            "the time must be above 0, that is, after baseline. For a screen at entry, where some "
            "may have the disease already, give --prevalent.",
        )
    if not unconfirmed:
        refuse(
            (screened == 1) & (confirmed == MISSING),
            "a positive screen has no confirmation. If none was confirmed, give --unconfirmed.",
        )
    refuse((screened == 0) & (confirmed != MISSING), "a confirmation follows a negative screen.")
    refuse((screened == MISSING) & ~skipped, "a confirmation has no screening result.")
    table.drop(skipped, "for having no screening result")
    visits = pd.DataFrame({"subject": number, "time": times}).join(pd.DataFrame(results))
    copied = visits.duplicated().to_numpy() & ~skipped
    if duplicates is None or as_choice(duplicates, "--duplicates", ("keep", "drop")) == "keep":
        refuse(
            copied,
            "a duplicate time, with the same results. If the export was doubled, give "
            f"--duplicates drop. {reused}",
        )
    table.drop(copied, "as copies of earlier rows")
    order = order[~(skipped | copied)[order]]
    if not len(order):
        raise InputError("No row has a screening result.")
    model = None
    basis = None
    if covariates:
        visited = 1.0 * (np.bincount(number[order], minlength=number.max() + 1) > 0)
        found, rows, known = read_covariates(BySubject(table, subject), covariates, visited)
        order = order[known[number[order]]]
        if len(found.terms) > 1:
            model = found
            basis = rows[np.unique(number[order]), 1:]
    if prevalent:
        _check_entry(table, times[order])
    refuse(follows(np.diff(times[order]) == 0), f"a duplicate time: two visits at once. {reused}")
    refuse(follows(confirmed[order][:-1] == 1), f"a visit comes after a confirmed event. {reused}")
    counted = np.bincount(order, minlength=len(number))
    reused_ids(table, "subject", subject, number, np.zeros(len(number)), counted)
    outcome = np.select(
        [confirmed == 1, confirmed == 0, screened == 1],
        [CONFIRMED, FALSE_POSITIVE, UNCONFIRMED],
        NEGATIVE,
    )
    if sensitivity == specificity == 1:
        refuse(
            follows(outcome[order][:-1] == UNCONFIRMED) & (outcome == NEGATIVE),
            "a negative follows a positive, which a perfect test rules out.",
        )
    if specificity == 1:
        refuse(outcome == FALSE_POSITIVE, "a false positive, which --specificity 1 rules out.")

    if unconfirmed:  # A confirmed event ends a subject's visits.
        table.warnings += clearing_warning(number[order], screened[order] == 1)
    options = {
        "subject": subject,
        "time": time,
        "screen": screen,
        "confirm": None if unconfirmed else confirm,
        "sensitivity": sensitivity,
        "specificity": specificity,
        "at": at,
        "baseline": baseline,
        "date_order": date_order,
        "covariates": covariates,
        "prevalent": prevalent or None,
        "unconfirmed": unconfirmed or None,
        "duplicates": duplicates,
    }
    return Screening(
        subject=np.unique(number[order], return_inverse=True)[1],
        time=times[order],
        outcome=outcome[order].astype(np.int8),
        sensitivity=sensitivity,
        specificity=specificity,
        at=_report_times(at, times[order][times[order] > 0]),
        covariates=model,
        basis=basis,
        prevalent=bool(prevalent),
        unconfirmed=bool(unconfirmed),
        **table.provenance(options | dict(reading)),
    )


def _check_entry(table: Table, times: Array) -> None:
    if times.min() > 0:
        raise InputError(
            "--prevalent needs visits at time 0: without them, disease at entry cannot be told "
            "from onset before the first visit. With no flag, incidence includes such cases."
        )
    if times.max() == 0:
        raise InputError("Every visit is at time 0, so there is no incidence to estimate.")
    table.coding.append(
        "Incidence leaves out those with the disease at entry, and total risk includes them."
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
