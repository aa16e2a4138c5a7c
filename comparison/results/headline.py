"""What to believe of a comparison: its arithmetic, its model, and which interval to report."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import listing
from ...studies.quantities import RANGES
from ...studies.results.fit import POOLED, Fit, default_priors_of, given_priors
from ...studies.results.numbers import number, span
from .fit_check import FitCheck

# One interval this many times as long as the other tells another story, if the gap is not slight.
# In a bounded range, a gap is slight if it is below both SLIGHT and the shorter interval's length.
LONGER = 2.0
SLIGHT = 0.02
# Within this share of an interval's length from the end of its range, an MLE is on the boundary.
NEAR_THE_END = 0.1
SAME = "same"
DIFFERENT = "different"
ONE_ONLY = "one-only"
LEADS = {
    SAME: "The two schools tell the same story.",
    DIFFERENT: "The two schools differ.",
    ONE_ONLY: "Only one school gives intervals.",
}


class Schools(NamedTuple):
    """Whether the intervals tell the `SAME` story, how they compare, and which to report."""

    status: str
    comparison: str
    advice: str


class _Differences(NamedTuple):
    """The headline quantities on which the schools part, by how they do."""

    excluded: pd.Index
    on_boundary: pd.Index
    distant: pd.Index
    lengths: pd.Index


def _differences(ours: pd.DataFrame, theirs: pd.DataFrame, mle: Fit) -> _Differences:
    estimate = ours["estimate"]
    median = theirs["estimate"]
    ends = np.array([RANGES[mle.study.quantities[name]] for name in ours.index]).reshape(-1, 2)
    confidence, credible = (limits["upper"] - limits["lower"] for limits in (ours, theirs))
    # No credible interval can hold a coefficient that is infinite.
    finite = ours["se"].notna() | (ends[:, 0] > -np.inf)
    outside = finite & ((estimate < theirs["lower"]) | (estimate > theirs["upper"]))
    # An equal-tailed interval stops short of the end of a range, even where the peak is there.
    gap = np.maximum(theirs["lower"] - estimate, estimate - theirs["upper"])
    room = np.minimum(estimate - ends[:, 0], ends[:, 1] - estimate)
    on_boundary = outside & (gap + room < NEAR_THE_END * credible)
    distant = (median < ours["lower"]) | (median > ours["upper"])
    shorter = np.minimum(confidence, credible)
    slight = np.minimum(SLIGHT, shorter).where(np.isfinite(ends).all(axis=1), 0)
    uneven = np.maximum(confidence, credible) > LONGER * shorter + slight
    excluded = outside & ~on_boundary
    masks = excluded, on_boundary, distant & ~excluded, uneven & ~distant & ~excluded
    return _Differences(*(ours.index[mask] for mask in masks))


def _comparison(found: _Differences, ours: pd.DataFrame, theirs: pd.DataFrame) -> str:
    sentences = []
    if len(found.excluded):
        first = found.excluded[0]
        row = theirs.loc[found.excluded[0]]
        sentences.append(
            f"The credible interval of {first}, {span(row['lower'], row['upper'])}, excludes "
            f"its maximum likelihood estimate of {number(ours['estimate'][first])}."
        )
    if len(found.excluded) > 1:
        sentences.append(f"The same goes for {listing(found.excluded[1:], 3)}.")
    if len(found.distant):
        names = listing(found.distant, 3)
        sentences.append(f"The posterior median lies outside the confidence interval for {names}.")
    if len(found.lengths):
        names = listing(found.lengths, 3)
        sentences.append(f"One interval is over twice as long as the other for {names}.")
    if len(found.on_boundary):
        sentences.append(
            f"The credible interval excludes the maximum likelihood estimate of "
            f"{listing(found.on_boundary, 3)} only because that is on or beside a boundary, which "
            "an equal-tailed interval never reaches."
        )
    if ours["lower"].isna().all():
        sentences.insert(0, "No confidence interval was computed.")
    return " ".join(sentences) or "No main estimate lies outside the other school's interval."


def _which_of_two(mle: Fit, posterior: Fit) -> str:
    """Where both were computed soundly, and differ."""
    codes = {notice.code for notice in mle.warnings}
    settings = posterior.settings
    pools = posterior.settings.get("can_pool")
    if given_priors(settings):
        return (
            "Report both: the confidence intervals show what these data say alone, and the "
            "credible intervals what they say with your priors."
        )
    if pools and default_priors_of(settings) == POOLED and codes & {"separation", "unmet-class"}:
        return (
            "Report the credible intervals: some groups or raters have too few results to stand "
            "alone, and the prior pools them."
        )
    advice = "Report the confidence intervals, which rest on no prior."
    if pools and default_priors_of(settings) != POOLED:
        advice += " Many uniform priors together are not weak: try --default-priors pooled."
    return advice


def schools(mle: Fit | None, posterior: Fit, engines_disagree: bool, check: FitCheck) -> Schools:
    """The two intervals of each headline quantity, side by side."""
    caveat = " The model does not fit, so any of them may be biased." * (check.status == "poor")
    unsampled = "The posterior did not converge, so do not report it yet."
    if mle is None:
        advice = "Report the credible intervals, with their priors."
        comparison = "There is no confidence interval to set beside the posterior."
        return Schools(ONE_ONLY, comparison, advice if posterior.converged else unsampled)
    names = [name for name in mle.study.headline if posterior.estimates["se"][name] != 0]
    ours, theirs = (fit.estimates.loc[names] for fit in (mle, posterior))
    found = _differences(ours, theirs, mle)
    differ = any(map(len, (found.excluded, found.distant, found.lengths)))
    status = DIFFERENT if differ else SAME
    comparison = _comparison(found, ours, theirs)
    has_intervals = ours["lower"].notna().any()
    if not has_intervals and not differ:
        status = ONE_ONLY

    if engines_disagree:
        return Schools(status, comparison, "Report neither until the engines agree.")
    if not (mle.converged and has_intervals):
        advice = "Report the credible intervals." if posterior.converged else unsampled
        advice += " MCEM did not converge." * (not mle.converged)
    elif not posterior.converged:
        advice = "Report the confidence intervals, since the posterior did not converge."
    elif differ:
        advice = _which_of_two(mle, posterior)
    else:
        advice = "Report either, and say which."
    return Schools(status, comparison, advice + caveat)
