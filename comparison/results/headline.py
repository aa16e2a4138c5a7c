"""What to believe of a comparison: its arithmetic, its model, and which interval to report."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.quantities import RANGES
from ...studies.results.fit import POOLED, Fit, default_priors_of, given_priors, is_pooled
from ...studies.results.numbers import number, span
from ...studies.study import Array
from .fit_check import FitCheck
from .words import few

# Two intervals differ if one is this many times as long as the other, and the gap is not slight.
# In a bounded range, a gap is slight if it is below both SLIGHT and the shorter interval's length.
LONGER = 2.0
SLIGHT = 0.02
# Within this share of an interval's length from the end of its range, an MLE is on the boundary.
NEAR_THE_END = 0.1
SAME = "same"
DIFFERENT = "different"
ONE_ONLY = "one-only"
LEADS = {
    SAME: "The maximum likelihood and Bayesian results are consistent.",
    DIFFERENT: "The maximum likelihood and Bayesian results differ.",
    ONE_ONLY: "Only the Bayesian analysis gives intervals.",
}


class Schools(NamedTuple):
    """Whether the two methods' conclusions are the `SAME`, how they compare, and the advice."""

    status: str
    comparison: str
    advice: str


class _Differences(NamedTuple):
    """The headline quantities on which the two methods differ, by how they do."""

    excluded: pd.Index
    on_boundary: pd.Index
    distant: pd.Index
    lengths: pd.Index
    signs: pd.Index


def uneven(one: pd.DataFrame, other: pd.DataFrame, bounded: Array | bool = True) -> pd.Series:
    """Whether one of each quantity's two intervals is much the longer."""
    lengths = [limits["upper"] - limits["lower"] for limits in (one, other)]
    shorter = np.minimum(*lengths)
    slight = np.minimum(SLIGHT, shorter) * bounded
    return np.maximum(*lengths) > LONGER * shorter + slight


def _differences(ours: pd.DataFrame, theirs: pd.DataFrame, mle: Fit) -> _Differences:
    estimate = ours["estimate"]
    median = theirs["estimate"]
    ends = np.array([RANGES[mle.study.quantities[name]] for name in ours.index]).reshape(-1, 2)
    credible = theirs["upper"] - theirs["lower"]
    # No credible interval can hold a coefficient that is infinite.
    finite = ours["se"].notna() | (ends[:, 0] > -np.inf)
    outside = finite & ((estimate < theirs["lower"]) | (estimate > theirs["upper"]))
    # An equal-tailed interval stops short of the end of a range, even where the mode is there.
    gap = np.maximum(theirs["lower"] - estimate, estimate - theirs["upper"])
    room = np.minimum(estimate - ends[:, 0], ends[:, 1] - estimate)
    on_boundary = outside & (gap + room < NEAR_THE_END * credible)
    distant = (median < ours["lower"]) | (median > ours["upper"])
    excluded = outside & ~on_boundary
    lengths = uneven(ours, theirs, np.isfinite(ends).all(axis=1)) & ~distant & ~excluded
    null = np.array([mle.study._reported[name].null for name in ours.index], dtype=float)
    # Each interval lies above the value that means no effect, or below it, or holds it.
    sides = [1 * (each["lower"] > null) - (each["upper"] < null) for each in (ours, theirs)]
    signs = (sides[0] != sides[1]) & ours["lower"].notna()
    masks = excluded, on_boundary, distant & ~excluded, lengths, signs
    return _Differences(*(ours.index[mask] for mask in masks))


def _comparison(found: _Differences, ours: pd.DataFrame, theirs: pd.DataFrame, mle: Fit) -> str:
    estimate, interval = "maximum likelihood estimate", "confidence interval"
    if is_pooled(mle):
        estimate, interval = "pooled estimate", "pooled interval"
    sentences = []
    if len(found.excluded):
        first = found.excluded[0]
        row = theirs.loc[first]
        sentences.append(
            f"The credible interval of {first}, {span(row['lower'], row['upper'])}, excludes "
            f"its {estimate} of {number(ours['estimate'][first])}."
        )
    if len(found.excluded) > 1:
        sentences.append(f"The same is true of {few(found.excluded[1:], 3)}.")
    if len(found.signs):
        first = found.signs[0]
        one, other = (span(*each.loc[first, ["lower", "upper"]]) for each in (ours, theirs))
        sentences.append(
            f"The intervals disagree on whether an effect is shown for {few(found.signs, 3)}. "
            f"{'For the first, the' if len(found.signs) > 1 else 'The'} {interval} is {one}, and "
            f"the credible interval {other}."
        )
    if len(found.distant):
        names = few(found.distant, 3)
        sentences.append(f"The posterior median lies outside the {interval} for {names}.")
    if len(found.lengths):
        names = few(found.lengths, 3)
        sentences.append(f"One interval is over twice as long as the other for {names}.")
    if len(found.on_boundary):
        sentences.append(
            f"The credible interval excludes the {estimate} of {few(found.on_boundary, 3)} only "
            "because that estimate is on or near a boundary, which an equal-tailed interval never "
            "reaches."
        )
    if ours["lower"].isna().all():
        sentences.insert(0, "No confidence interval was computed.")
    return " ".join(sentences) or "No main estimate lies outside the other method's interval."


def _needs_pooling(mle: Fit, posterior: Fit) -> bool:
    """Whether some groups or raters cannot stand alone, and the prior pools them."""
    settings = posterior.settings
    sparse = any(notice.code in ("separation", "unmet-class") for notice in mle.warnings)
    return bool(sparse and settings.get("can_pool") and default_priors_of(settings) == POOLED)


def preferred(mle: Fit, posterior: Fit) -> Fit:
    """The fit that a sentence should quote, where there is room for only one."""
    if not posterior.converged:
        return mle
    has_intervals = mle.converged and mle.estimates["lower"].notna().any()
    rests_on_priors = given_priors(posterior.settings) or _needs_pooling(mle, posterior)
    return mle if has_intervals and not rests_on_priors else posterior


def _which_of_two(mle: Fit, posterior: Fit, found: _Differences) -> str:
    """Where both were computed soundly, and differ."""
    settings = posterior.settings
    if is_pooled(mle):
        return "Report both, with their priors: they are two Bayesian models of the raters."
    if given_priors(settings):
        return (
            "Report both: the confidence intervals show what these data say alone, and the "
            "credible intervals what they say with your priors."
        )
    if _needs_pooling(mle, posterior):
        return (
            "Report the credible intervals: some groups or raters have too few results to be "
            "estimated separately, and the prior pools them."
        )
    if len(found.signs):
        return "Report both, and claim no effect that only one of them shows."
    advice = "Report the confidence intervals, which do not depend on a prior."
    if settings.get("can_pool") and default_priors_of(settings) != POOLED:
        advice += (
            " Uniform priors on many parameters are informative when combined; the pooled default "
            "priors avoid that."
        )
    return advice


def schools(mle: Fit | None, posterior: Fit, engines_disagree: bool, check: FitCheck) -> Schools:
    """The two intervals of each headline quantity, side by side."""
    caveat = " The model does not fit, so the results of either method may be biased." * (
        check.status == "poor"
    )
    unsampled = "The posterior did not converge, so do not report it yet."
    if mle is None:
        advice = "Report the credible intervals, with their priors."
        comparison = "There is no confidence interval to compare with the posterior."
        return Schools(ONE_ONLY, comparison, advice if posterior.converged else unsampled)
    names = [name for name in mle.study.headline if posterior.estimates["se"][name] != 0]
    ours, theirs = (fit.estimates.loc[names] for fit in (mle, posterior))
    found = _differences(ours, theirs, mle)
    differ = any(map(len, (found.excluded, found.distant, found.lengths, found.signs)))
    status = DIFFERENT if differ else SAME
    comparison = _comparison(found, ours, theirs, mle)
    has_intervals = ours["lower"].notna().any()
    if not has_intervals and not differ:
        status = ONE_ONLY

    if engines_disagree:
        return Schools(status, comparison, "Report neither until the engines agree.")
    if any(notice.code == "no-second-class" for notice in (*mle.warnings, *posterior.warnings)):
        return Schools(status, comparison, "Report neither, since the data show no second class.")
    if not (mle.converged and has_intervals):
        advice = "Report the credible intervals." if posterior.converged else unsampled
        advice += " The search for the maximum did not converge." * (not mle.converged)
    elif not posterior.converged:
        kind = "pooled" if is_pooled(mle) else "confidence"
        advice = f"Report the {kind} intervals, since PyMC's posterior did not converge."
    elif differ:
        advice = _which_of_two(mle, posterior, found)
    else:
        advice = "Report either set of intervals, and say which."
    return Schools(status, comparison, advice + caveat)
