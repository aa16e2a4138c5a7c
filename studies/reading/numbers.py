"""Numbers as files hold them: with either decimal mark, and with rounding errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..study import Array

MAYBE_THOUSANDS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
# Two steps of single precision, in which Stata stores numbers by default.
ROUNDING = 2.5e-7


def as_written(values: Array) -> Array:
    """Undo single precision, in which 99.9 is 99.90000153."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    fraction = np.isfinite(values) & (values != np.round(values))
    if not fraction.any() or (single != values)[fraction].any():
        return values
    distinct, position = np.unique(single, return_inverse=True)
    return np.where(fraction, distinct.astype(str).astype(float)[position], values)


def merge_near_ties(values: Array, preferred: Sequence[float] = ()) -> Array:
    """Give one value to those that differ only by rounding: a `preferred` one, or the shortest."""
    finite = np.isfinite(values)
    distinct, position = np.unique(np.r_[values[finite], preferred, 0], return_inverse=True)
    whole = distinct == np.round(distinct)
    # A difference of two large numbers carries their error, however small it is itself.
    allowed = ROUNDING * np.abs(distinct[1:]) + 1e-12 * np.abs(distinct).max()
    apart = (np.diff(distinct) > allowed) | (whole[1:] & whole[:-1])
    edges = np.r_[0, np.flatnonzero(apart) + 1, len(distinct)]
    for tie in np.flatnonzero(np.diff(edges) > 1):
        members = distinct[edges[tie] : edges[tie + 1]]
        # A long chain of close values is a fine scale, and no tie.
        if np.ptp(members) <= 4 * allowed[edges[tie + 1] - 2]:
            named = [value for value in members.tolist() if value in preferred]
            members[:] = named[0] if named else min(members.tolist(), key=lambda v: len(repr(v)))
    merged = values.copy()
    merged[finite] = distinct[position[: finite.sum()]]
    return merged


def decimal_mark(words: pd.Series, delimiter: str, whole: bool) -> tuple[str, Array]:
    """The mark that the values point to, and a mask of those that leave it open, as 1,250 does."""
    unclear = words.str.fullmatch(MAYBE_THOUSANDS).to_numpy(dtype=bool)
    clear = words[~unclear]
    settled = np.zeros(len(words), dtype=bool)
    for mark, other in (".,", ",."):
        as_decimal = clear.str.fullmatch(rf"[+-]?[\d{other}]*[{mark}]\d+([eE][+-]?\d+)?")
        grouped = clear.str.fullmatch(rf"[+-]?\d{{1,3}}([{other}]\d{{3}}){{2,}}")
        if as_decimal.any() or grouped.any():
            return mark, settled
    mark = "," if words[unclear].str.contains(",").any() else "."
    usual = mark == ("," if delimiter == ";" else ".")
    among_hundreds = clear.str.fullmatch(r"\d{3}").any()
    doubt = whole or (mark == "," and not usual) or (among_hundreds and delimiter != ",")
    return mark, unclear if doubt else settled


def with_decimal_points(words: pd.Series, mark: str) -> pd.Series:
    """Numbers written with `mark`, respelt as Python reads them."""
    other = "," if mark == "." else "."
    grouped = words.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?")
    words = words.where(~grouped, words.str.replace(other, ""))
    return words.str.replace(other, "?").str.replace(mark, ".")
