"""The report's opening, its data, and its estimates."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...studies.errors import listing
from ...studies.results.fit import COLUMNS, Fit
from ...studies.study import Study
from .. import plots
from ..plots.style import NAME
from ..results.comparison import ComparisonData, Result, fits_of, primary_names
from ..verdict import AGREE, DISAGREE, NO_MLE, WEAKLY_IDENTIFIED
from .blocks import Block, Figure, Items, Table, Text
from .formats import number
from .presenter import Presenter

VERDICT_LEADS = {
    AGREE: "The engines agree.",
    WEAKLY_IDENTIFIED: "The estimates are weakly identified.",
    DISAGREE: "The engines disagree.",
    NO_MLE: "Only the priors identify this model.",
}
INTERVAL_WORDS = {
    "profile": "profile-likelihood",
    "louis": "Wald-type (Louis information)",
    "bootstrap-normal": "normal bootstrap",
    "bootstrap-percentile": "percentile bootstrap",
}
FOREST_ROWS, MOST_FORESTS = 24, 4


def with_interval(row: pd.Series) -> str:
    """An estimate and its interval in words."""
    if np.isnan(row["lower"]):
        return number(row["estimate"])
    if row["lower"] == row["upper"]:
        return f"{number(row['estimate'])} (fixed)"
    return f"{number(row['estimate'])} ({number(row['lower'])} to {number(row['upper'])})"


def _interval_words(fit: Fit) -> str:
    level = f"{100 * fit.settings['level']:g}%"
    if fit.engine == "pymc":
        return f"PyMC: posterior median and {level} equal-tailed credible interval."
    if fit.settings["interval"] == "none":
        return "MCEM: maximum likelihood estimate."
    kind = INTERVAL_WORDS[fit.settings["interval"]]
    return f"MCEM: maximum likelihood estimate and {level} {kind} confidence interval."


def _side_by_side(name: str, fits: list[Fit], names: list[str], errors: bool) -> Table:
    frames = [fit.estimates.loc[names, COLUMNS].add_prefix(f"{fit.engine}_") for fit in fits]
    shown = pd.DataFrame(index=pd.Index(names, name="quantity"))
    for fit in fits:
        rows = fit.estimates.loc[names]
        shown[NAME[fit.engine]] = rows.apply(with_interval, axis="columns")
        if errors:
            shown["SE" if fit.engine == "mcem" else "SD"] = rows["se"]
    caption = " ".join(map(_interval_words, fits))
    return Table(name, caption, pd.concat(frames, axis=1), shown)


def _in_words(fit: Fit) -> str:
    """The first headline estimate, and the range of each kind of the others."""
    first, *rest = fit.study.headline
    row, values = fit.estimates.loc[first], fit.estimates["estimate"]
    if np.isnan(row["estimate"]):
        return f"The data give no point estimate of {first}, only bounds."
    engine = "maximum likelihood" if fit.engine == "mcem" else "the posterior median"
    sentences = [f"By {engine}, {first} is {with_interval(row)}."]
    for kind, group in values[rest].dropna().groupby(lambda name: name.split("[")[0], sort=False):
        if len(group) == 1:
            sentences.append(
                f"{group.index[0]} is {with_interval(fit.estimates.loc[group.index[0]])}."
            )
        else:
            ends = [
                f"{number(group[name])} for {name}" for name in (group.idxmin(), group.idxmax())
            ]
            sentences.append(f"The estimates of {kind} run from {ends[0]} to {ends[1]}.")
    return " ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)


def finding(result: Result) -> list[Block]:
    """The estimates, the verdict, the fit, and every warning."""
    fits = fits_of(result)
    blocks: list[Block] = [Text(_in_words(fits[0]))]
    if isinstance(result, ComparisonData):
        check = result.fit_check
        blocks.append(Text(result.explanation, VERDICT_LEADS[result.verdict], result.verdict))
        blocks.append(Text(check.explanation, "Model fit.", check.status))
    else:
        unchecked = (
            "Neither the other engine nor a fit check was run; `goldless compare` does both."
        )
        blocks.append(Text(unchecked, "One engine only.", "untestable"))
    blocks += [
        Text(notice.message, f"Warning: {notice.code}.", "warning")
        for notice in result.warnings
        if notice.code != "poor-fit"
    ]
    return [*blocks, _side_by_side("headline", fits, result.study.headline, errors=False)]


def data(study: Study) -> list[Block]:
    """Where the subjects came from, and who was left out."""
    dropped = [notice.message for notice in study.warnings if notice.code.startswith("dropped")]
    read = f"{study.rows_read:,} rows were read, and " if study.rows_read else "In all, "
    account = f"{read}{study.subjects:,} subjects enter the model."
    return [Text(" ".join([account, *(dropped or ["None was left out."]), *study.coding]))]


def model(design: Presenter[Any]) -> list[Block]:
    """The model and its assumptions."""
    return [Text(f"{design.model()} It assumes the following."), Items(design.assumptions())]


def estimates(result: Result) -> list[Block]:
    """Every estimate, as a forest plot and as tables."""
    fits, study = fits_of(result), result.study
    names, blocks = study.headline[: FOREST_ROWS * MOST_FORESTS], list[Block]()
    for n, rows in enumerate(np.array_split(names, -(-len(names) // FOREST_ROWS)), 1):
        panel = partial(plots.forest, result, names=rows.tolist())
        caption = "The headline estimates and their intervals."
        blocks.append(Figure(f"forest_{n}", caption, [panel], 1.0 + 0.31 * len(rows)))
    primary = primary_names(study)
    blocks.append(_side_by_side("estimates", fits, primary, errors=True))
    if derived := [name for name in study.quantities if name not in set(primary)]:
        blocks.append(_side_by_side("derived", fits, derived, errors=True))
    method = fits[0].estimates.get("interval")
    for kind in ("profile", "wilson") if method is not None else ():
        if kind != fits[0].settings["interval"] and (method == kind).any():
            swapped = listing(method.index[method == kind], 12)
            blocks.append(
                Text(f"That interval would fail for {swapped}, so a {kind} interval stands in.")
            )
    if (
        method is not None
        and fits[0].settings["interval"] == "profile"
        and (method == "louis").any()
    ):
        own = listing(method.index[method == "profile"], 24)
        blocks.append(Text(f"Profile intervals are for {own}. The rest are Wald-type."))
    if "biased" in fits[0].tables:
        caption = "Biased estimates, for comparison only. Do not report them as accuracy or risk."
        blocks.append(Table("biased", caption, fits[0].tables["biased"]))
    return blocks


def assumption(result: Result) -> list[Block]:
    """The sensitivity analysis, if the design has one."""
    variants = result.study.variants()
    if not isinstance(result, ComparisonData) or result.assumption is None or variants is None:
        return []
    names = result.assumption["name"].unique()[:6]
    panels = [partial(plots.assumption, result, name=name) for name in names]
    caption = f"MCEM's estimates, with Wald-type intervals, as the {variants.assumption} varies."
    return [
        Figure("assumption", caption, panels, height=2.3),
        Table("assumption", caption, result.assumption),
    ]
