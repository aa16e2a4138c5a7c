"""Plots of a coverage study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullFormatter

from goldless.studies.errors import InputError

from ...studies.errors import unknown
from ...studies.proportions import wilson_limits
from ...studies.results.fit import METHODS
from ..results.coverage import CoverageData
from ..results.size import SizeData
from ..results.words import quantity_label, quantity_words
from . import style

MOST_INTERVALS = 500


def _colours(result: CoverageData) -> dict[str, str]:
    methods = list(result.rows["method"].unique())
    others = iter((style.BLUE, *style.OTHERS))
    return {m: style.VERMILION if m == "credible" else next(others) for m in methods}


def coverage(result: CoverageData, ax: Axes | None = None) -> Axes:
    """Each method's coverage of each estimand, with its 95% Monte Carlo interval."""
    rows = result.rows.set_index("estimand")
    series = {}
    lower, upper = wilson_limits(rows["coverage"], rows["replicates"] - rows["failed"], 1.96)
    rows = rows.assign(estimate=rows["coverage"], lower=lower, upper=upper)
    for marker, (method, colour) in zip("o^vDsPX", _colours(result).items(), strict=False):
        series[METHODS.get(method, method)] = rows[rows["method"] == method], colour, marker
    names = list(rows.index.unique())
    ax = style.axes(ax, 1.2 + 0.13 * len(names) * (1 + len(series)))
    style.dots(ax, names, series, 28, quantity_label)
    ax.axvline(result.settings["level"], color="black", linewidth=0.8)
    ax.set_xlabel("Coverage")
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
    estimand = estimand or table["estimand"][0]
    method = method or table["method"][0]
    rows = table[(table["estimand"] == estimand) & (table["method"] == method)]
    rows = rows[rows["status"] != "failed"]
    centred = rows[["lower", "estimate", "upper"]].sub(rows["truth"], axis="index")
    lower, error, upper = centred.to_numpy(dtype=float).T
    # The error as a share of the interval's arm towards the truth: above 1 is a miss.
    reach = np.abs(error) / np.where(error > 0, error - lower, upper - error).clip(1e-100)
    ranks = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), MOST_INTERVALS)).astype(int))
    shown = np.argsort(reach)[ranks]
    y = 100 * (ranks + 0.5) / max(len(rows), 1)
    colours = np.where(rows["covered"].to_numpy()[shown] == 1, _colours(result)[method], "#000000")
    segments = np.stack([np.c_[lower[shown], y], np.c_[upper[shown], y]], axis=1)
    ax = style.axes(ax)
    ax.add_collection(LineCollection(list(segments), colors=colours.tolist(), linewidths=0.6))
    ax.autoscale_view()
    ax.axvline(0, color="white", linewidth=0.8)
    ax.axhline(100 * result.settings["level"], color=style.GREY, linestyle=":")
    ax.set(xlabel="Interval minus truth", ylabel="Centile", ylim=(0, 101))
    ax.locator_params(axis="x", nbins=4)
    lines = quantity_label(estimand), METHODS.get(method, method)
    ax.set_title("\n".join(style.label(line, 30) for line in lines), fontsize="small")
    return ax


def size(result: SizeData, ax: Axes | None = None) -> Axes:
    """The interval's median half-width against the number of subjects."""
    if result.curve.empty:
        raise InputError("No study could be fitted, so there is no curve to plot.")
    ax = style.axes(ax)
    target = result.settings["half_width"]
    looks = {"information": ("s:", style.GREY), "simulation": ("o-", style.BLUE)}
    labels = {"information": "Expected information", "simulation": "Simulated, with quartiles"}
    for basis, rows in result.curve.groupby("basis"):
        line, colour = looks[basis]
        ax.plot(rows["subjects"], rows["half_width"], line, color=colour, ms=4, label=labels[basis])
        if basis == "simulation":
            ax.vlines(rows["subjects"], rows["lower"], rows["upper"], color=colour, linewidth=1)
    ax.axhline(target, color="black", linewidth=0.8, label=f"Target, {target:g}")
    if result.subjects:
        ax.axvline(result.subjects, color="black", linewidth=0.8, linestyle="--")
    words = f"Half-width for {quantity_words(result.settings['estimand'])}"
    ax.set(xscale="log", xlabel="Subjects", ylabel=style.label(words), ylim=(0, None))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set(major_formatter="{x:,.0f}", minor_formatter=NullFormatter())
    style.legend(ax)
    return ax
