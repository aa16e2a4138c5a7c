"""A table of someone's estimates, with the precision to which each was printed."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice, in_terminal, listing, unknown
from ...studies.quantities import RANGES
from ...studies.reading.columns import Source
from ...studies.reading.table import Table
from ...studies.study import Array, Study
from .names import Matching, Names, match, refuse_empty
from .summary_file import PosteriorSummary, read_summary, shared_rounding

NUMBER = re.compile(r"([-+]?(?:\d+[.,·]?\d*|[.,·]\d+)(?:e[-+]?\d{1,3})?)\s*(%?)", re.IGNORECASE)
INFINITE = re.compile(r"([-+]?)(inf|infinity|∞)", re.IGNORECASE)
COLUMNS = ("estimate", "lower", "upper")
# A bare 0 or 1 has lost its trailing zeros, and is taken to have had at least these decimals.
COARSEST_WHOLE = 0.005


class Claims(NamedTuple):
    """Their estimates, and the `summary` that they came from if they are a sampler's.

    By our name, `table` has the `estimate`, `lower` and `upper`, and each one's rounding. That,
    as in `estimate_rounding`, is half a unit of the last digit that was printed.
    """

    table: pd.DataFrame
    summary: PosteriorSummary | None
    matching: Matching
    warnings: list[Notice]


def read_estimates(
    source: Source | Mapping[str, object], study: Study, names: Names | None = None
) -> Claims:
    """Read a table that was typed, or a sampler's summary."""
    table, summary = _table(source)
    given = table.identifiers("name", named=True)
    table.refuse("name", pd.Index(given).duplicated(), "is given a second time.")
    matching = match(given.tolist(), study, names)
    if summary is None:
        _refuse_unknown(table, given, matching, study)
    refuse_empty(matching, study)
    blank = np.full((3, len(given)), np.nan)
    values, rounding, marked = np.stack(
        [_numbers(table, column) if column in table else blank for column in COLUMNS], axis=1
    )
    kept = np.array([name in matching.ours for name in given])
    table.drop(kept & np.isnan(values[0]), "for having no estimate")
    kept &= ~np.isnan(values[0])
    kinds = [study.quantities.get(matching.ours.get(name, ""), "real") for name in given]

    if summary:
        rounding = shared_rounding(values, rounding)
        # Such a value would match any rare prevalence.
        no_digits = kept & (values[0] == 0) & np.isin(kinds, "probability")
        table.drop(no_digits, 'for being rounded to 0, which round_to="none" prevents')
        kept &= ~no_digits
    else:
        is_share = np.isin(kinds, ("probability", "difference"))
        percent = (marked == 1) | _unmarked_percentages(table, values, marked, is_share, given)
        values = np.where(percent, values / 100, values)
        rounding = np.where(percent, rounding / 100, rounding)
        finest = np.nanmin(np.where(is_share & (rounding > 0), rounding, COARSEST_WHOLE))
        rounding = np.where(is_share & (rounding >= 0.5), min(finest, COARSEST_WHOLE), rounding)
    if not kept.any():
        causes = " ".join(notice._worded(in_terminal) for notice in table.warnings)
        raise InputError(f"The table of estimates holds no estimate. {causes}")

    least, most = np.array([RANGES[kind] for kind in kinds]).T
    table.refuse("estimate", (values[0] < least) | (values[0] > most), "is outside its range.")
    if "lower" in table:
        table.refuse("lower", values[1] > values[2], "lies above its upper limit.")
    columns = dict(zip(COLUMNS, values, strict=True))
    columns |= {f"{name}_rounding": half for name, half in zip(COLUMNS, rounding, strict=True)}
    found = pd.DataFrame(columns, given)
    if summary:
        found = found.join(summary.diagnostics)
    ours = {name: matching.ours[name] for name in given[kept]}
    matching = matching._replace(ours=ours, unused=given[~kept].tolist())
    found = found[kept].rename(index=ours).rename_axis("name")
    return Claims(found, summary, matching, table.warnings)


def _table(source: Source | Mapping[str, object]) -> tuple[Table, PosteriorSummary | None]:
    if isinstance(source, Mapping):
        source = pd.DataFrame({"name": list(source), "estimate": list(source.values())})
    elif isinstance(source, pd.DataFrame) and "name" not in source and source.index.name == "name":
        source = source.reset_index()
    try:
        return Table(source, ["name", "estimate"], {}), None
    except InputError:
        if summary := read_summary(source):
            return summary.table, summary
        raise


def _refuse_unknown(table: Table, given: Array, matching: Matching, study: Study) -> None:
    """Every row of a typed table is there to be checked, unless --names leaves it out."""
    for row, name in zip(table.rows, given, strict=True):
        if name not in matching.ours and name not in matching.left_out:
            error = unknown("quantity", name, list(study.quantities))
            raise InputError(
                f'Row {row} of the estimates: {error} Say which it is with --names "{name}=OURS", '
                f'or leave it out with --names "{name}=".'
            )


def _numbers(table: Table, column: str) -> Array:
    """Each row's value, its rounding, and whether it has a percent sign, as (3, row)."""
    found = np.full((3, len(table.rows)), np.nan)
    texts = table.labels(column)
    for row, text in enumerate(texts):
        text = text.replace("−", "-").replace("–", "-")
        if number := NUMBER.fullmatch(text):
            value = Decimal(re.sub("[,·]", ".", number[1]))
            half_unit = Decimal("0.5").scaleb(int(value.as_tuple().exponent))
            found[:, row] = float(value), float(half_unit), bool(number[2])
        elif infinite := INFINITE.fullmatch(text):
            found[:, row] = float(f"{infinite[1]}inf"), 0, 0
    advice = "Give any interval in the columns `lower` and `upper`."
    table.refuse(column, np.isnan(found[0]) & (texts != ""), f"is not a number. {advice}")
    return found


def _unmarked_percentages(
    table: Table, values: Array, marked: Array, is_share: Array, given: Array
) -> Array:
    """A mask (column, row). One estimate above 1 makes percentages of all, unless most are not."""
    unmarked = is_share & (marked == 0)
    large = unmarked[0] & (np.abs(values[0]) > 1)
    fractions = unmarked[0] & (np.abs(values[0]) <= 1) & (values[0] != 0)
    if not large.any():
        return np.asarray(unmarked & (marked[0] == 1))  # Limits follow their estimate's sign.
    all_are = large.sum() >= fractions.sum()
    if fractions.any():
        odd = fractions if all_are else large
        message = (
            "Some estimates of probabilities are above 1 and some are below it, and "
            f"{listing(given[odd])} is read as a percentage."
        )
        remedy = "If that is wrong, put a % sign on every value that is a percentage."
        table.warnings.append(Notice("mixed-units", message, remedy))
    return np.asarray(unmarked & (all_are | large | (marked[0] == 1)))
