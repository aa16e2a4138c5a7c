"""The check of a table of estimates: against the maximum, or else against the posterior."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...studies.errors import Notice, listing, plural
from ...studies.proportions import normal_quantile
from ...studies.quantities import RANGES
from ...studies.results.fit import Fit, given_priors
from ...studies.study import Array
from ..results.check import LABELS_SWAPPED, LOCAL_MAXIMUM, NOT_REPRODUCED, REPRODUCED, Finding
from ..results.words import METHODS
from .at_maximum import Placing, compared, place
from .causes import likely_cause
from .labels import order_in_words, positions_of, relabelled_values, their_order

MAXIMUM = "maximum likelihood estimates"
# Their sampler's error is unknown. This is that of a median of 1,000 effective draws, in SDs.
THEIR_ERROR = 0.04
# What a limit may differ by, in standard errors, besides its rounding.
LIMIT_TOLERANCE = 0.1
SAMPLED_LIMIT_TOLERANCE = 0.35


class _Candidate(NamedTuple):
    """Their values beside one of our summaries."""

    against: str
    values: pd.DataFrame
    order: Array | None


def _posterior_summaries(posterior: Fit, claims: pd.DataFrame) -> list[_Candidate]:
    study = posterior.study
    names = list(claims.index)
    theirs = claims["estimate"]
    order = their_order(study, posterior.parameters, names, theirs.to_numpy())
    draws = relabelled_values(study, posterior.parameters, order)[:, positions_of(study, names)]
    with np.errstate(invalid="ignore"):
        sd = draws.std(axis=0, ddof=1)
        # A ratio's SD rests on its few largest draws, and its quartiles do not.
        spread = np.subtract(*np.quantile(draws, [0.75, 0.25], axis=0)) / 1.35
    our_error = np.sqrt(np.pi / 2 / posterior.estimates["ess_bulk"].min())
    allowance = 3 * np.hypot(THEIR_ERROR, np.nan_to_num(our_error)) * np.nan_to_num(spread)
    tolerance = claims["estimate_rounding"].to_numpy() + allowance
    summaries = {
        "posterior medians": np.median(draws, axis=0),
        "posterior means": draws.mean(axis=0),
    }
    return [
        _Candidate(against, compared(theirs, ours, sd, tolerance), order)
        for against, ours in summaries.items()
    ]


def check_estimates(mle: Fit | None, posterior: Fit | None, claims: pd.DataFrame) -> Finding:
    """A lesser peak is looked for before a posterior summary, which could match it by chance."""
    placing = None
    candidates = []
    if mle:
        placing = place(mle, claims["estimate"], claims["estimate_rounding"].to_numpy())
        candidates.append(_Candidate(MAXIMUM, placing.values, placing.order))
    settled = placing and (placing.values["matches"].all() or placing.level or placing.lesser_peak)
    if posterior and not settled:
        summaries = _posterior_summaries(posterior, claims)
        bayesian = not mle or given_priors(posterior.settings)
        candidates += [one for one in summaries if bayesian or one.values["matches"].all()]
    against, values, order = min(candidates, key=_misfit)

    fit = mle if against == MAXIMUM else posterior
    assert fit is not None
    verdict, explanation, cause = _verdict(fit, against, values, order, placing)
    values = values.assign(given=claims["given"])
    notices = placing.warnings if placing else []
    if claims[["lower", "upper"]].notna().to_numpy().any():
        values = values.assign(lower=claims["lower"], upper=claims["upper"])
        if verdict == REPRODUCED:
            sentence, notice = _limits([fit for fit in (mle, posterior) if fit], claims, values)
            explanation += sentence
            notices = notices + notice
    known = placing and (against == MAXIMUM or np.isfinite(placing.deficit))
    return Finding(
        verdict=verdict,
        explanation=explanation,
        cause=cause,
        against=against,
        log_likelihood=placing.log_likelihood if placing and known else np.nan,
        deficit=placing.deficit if placing and known else np.nan,
        values=values,
        warnings=tuple(notices),
    )


def _misfit(candidate: _Candidate) -> tuple[bool, float]:
    values = candidate.values
    return not values["matches"].all(), float(values["distance"].abs().clip(None, 100).sum())


def faults_in_words(values: pd.DataFrame, unit: str) -> str:
    """The values that do not match, the furthest first."""
    faulty = values[~values["matches"]].sort_values("distance", key=abs, ascending=False)

    def one(row: pd.Series) -> str:
        distance = f", {abs(row['distance']):.1f} {unit} away" * bool(np.isfinite(row["distance"]))
        return f"{row.name} ({row['theirs']:.4g} against {row['ours']:.4g}{distance})"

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
            f"Their values sit{under} on a lesser peak of the likelihood, "
            f"{at_maximum.lesser_peak:.3f} below the maximum. They differ from it in {faults}."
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


def _our_limits(fit: Fit, names: list[str]) -> dict[str, Array]:
    """The limits (2, name) by each usual method of one school."""
    rows = fit.estimates.reindex(names)
    level = fit.settings["level"]
    if fit.engine == "pymc":
        draws = np.sort(fit.study.estimands(fit.parameters)[:, positions_of(fit.study, names)], 0)
        span = int(level * len(draws))
        with np.errstate(invalid="ignore"):
            first = (draws[span:] - draws[:-span]).argmin(axis=0)
        return {
            "equal-tailed credible": rows[["lower", "upper"]].to_numpy().T,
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
    fits: list[Fit], claims: pd.DataFrame, values: pd.DataFrame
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
        for method, ours in _our_limits(fit, names).items():
            with np.errstate(invalid="ignore"):
                gap = np.where(theirs == ours, 0, np.abs(theirs - ours.clip(least, most)))
                near = np.isnan(theirs) | (gap <= tolerance)
            misses[method] = claims.index[~near.all(axis=0)], float(np.nansum(gap))
    method = min(misses, key=lambda method: (len(misses[method][0]), misses[method][1]))
    level = f"{100 * fits[0].settings['level']:g}%"
    if not len(misses[method][0]):
        return f" Their limits match our {level} {method} intervals.", []
    message = (
        f"Their limits match none of our {level} intervals. The nearest are the {method} ones, "
        f"from which they differ for {listing(misses[method][0])}. The verdict is of the "
        "estimates alone."
    )
    return " Their limits are not ours.", [Notice("other-limits", message)]
