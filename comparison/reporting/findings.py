"""The report's opening, its data, and its estimates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...studies.accuracy import moved_in_words
from ...studies.errors import Command, Notice, Option, Remedy
from ...studies.labels import labels_of
from ...studies.quantities import MAX_SCALE
from ...studies.reading.covariates import reference_of
from ...studies.results.fit import (
    COLUMNS,
    ODDS_RATIOS,
    Fit,
    described,
    given_priors,
    is_pooled,
    is_published,
)
from ...studies.results.numbers import number
from ...studies.results.ranking import merged
from ...studies.study import Study
from .. import plots
from ..plots.estimates import by_scale
from ..plots.style import school
from ..results.comparison import ComparisonData, Result, primary_names, reported_names
from ..results.headline import LEADS
from ..results.words import capital, in_words, prose, quantity_label, quantity_words, term_words
from ..verdict import AGREE, DISAGREE, NO_MLE, WEAKLY_IDENTIFIED
from . import notation
from .advice import apart, in_order, warnings
from .blocks import Block, Figure, Items, Table, Text, first_of
from .intervals import as_in_a_journal, in_a_grid
from .methods import interval_sentences
from .presenter import Presenter
from .view import View

VERDICT_LEADS = {
    AGREE: "The engines agree.",
    WEAKLY_IDENTIFIED: "The estimates are weakly identified.",
    DISAGREE: "The engines disagree.",
    NO_MLE: "Only the priors identify this model.",
}
# What a posterior's table may have, besides the columns of every fit.
FURTHER = ("mean", "p_positive")

SUBJECTS = {
    "headline": "The main estimates.",
    "both_schools": "The main estimates by maximum likelihood and by Bayesian inference.",
    "overview": "The other main estimates.",
    "estimates": "The estimates in full.",
    "derived": "Predictive values, likelihood ratios and Youden's index.",
    "combinations": "Tests taken together, with any dependence that the model has.",
}
# More intervals than this on one line would break.
MOST_ABREAST = 4
FOREST_ROWS = 24
MOST_FORESTS = 4
DROPPED = ("dropped-rows", "dropped-raters")


def capped(fits: list[Fit], names: Sequence[str]) -> list[str]:
    """A sentence, if an SD's confidence interval ends where the search does."""
    scales = [name for name in names if fits[0].study.quantities[name] == "scale"]
    if not any((fit.estimates["upper"][scales] == MAX_SCALE).any() for fit in fits):
        return []
    return [f"A limit of {MAX_SCALE:g} for an SD is the largest value searched, not an estimate."]


def reference_group(study: Study, slopes: Sequence[str]) -> list[str]:
    """A sentence on what these coefficients compare prevalence with, if that is one group."""
    reference = reference_of(study)
    of_prevalence = any(study._reported[name].acts_on is None for name in slopes)
    if not (reference and of_prevalence):
        return []
    return [f"The reference group was {term_words(reference, study)}."]


def _interval_words(fits: list[Fit], names: Sequence[str]) -> str:
    kinds = f"{capital('; '.join(described([fit], names) for fit in fits))}."
    return " ".join([kinds, *capped(fits, names)])


def _side_by_side(name: str, fits: list[Fit], names: list[str], errors: bool) -> Table:
    frames = []
    shown = pd.DataFrame(index=pd.Index(names, name="quantity"))
    for fit in fits:
        rows = fit.estimates.loc[names]
        frames.append(rows.filter([*COLUMNS, *FURTHER]).add_prefix(f"{fit.engine}_"))
        shown[school(fit.engine, rows)] = rows.apply(as_in_a_journal, axis="columns")
        if errors and "mean" in rows:
            shown["Mean"] = rows["mean"].where(rows["estimate"].notna())
        if errors:
            shown["SD" if fit.engine == "pymc" else "Pooled SD" if is_pooled(fit) else "SE"] = rows[
                "se"
            ]
        if "p_positive" in rows and rows["p_positive"].notna().any():
            shown["P(positive)"] = rows["p_positive"].round(3)
    caption = f"{SUBJECTS[name]} {_interval_words(fits, names)}"
    caption += " SE is the standard error." * ("SE" in shown)
    caption += " SD is that of the posterior." * ("SD" in shown or "Pooled SD" in shown)
    caption += " P(positive) is a posterior probability." * ("P(positive)" in shown)
    return Table(name, caption, pd.concat(frames, axis=1), shown)


def _odds_ratios(fits: list[Fit], names: list[str]) -> Table:
    def exponentiated(fit: Fit) -> pd.DataFrame:
        ratios = {column: fit.estimates[ratio] for column, ratio in ODDS_RATIOS.items()}
        return fit.estimates.assign(**ratios).loc[names]

    tables = {fit.engine: exponentiated(fit) for fit in fits}
    frames = [rows[list(ODDS_RATIOS)].add_prefix(f"{engine}_") for engine, rows in tables.items()]
    shown = {
        school(e, rows): rows.apply(as_in_a_journal, axis="columns") for e, rows in tables.items()
    }
    caption = f"Odds ratios: the exponential of each coefficient. {_interval_words(fits, names)}"
    caption = " ".join([caption, *reference_group(fits[0].study, names)])
    terms = [quantity_words(name, fits[0].study).removeprefix("coefficient of ") for name in names]
    worded = pd.DataFrame(shown).set_axis(pd.Index(terms, name="Odds ratio of"))
    return Table("odds_ratios", caption, pd.concat(frames, axis=1), worded, labelled=True)


def _lead(fits: list[Fit], names: pd.DataFrame, subject: str) -> Table:
    shown = pd.DataFrame(index=names.index)
    values = pd.DataFrame(index=names.index)
    for fit, heading in product(fits, names):
        rows = fit.estimates.loc[names[heading]].set_axis(names.index)
        title = f"{heading}: {school(fit.engine, rows)}" if len(fits) > 1 else heading
        shown[title] = rows.apply(as_in_a_journal, axis="columns")
        for column in ("estimate", "lower", "upper"):
            values[f"{fit.engine}_{heading.lower().replace(' ', '_')}_{column}"] = rows[column]
    led = names.to_numpy().ravel()
    caption = f"{subject} {_interval_words(fits, list(led))}"
    values = values.rename_axis(str(names.index.name).lower())
    if shown.shape[1] <= MOST_ABREAST:
        return Table("accuracy", caption, values, shown, labelled=True)
    grids = {
        school(fit.engine, fit.estimates): names.map(lambda n, f=fit: in_a_grid(f.estimates.loc[n]))
        for fit in fits
    }
    stacked = pd.concat(grids, names=["Method"])
    return Table("accuracy", caption, values, stacked, labelled=True, banded=True)


def main_names(view: View) -> list[str]:
    """The headline quantities, and any others in the design's own table that were estimated."""
    estimates = view.quoted.estimates
    led = [name for name in view.design.lead().to_numpy().T.ravel() if estimates["se"][name] != 0]
    led += [name for name in view.design.also_told() if name in estimates.index]
    return list(dict.fromkeys([*view.study.headline, *led]))


def main_table(view: View) -> Table:
    """A manuscript's table, with a row for each main quantity."""
    table = _side_by_side("headline", view.fits, main_names(view), errors=False)
    return replace(table, most_rows=2 * FOREST_ROWS)


def predictive_check(view: View) -> list[str]:
    """A sentence on the posterior predictive check, if the report leads with a posterior."""
    assert view.comparison
    check = view.comparison.fit_check
    found = {"G²": check.predictive_p, "the largest residual correlation": check.predictive_pair_p}
    told = [f"{p:.2g} for {what}" for what, p in found.items() if np.isfinite(p)]
    if not (told and view.is_bayesian):
        return []
    return [f"The posterior predictive p-value was {in_words(told)}."]


def _opening(view: View) -> list[Block]:
    """What to believe: the arithmetic, the model, and which interval to report."""
    if not (result := view.comparison):
        unchecked = (
            "The engines were not checked against each other, nor the model against the data."
        )
        return [Text(unchecked, "No checks were run.", "untestable")]
    both = result._schools()
    fit = " ".join([apart(result.fit_check.explanation)[0], *predictive_check(view)])
    return [
        Text(apart(result.explanation)[0], VERDICT_LEADS[result.verdict], result.verdict),
        Text(fit, "Model fit.", result.fit_check.status),
        Text(f"{both.comparison} {both.advice}", LEADS[both.status], both.status),
    ]


def next_steps(view: View) -> list[Remedy]:
    """What to run next, apart from the remedy of any warning."""
    if not (result := view.comparison):
        return [("Check the computation and the model's fit with ", Command("compare"), ".")]
    steps: list[Remedy] = []
    if result.verdict == DISAGREE:
        option = (
            Option("algorithm", "default") if is_published(view.main.fits[0]) else Option("starts")
        )
        steps.append(
            ("The engines disagree. Report nothing until they agree, and try ", option, ".")
        )
    for notice in in_order(result.fit_check.warnings):
        steps.append(("The model fits poorly. ", *notice.remedy))
    advised = any(notice.code == "prior-driven" for notice in view.warnings)
    has_priors = view.is_bayesian and given_priors(result.pymc.settings)
    if has_priors and view.refits is None and not advised:
        steps.append(("Show what other priors give, with ", Option("vary_priors", True), "."))
    return steps


def worded_warnings(view: View) -> list[Notice]:
    """The warnings in order, with a reader's words for the quantities that they name."""
    notices = (one.notice for one in merged(in_order(view.warnings)))
    return [replace(n, message=prose(n.message, view.study)) for n in notices]


def finding(view: View) -> list[Block]:
    """What to believe, the estimates, every warning, and what to do next."""
    lead = view.design.lead()
    headline = view.study.headline
    table = _lead(view.fits, lead, view.design.lead_subject())
    # The opening speaks of both methods, so the one that was chosen goes above it.
    blocks = [table, *_opening(view)] if view.others else [*_opening(view), table]
    led = set(lead.to_numpy().ravel())
    if rest := [name for name in headline if name not in led][:FOREST_ROWS]:
        blocks.append(_side_by_side("overview", view.fits, rest, errors=False))
    blocks.append(replace(_side_by_side("headline", view.fits, headline, False), hidden=True))
    return blocks + warnings(view.warnings, next_steps(view))


def other_school(view: View) -> list[Block]:
    """The main estimates by both engines, where the report leads with only one."""
    if not view.others:
        return []
    table = _side_by_side("both_schools", list(view.main.fits), view.study.headline, errors=False)
    if not view.other_warnings:
        return [table]
    which = "posterior" if view.posterior in view.others else "maximum likelihood fit"
    return [
        table,
        Text(f"These warnings concern only the {which}."),
        *warnings(view.other_warnings),
    ]


def data(study: Study) -> list[Block]:
    """Where the subjects came from, and who was left out, and how their tests were chosen."""
    dropped = [notice.message for notice in study.warnings if notice.code in DROPPED]
    read = f"{study.rows_read:,} rows were read, and " if study.rows_read else "In all, "
    account = f"{read}{study.subjects:,} subjects enter the model."
    rule = filter(None, [study._rule_in_words()])
    coding, step = apart(" ".join(study.coding))
    text = " ".join([account, *(dropped or ["None was left out."]), coding, *rule])
    blocks = [Text(text), *warnings((), [step])]
    if labels := labels_of(study):
        pairs = "; ".join(f"{label} is {name}" for name, label in labels.items())
        blocks.append(Text(f"In the file and in commands, {pairs}.", "Names.", "verbatim"))
    return blocks


def model(design: Presenter[Any]) -> list[Block]:
    """The model in words and in equations, and its assumptions."""
    return [
        Text(" ".join(design.model())),
        *notation.in_order(design.equations()),
        Text("The model assumes the following."),
        Items(design.assumptions()),
    ]


def forests(result: Result) -> list[Figure]:
    """The headline estimates, in a forest plot for each scale."""
    headline = result.study.headline
    names = headline[: FOREST_ROWS * MOST_FORESTS]
    figures = list[Figure]()
    for scale, alike in by_scale(result, names).items():
        for rows in np.array_split(alike, -(-len(alike) // FOREST_ROWS)):
            panel = partial(plots.forest, result, names=rows.tolist())
            caption = f"The main estimates: {scale}.{first_of(len(names), len(headline))}"
            height = 1.0 + 0.31 * len(rows)
            figures.append(Figure(f"forest_{len(figures) + 1}", caption, [panel], height))
    return figures


def estimates(view: View) -> list[Block]:
    """Every estimate, as a forest plot and as tables."""
    fits, study, result = view.fits, view.study, view.shown
    blocks = list[Block](forests(result))
    combined = set(_combined(study))
    primary = [name for name in primary_names(result) if name not in combined]
    in_primary = combined.union(primary)
    blocks.append(_side_by_side("estimates", fits, primary, errors=True))
    if slopes := [name for name in primary if study._reported[name].is_log_odds_ratio]:
        blocks.append(_odds_ratios(fits, slopes))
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


def combinations(view: View) -> list[Block]:
    """Each rule's accuracy, if any was asked for."""
    study = view.study
    names = sorted(_combined(study), key=lambda name: study._reported[name].tests)
    return [_side_by_side("combinations", view.fits, names, errors=True)] if names else []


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
    table = result.assumption
    labels = table["assumed"].map(number) + np.where(table["converged"], "", "\ndid not converge")
    cells = table.assign(label=labels, cell=table.apply(in_a_grid, axis="columns"))
    grid = cells.pivot(index="label", columns="name", values="cell").loc[labels.unique(), names]
    grid.columns = [quantity_label(name, result.study) for name in names]
    shown = pd.concat({"": grid}, names=["Kind", "Assumed value"])
    return [
        Figure("assumption", caption, panels, height=2.3),
        Table("assumption", caption, table, shown, labelled=True, banded=True),
    ]
