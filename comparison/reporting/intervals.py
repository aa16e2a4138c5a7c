"""An estimate and its interval in words."""

import numpy as np
import pandas as pd

from ...studies.results.numbers import number, span, with_interval


def as_in_a_journal(row: pd.Series) -> str:
    """An estimate and its interval in words."""
    estimate, lower, upper = row[["estimate", "lower", "upper"]]
    if np.isnan(lower):
        return number(estimate)
    if lower == upper and not row["se"] > 0:
        return f"{number(estimate)} (fixed)"
    if np.isnan(estimate):
        return f"No estimate ({span(lower, upper)})"
    return with_interval(estimate, lower, upper)


def in_a_grid(row: pd.Series) -> str:
    """An estimate above its interval, for a table with many columns."""
    estimate, lower, upper = row[["estimate", "lower", "upper"]]
    if np.isnan(lower) or lower == upper:
        return number(estimate)
    width = upper - lower
    limits = f"({number(lower, width=width)}, {number(upper, width=width)})"
    return f"{number(estimate, width=width)}\n{limits}"
