"""Plots of how a fit went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...studies.errors import InputError, unknown
from ..results.comparison import ComparisonData, Result
from ..results.labels import named
from ..results.words import HEADINGS, quantity_label
from . import style

MOST_PAIRS = 15
# A trace that ends below this stands for an estimate of 0, and not for a small one.
ON_BOUNDARY = 1e-8
LOGARITHMIC = {"gap": "Log-likelihood left to gain", "draws": "Monte Carlo draws, M"}


def trace(result: Result, ax: Axes | None = None, *, name: str = "gap") -> Axes:
    """A column of the MCEM trace by iteration: "gap", "draws", "log_likelihood" or a quantity."""
    table = style.engine_tables(result, "trace")["mcem"]
    if name not in table:
        raise unknown("trace column", name, list(table.columns[3:]))
    ax = style.axes(ax)
    values = table[name].where(table[name] > 1e-12) if name in LOGARITHMIC else table[name]
    for n, (_, run) in enumerate(table.assign(value=values).groupby("start", sort=False)):
        if n:
            label = "other starts" if n == 1 else None
            ax.plot(run["iteration"], run["value"], color="#bbbbbb", lw=0.8, zorder=1, label=label)
            continue
        ax.plot(
            run["iteration"],
            run["value"],
            color=style.BLUE,
            label="best start" if table["start"].nunique() > 1 else "the run",
        )
        for exact, face in ((False, style.BLUE), (True, "white")):
            steps = run[(run["draws"] == 0) == exact]
            label = "exact step" if exact and len(steps) else None
            ax.plot(
                steps["iteration"], steps["value"], "o", ms=3.5, c=style.BLUE, mfc=face, label=label
            )
    last = values[table["start"] == table["start"].iloc[0]].iloc[-1]
    is_rare = values.min() > 0 and ON_BOUNDARY < last < values.max() / 100
    if (name in LOGARITHMIC or is_rare) and values.notna().any():
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    words = LOGARITHMIC.get(name) or HEADINGS.get(name) or quantity_label(name, result.study)
    ax.set(xlabel="Iteration", ylabel=style.label(words, 26))
    style.legend(ax, columns=2)
    return ax


def residuals(result: ComparisonData, ax: Axes | None = None) -> Axes:
    """The pairs whose correlation is furthest from the model's."""
    if not isinstance(result, ComparisonData) or result.fit_check.pairs.empty:
        raise InputError("This result has no residual correlations to plot.")
    pairs = result.fit_check.pairs.head(MOST_PAIRS)
    ax = style.axes(ax)
    y = np.arange(len(pairs))
    chance = 2 * (pairs["residual"] / pairs["z"]).abs()
    ax.barh(y, 2 * chance, left=-chance, color="#dddddd", label="±2 SD by chance")
    ax.plot(pairs["residual"], y, "o", color=style.BLUE, markersize=4, label="residual")
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    members = (
        pairs[["first", "second"]]
        .map(named, study=result.study)
        .map(style.shorten, length=36)
        .to_numpy()
    )
    ax.set_yticks(y, [style.label(" and ".join(pair)) for pair in members])
    ax.set(xlabel="Observed minus expected correlation", ylim=(len(pairs) - 0.5, -0.5))
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=6)
    style.legend(ax)
    return ax
