"""The report's opening, its data, and its estimates."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...studies.accuracy import moved_in_words
from ...studies.errors import plural
from ...studies.labels import labels_of
from ...studies.results.fit import COLUMNS, Fit
from ...studies.results.numbers import number, span, with_interval
from ...studies.results.ranking import by_cause
from ...studies.study import Study
from .. import plots
from ..plots.estimates import by_scale
from ..plots.style import NAME
from ..results.comparison import ComparisonData, Result, fits_of, primary_names, reported_names
from ..results.headline import LEADS
from ..results.prior_refits import refit_sentence
from ..results.words import METHODS
from ..verdict import AGREE, DISAGREE, NO_MLE, WEAKLY_IDENTIFIED
from .blocks import Block, Figure, Items, Table, Text, first_of
from .methods import interval_sentences, intervals_used
from .notation import in_order
from .presenter import Presenter

VERDICT_LEADS = {
    AGREE: "The engines agree.",
    WEAKLY_IDENTIFIED: "The estimates are weakly identified.",
    DISAGREE: "The engines disagree.",
    NO_MLE: "Only the priors identify this model.",
}
MOST_BOXES = 2

SCHOOL = {"mcem": "maximum likelihood", "pymc": "Bayesian"}
SUBJECTS = {
    "headline": "The main estimates.",
    "overview": "The other main estimates.",
    "estimates": "Estimates, with standard errors (SE) or posterior standard deviations (SD).",
    "derived": "Predictive values, likelihood ratios and Youden's index.",
    "combinations": "Tests taken together, with any dependence that the model has.",
}
FOREST_ROWS = 24
MOST_FORESTS = 4
DROPPED = ("dropped-rows", "dropped-raters")


def as_in_a_journal(row: pd.Series) -> str:
    """An estimate and its interval in words."""
    estimate, lower, upper = row[["estimate", "lower", "upper"]]
    if np.isnan(lower):
        return number(estimate)
    if lower == upper and not row["se"] > 0:
        return f"{number(estimate)} (fixed)"
    if np.isnan(estimate):
        return f"No estimate ({span(lower, upper)})"
    return with_interval(estimate, lower, upper)


def _interval_words(fit: Fit, names: Iterable[str]) -> str:
    level = f"{100 * fit.settings['level']:g}%"
    if fit.engine == "pymc":
        return f"Bayesian (PyMC): posterior median and {level} equal-tailed credible interval."
    kinds = " or ".join(METHODS[kind] for kind in intervals_used(fit, names))
    interval = f" and {level} {kinds} confidence interval" if kinds else ""
    return f"Maximum likelihood (MCEM): estimate{interval}."


def _side_by_side(name: str, fits: list[Fit], names: list[str], errors: bool) -> Table:
    frames = [fit.estimates.loc[names, COLUMNS].add_prefix(f"{fit.engine}_") for fit in fits]
    shown = pd.DataFrame(index=pd.Index(names, name="quantity"))
    for fit in fits:
        rows = fit.estimates.loc[names]
        shown[NAME[fit.engine]] = rows.apply(as_in_a_journal, axis="columns")
        if errors:
            shown["SE" if fit.engine == "mcem" else "SD"] = rows["se"]
    caption = " ".join([SUBJECTS[name], *(_interval_words(fit, names) for fit in fits)])
    return Table(name, caption, pd.concat(frames, axis=1), shown)


def _lead(fits: list[Fit], names: pd.DataFrame, subject: str) -> Table:
    shown = pd.DataFrame(index=names.index)
    values = pd.DataFrame(index=names.index)
    for fit, heading in product(fits, names):
        rows = fit.estimates.loc[names[heading]].set_axis(names.index)
        title = f"{heading}, {SCHOOL[fit.engine]}" if len(fits) > 1 else heading
        shown[title] = rows.apply(as_in_a_journal, axis="columns")
        for column in ("estimate", "lower", "upper"):
            values[f"{fit.engine}_{heading.lower().replace(' ', '_')}_{column}"] = rows[column]
    led = names.to_numpy().ravel()
    caption = " ".join([subject, *(_interval_words(fit, led) for fit in fits)])
    values = values.rename_axis(str(names.index.name).lower())
    return Table("accuracy", caption, values, shown, labelled=True)


def _in_words(fit: Fit) -> str:
    """The first headline estimate."""
    first = fit.study.headline[0]
    row = fit.estimates.loc[first]
    if np.isnan(row["estimate"]):
        return f"The data give no point estimate of {first}, only bounds."
    engine = "maximum likelihood" if fit.engine == "mcem" else "the posterior median"
    return f"By {engine}, {first} is {as_in_a_journal(row)}."


def _opening(result: Result) -> list[Block]:
    """What to believe: the arithmetic, the model, and which interval to report."""
    if not isinstance(result, ComparisonData):
        unchecked = (
            "Neither the other engine nor a fit check was run; `goldless compare` does both."
        )
        return [Text(unchecked, "One engine only.", "untestable")]
    check = result.fit_check
    both = result._schools()
    return [
        Text(result.explanation, VERDICT_LEADS[result.verdict], result.verdict),
        Text(check.explanation, "Model fit.", check.status),
        Text(f"{both.comparison} {both.advice}", LEADS[both.status], both.status),
    ]


def _warnings(result: Result) -> list[Block]:
    """A box for each of the gravest causes, and the rest folded away."""
    causes = by_cause(notice for notice in result.warnings if notice.code != "poor-fit")
    blocks: list[Block] = []
    for title, notices in causes[:MOST_BOXES]:
        codes = ", ".join(dict.fromkeys(notice.code for notice in notices))
        text = " ".join(notice.message for notice in notices)
        blocks.append(Text(text, f"{title or 'Warning'} ({codes}).", "warning"))
    if rest := [notice for cause in causes[MOST_BOXES:] for notice in cause.notices]:
        codes = ", ".join(dict.fromkeys(notice.code for notice in rest))
        items = [f"{notice.message} ({notice.code})" for notice in rest]
        blocks.append(Items(items, fold=f"{plural(len(rest), 'more warning')}: {codes}."))
    return blocks


def finding(result: Result, design: Presenter[Any]) -> list[Block]:
    """What to believe, the estimates, and every warning."""
    fits = fits_of(result)
    lead = design.lead()
    headline = result.study.headline
    blocks = [*_opening(result), _lead(fits, lead, design.lead_subject()), Text(_in_words(fits[0]))]
    if isinstance(result, ComparisonData) and result.prior_refits is not None:
        blocks.append(Text(refit_sentence(result.prior_refits)))
    blocks += _warnings(result)
    led = set(lead.to_numpy().ravel())
    if rest := [name for name in headline if name not in led][:FOREST_ROWS]:
        blocks.append(_side_by_side("overview", fits, rest, errors=False))
    return [*blocks, replace(_side_by_side("headline", fits, headline, errors=False), hidden=True)]


def data(study: Study) -> list[Block]:
    """Where the subjects came from, and who was left out, and how their tests were chosen."""
    dropped = [notice.message for notice in study.warnings if notice.code in DROPPED]
    read = f"{study.rows_read:,} rows were read, and " if study.rows_read else "In all, "
    account = f"{read}{study.subjects:,} subjects enter the model."
    rule = filter(None, [study._rule_in_words()])
    blocks: list[Block] = [
        Text(" ".join([account, *(dropped or ["None was left out."]), *study.coding, *rule]))
    ]
    if labels := labels_of(study):
        pairs = "; ".join(f"{label} is {name}" for name, label in labels.items())
        blocks.append(Text(f"In the file and in commands, {pairs}.", "Names.", "verbatim"))
    return blocks


def model(design: Presenter[Any]) -> list[Block]:
    """The model in words and in equations, and its assumptions."""
    return [
        Text(design.model()),
        *in_order(design.equations()),
        Text("The model assumes the following."),
        Items(design.assumptions()),
    ]


def estimates(result: Result) -> list[Block]:
    """Every estimate, as a forest plot and as tables."""
    fits = fits_of(result)
    study = result.study
    names = study.headline[: FOREST_ROWS * MOST_FORESTS]
    blocks = list[Block]()
    for scale, alike in by_scale(result, names).items():
        for rows in np.array_split(alike, -(-len(alike) // FOREST_ROWS)):
            panel = partial(plots.forest, result, names=rows.tolist())
            caption = f"The headline estimates: {scale}.{first_of(len(names), len(study.headline))}"
            height = 1.0 + 0.31 * len(rows)
            blocks.append(Figure(f"forest_{len(blocks) + 1}", caption, [panel], height))
    combined = set(_combined(study))
    primary = [name for name in primary_names(study) if name not in combined]
    in_primary = combined.union(primary)
    blocks.append(_side_by_side("estimates", fits, primary, errors=True))
    if derived := [name for name in reported_names(result) if name not in in_primary]:
        blocks.append(_side_by_side("derived", fits, derived, errors=True))
    if moved := getattr(study, "at_prevalence", None):
        blocks.append(Text(moved_in_words(moved)))
    blocks += map(Text, interval_sentences(fits[0]))
    if "biased" in fits[0].tables:
        caption = "Biased estimates, for comparison only. Do not report them as accuracy or risk."
        blocks.append(Table("biased", caption, fits[0].tables["biased"]))
    return blocks


def _combined(study: Study) -> list[str]:
    return [name for name, quantity in study._reported.items() if quantity.combined]


def combinations(result: Result) -> list[Block]:
    """Each rule's accuracy, if any was asked for."""
    study = result.study
    names = sorted(_combined(study), key=lambda name: study._reported[name].tests)
    return [_side_by_side("combinations", fits_of(result), names, errors=True)] if names else []


def assumption(result: Result) -> list[Block]:
    """The sensitivity analysis, if the design has one."""
    variants = result.study.variants()
    if not isinstance(result, ComparisonData) or result.assumption is None or variants is None:
        return []
    names = result.assumption["name"].unique()[:6]
    panels = [partial(plots.assumption, result, name=name) for name in names]
    caption = (
        f"Maximum likelihood as the {variants.assumption} varies, with Wald-type intervals where "
        "an estimate has a standard error."
    )
    return [
        Figure("assumption", caption, panels, height=2.3),
        Table("assumption", caption, result.assumption),
    ]
