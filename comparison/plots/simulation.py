"""Plots of a coverage study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ...mcem.intervals.wald import wilson_limits
from ...studies.errors import unknown
from ..results.coverage import CoverageData
from . import style

MOST_INTERVALS = 500


def _colours(result: CoverageData) -> dict[str, str]:
    methods = list(result.rows["method"].unique())
    others = iter((style.BLUE, *style.OTHERS))
    return {m: style.VERMILION if m == "credible" else next(others) for m in methods}


def coverage(result: CoverageData, ax: Axes | None = None) -> Axes:
    """Each method's coverage of each estimand, with its 95% Monte Carlo interval."""
    rows, series = result.rows.set_index("estimand"), {}
    lower, upper = wilson_limits(rows["coverage"], rows["replicates"] - rows["failed"], 1.96)
    rows = rows.assign(estimate=rows["coverage"], lower=lower, upper=upper)
    for marker, (method, colour) in zip("o^vDsPX", _colours(result).items(), strict=False):
        series[method] = rows[rows["method"] == method], colour, marker
    names = list(rows.index.unique())
    ax = style.axes(ax, 1.2 + 0.13 * len(names) * (1 + len(series)))
    style.dots(ax, names, series, width=28)
    ax.axvline(result.settings["level"], color="black", linewidth=0.8)
    ax.set_xlabel("coverage")
    style.legend(ax, columns=2)
    return ax


def zip_plot(
    result: CoverageData,
    ax: Axes | None = None,
    *,
    estimand: str | None = None,
    method: str | None = None,
) -> Axes:
    """One method's intervals about the truth, ranked by how nearly they miss. Misses are black."""
    table = result.replicates
    for column, name in (("estimand", estimand), ("method", method)):
        if name is not None and name not in set(table[column]):
            raise unknown(column, name, list(table[column].unique()))
    estimand, method = estimand or table["estimand"][0], method or table["method"][0]
    rows = table[(table["estimand"] == estimand) & (table["method"] == method)]
    rows = rows[rows["status"] != "failed"]
    centred = rows[["lower", "estimate", "upper"]].sub(rows["truth"], axis="index")
    lower, error, upper = centred.to_numpy(dtype=float).T
    # The error as a share of the interval's arm towards the truth: above 1 is a miss.
    reach = np.abs(error) / np.where(error > 0, error - lower, upper - error).clip(1e-12)
    ranks = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), MOST_INTERVALS)).astype(int))
    shown, y = np.argsort(reach)[ranks], 100 * (ranks + 0.5) / max(len(rows), 1)
    colours = np.where(rows["covered"].to_numpy()[shown] == 1, _colours(result)[method], "#000000")
    segments = np.stack([np.c_[lower[shown], y], np.c_[upper[shown], y]], axis=1)
    ax = style.axes(ax)
    ax.add_collection(LineCollection(list(segments), colors=colours.tolist(), linewidths=0.6))
    ax.autoscale_view()
    ax.axvline(0, color="white", linewidth=0.8)
    ax.axhline(100 * result.settings["level"], color=style.GREY, linestyle=":")
    ax.set(xlabel="interval minus truth", ylabel="centile", ylim=(0, 101))
    ax.locator_params(axis="x", nbins=4)
    ax.set_title(f"{style.label(estimand, 26)}\n{style.label(method, 26)}", fontsize="small")
    return ax
