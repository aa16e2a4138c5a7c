"""Plots of estimates with their intervals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ...studies.errors import InputError, unknown
from ..results.comparison import Result, fits_of
from ..results.words import quantity_label
from . import style


def forest(result: Result, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Each engine's estimate and interval for `names`, by default the headline quantities."""
    fits = fits_of(result)
    rows = list(names or result.study.headline)
    for name in set(rows) - result.study.quantities.keys():
        raise unknown("quantity", name, list(result.study.quantities))
    ax = style.axes(ax, 1.1 + 0.3 * len(rows))
    series = style.by_engine({fit.engine: fit.estimates for fit in fits})
    style.dots(ax, rows, series, 46, partial(quantity_label, study=result.study))
    ax.set_xlabel(f"Estimate and {100 * fits[0].settings['level']:g}% interval")
    style.legend(ax)
    return ax


def biased(result: Result, ax: Axes | None = None) -> Axes:
    """The estimates beside those of the biased methods that are often used instead."""
    table = style.engine_tables(result, "biased")["mcem"]
    series = style.by_engine({fit.engine: fit.estimates for fit in fits_of(result)})
    for n, (method, rows) in enumerate(table.groupby("method", sort=False)):
        series[f"Biased: {method}"] = rows.set_index("name"), (style.GREY, "black")[n], "xv"[n]
    ax = style.axes(ax)
    style.dots(ax, list(table["name"].unique()), series, 28, quantity_label)
    ax.set_xlabel("Estimate and interval")
    style.legend(ax, columns=2)
    return ax


def raters(result: Result, ax: Axes | None = None) -> Axes:
    """Each rater's effect."""
    tables = {e: t.set_index("rater") for e, t in style.engine_tables(result, "raters").items()}
    rows = list(next(iter(tables.values())).sort_values("estimate").index)
    ax = style.axes(ax, 1.1 + 0.24 * len(rows))
    style.dots(ax, rows, style.by_engine(tables))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.set_xlabel(f"Rater effect (higher: {result.study._higher_effect})")
    style.legend(ax)
    return ax


def misclassification(result: Result, ax: Axes | None = None, *, group: str | None = None) -> Axes:
    """A heat map of P(rating | class): overall, or of one covariate `group` or named rater."""
    fit = fits_of(result)[0]
    matrices = result.study._matrices()
    if not matrices:
        raise InputError("This study has no misclassification matrix.")
    group = next(iter(matrices)) if group is None else group
    if group not in matrices:
        raise unknown("group", str(group), [name for name in matrices if name])
    names, classes, results = matrices[group]
    rows = fit.estimates.loc[names]
    size = len(results)
    ax = style.axes(ax, 1.0 + 0.48 * len(classes))
    colours = LinearSegmentedColormap.from_list("engine", ["white", style.COLOUR[fit.engine]])
    matrix = rows["estimate"].to_numpy().reshape(-1, size)
    edges = np.arange(size + 1) - 0.5, np.arange(len(classes) + 1) - 0.5
    ax.pcolormesh(*edges, matrix, cmap=colours, vmin=0, vmax=1, edgecolors="white")
    for n, row in enumerate(rows.itertuples()):
        interval = f"\n{row.lower:.2f}–{row.upper:.2f}" if size <= 9 and row.upper >= 0 else ""
        ink = "white" if row.estimate > 0.75 else "black"
        text = f"{row.estimate:.2f}{interval}"
        ax.text(n % size, n // size, text, ha="center", va="center", color=ink, size=8 - size // 10)
    ax.set_xticks(range(size), [style.label(name, 70 // size) for name in results])
    ax.set_yticks(range(len(classes)), [style.label(name, 14) for name in classes])
    ax.set(xlabel="Result", ylabel="Class", ylim=(len(classes) - 0.5, -0.5))
    title = style.NAME[fit.engine] if None in matrices else style.label(group)
    ax.set_title(title, loc="left", fontsize="medium")
    return ax
