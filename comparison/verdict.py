"""The flat-prior mode against the maximum likelihood estimate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..studies.errors import listing
from ..studies.results.fit import Fit, is_published

AGREE, WEAKLY_IDENTIFIED, DISAGREE = VERDICTS = ("agree", "weakly-identified", "disagree")
STANDARD_ERRORS = 0.05
MONTE_CARLO_ERRORS = 3.0
NO_MLE = "no-mle"
# What two searches that stop a little short of one maximum can differ by.
LOG_LIKELIHOOD_FLOOR = 0.005
BOUNDARY_FLOOR = 1e-3
# The likelihood is even in a scale, so it is flat to second order where that scale is 0.
NEGLIGIBLE_SCALE = 0.05


class Judgement(NamedTuple):
    """A verdict, its reason in words, and each estimand's `difference` and `tolerance`."""

    verdict: str
    explanation: str
    agreement: pd.DataFrame


def _agreement(mle: Fit, mode: Fit) -> pd.DataFrame:
    kinds = pd.Series(mle.study.quantities)[mle.estimates.index]
    records = mle.study._reported
    kinds[[name for name in kinds.index if records[name].family == "correlation"]] = "ratio"
    kinds[(kinds == "ratio") & kinds.index.isin(mle.study.headline)] = "real"
    # A likelihood ratio follows from the accuracy, and is infinite on a boundary.
    ours = mle.estimates[kinds != "ratio"]
    theirs = mode.estimates.loc[ours.index]
    # Pooled estimates, and a published algorithm's, are not the maximum. That has its own column.
    table = pd.DataFrame({"mle": ours.get("mle", ours["estimate"]), "mode": theirs["estimate"]})
    table["difference"] = table["mode"] - table["mle"]
    # On a boundary, the one-sided interval gives the scale. It is short if the event is rare.
    width = (ours["upper"] - ours["lower"]).fillna(1 / STANDARD_ERRORS / mle.study._individuals)
    on_boundary = (STANDARD_ERRORS * width).clip(mle.study._least_share, BOUNDARY_FLOOR)
    tolerance = np.fmax(
        (STANDARD_ERRORS * ours["se"].where(ours["se"] > 0)).fillna(on_boundary),
        MONTE_CARLO_ERRORS * np.hypot(ours["mc_error"], theirs["mc_error"]),
    )
    at_zero = (kinds[table.index] == "scale") & (table["mle"] < NEGLIGIBLE_SCALE)
    table["tolerance"] = np.fmax(tolerance, NEGLIGIBLE_SCALE * at_zero) + ours.get("ambiguity", 0)
    undefined = table["mle"].isna() & ~table.index.isin(mle.study.headline)
    # A coefficient with no finite estimate has none to match. Its groups' values stand for it.
    undefined |= (pd.Series(mle.study.quantities)[table.index] == "real") & ours["se"].isna()
    return table.assign(agrees=table["difference"].abs() <= table["tolerance"])[~undefined]


def judge(mle: Fit, mode: Fit) -> Judgement:
    """Compare the log-likelihoods first, and then every estimand."""
    table = _agreement(mle, mode)
    lead = mode.log_likelihood - mle.log_likelihood
    error = np.hypot(mle.log_likelihood_error, mode.log_likelihood_error)
    shortfall = mle.settings["gap"] if mle.converged and lead > 0 else 0.0
    allowed = LOG_LIKELIHOOD_FLOOR + MONTE_CARLO_ERRORS * error + shortfall
    finding = (
        f"The maximum log-likelihood is {mle.log_likelihood:.3f} by MCEM and "
        f"{mode.log_likelihood:.3f} by a separate search in PyMC (tolerance {allowed:.3f})"
    )
    if not abs(lead) <= allowed:
        better, other = ("PyMC", "MCEM") if lead > 0 else ("MCEM", "PyMC")
        fell_short = lead > 0 and is_published(mle)
        remedy = "Use the default algorithm" if fell_short else "Search from more starts"
        explanation = (
            f"{finding}. {better} found the better maximum, by {abs(lead):.3f}: {other} stopped "
            f"early or at a local maximum. {remedy} before you report either."
        )
        return Judgement(DISAGREE, explanation, table)
    if not table["agrees"].all():
        explanation = (
            f"{finding}, yet the two estimates differ, so the data cannot choose a value for "
            f"{listing(table.index[~table['agrees']])}. Report intervals, not point estimates, or "
            "add information: more data, known values or priors."
        )
        return Judgement(WEAKLY_IDENTIFIED, explanation, table)
    if any(notice.code == "unidentified" for notice in mle.warnings):
        explanation = (
            f"{finding}, but the likelihood is flat there: other estimates fit as well as these."
        )
        return Judgement(WEAKLY_IDENTIFIED, explanation, table)
    return Judgement(AGREE, f"{finding}, and every estimate matches.", table)
