"""A sampler's summary of a posterior, such as that of `arviz.summary`, as a table of estimates."""

import csv
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import InputError
from ...studies.reading.columns import Source
from ...studies.reading.table import Table
from ...studies.study import Array

CENTRES = ("median", "mean")
NAME_HEADERS = ("name", "variable", "parameter", "index", "Unnamed: 0")
DIAGNOSTICS = {"r_hat": "rhat", "ess_median": "ess_bulk"} | {n: n for n in ("ess_bulk", "ess_tail")}
# ArviZ 0.23 writes hdi_3% and hdi_97%, and ArviZ 1 writes eti89_lb and eti89_ub.
LIMIT = re.compile(r"(?:hdi|eti)(?:_(?P<tail>\d+\.?\d*)%|(?P<level>\d+\.?\d*)_[lu]b)")


class PosteriorSummary(NamedTuple):
    """A `table` of estimates, which `centre` they are, their limits' `level`, and diagnostics."""

    table: Table
    centre: str
    level: float | None
    diagnostics: pd.DataFrame


def is_summary(table: Table) -> bool:
    """Whether a table has a row for each variable, with its mean or median and its diagnostics."""
    described = any(name in table for name in DIAGNOSTICS) or _limits(table)
    return bool(described) and any(name in table for name in CENTRES)


def _limits(table: Table) -> list[re.Match[str]]:
    return list(filter(None, map(LIMIT.fullmatch, table.headers)))


def read_summary(source: Source) -> PosteriorSummary | None:
    """The summary, or None if the source is not one."""
    try:
        table = Table(source, [], {})
    except InputError:
        return None
    if not is_summary(table):
        return None
    centre = next(name for name in CENTRES if name in table)
    columns = {"name": _names(table, source), "estimate": table.labels(centre)}
    level = None
    if len(limits := _limits(table)) == 2:
        lower, upper = limits
        columns |= {"lower": table.labels(lower[0]), "upper": table.labels(upper[0])}
        level = float(lower["level"] or float(upper["tail"]) - float(lower["tail"])) / 100
    diagnostics = pd.DataFrame(np.nan, columns["name"], ["rhat", "ess_bulk", "ess_tail"])
    for header, name in DIAGNOSTICS.items():
        if header in table:
            diagnostics[name] = table.try_numbers(header)[0]
    estimates = Table(pd.DataFrame(columns), ["name", "estimate"], {})
    return PosteriorSummary(estimates, centre, level, diagnostics)


def _names(table: Table, source: Source) -> Array:
    """The names are a DataFrame's index, which `to_csv` writes first and without a header."""
    if header := next((name for name in NAME_HEADERS if name in table), None):
        return table.labels(header)
    if isinstance(source, pd.DataFrame):
        return np.asarray(source.index.astype(str))
    with suppress(ValueError, csv.Error):
        first = pd.read_csv(table.source, sep=None, engine="python", dtype=str).iloc[:, 0]
        if len(first) == len(table.rows) and first.name not in table.headers:
            return np.asarray(first)
    raise InputError("Give the summary's column of names the header `name`.")


def shared_rounding(values: Array, rounding: Array) -> Array:
    """Each value's rounding, where trailing zeros were dropped, so that 0.9 may stand for 0.900.

    A program rounds all values to so many decimals, or to so many significant digits. Each is
    allowed the coarser of the two.
    """
    known = np.isfinite(values) & (values != 0)
    if not known.any():
        return rounding
    first_digit = 10 ** np.floor(np.log10(np.abs(np.where(known, values, np.nan))))
    by_digits = first_digit * np.nanmin(rounding / first_digit)
    return np.asarray(np.fmax(rounding[known].min(), by_digits))
