"""All the analyses side by side: other models, other priors, and groups left out."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import Notice, listing, plural
from ...studies.results.fit import Fit, described
from ...studies.results.numbers import number
from ...studies.results.ranking import ranked
from ..plots.analyses import across_analyses
from ..plots.style import school
from ..results.analysis import MAIN, VALUES, Entry
from ..results.labels import group_named, named
from ..results.prior_refits import AS_GIVEN, OTHER_DEFAULT, refit_labels
from ..results.words import CRITERIA, capital, prose, quantity_label
from ..verdict import DISAGREE, WEAKLY_IDENTIFIED
from .advice import apart, in_order
from .blocks import Advice, Block, Figure, Items, Table, Text
from .formats import as_text
from .intervals import in_a_grid
from .view import View

MODELS, PRIORS, LEFT_OUT = "models", "other priors", "groups left out"
# As many intervals as fit across a page.
ACROSS = 7
# A figure of more rows than this has one row of panels, so that it fits on a page.
FEW_ROWS = 13
MOST_PANELS = 8
MOST_ROWS = 400


class Row(NamedTuple):
    """One analysis by one engine. `kind` is what it varies, and `notes` stand under its label."""

    engine: str
    kind: str
    label: str
    notes: list[str]
    estimates: pd.DataFrame


def group_words(view: View, entry: Entry) -> str:
    """The group that an entry leaves out."""
    column = str(view.analysis.leave_out)
    labelled = group_named(f"{column}={entry.left_out}", view.study)
    return labelled or f"{named(column, view.study)} {entry.left_out}"


def _notes(view: View, entry: Entry, fit: Fit) -> list[str]:
    notes = []
    criteria = view.analysis.criteria
    if not entry.left_out and entry.model in criteria.index:
        values = criteria.loc[entry.model].filter(view.criteria(fit.engine)).dropna()
        notes += [f"{CRITERIA[name]}\xa0{number(value, 1)}" for name, value in values.items()]
    if entry.comparison and entry.comparison.fit_check.status == "poor":
        notes.append("poor fit")
    if entry.comparison and entry.comparison.verdict == WEAKLY_IDENTIFIED:
        notes.append("weakly identified")
    if entry.comparison and entry.comparison.verdict == DISAGREE:
        notes.append("the engines disagree")
    return notes + ["did not converge"] * (not fit.converged)


def _of_entry(view: View, entry: Entry, kind: str, label: str) -> list[Row]:
    return [
        Row(fit.engine, kind, label, _notes(view, entry, fit), fit.estimates)
        for fit in view.analysis._leading(entry)
    ]


def _of_refits(view: View) -> list[Row]:
    if view.refits is None:
        return []
    table = view.refits[view.refits["change"] != AS_GIVEN]
    found = []
    for label, rows in table.groupby(refit_labels(table), sort=False):
        first = rows.iloc[0]
        if first["change"] == OTHER_DEFAULT and not rows["moved"].fillna(0).any():
            continue  # The two defaults are one model.
        notes = ["did not converge"] * (not first["converged"])
        words = capital(prose(label, view.study))
        found.append(Row("pymc", PRIORS, words, notes, rows.set_index("name")[VALUES]))
    return found


def rows_of(view: View) -> list[Row]:
    """Every analysis, engine by engine with the main one first. None, if that is all there is."""
    others = [row for e in view.models for row in _of_entry(view, e, MODELS, e.model)]
    others += _of_refits(view)
    for entry in view.left_out:
        others += _of_entry(view, entry, LEFT_OUT, f"Without {group_words(view, entry)}")
    if not others:
        return []
    label = "Main analysis" if view.main.model == MAIN else f"{view.main.model} (main)"
    engines = {row.engine for row in others} | {fit.engine for fit in view.fits}
    main = [
        Row(fit.engine, MODELS, label, _notes(view, view.main, fit), fit.estimates)
        for fit in view.main.fits
        if fit.engine in engines
    ]
    return sorted([*main, *others], key=lambda row: (row.engine != view.quoted.engine, row.engine))


def changes(fit: Fit, rows: list[Row]) -> pd.DataFrame:
    """How far each headline estimate (name, row) lies from a fit's, in its interval's lengths."""
    base = fit.estimates.loc[fit.study.headline]
    base = base[base["se"] != 0]
    length = (base["upper"] - base["lower"]).fillna(4 * base["se"])
    moved = {n: row.estimates["estimate"] - base["estimate"] for n, row in enumerate(rows)}
    table = pd.DataFrame(moved, base.index).div(length.where(length > 0), axis="index")
    return table.abs().replace(np.inf, np.nan)


def _most_moved(view: View, rows: list[Row], most: int) -> list[str]:
    """The headline quantities, or those of them that moved most, in their own order."""
    largest = changes(view.quoted, rows).max(axis="columns").fillna(0)
    return list(largest.index[largest.index.isin(largest.nlargest(most).index)])


def _cell(estimates: pd.DataFrame, name: str) -> str:
    return in_a_grid(estimates.loc[name]) if name in estimates.index else "–"


def _chosen_words(view: View, rows: list[Row], names: list[str]) -> str:
    total = len(changes(view.quoted, rows))
    if len(names) == total:
        return ""
    return f" These are the {len(names)} of {total:,} that moved most for their intervals' lengths."


def _summaries(view: View, rows: list[Row], names: list[str]) -> str:
    """What the numbers are, for each method that has a row."""
    fits = [fit for entry in view.analysis.entries for fit in entry.fits]
    alike = defaultdict[str, list[Fit]](list)
    for fit in fits:
        alike[school(fit.engine, fit.estimates)].append(fit)
    shown = dict.fromkeys(school(row.engine, row.estimates) for row in rows)
    return "; ".join(described(alike[method], names) for method in shown)


def _by_quantity(grid: pd.DataFrame, rows: list[Row]) -> pd.DataFrame:
    """The grid with a column for each analysis, which keeps many quantities in one table."""
    methods = [school(row.engine, row.estimates) for row in rows]
    headings = grid.index.get_level_values("Analysis")
    if len(set(methods)) > 1:
        headings = [f"{method}:\n{words}" for method, words in zip(methods, headings, strict=True)]
    index = pd.MultiIndex.from_product([[""], grid.columns], names=["Kind", "Quantity"])
    return pd.DataFrame(grid.to_numpy().T, index, list(headings))


def _tables(view: View, rows: list[Row], most: int) -> list[Block]:
    names = _most_moved(view, rows, most)
    caption = f"The main estimates in each analysis: {_summaries(view, rows, names)}."
    caption += _chosen_words(view, rows, names)
    beside = view.criteria(*{row.engine for row in rows})
    caption += " Lower AIC and BIC, at the likelihood's maximum, are better." * ("aic" in beside)
    if "elpd_loo" in beside:
        caption += " Higher ELPD, the expected log predictive density, is better."
    index = pd.MultiIndex.from_tuples(
        [
            (
                f"{school(r.engine, r.estimates)}: {r.kind}",
                "\n".join(filter(None, [r.label, ", ".join(r.notes)])),
            )
            for r in rows
        ],
        names=["Kind", "Analysis"],
    )
    cells = [[_cell(row.estimates, name) for name in names] for row in rows]
    grid = pd.DataFrame(cells, index, [quantity_label(name, view.study) for name in names])
    parts = np.array_split(np.arange(len(names)), -(-len(names) // ACROSS))
    grids = [grid.iloc[:, part] for part in parts]
    if len(rows) <= ACROSS < len(names):
        grids = [_by_quantity(grid, rows)]
    captions = [caption, *["The same, for further quantities."] * (len(grids) - 1)]
    return [
        Table(f"side_by_side_{n}", words, part, most_rows=MOST_ROWS, labelled=True, banded=True)
        for n, (words, part) in enumerate(zip(captions, grids, strict=True), 1)
    ]


def figure_name(view: View) -> str:
    """Where only the priors were varied, an export keeps the name that it always had."""
    return "analyses" if len(view.analysis.entries) > 1 else "prior_refits"


def _figure(view: View, rows: list[Row]) -> Figure:
    kinds = (MODELS, PRIORS, LEFT_OUT)
    labels = list(dict.fromkeys(r.label for r in sorted(rows, key=lambda r: kinds.index(r.kind))))
    is_tall = len(labels) > FEW_ROWS
    names = _most_moved(view, rows, MOST_PANELS // 2 if is_tall else MOST_PANELS)
    estimates = pd.concat({(row.engine, row.label): row.estimates for row in rows})
    panels = [partial(across_analyses, estimates, labels, name, view.study) for name in names]
    caption = (
        "The main estimates and their intervals in each analysis. A vertical line marks the first "
        f"analysis.{_chosen_words(view, rows, names)}"
    )
    height = 0.8 + 0.2 * len(labels)
    return Figure(figure_name(view), caption, panels, height, MOST_PANELS // 2, shared_rows=True)


def side_by_side(view: View, most: int) -> list[Block]:
    """The table of up to `most` quantities, and the figure."""
    rows = rows_of(view)
    if not rows or changes(view.quoted, rows).empty:
        return []
    return [*_tables(view, rows, most), _figure(view, rows)]


def entry_words(view: View, entry: Entry) -> str:
    """An analysis other than the main one, as a sentence names it."""
    if entry.left_out:
        return f"the fit without {group_words(view, entry)}"
    return (
        f"the fit under the {entry.prior_set} priors"
        if entry.prior_set
        else f"the model “{entry.model}”"
    )


def criteria(view: View) -> list[Block]:
    """Every criterion of every model."""
    table = view.analysis.criteria
    if table.empty:
        return []
    caption = "The models' criteria. Lower is better, but for the log-likelihood and ELPD."
    shown = table.astype(float).T.dropna(how="all").rename(index=lambda key: CRITERIA.get(key, key))
    shown = shown.apply(as_text, axis="columns")
    shown = shown.rename(index=capital).rename_axis(index="Criterion", columns=None)
    return [Table("criteria", caption, table, shown, labelled=True)]


def troubles(view: View) -> list[Block]:
    """Why any analysis was refused, and each warning that the main analysis does not share."""
    blocks: list[Block] = []
    steps = []
    whose = defaultdict[Notice, list[str]](list)
    for entry in view.analysis.entries:
        reason, remedy = apart(entry.refusal)
        called = entry_words(view, entry)
        if entry.refusal:
            lead = f"{capital(called)} {'lacks one engine' if entry.fits else 'was refused'}."
            blocks.append(Text(reason, lead, "warning"))
            steps += [f"For {called}: {remedy}"] * bool(remedy)
        for notice in in_order(n for n in entry.warnings if n not in view.main.warnings):
            of_likelihood = "the maximum likelihood fit of " * entry._is_of_likelihood(notice)
            whose[notice].append(of_likelihood + called)
    items = [f"In {listing(whose[notice], 3)}: {notice.message}" for notice in ranked(whose)]
    if items:
        blocks.append(Items(items, fold=f"{plural(len(items), 'warning')} on the other analyses."))
    return blocks + [Advice(steps)] * bool(steps)
