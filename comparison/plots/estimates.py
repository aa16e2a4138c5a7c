"""Plots of estimates with their intervals."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ...studies.errors import InputError, unknown
from ...studies.results.numbers import number
from ...studies.study import Study
from ..results.analysis import VALUES, AnalysisData, as_analysis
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
# What is this many times smaller than its axis cannot be read on it.
SQUEEZED = 100.0


def _by_size(result: Result, scale: str, names: list[str]) -> dict[str, list[str]]:
    """Those of one scale, apart from any that would be squeezed into a point beside the rest."""
    tables = [fit.estimates.loc[names, ["estimate", "lower", "upper"]] for fit in fits_of(result)]
    values = pd.concat(tables, axis=1).replace([-np.inf, np.inf], np.nan)
    is_probability = scale == SCALES["probability"]
    sizes = values.abs().max(axis=1)
    gaps = 1 - values.min(axis=1)
    largest = 1.0 if is_probability else sizes.max()
    groups: dict[str, list[str]] = {}
    for name in names:
        near_one = is_probability and gaps[name] < sizes[name]
        size = gaps[name] if near_one else sizes[name]
        words = scale
        if 0 < size < largest / SQUEEZED:
            steps = np.floor(np.log(largest / size) / np.log(SQUEEZED))
            bound = largest / SQUEEZED**steps
            words += f" within {bound:.3g} of {int(near_one)}"
        groups.setdefault(words, []).append(name)
    return groups


def by_scale(result: Result, names: Sequence[str]) -> dict[str, list[str]]:
    """The quantities that can share an axis, under what they are called together."""
    study = result.study
    groups: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: study.quantities[name] != "probability"):
        quantity = study._reported[name]
        scale = SCALES.get(quantity.kind, "coefficients")
        if quantity.kind in ("real", "ratio") and quantity.tests and quantity.family in IN_UNITS:
            scale = f"{IN_UNITS[quantity.family]} of {named(quantity.tests[0], study)}"
        groups.setdefault(scale, []).append(name)
    return {
        words: alike
        for scale, members in groups.items()
        for words, alike in _by_size(result, scale, members).items()
    }


def _side_by_side(ax: Axes, analysis: AnalysisData, studies: dict[str, Study]) -> None:
    """Under each quantity's name, a row for each entry that has it."""
    words: list[str] = []
    headings = []
    rows: dict[str, dict[str, pd.Series]] = {}
    for name, study in studies.items():
        headings.append(len(words))
        words.append(quantity_label(name, study))
        for entry in analysis.entries:
            fits = [fit for fit in analysis._leading(entry) if name in fit.estimates.index]
            for fit in fits:
                rows.setdefault(fit.engine, {})[str(len(words))] = fit.estimates.loc[name, VALUES]
            words += [entry.label] * bool(fits)
    tables = {engine: pd.DataFrame(found).T.astype(float) for engine, found in rows.items()}
    places = [str(place) for place in range(len(words))]
    style.dots(ax, places, style.by_engine(tables), 46, lambda place: words[int(place)])
    ax.tick_params(axis="y", length=0)
    for place in headings:
        ax.get_yticklabels()[place].set_fontweight("bold")


def forest(
    result: Result | AnalysisData | Sequence[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Axes:
    """Each engine's estimate and interval for `names`, by default the headline quantities.

    Those of different scales get axes of their own, below the one that is returned. Several
    results, in a list or by label, are set side by side, as are the entries of an analysis.
    """
    analysis = as_analysis(result)
    fitted = [entry for entry in analysis.entries if entry.fits]
    rows = list(names or analysis.study.headline)
    # Each quantity takes its scale and its words from the first entry that has it.
    studies: dict[str, Study] = {}
    groups: dict[str, list[str]] = {}
    for entry in fitted:
        own = entry.comparison or entry.fits[0]
        held = [name for name in rows if name in own.study.quantities and name not in studies]
        studies |= dict.fromkeys(held, own.study)
        for scale, alike in by_scale(own, held).items():
            groups.setdefault(scale, []).extend(alike)
    for name in set(rows) - studies.keys():
        raise unknown("quantity", name, list(analysis.study.quantities))

    per_name = 0.3 if len(fitted) == 1 else 0.22 * (len(fitted) + 1)
    ax = style.axes(ax, 0.6 + 0.5 * len(groups) + per_name * len(rows))
    fits = analysis._leading(analysis.main)
    panels = style.stacked(ax, list(map(len, groups.values())))
    for panel, alike in zip(panels, groups.values(), strict=True):
        study = studies[alike[0]]
        if len(fitted) == 1:
            series = style.by_engine({fit.engine: fit.estimates for fit in fits})
            style.dots(panel, alike, series, 46, partial(quantity_label, study=study))
        else:
            _side_by_side(panel, analysis, {name: studies[name] for name in alike})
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
    # Each cell's text is as large as the longest number allows, at about 0.65 em to a digit.
    room = 0.9 * 72 * ax.bbox.width / ax.figure.dpi / size
    texts = [
        f"{number(row.estimate)}\n({number(row.lower)},\n{number(row.upper)})"
        if size <= 9 and row.upper >= 0
        else number(row.estimate)
        for row in rows.itertuples()
    ]
    points = min(7.5, room / 0.65 / max(len(line) for text in texts for line in text.split()))
    for n, (text, estimate) in enumerate(zip(texts, rows["estimate"], strict=True)):
        ink = "white" if estimate > 0.75 else "black"
        ax.text(n % size, n // size, text, ha="center", va="center", color=ink, size=points)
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
