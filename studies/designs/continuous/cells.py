"""Columns of values as a laboratory writes them: in steps, beyond limits, or with no signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import Option, Remedy, in_terminal, spelled
from ...limits import LIMITS
from ...mixture.scales import ABSENT, BELOW, EXACT, LEAST
from ...reading.table import Readings, Table
from ...study import Array
from .steps import FEWEST_TO_RECOGNISE, SLACK, Step, censored, read_step, recognised


class Assay(NamedTuple):
    """What is said of one column.

    Attributes
    ----------
    limits : (2,)
    undetected
        Its own words for no signal.
    step
        As --steps spells it, or a fit's; or None if it is to be recognised.
    seen
        For new subjects, the uncensored values of the fit.
    """

    name: str
    transform: str
    lower_is_positive: bool
    limits: Array
    undetected: set[str]
    step: Step | str | None
    seen: Array | None = None


def is_code(number: float) -> bool:
    """Whether it is such as 999, 99.9 or -9, which often stand for no result."""
    digits = f"{number:g}".replace(".", "")
    return set(digits.lstrip("-")) == {"9"} and number not in (9, 9.9)


def code_hint(name: str, number: float) -> Remedy:
    """What to add to a message about a number, if it may be a code."""
    if not is_code(number):
        return ""
    return (
        f" {number:g} is often a code. If it means that the assay was not run, give ",
        Option("missing", f"{name}={number:g}"),
        "; if that there was no signal, give it in ",
        Option("undetected"),
        ".",
    )


def read_values(
    table: Table, assays: Sequence[Assay], counts: Array
) -> tuple[Array, Array, tuple[Step, ...], Array]:
    """Read the columns. One that the table lacks is absent.

    Returns
    -------
    measured, status : (row, value)
        A censored value is the last record that it could be, so <10 in a doubling series is 5.
    steps : (value,)
    limits : (2, value)
        The records at and beyond which a value is censored.
    """
    *columns, steps, limits = zip(*(_read(table, assay, counts) for assay in assays), strict=True)
    measured, status = map(np.column_stack, columns)
    most = LIMITS["censored or stepped values in a row"]
    inexact = np.where(status == EXACT, list(map(bool, steps)), status != ABSENT)
    for assay, crowded in zip(assays, most < inexact.cumsum(axis=1).T, strict=True):
        table.refuse(
            assay.name,
            crowded,
            f"is censored or in steps, and so are {most} others in that row, which is the limit. "
            f"Give fewer --values, or take the finest as exact with --steps {assay.name}=none.",
        )
    return measured, status, steps, np.transpose(limits)


def _read(table: Table, assay: Assay, counts: Array) -> tuple[Array, Array, Step, Array]:
    """One column's records, their status, its step and its limits."""
    lower, upper = assay.limits
    numbers, sides, strict, silent = _with_no_signal_censored(table, assay)
    plain = (sides == 0) & np.isfinite(numbers)
    inside = plain & (lower < numbers) & (numbers < upper)
    telling = inside & (counts > 0)
    if len(np.unique(numbers[telling])) < FEWEST_TO_RECOGNISE:  # Those beyond a limit may help.
        telling = plain & (counts > 0)
    step = _step_of(assay, numbers[telling], counts[telling])
    seen = numbers[plain & (counts > 0)] if assay.seen is None else assay.seen

    if step.dilution and (seen > 0).any():  # A titre of 0 is below the first dilution.
        zero = plain & (numbers == 0)
        numbers[zero], sides[zero], strict[zero] = seen[seen > 0].min(), BELOW, True
        inside &= ~zero
    _refuse_numbers(
        table,
        assay.name,
        numbers,
        inside & (counts > 0) & ~step.holds(numbers),
        f"does not fit the other values, which seem to be {step}. Correct it, or give --steps.",
    )
    # A laboratory that never writes 2560 itself includes it in >2560.
    excluded = strict & np.isin(numbers, seen)
    numbers[excluded] = step.next(numbers[excluded], sides[excluded])
    # A value at a limit stands for all beyond it too, unless those are marked in another way.
    if lower in seen and ((silent | step.dilution) & (numbers < lower)).any():
        lower = step.next(lower, -1)
    if upper in seen and (silent & (numbers > upper)).any():
        upper = step.next(upper, 1)
    status = np.where(np.isnan(numbers), ABSENT, sides)
    measured, status = censored(numbers, status, np.array([lower, upper]))

    least = LEAST[assay.transform]
    other = "log1p" if assay.transform != "log1p" and measured.min() == 0 else "none"
    _refuse_numbers(
        table,
        assay.name,
        measured,
        step.top(measured) <= least,
        f"cannot be taken by --transform {assay.transform}, which needs values above {least:g}. "
        "If it means that nothing was detected, give the assay's lower limit in --limits. "
        f"Otherwise use --transform {other}.",
    )
    if step and not step.dilution and np.isfinite(least):
        # A count of 0 is below 0.5, which on the log scale has no lower end.
        lower = max(lower, float(step.recorded(least + SLACK * step.size)))
    limits = np.array([lower, upper], dtype=float)
    return *censored(measured, status, limits), step, limits


def _with_no_signal_censored(table: Table, assay: Assay) -> Readings:
    """No signal lies beyond the limit on the healthy side."""
    if assay.name not in table:
        nowhere = np.zeros(len(table.rows), dtype=bool)
        return Readings(np.full(len(nowhere), np.nan), 0 * nowhere, nowhere, nowhere)
    numbers, sides, strict, silent = table.readings(assay.name, assay.undetected)
    limit = assay.limits[int(assay.lower_is_positive)]
    advice = (
        f"lower limit, as in --limits {assay.name}=5:. If lower values are the positive ones, as "
        f"with a cycle threshold, give --lower {assay.name} and the upper limit."
    )
    if assay.lower_is_positive:
        advice = f"upper limit, such as its last cycle, as in --limits {assay.name}=:40."
    table.refuse(
        assay.name,
        silent & np.isinf(limit),
        f"means that there was no signal, which is a result. Give the assay's {advice}",
    )
    side = 1 if assay.lower_is_positive else -1
    return Readings(
        np.where(silent, limit, numbers), np.where(silent, side, sides), strict | silent, silent
    )


def _step_of(assay: Assay, numbers: Array, counts: Array) -> Step:
    if isinstance(assay.step, Step):
        return assay.step
    points, position = np.unique(numbers, return_inverse=True)
    totals = np.bincount(position, counts)
    if assay.step is None:
        return recognised(points, totals)
    step = read_step(assay.step)
    possible = points > (0 if step.dilution else -np.inf)
    return step.through(points[possible], totals[possible])


def _refuse_numbers(table: Table, name: str, numbers: Array, where: Array, problem: str) -> None:
    hint = code_hint(name, numbers[where.argmax()])
    table.refuse(name, where, problem + spelled(hint, in_terminal))
