"""Labels in natural order, in which h3 comes before h10."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..study import Array

NUMBER = r"[+-]?\d*\.?\d+"


def _key(label: str) -> tuple[list[Any], str]:
    parts = ["", label, ""] if re.fullmatch(NUMBER, label) else re.split(r"(\d+)", label)
    return [float(part) if n % 2 else part for n, part in enumerate(parts)], label


def naturally(labels: Iterable[Any]) -> list[Any]:
    """The distinct labels, with the numbers within them compared as numbers."""
    return sorted(set(labels), key=lambda label: _key(str(label)))


def numbered(labels: Array) -> tuple[Array, Array]:
    """Each label's place among the distinct ones, and those in natural order."""
    distinct = np.array(naturally(labels), dtype=object)
    return pd.Index(distinct).get_indexer(labels), distinct


def has_own_order(column: pd.Series) -> bool:
    """Whether it holds numbers, or levels that somebody put in an order other than A to Z."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return bool(pd.api.types.is_numeric_dtype(column))
    levels = list(map(str, column.cat.categories))
    words = [level for level in levels if not re.fullmatch(NUMBER, level)]
    # Codes with no labels have their numbers first, and then their words from A to Z.
    alphabetical = levels == sorted(levels) or (bool(words) and words == sorted(words))
    return bool(column.cat.ordered) or not alphabetical


def ranks(frame: pd.DataFrame) -> Array:
    """Each value's place (row, column) in the order in which its column is shown."""
    places = [
        pd.factorize(column, sort=True)[0]
        if has_own_order(column)
        else numbered(column.to_numpy(dtype=object))[0]
        for _, column in frame.items()
    ]
    return np.column_stack(places)
