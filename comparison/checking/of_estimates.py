"""The check of a table of estimates: against the maximum, or else against the posterior."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...studies.errors import Notice, listing, plural
from ...studies.proportions import normal_quantile
from ...studies.quantities import RANGES
from ...studies.results.fit import METHODS, Fit, given_priors
from ...studies.results.numbers import number
from ...studies.study import Array
from ..results.check import (
    LABELS_SWAPPED,
    LOCAL_MAXIMUM,
    NOT_REPRODUCED,
    PASSED,
    REPRODUCED,
    Finding,
)
from .at_maximum import Placing, compared, place
from .causes import likely_cause
from .estimates_file import Claims
from .labels import order_in_words, positions_of, relabelled_values, their_order
from .sampling import diagnosis, errors_allowed, unless_unmixed

MAXIMUM = "maximum likelihood estimates"
# The effective draws that their sampler is taken to have had, if they do not say.
THEIR_DRAWS = 1000
# A match within more standard errors than this says little.
LOOSE = 2.0
# What a limit may differ by, in standard errors, besides its rounding.
LIMIT_TOLERANCE = 0.1
SAMPLED_LIMIT_TOLERANCE = 0.35


class _Candidate(NamedTuple):
    """Their values beside one of our summaries."""

    against: str
    values: pd.DataFrame
    order: Array | None


def _posterior_summaries(
    posterior: Fit, claims: pd.DataFrame, centres: list[str]
) -> list[_Candidate]:
    study = posterior.study
    names = list(claims.index)
    theirs = claims["estimate"]
    order = their_order(study, posterior.parameters, names, theirs.to_numpy())
    draws = relabelled_values(study, posterior.parameters, order)[:, positions_of(study, names)]
    with np.errstate(invalid="ignore"):
        sd = draws.std(axis=0, ddof=1)
        # A ratio's SD rests on its few largest draws, and its quartiles do not.
        spread = np.subtract(*np.quantile(draws, [0.75, 0.25], axis=0)) / 1.35
    # A median of n effective draws has a variance of pi / 2n, in squared SDs. A mean has less.
    their_draws = claims.reindex(columns=["ess_bulk"])["ess_bulk"].fillna(THEIR_DRAWS).to_numpy()
    our_share = np.nan_to_num(1 / posterior.estimates["ess_bulk"].min())
    error = np.sqrt(np.pi / 2 * (1 / their_draws + our_share))
    allowance = errors_allowed(len(names)) * error * np.nan_to_num(spread)
    tolerance = claims["estimate_rounding"].to_numpy() + allowance
    ours = {"median": np.median(draws, axis=0), "mean": draws.mean(axis=0)}
    return [
        _Candidate(f"posterior {centre}s", compared(theirs, ours[centre], sd, tolerance), order)
        for centre in centres
    ]


def check_estimates(mle: Fit | None, posterior: Fit | None, theirs: Claims) -> Finding:
    """A lesser peak is looked for before a posterior summary, which could match it by chance."""
    claims = theirs.table
    summary = theirs.summary
    if summary:  # It says what its values are, so nothing else is tried.
        mle = None
    placing = None
    candidates = []
    if mle:
        placing = place(mle, claims["estimate"], claims["estimate_rounding"].to_numpy())
        candidates.append(_Candidate(MAXIMUM, placing.values, placing.order))
    settled = placing and (placing.values["matches"].all() or placing.level or placing.lesser_peak)
    if posterior and not settled:
        centres = [summary.centre] if summary else ["median", "mean"]
        summaries = _posterior_summaries(posterior, claims, centres)
        bayesian = not mle or given_priors(posterior.settings)
        candidates += [one for one in summaries if bayesian or one.values["matches"].all()]
    against, values, order = min(candidates, key=_misfit)

    fit = mle if against == MAXIMUM else posterior
    assert fit is not None
    verdict, explanation, cause = _verdict(fit, against, values, order, placing)
    loose = (claims["estimate_rounding"] > LOOSE * values["se"]) & (values["se"] > 0)
    if verdict in PASSED and loose.any():
        explanation += f" The rounding of {listing(claims.index[loose])} is too coarse to say much."
    notices = placing.warnings if placing else []
    if claims[["lower", "upper"]].notna().to_numpy().any():
        values = values.assign(lower=claims["lower"], upper=claims["upper"])
        if verdict == REPRODUCED:
            fits = [fit for fit in (mle, posterior) if fit]
            level = summary.level if summary and summary.level else fit.settings["level"]
            sentence, notice = _limits(fits, claims, values, level)
            explanation += sentence
            notices = notices + notice
    known = placing and (against == MAXIMUM or np.isfinite(placing.deficit))
    finding = Finding(
        verdict=verdict,
        explanation=explanation,
        cause=cause,
        against=against,
        log_likelihood=placing.log_likelihood if placing and known else np.nan,
        deficit=placing.deficit if placing and known else np.nan,
        values=values,
        warnings=tuple(notices),
    )
    if not summary:
        return finding
    values = values.join(claims[summary.diagnostics.columns])
    finding = finding._replace(values=values, warnings=(*diagnosis(values), *notices))
    return unless_unmixed(finding, "Their chains")


def _misfit(candidate: _Candidate) -> tuple[bool, float]:
    values = candidate.values
    return not values["matches"].all(), float(values["distance"].abs().clip(None, 100).sum())


def faults_in_words(values: pd.DataFrame, unit: str) -> str:
    """The values that do not match, the furthest first."""
    faulty = values[~values["matches"]].sort_values("distance", key=abs, ascending=False)

    def one(row: pd.Series) -> str:
        distance = f", {abs(row['distance']):.1f} {unit} away" * bool(np.isfinite(row["distance"]))
        gap = abs(row["theirs"] - row["ours"])
        theirs, ours = (number(row[side], 4, width=gap, plain=True) for side in ("theirs", "ours"))
        return f"{row.name} ({theirs} against {ours}{distance})"

    return listing((one(row) for _, row in faulty.iterrows()), 4)


def _verdict(
    fit: Fit, against: str, values: pd.DataFrame, order: Array | None, placing: Placing | None
) -> tuple[str, str, str]:
    """The verdict, its explanation, and any likely cause."""
    at_maximum = placing if against == MAXIMUM else None
    labels = "" if order is None else order_in_words(fit.study, order)
    under = f" with {labels}" * bool(labels)
    faults = faults_in_words(values, "SE" if at_maximum else "SD")
    if not faults or (at_maximum and at_maximum.level):
        precision = "printed precision" + " and Monte Carlo error" * (not at_maximum)
        every = "The value matches" if len(values) == 1 else f"All {len(values):,} values match"
        explanation = f"{every} our {against}{under}, to {precision}."
        if faults:
            explanation = (
                f"Their values fit as well as our {against}{under}, though they differ in "
                f"{faults}. The data cannot choose between them."
            )
        if labels:
            advice = "The fit is the same, so relabel the classes before you read the values."
            return LABELS_SWAPPED, f"{explanation} {advice}", ""
        return REPRODUCED, explanation, ""
    if at_maximum and at_maximum.lesser_peak:
        explanation = (
            f"Their values{f',{under},' * bool(under)} are at a local maximum of the likelihood, "
            f"{at_maximum.lesser_peak:.3f} below the highest in log-likelihood. They differ from "
            f"the highest in {faults}."
        )
        cause = "Their search stopped on a local maximum. More starts would find the higher one."
        return LOCAL_MAXIMUM, explanation, cause

    count = int((~values["matches"]).sum())
    explanation = (
        f"{count:,} of {plural(len(values), 'value')} {'does' if count == 1 else 'do'} not match "
        f"our {against}{f', even{under}' * bool(labels)}: {faults}."
    )
    if at_maximum and np.isinf(at_maximum.deficit):
        explanation += " No parameters of this model were found that give all their values at once."
    return NOT_REPRODUCED, explanation, likely_cause(fit, values)


def _our_limits(fit: Fit, names: list[str], level: float) -> dict[str, Array]:
    """The limits (2, name) by each usual method of one school."""
    rows = fit.estimates.reindex(names)
    if fit.engine == "pymc":
        draws = np.sort(fit.study.estimands(fit.parameters)[:, positions_of(fit.study, names)], 0)
        span = int(level * len(draws))
        with np.errstate(invalid="ignore"):
            first = (draws[span:] - draws[:-span]).argmin(axis=0)
        tails = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="nearest")
        return {
            "equal-tailed credible": tails,
            "highest-density credible": np.take_along_axis(
                draws, np.stack([first, first + span]), 0
            ),
        }
    estimate = rows["estimate"].to_numpy()
    half_width = normal_quantile(level) * np.outer([-1, 1], rows["se"].fillna(0))
    with np.errstate(all="ignore"):
        on_logit = expit(logit(estimate) + half_width / (estimate * (1 - estimate)))
    own = METHODS.get(fit.settings["interval"], "")
    found = {own: rows[["lower", "upper"]].to_numpy().T} if own else {}
    return found | {"Wald": estimate + half_width, "logit-scale Wald": on_logit}


def _limits(
    fits: list[Fit], claims: pd.DataFrame, values: pd.DataFrame, level: float
) -> tuple[str, list[Notice]]:
    """Which of our intervals theirs are; or a warning that they are none."""
    names = list(claims.index)
    least, most = np.array([RANGES[fits[0].study.quantities[name]] for name in names]).T
    theirs = claims[["lower", "upper"]].to_numpy().T.clip(least, most)
    rounding = claims[["lower_rounding", "upper_rounding"]].to_numpy().T
    misses = {}
    for fit in fits:
        errors = SAMPLED_LIMIT_TOLERANCE if fit.engine == "pymc" else LIMIT_TOLERANCE
        tolerance = rounding + errors * values["se"].fillna(0).to_numpy()
        for method, ours in _our_limits(fit, names, level).items():
            with np.errstate(invalid="ignore"):
                gap = np.where(theirs == ours, 0, np.abs(theirs - ours.clip(least, most)))
                near = np.isnan(theirs) | (gap <= tolerance)
            misses[method] = claims.index[~near.all(axis=0)], float(np.nansum(gap))
    method = min(misses, key=lambda method: (len(misses[method][0]), misses[method][1]))
    percent = f"{100 * level:g}%"
    if not len(misses[method][0]):
        return f" Their limits match our {percent} {method} intervals.", []
    message = (
        f"Their limits match none of our {percent} intervals. The nearest are our {method} "
        f"intervals, from which they differ for {listing(misses[method][0])}. The verdict concerns "
        "only the point estimates."
    )
    return " Their limits are not ours.", [Notice("other-limits", message)]
