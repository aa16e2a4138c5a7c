"""Estimates that a search can only approach: infinite ones, and a covariance held at 0."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..accuracy import ACCURACY, measures
from ..errors import Notice
from ..quantities import Quantity
from ..study import Study

# A coefficient, or the logarithm of a hazard ratio, beyond which a search is taken not to end.
SEPARATED = 8.0
# A search meets the bounds on a covariance to within this.
BOUND_ERROR = 1e-7


def _likelihood_ratio(quantity: Quantity, estimates: pd.Series) -> float:
    """It follows from the accuracy as reported, which may have been rounded to 0 or 1."""
    names = [replace(quantity, family=family).name for family in ACCURACY]
    accuracy = estimates.reindex(names).to_numpy()
    if np.isnan(accuracy).any() or not np.isin(accuracy, (0, 1)).any():
        return float(estimates[quantity.name])
    return float(measures(np.array(np.nan), *accuracy)[quantity.family])


def _coefficient(estimate: float, lower: float, upper: float) -> float:
    """One with no standard error is infinite on the side where its interval has no end.

    One that stayed small, and has no limit on either side, contrasts two groups that are both at 0
    or both at 1. It has no value at all.
    """
    if np.isinf(lower) != np.isinf(upper):
        return lower if np.isinf(lower) else upper
    if abs(estimate) > SEPARATED and not np.isfinite(upper):
        return float(np.copysign(np.inf, estimate))
    return np.nan if np.isinf(lower) else estimate


def with_infinities(study: Study, table: pd.DataFrame, warnings: Iterable[Notice]) -> pd.DataFrame:
    """Maximum likelihood estimates, each with the limit that its search was heading for."""
    if not np.isnan(table["se"].to_numpy()).any():
        return table
    table = table.copy()
    codes = {notice.code for notice in warnings}
    for name in table.index[table["estimate"].notna() & (table["se"] != 0)]:
        quantity = study._reported.get(name)
        if quantity is None:
            continue
        if quantity.family in ("lr_positive", "lr_negative"):
            ratio = _likelihood_ratio(quantity, table["estimate"])
            if not 0 < ratio < np.inf:
                table.loc[name, ["estimate", "se"]] = ratio, np.nan
                end = "lower" if ratio == 0 else "upper"
                if not np.isnan(ratio + table.at[name, end]):  # An interval holds its estimate.
                    table.at[name, end] = ratio
        elif quantity.kind == "covariance":
            # With an accuracy of 0 or 1 there is no correlation, and both bounds are 0.
            if np.isnan(table["estimate"].get(replace(quantity, family="correlation").name, 0)):
                row = table.loc[name, ["estimate", "lower", "upper"]].astype(float)
                table.loc[name, row.index] = row.mask(row.abs() < BOUND_ERROR, 0.0)
        elif quantity.term is not None and np.isnan(table.at[name, "se"]):
            values = table.loc[name, ["estimate", "lower", "upper"]].to_numpy(dtype=float)
            if quantity.kind == "real" and codes & {"separation", "boundary"}:
                table.at[name, "estimate"] = _coefficient(*values)
            elif quantity.kind == "ratio" and "separation" in codes:
                with np.errstate(divide="ignore"):
                    table.at[name, "estimate"] = np.exp(_coefficient(*np.log(values)))
    return table
