"""Plots of an assay that gives a number."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...studies.errors import InputError, unknown
from ..results.comparison import Result, fits_of
from ..results.labels import named
from . import style

MOST_BINS = 60


def _chosen(result: Result, value: str | None) -> str:
    values: tuple[str, ...] = getattr(result.study, "values", ())
    if not values:
        raise InputError("This result has no continuous values to plot.")
    if value is not None and value not in values:
        raise unknown("column of values called", value, values)
    return value or values[0]


def _tables(result: Result, name: str, value: str) -> dict[str, pd.DataFrame]:
    tables = style.engine_tables(result, name)
    return {engine: table[table["value"] == value] for engine, table in tables.items()}


def _along_value(ax: Axes, result: Result, value: str) -> None:
    """The assay's own units, spaced as the model has them, with the best cut-off marked."""
    study: Any = result.study
    position = study.values.index(value)
    if study.scale.transforms[position] == "log1p":
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    elif study.scale.transforms[position] != "none":
        ax.set_xscale("log")
    ends = study.distinct(position)[0][[0, -1]]
    best = fits_of(result)[0].estimates["estimate"].get(f"cutoff[{value}]", np.nan)
    if ends[0] <= best <= ends[1]:
        step = study.steps[position]
        best = step.top(best) if study.signs[position] > 0 else step.bottom(best)
        ax.axvline(best, color=style.GREY, linestyle=":", label="Best cut-off")
    ax.set_xlabel(style.label(named(value, result.study)))


def histogram(result: Result, ax: Axes | None = None, *, value: str | None = None) -> Axes:
    """One column of values, with what each engine's classes expect in each bin."""
    value = _chosen(result, value)
    study: Any = result.study
    position = study.values.index(value)
    amounts, counts = study.distinct(position)
    step = study.steps[position]
    bins = MOST_BINS if step else int(np.clip(np.sqrt(counts.sum()) * 1.5, 8, MOST_BINS))
    edges = study.edges(position, bins + 2)
    ax = style.axes(ax)
    middles = (step.bottom(amounts) + step.top(amounts)) / 2
    heights = np.histogram(middles.clip(edges[0], edges[-1]), edges, weights=counts)[0]
    ax.stairs(heights, edges, fill=True, color="#d5d5d5", label="Observed")

    # The expected count in each step, or else in a bin of that width wherever it is put.
    plain = study.scale.plain(edges, position)
    middles, half = (plain[1:] + plain[:-1]) / 2, np.diff(plain) / 2
    if not step:
        middles, half = np.linspace(plain[0], plain[-1], 300), half[0]
    lower, at, upper = (study.scale.from_plain(middles + x, position) for x in (-half, 0, half))
    for fit in fits_of(result):
        parameters = fit.parameters
        if fit.engine == "pymc":
            parameters = {name: np.median(draws, axis=0) for name, draws in parameters.items()}
        ends = (study.expected_below(parameters, position, end) for end in (upper, lower))
        expected = np.subtract(*ends)
        for state, curve in enumerate([expected.sum(axis=0)] if study.single else expected):
            label = None if state else style.NAME[fit.engine]
            ax.plot(at, curve, style.DASH[fit.engine], color=style.COLOUR[fit.engine], label=label)
    _along_value(ax, result, value)
    ax.set(ylabel="Subjects", ylim=(0, None))
    style.legend(ax, columns=4)
    return ax


def roc(result: Result, ax: Axes | None = None, *, value: str | None = None) -> Axes:
    """The ROC curve of one column of values, with each engine's band and best cut-off."""
    value = _chosen(result, value)
    study: Any = result.study
    stepped = study.steps[study.values.index(value)]
    tables = _tables(result, "roc", value)
    ax = style.axes(ax)
    for fit in fits_of(result):
        table = tables[fit.engine]
        style.band(ax, 1 - table["specificity"], table, fit.engine)
        best = fit.estimates["estimate"][[f"specificity[{value}]", f"sensitivity[{value}]"]]
        marker = style.MARKER[fit.engine]
        ax.plot(1 - best.iloc[0], best.iloc[1], marker, color=style.COLOUR[fit.engine], ms=4)
    for engine, table in _tables(result, "cutoffs", value).items() if stepped else ():
        rates = table.pivot_table("estimate", "cutoff", "quantity")
        colour = style.COLOUR[engine]
        ax.plot(1 - rates["specificity"], rates["sensitivity"], "o", color=colour, mfc="none", ms=7)
    ax.plot([0, 1], [0, 1], ":", color=style.GREY, linewidth=0.8)
    ax.set(xlabel="1 − specificity", xlim=(-0.01, 1), ylim=(0, 1.01))
    ax.set_ylabel(style.label(f"Sensitivity of {named(value, result.study)}", 30))
    style.legend(ax)
    return ax


def risk(result: Result, ax: Axes | None = None, *, value: str | None = None) -> Axes:
    """The chance of disease given one value, with each engine's band."""
    value = _chosen(result, value)
    tables = _tables(result, "risk", value)
    ax = style.axes(ax)
    for engine, table in tables.items():
        style.band(ax, table["at"], table, engine)
    _along_value(ax, result, value)
    low, high = style.probability_limits(ax.dataLim.intervaly)
    margin = 0.01 * (high - low)
    ax.set(ylabel="Chance of disease", ylim=(low - margin, high + margin))
    style.legend(ax)
    return ax
