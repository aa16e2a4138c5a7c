"""The report's account of a coverage study."""

from functools import partial

import pandas as pd

from ...studies.options import command
from ...studies.results.fit import METHODS, POOLED, default_priors_of
from ...studies.results.numbers import number, span
from ...studies.simulators.scenarios import scenario_names
from .. import plots
from ..results.coverage import CoverageData
from ..results.size import SizeData
from .advice import apart, warnings
from .blocks import Block, Figure, Section, Table, Text
from .publication import prior_flags, versions

MOST_ZIPPED = 7


def finding(result: CoverageData) -> list[Block]:
    """Each method's range of coverage, and every warning."""
    settings = result.settings
    by_method = result.rows.groupby("method", sort=False)["coverage"]
    ranges = "; ".join(
        f"{METHODS.get(m, m)} {span(c.min(), c.max()) if c.notna().any() else 'unknown'}"
        for m, c in by_method
    )
    text = (
        f"In {settings['replicates']:,} simulated studies, the share of "
        f"{100 * settings['level']:g}% intervals that held the truth was, "
        f"over the estimands: {ranges}."
    )
    return [
        Text(text),
        *warnings(result.warnings),
    ]


def _with_errors(rows: pd.DataFrame, measures: list[str], digits: int) -> pd.DataFrame:
    shown = rows[["estimand", "method"]].copy()
    for name in measures:
        pairs = zip(rows[name], rows[f"{name}_mcse"], strict=True)
        shown[name] = [
            f"{number(value, digits)} ({number(error, digits)})" for value, error in pairs
        ]
    return shown


def details(result: CoverageData) -> list[Block]:
    """The plots and the measures."""
    rows = result.rows
    height = min(1.3 + 0.1 * (len(rows) + rows["estimand"].nunique()), 9.5)
    caption = "Coverage, with 95% Monte Carlo intervals. The line is the nominal level."
    shown = _with_errors(rows, ["coverage", "length"], 3).join(
        rows[["flag", "failed", "unconverged"]]
    )
    errors = _with_errors(rows, ["bias", "empirical_sd", "mean_se", "mse"], 4)
    blocks: list[Block] = [
        Figure("coverage", caption, [partial(plots.coverage, result)], height),
        Table("coverage", "Intervals, with Monte Carlo standard errors in brackets.", rows, shown),
        Table("errors", "Estimates, with Monte Carlo standard errors in brackets.", rows, errors),
    ]
    if len(result.verdicts):
        caption = "Whether the two engines found the same maximum of the likelihood."
        blocks.append(Table("verdicts", caption, result.verdicts))
    if len(result.selection):
        blocks.append(Table("selection", "The model that each criterion picked.", result.selection))
    for n, (estimand, of_estimand) in enumerate(
        list(rows.groupby("estimand", sort=False))[:MOST_ZIPPED], 1
    ):
        panels = [
            partial(plots.zip_plot, result, estimand=estimand, method=m)
            for m in of_estimand["method"]
        ]
        caption = (
            f"Zip plot of {estimand}: intervals ranked by how nearly they miss. Misses are black."
        )
        blocks.append(Figure(f"zip_{n}", caption, panels, height=2.3, columns=3))
    return blocks


def reproduction(result: CoverageData) -> list[Block]:
    """The command and the versions."""
    settings = result.settings
    options = {name: settings[name] for name in ("replicates", "resamples", "level", "seed")}
    options |= {"methods": ",".join(settings["methods"]), "prior": prior_flags(settings["priors"])}
    if "credible" in settings["methods"] and default_priors_of(settings) != POOLED:
        options["default_priors"] = default_priors_of(settings)
    name = settings["scenario"]
    named = name in scenario_names() or name.lower().endswith(".toml")
    words = [
        "coverage",
        name if named else "FILE",
        f"--{'no-' * (not settings['verdicts'])}verdicts",
    ]
    note = [] if named else [Text("FILE is the saved fit, or the scenario written as TOML.")]
    return [Text(command(words, options), style="code"), *note, versions(result.versions)]


def sample_size(result: SizeData) -> list[Section]:
    """The answer, the sizes that were tried, and how to repeat the search."""
    settings = result.settings
    curve = result.curve
    answer, step = apart(result.explanation)
    caption = "The interval's median half-width, by the number of subjects."
    shown = curve.rename(columns={"lower": "lower quartile", "upper": "upper quartile"})
    evidence: list[Block] = [
        Figure("size", caption, [partial(plots.size, result)], height=3.4),
        Table("size", "The sizes that were tried.", curve, shown),
    ]
    options = {n: settings[n] for n in ("estimand", "half_width", "level", "replicates", "seed")}
    named = settings["scenario"] in scenario_names() or settings["scenario"].endswith(".toml")
    line = command(["size", settings["scenario"] if named else "FILE"], options)
    return [
        Section(
            "Finding",
            [Text(answer), *warnings(result.warnings, [step]), *evidence * (not curve.empty)],
        ),
        Section("Reproducing this", [Text(line, style="code"), versions(result.versions)]),
    ]
