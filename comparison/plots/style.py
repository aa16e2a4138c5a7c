"""What the plots share: colours, labels, and dots with intervals."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from ...studies.errors import InputError
from ...studies.results.fit import is_pooled
from ...studies.study import Array
from ..results.comparison import Result, fits_of

# Okabe and Ito's colours. Markers and dashes repeat the distinction, for print.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#666666"
OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
COLOUR = {"mcem": BLUE, "pymc": VERMILION}
MARKER = {"mcem": "o", "pymc": "s"}
DASH = {"mcem": "-", "pymc": "--"}
NAME = {"mcem": "Maximum likelihood", "pymc": "Bayesian"}
# A series is its table of `estimate`, `lower` and `upper`, its colour and its marker.
Series = tuple[pd.DataFrame, str, str]
# Probabilities that all lie this near to 0, or to 1, cannot be read on an axis from 0 to 1.
NEAR_AN_END = 0.05


def school(engine: str, table: pd.DataFrame) -> str:
    """What to call an engine's table. One whose `interval` is pooled is Bayesian."""
    pooled = "interval" in table and (table["interval"] == "pooled").any()
    return "Bayesian, raters pooled" if pooled else NAME[engine]


def axes(ax: Axes | None, height: float = 3.6) -> Axes:
    """The given axes or new ones, with a light frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter):
            ticks.set_useOffset(False)  # It would show 0.99998 as 8, beside "1e-5+9.999e-1".
            ticks.set_useMathText(True)
            ticks.set_powerlimits((-4, 6))
    return ax


def probability_limits(values: Array) -> tuple[float, float]:
    """The limits of an axis: 0 and 1, or only the end at which all the values lie."""
    least, most = np.nanmin(values), np.nanmax(values)
    if 0 < most < NEAR_AN_END:
        return 0.0, 1.1 * most
    if 0 < 1 - least < NEAR_AN_END:
        return 1 - 1.1 * (1 - least), 1.0
    return 0.0, 1.0


def space_ticks(ax: Axes) -> None:
    """Fewer ticks along an axis whose numbers need many digits."""
    left, right = ax.get_xlim()
    if ax.get_xscale() == "linear" and right - left < NEAR_AN_END * max(1, abs(right)):
        ax.locator_params(axis="x", nbins=4, min_n_ticks=3)


def stacked(ax: Axes, heights: Sequence[float]) -> list[Axes]:
    """Axes one above another, in the place of `ax`, which becomes the first."""
    if len(heights) == 1:
        return [ax]
    place = ax.get_subplotspec() or ax.figure.add_gridspec()[0]
    grid = place.subgridspec(len(heights), 1, height_ratios=heights)
    ax.set_subplotspec(grid[0])
    return [ax, *(axes(ax.figure.add_subplot(grid[n])) for n in range(1, len(heights)))]


def shorten(text: object, length: int) -> str:
    """Cut the middle out of a long name, since names differ at either end."""
    words = " ".join(str(text).split())
    half = length // 2
    return words if len(words) <= length else f"{words[: half - 1]}…{words[-half + 1 :]}"


def label(text: object, width: int = 40) -> str:
    """A user's text on at most two lines, and never read as mathematics."""
    words = shorten(text, 2 * width)
    lines = textwrap.wrap(words, width)
    if len(lines) > 2:
        lines = [words[:width], words[width:]]
    return "\n".join(lines).replace("$", r"\$")


def legend(ax: Axes, columns: int = 3) -> None:
    """A key above the axes, where it hides nothing."""
    position: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    ax.legend(ncols=columns, frameon=False, fontsize="small", columnspacing=1.2, **position)


def engine_tables(result: Result, name: str) -> dict[str, pd.DataFrame]:
    """Each engine's table of that name."""
    tables = {
        fit.engine: fit.tables[name].assign(interval="pooled")
        if is_pooled(fit)
        else fit.tables[name]
        for fit in fits_of(result)
        if name in fit.tables
    }
    if not tables:
        raise InputError(f"This result has no '{name}' table to plot.")
    return tables


def _draw_endless(ax: Axes, y: Array, limits: Array, colour: str) -> None:
    """Run each interval that has an infinite limit to the edge, and end it with an arrow."""
    endless = np.isinf(limits)
    if not endless.any():
        return
    edges = ax.set_xlim(ax.get_xlim())
    rows = endless.any(axis=1)
    ax.hlines(y[rows], *limits[rows].clip(*edges).T, color=colour, linewidth=1.3)
    for edge, arrow, open_ended in zip(edges, "<>", endless.T, strict=True):
        ax.plot([edge] * open_ended.sum(), y[open_ended], arrow, color=colour, clip_on=False)


def dots(
    ax: Axes,
    rows: Sequence[str],
    series: Mapping[str, Series],
    width: int = 40,
    words: Callable[[str], str] = str,
) -> None:
    """A row for each name, holding each series' estimate and interval."""
    step = min(0.3, 0.7 / len(series))
    intervals = []
    for n, (name, (table, colour, marker)) in enumerate(series.items()):
        table = table.reindex(rows)
        y = np.arange(len(rows)) + step * (n - (len(series) - 1) / 2)
        limits = table[["lower", "upper"]].to_numpy(dtype=float)
        ax.hlines(y, *limits.T, color=colour, linewidth=1.3)
        ax.update_datalim(np.c_[limits.ravel(), y.repeat(2)])  # It skips only the infinite ends.
        ax.plot(table["estimate"], y, marker, color=colour, markersize=4, label=name, clip_on=False)
        intervals.append((y, limits, colour))
    for y, limits, colour in intervals:  # Only now are the edges known.
        _draw_endless(ax, y, limits, colour)
    ax.set_yticks(range(len(rows)), [label(words(row), width) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.grid(axis="x", color="#e5e5e5")
    ax.set_axisbelow(True)
    space_ticks(ax)


def by_engine(tables: Mapping[str, pd.DataFrame]) -> dict[str, Series]:
    """Tables as series in their engines' colours."""
    return {school(engine, t): (t, COLOUR[engine], MARKER[engine]) for engine, t in tables.items()}


def band(ax: Axes, x: pd.Series, table: pd.DataFrame, engine: str, steps: bool = False) -> None:
    """An engine's curve, and its interval if it has one."""
    colour = COLOUR[engine]
    style = "steps-post" if steps else "default"
    ax.plot(
        x,
        table["estimate"],
        DASH[engine],
        color=colour,
        label=school(engine, table),
        drawstyle=style,
    )
    if "lower" in table:
        shade: dict[str, Any] = {"alpha": 0.16, "linewidth": 0, "step": "post" if steps else None}
        ax.fill_between(x, table["lower"], table["upper"], color=colour, **shade)
