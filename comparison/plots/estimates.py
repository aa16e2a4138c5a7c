"""Plots of estimates with their intervals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ...studies.errors import InputError, unknown
from ...studies.study import Study
from ..results.comparison import Result, fits_of
from ..results.labels import named
from ..results.words import quantity_label, term_words
from . import style

IN_UNITS = {
    "mean": "means",
    "sd": "standard deviations",
    "cutoff": "cut-offs",
    "lambda": "the power",
}
SCALES = {
    "probability": "probabilities",
    "difference": "differences and correlations",
    "covariance": "covariances",
    "ratio": "ratios",
    "scale": "standard deviations",
}


def by_scale(study: Study, names: Sequence[str]) -> dict[str, list[str]]:
    """The quantities that can share an axis, under what they are called together."""
    groups: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: study.quantities[name] != "probability"):
        quantity = study._reported[name]
        scale = SCALES.get(quantity.kind, "coefficients")
        if quantity.kind in ("real", "ratio") and quantity.tests and quantity.family in IN_UNITS:
            scale = f"{IN_UNITS[quantity.family]} of {named(quantity.tests[0], study)}"
        groups.setdefault(scale, []).append(name)
    return groups


def forest(result: Result, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Each engine's estimate and interval for `names`, by default the headline quantities.

    Those of different scales get axes of their own, below the one that is returned.
    """
    fits = fits_of(result)
    study = result.study
    rows = list(names or study.headline)
    for name in set(rows) - study.quantities.keys():
        raise unknown("quantity", name, list(study.quantities))
    groups = list(by_scale(study, rows).values())
    ax = style.axes(ax, 0.6 + 0.5 * len(groups) + 0.3 * len(rows))
    series = style.by_engine({fit.engine: fit.estimates for fit in fits})
    for panel, alike in zip(style.stacked(ax, list(map(len, groups))), groups, strict=True):
        style.dots(panel, alike, series, 46, partial(quantity_label, study=study))
        if study.quantities[alike[0]] == "ratio":
            panel.axvline(1, color=style.GREY, linewidth=0.8)
    panel.set_xlabel(f"Estimate and {100 * fits[0].settings['level']:g}% interval")
    style.legend(ax)
    return ax


def biased(result: Result, ax: Axes | None = None) -> Axes:
    """The estimates beside those of the biased methods that are often used instead."""
    table = style.engine_tables(result, "biased")["mcem"]
    series = style.by_engine({fit.engine: fit.estimates for fit in fits_of(result)})
    for n, (method, rows) in enumerate(table.groupby("method", sort=False)):
        series[f"Biased: {method}"] = rows.set_index("name"), (style.GREY, "black")[n], "xv"[n]
    ax = style.axes(ax)
    style.dots(
        ax, list(table["name"].unique()), series, 28, partial(quantity_label, study=result.study)
    )
    ax.set_xlabel("Estimate and interval")
    style.legend(ax, columns=2)
    return ax


def raters(result: Result, ax: Axes | None = None) -> Axes:
    """Each rater's effect."""
    tables = {e: t.set_index("rater") for e, t in style.engine_tables(result, "raters").items()}
    rows = list(next(iter(tables.values())).sort_values("estimate").index)
    ax = style.axes(ax, 1.1 + 0.24 * len(rows))
    style.dots(ax, rows, style.by_engine(tables), words=partial(named, study=result.study))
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
    title = (
        style.NAME[fit.engine]
        if None in matrices
        else style.label(term_words(str(group), result.study))
    )
    ax.set_title(title, loc="left", fontsize="medium")
    return ax
