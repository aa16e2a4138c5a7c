"""The paragraphs of a Results section."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ...studies.errors import plural
from ...studies.results.fit import ODDS_RATIOS, Fit, described
from ...studies.results.numbers import number, span
from ...studies.results.ranking import DOUBTS
from ...studies.study import Study
from ..results.headline import DIFFERENT, SAME
from ..results.prior_refits import refit_sentence
from ..results.words import CRITERIA, MOST_TOLD, few, in_words, quantity_words, term_words
from . import side_by_side
from .advice import apart, in_order
from .blocks import SEE, Block, Text
from .findings import DROPPED, fit_in_words, main_names
from .intervals import as_in_a_journal
from .side_by_side import LEFT_OUT, MODELS, Row
from .view import View

OF_THE_SAMPLE = ("prevalence", "prevalence_in_infected", "infected_clusters")


def _value(row: pd.Series) -> str:
    if np.isnan(row["estimate"]):
        bounds = f" (interval {span(row['lower'], row['upper'])})"
        return "not estimable" + bounds * bool(np.isfinite(row["lower"]))
    return as_in_a_journal(row)


def _of_a_kind(subject: str, rows: pd.DataFrame) -> str:
    """Quantities that share a noun. Each row is under the words that tell it from the others."""
    known = rows.dropna(subset="estimate").sort_values("estimate", kind="stable")
    if len(rows) <= MOST_TOLD or known.empty:
        told = [f"{_value(row)} {which}" for which, row in rows.head(MOST_TOLD).iterrows()]
        return f"{subject} was {in_words(told)}."
    least, most = (f"{_value(known.iloc[n])} {known.index[n]}" for n in (0, -1))
    return f"{subject} ranged from {least} to {most}."


def _told(fit: Fit, names: list[str]) -> list[str]:
    """A sentence for each family of quantities, such as the sensitivities."""
    study = fit.study
    families = defaultdict[str, dict[str, str]](dict)
    for name in names:
        noun = quantity_words(study._reported[name].family)
        words = quantity_words(name, study)
        link, _, rest = words.removeprefix(f"{noun} ").partition(" ")
        if words.startswith(f"{noun} ") and not study._reported[name].minus:
            families[noun][f"{'for' if link == 'of' else link} {rest}"] = name
        else:
            families[words][""] = name
    sentences = []
    for noun, members in families.items():
        if overall := members.pop("", ""):
            row = fit.estimates.loc[overall]
            sentences.append(f"The {noun} was {_value(row)}.")
            if np.isfinite(chance := row.get("p_positive", np.nan)):
                sentences.append(
                    f"Its posterior probability of being positive was {_chance(chance)}."
                )
        if members:
            rows = fit.estimates.loc[list(members.values())].set_axis(list(members))
            sentences.append(_of_a_kind("It" if overall else f"The {noun}", rows))
    return sentences


def _chance(share: float) -> str:
    """A share of some thousands of draws, which cannot show that anything is certain."""
    return "over 0.99" if share > 0.99 else "below 0.01" if share < 0.01 else f"{share:.2f}"


def _odds_ratios(fit: Fit, names: list[str]) -> list[str]:
    rows = fit.estimates.loc[names]
    rows = rows.assign(**{column: rows[ratio] for column, ratio in ODDS_RATIOS.items()})
    return [
        f"The odds ratio{quantity_words(name, fit.study).removeprefix('coefficient')} was "
        f"{_value(row)}."
        for name, row in rows.iterrows()
    ]


def _by_group(study: Study) -> list[str]:
    """The prevalence in each group, where there are two classes."""
    records = study._reported.items()
    return [n for n, q in records if q.family == "prevalence" and q.group and q.state is None]


def _estimates(view: View, table: str) -> Text:
    fit = view.quoted
    records = view.study._reported
    names = [name for name in main_names(view) if fit.estimates["se"][name] != 0]
    entries = [name for name in names if records[name].result is not None]
    slopes = [name for name, record in records.items() if record.is_log_odds_ratio]
    told = [name for name in names if name not in entries and name not in slopes]
    # A matrix is for its table, unless it is small and there is little else to tell.
    told += entries * (len(entries) <= MOST_TOLD)
    sentences = [f"{SEE} gives the main estimates, quoted here as {described([fit], names)}."]
    told += _by_group(view.study)
    sentences += _told(fit, sorted(told, key=lambda name: records[name].family != "prevalence"))
    # With a curve or an interaction, no odds ratio means anything on its own.
    is_plain = not any(re.search("[:(²³]", term_words(str(records[n].term))) for n in slopes)
    if 0 < len(slopes) <= MOST_TOLD and is_plain:
        sentences += _odds_ratios(fit, slopes)
    return Text(" ".join(sentences), see=[table])


def _doubts(view: View) -> list[str]:
    """The fit, the other school, and each warning that bears on all the estimates."""
    sentences = []
    if comparison := view.comparison:
        sentences.append(fit_in_words(view))
        schools = comparison._schools()
        if comparison.verdict == "disagree":
            sentences.append("The two computations reached different maxima of the likelihood.")
        if schools.status == SAME and all(fit.converged for fit in view.main.fits):
            sentences.append("The intervals of the two methods led to the same conclusions.")
        elif schools.status == DIFFERENT:
            sentences.append(f"The intervals of the two methods differed. {schools.comparison}")
    return sentences + [one.message for one in in_order(view.warnings) if one.code in DOUBTS]


def _range(view: View, rows: list[Row], kind: str) -> list[str]:
    """Which estimate moved most among some analyses, and which left the main interval."""
    fit = view.quoted
    rows = [row for row in rows[1:] if row.kind == kind and row.engine == fit.engine]
    moved = side_by_side.changes(fit, rows)
    # A prevalence must move when a group with another prevalence is left out.
    others = [view.study._reported[name].family not in OF_THE_SAMPLE for name in moved.index]
    apart_from = ""
    if kind == LEFT_OUT and any(others) and not all(others):
        moved = moved[others]
        apart_from = ", prevalence apart,"
    if moved.isna().all(axis=None):
        return []
    name = moved.max(axis="columns").idxmax()
    base = fit.estimates.loc[moved.index]
    values = pd.DataFrame({n: row.estimates["estimate"] for n, row in enumerate(rows)}, moved.index)
    if kind == MODELS:
        furthest = moved.loc[name].idxmax()
        change = (
            f"Under the other model{'s' * (len(rows) > 1)}, the largest change was for {name}, "
            f"from {number(base['estimate'][name])} to {number(values.loc[name, furthest])} with "
            f"“{rows[furthest].label}”."
        )
    else:
        ends = values.loc[name].agg(["idxmin", "idxmax"])
        least, most = (f"{number(values.loc[name, n])} (w{rows[n].label[1:]})" for n in ends)
        change = (
            f"As each group was left out in turn, the estimate that moved most{apart_from} "
            f"was {name}, from {least} to {most}."
        )
    outside = values.lt(base["lower"], axis="index") | values.gt(base["upper"], axis="index")
    if len(beyond := outside.index[outside.any(axis="columns")]):
        return [change, f"For {few(beyond, 4)}, an estimate lay outside the main one's interval."]
    within = f"Every estimate{apart_from} stayed within the main analysis's interval."
    return [change, *[within] * bool(base["lower"].notna().all())]


def _picks(view: View) -> list[str]:
    """The model that each criterion prefers."""
    pickers = defaultdict[str, list[str]](list)
    for criterion, model in view.analysis.best.items():
        if criterion in (*view.compared_by, "lrt"):
            pickers[model].append(CRITERIA[criterion])
    picks = [f"“{model}” by {in_words(names)}" for model, names in pickers.items()]
    sentences = [f"The preferred model was {', and '.join(picks)}."] * bool(picks)
    criteria = view.analysis.criteria
    if (
        "elpd_loo" in view.compared_by
        and "elpd_diff_se" in criteria
        and len(criteria.dropna(subset="elpd_diff")) > 1
    ):
        second = criteria.sort_values("elpd_diff", ascending=False).iloc[1]
        sentences.append(
            f"The next best ELPD was lower by {number(-second['elpd_diff'], 1)} (standard error "
            f"{number(second['elpd_diff_se'], 1)})."
        )
    return sentences


def _assumed(view: View) -> list[Block]:
    """How far the estimates follow something that the model takes as known."""
    variants = view.study.variants()
    if not view.comparison or view.comparison.assumption is None or variants is None:
        return []
    table = view.comparison.assumption.query("converged")
    ranges = table.groupby("name", sort=False)["estimate"].agg(["min", "max"]).dropna()
    if ranges.empty:
        return []
    name = (ranges["max"] - ranges["min"]).idxmax()
    text = (
        f"As the {variants.assumption} was varied from "
        f"{span(table['assumed'].min(), table['assumed'].max())}, the maximum likelihood estimate "
        f"that moved most was {name}, which ranged from {span(*ranges.loc[name])}."
    )
    return [Text(text)]


def _other_analyses(view: View) -> list[Block]:
    rows = side_by_side.rows_of(view)
    sentences = [*_picks(view), *_range(view, rows, MODELS)]
    if view.refits is not None:
        sentences.append(refit_sentence(view.refits))
    sentences += _range(view, rows, LEFT_OUT)
    for entry in view.analysis.entries:
        if not entry.fits:
            called = side_by_side.entry_words(view, entry)
            sentences.append(f"There is no result for {called}. {apart(entry.refusal)[0]}")
    if stuck := [row.label for row in rows if "did not converge" in row.notes]:
        sentences.append(f"The table marks {plural(len(stuck), 'fit')} that did not converge.")
    if not rows or side_by_side.changes(view.quoted, rows).empty:
        return [Text(" ".join(sentences))] if sentences else []
    opening = f"{SEE} and {SEE} set all the analyses side by side."
    see = ["side_by_side_1", side_by_side.figure_name(view)]
    return [Text(" ".join([opening, *sentences]), see=see)]


def results(view: View, table: str) -> list[Block]:
    """The data, the estimates that the `table` of that name holds, the doubts and the variants."""
    study = view.study
    dropped = [notice.message for notice in study.warnings if notice.code in DROPPED]
    data = [
        f"The analysis included {study.subjects:,} subjects.",
        *dropped,
        *view.design.observed(),
    ]
    doubts = _doubts(view)
    return [
        Text(" ".join(data)),
        _estimates(view, table),
        *[Text(" ".join(doubts))] * bool(doubts),
        *_assumed(view),
        *_other_analyses(view),
    ]
