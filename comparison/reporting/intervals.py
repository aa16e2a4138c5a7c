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
