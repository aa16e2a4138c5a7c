"""A fit's intervals, held against the truth from which its study was simulated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from goldless import studies
from goldless.studies.quantities import RANGES

from .case import Case

Score = dict[str, Any]
ROUNDING = 1e-9
# A prediction interval is judged on new sites at these quantiles of the sites' distribution.
NEW_SITES = ndtri((np.arange(1000) + 0.5) / 1000)


def scores(case: Case, fit: studies.Fit) -> dict[str, Score]:
    """The coverage and mean length of each sort of interval that the fit has, and any `p_free`."""
    names = pd.Index([name for name in (*fit.study.headline, "kappa") if name in case.truth])
    if fit.engine == "pymc":  # No equal-tailed interval reaches the end of a range.
        names = names[[case.truth[n] not in RANGES[fit.study.quantities[n]] for n in names]]
    # A quantity that the data cannot determine has no estimate, and bounds for an interval.
    estimated = fit.estimates["estimate"][names].notna().to_numpy()
    found = {
        "headline": _quantities(case, fit, names[estimated]),
        "bounds": _quantities(case, fit, names[~estimated]),
    }
    if "kappa" in names[estimated]:
        found["kappa"] = _score(fit.estimates.loc[["kappa"]], case.truth["kappa"])
    if case.clusters:
        table = fit.tables["clusters"].set_index("cluster")
        table.index = table.index.str.removesuffix(".0")  # As pandas writes a column with gaps.
        truth = pd.Series(case.clusters)[table.index]
        found["cluster"] = _score(table, truth)
        if "p_free" in table:
            free = (truth == 0) | (truth < case.keywords.get("design_prevalence", 0))
            found["p_free"] = {"stated": table["p_free"].round(4).tolist(), "free": free.tolist()}
    if case.sites:
        table = fit.tables["sites"].set_index(["site", "name"])
        found["site"] = _score(table, pd.DataFrame(case.sites).stack()[table.index])
        table = fit.tables["new_site"]
        logits = [mean + sd * NEW_SITES for mean, sd in map(case.new_site.get, table["name"])]
        table = table.loc[table.index.repeat(len(NEW_SITES))]
        found["new site"] = _score(table, expit(np.concatenate(logits)))
    return {sort: score for sort, score in found.items() if score}


def _held(table: pd.DataFrame, truth: Any) -> Any:
    """A mask of the intervals that hold the truth. One that is missing does not."""
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    return (lower - ROUNDING <= np.asarray(truth)) & (np.asarray(truth) <= upper + ROUNDING)


def _score(table: pd.DataFrame, truth: Any) -> Score:
    length = (table["upper"] - table["lower"]).mean()
    return {"coverage": float(_held(table, truth).mean()), "length": float(length)}


def _quantities(case: Case, fit: studies.Fit, names: pd.Index) -> Score:
    """Only the intervals of probabilities count towards the length."""
    if names.empty:
        return {}
    kinds, truth = fit.study.quantities, case.truth
    rows = fit.estimates.loc[names]
    held = _held(rows, [truth[name] for name in names])
    lengths = (rows["upper"] - rows["lower"])[[kinds[name] == "probability" for name in names]]
    missed = rows.index[~held].tolist()
    return {"coverage": float(held.mean()), "length": float(lengths.mean()), "missed": missed}


def malformed(case: Case, fit: studies.Fit, judged: pd.Index) -> Iterator[tuple[str, str]]:
    """Each way in which an interval among the `judged` is no interval, with an example."""
    study, table = fit.study, fit.estimates
    if "interval" in table and table["interval"].isin(["none", "fixed"]).all():
        return
    fixed = table["se"] == 0 if fit.engine == "pymc" else table["interval"] == "fixed"
    free = table[~fixed & table.index.isin(judged)]
    estimate, lower, upper = free["estimate"], free["lower"], free["upper"]
    slack = 1e-6 * (1 + estimate.abs().replace(np.inf, 0))
    outside = (estimate < lower - slack) | (estimate > upper + slack)
    no_width = ~(upper > lower) & estimate.notna()
    if "stepped values" in case.kinds:  # The data may leave no doubt of the best step.
        no_width &= np.array([study._reported[name].family != "cutoff" for name in free.index])
    for kind, where in (("no width", no_width), ("estimate left out", outside)):
        if where.any():
            first = free.loc[where, ["estimate", "lower", "upper"]].iloc[0]
            yield kind, f"{fit.engine}: {first.name} {first.round(4).tolist()}"
