"""Plots of estimates along a covariate, time, or an assumption."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from ...studies.errors import InputError, unknown
from ..results.comparison import ComparisonData, Result
from ..results.labels import named
from ..results.words import capital, quantity_label, term_words
from . import style

MOST_GROUPS_DRAWN = 100


def curve(
    result: Result,
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    covariate: str | None = None,
) -> Axes:
    """A quantity such as "prevalence" or "ppv[t1]" along a covariate, or else by group."""
    tables = style.engine_tables(result, "curves")
    first = next(iter(tables.values()))
    if first.empty:
        raise InputError("This result has no curve to plot.")
    quantity = quantity or first["quantity"][0]
    if quantity not in set(first["quantity"]):
        raise unknown("quantity", quantity, list(first["quantity"].unique()))
    first = first[first["quantity"] == quantity]
    covariate = covariate or first["covariate"].iloc[0]
    if covariate not in set(first["covariate"]):
        raise unknown("covariate", covariate, list(first["covariate"].unique()))
    tables = {engine: table[table["quantity"] == quantity] for engine, table in tables.items()}
    ax = style.axes(ax)
    words = quantity_label(quantity, result.study)
    if first["value"].isna().all():
        series = style.by_engine({e: table.set_index("covariate") for e, table in tables.items()})
        groups = list(first["covariate"].unique())
        style.dots(
            ax,
            groups[:MOST_GROUPS_DRAWN],
            series,
            18 if len(groups) < 8 else 40,
            partial(term_words, study=result.study),
        )
        if len(groups) > MOST_GROUPS_DRAWN:
            ax.set_ylabel(f"The first {MOST_GROUPS_DRAWN} of {len(groups):,} groups")
        ax.set_xlabel(style.label(words, 34))
    else:
        for engine, table in tables.items():
            along = table[table["covariate"] == covariate]
            style.band(ax, along["value"], along, engine)
        ax.set(
            xlabel=style.label(named(str(covariate), result.study)), ylabel=style.label(words, 34)
        )
    style.legend(ax)
    return ax


def incidence(result: Result, ax: Axes | None = None, *, group: str | None = None) -> Axes:
    """Cumulative incidence with its bands, of all subjects or of one covariate `group`."""
    ax = style.axes(ax)
    top = None
    for engine, table in style.engine_tables(
        result, "group_incidence" if group else "incidence"
    ).items():
        if group:
            if group not in set(table["group"]):
                raise unknown("group", group, list(table["group"].unique()))
            top = max(top or 0, 1.05 * table.drop(columns=["group", "time"]).max(axis=None))
            table = table[table["group"] == group].drop(columns="group")

        origin = pd.DataFrame(0.0, [0], table.columns)
        table = pd.concat([origin, table])
        style.band(ax, table["time"], table, engine, steps=engine == "mcem")
        if "naive" in table:
            ax.step(
                table["time"],
                table["naive"],
                ":",
                where="post",
                color="black",
                label="Naive (biased)",
            )
    label = f"Cumulative incidence{f', {term_words(group)}' if group else ''}"
    ax.set(
        xlabel="Time",
        ylabel=style.label(label, 26 if group else 40),
        xlim=(0, None),
        ylim=(0, top or None),
    )
    style.legend(ax)
    return ax


def assumption(
    result: ComparisonData | pd.DataFrame, ax: Axes | None = None, *, name: str | None = None
) -> Axes:
    """One estimate as an assumed accuracy varies, from a comparison or `vary_assumption`."""
    table = result if isinstance(result, pd.DataFrame) else getattr(result, "assumption", None)
    if table is None:
        raise InputError("This result varies no assumption.")
    name = name or table["name"][0]
    if name not in set(table["name"]):
        raise unknown("quantity", name, list(table["name"].unique()))
    ax = style.axes(ax)
    rows = table[table["name"] == name]
    style.band(ax, rows["assumed"], rows, "mcem")
    ax.plot(rows["assumed"], rows["estimate"], "o", color=style.BLUE, markersize=3)
    variants = result.study.variants() if isinstance(result, ComparisonData) else None
    if variants and variants.current is not None:
        ax.axvline(variants.current, color=style.GREY, linestyle=":")
    ax.set(xlabel=capital(variants.assumption) if variants else "Assumed accuracy")
    ax.set_ylabel(style.label(quantity_label(name), 24))
    return ax
