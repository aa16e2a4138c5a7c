"""Columns that a formula joins into one factor, as in author:year."""

import math
import re

import numpy as np
import pandas as pd

from ..study import Array
from .formula_names import BACKTICKED, STRING, names_in, quoted
from .table import Table

COLUMN = rf"(?:{BACKTICKED}|[^\W\d]\w*)"
PART = rf"(?:C\(\s*{COLUMN}\s*\)|{COLUMN})"
# A whole term, such as a:b or a:C(b); or else C(a:b).
JOIN = (
    rf"(?:^|(?<=\+))\s*(?P<term>{PART}(?:\s*:\s*{PART})+)\s*(?=$|\+)"
    rf"|\bC\(\s*(?P<inside>{COLUMN}(?:\s*:\s*{COLUMN})+)\s*(?=[,)])|{BACKTICKED}|{STRING}"
)


def with_joins(table: Table, text: str, counted: Array) -> str:
    """The formula, with one factor for each term whose columns cannot be crossed."""

    def joined(found: re.Match[str]) -> str:
        names = names_in(found["term"] or found["inside"] or "")
        if len(names) < 2 or not all(name in table and ":" not in name for name in names):
            return found[0]
        if found["inside"]:
            return f"C({quoted(':'.join(names))}"
        elsewhere = names_in(f"{text[: found.start()]} {text[found.end() :]}")
        if set(names) & set(elsewhere) or _can_cross(table, found["term"], counted):
            return found[0]
        return found[0].replace(found["term"], quoted(":".join(names)))

    return re.sub(JOIN, joined, text)


def _is_amount(table: Table, name: str) -> bool:
    if table.holds_codes(name) or isinstance(table.column(name).dtype, pd.CategoricalDtype):
        return False
    numbers, unreadable = table.try_numbers(name)
    return bool(unreadable.sum() < np.isfinite(numbers).sum())


def _can_cross(table: Table, term: str, counted: Array) -> bool:
    """Factors can if every combination occurs. An amount can if it varies within some group."""
    columns = {}
    factors = []
    for part in re.findall(PART, term):
        name = names_in(part)[0]
        is_factor = part.startswith("C(") or not _is_amount(table, name)
        columns[name] = table.levels(name) if is_factor else table.labels(name)
        factors += [name] * is_factor
    frame = pd.DataFrame(columns)[counted]
    seen = frame[(frame != "").all(axis="columns")].drop_duplicates()
    if len(factors) == len(columns):
        return len(seen) == math.prod(seen.nunique().tolist())
    return not factors or bool(seen.duplicated(factors).any())
