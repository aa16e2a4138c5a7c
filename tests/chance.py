"""Assertions that hold on any random stream, but for a false alarm in about 10,000."""

import numpy as np
from scipy import stats

from goldless import mcem
from goldless.comparison.fit_checks import check_fit
from goldless.comparison.searching import both_maxima
from goldless.comparison.verdict import judge
from support import codes

FALSE_ALARM = 1e-4


def errors_allowed(comparisons=1, freedom=np.inf):
    """How many standard errors the worst of several may be out, if each error has this freedom."""
    return stats.t.isf(FALSE_ALARM / 2 / comparisons, freedom)


def assert_diagnostics_are_reported(posterior):
    """Each warning is given exactly when its diagnostic is bad."""
    sampler = posterior.draws["sample_stats"]
    effective = posterior.estimates[["ess_bulk", "ess_tail"]].min(axis=None)
    bad = {
        "high-rhat": posterior.estimates["rhat"].max() > 1.01,
        "low-ess": effective < 100 * sampler.sizes["chain"],
        "divergences": sampler["diverging"].any(),
    }
    assert codes(posterior) & set(bad) == {code for code in bad if bad[code]}
    assert posterior.converged == (not bad["high-rhat"] and sampler["diverging"].mean() <= 1 / 200)


def assert_chains_mixed(posterior, names=slice(None)):
    """The chains drew from one distribution, and the fit owns up to any lesser trouble.

    With 8 half chains, R-hat squared is about 1 + chi-squared(7) / ESS. At an ESS of 400, it passes
    1.01 often, and 1.05 about once in 100,000. Divergences come in runs, so a sound model
    may have a few.
    """
    assert posterior.estimates["rhat"][names].max() < 1.05
    assert posterior.draws["sample_stats"]["diverging"].mean() < 0.02
    assert_diagnostics_are_reported(posterior)


def assert_seldom_poor(check, study_of, **options):
    """A true model is called poor once in twenty, and so three times running once in 8,000."""
    for seed in (2, 3):
        if check.status == "poor":
            mle = mcem.fit(study_of(seed), seed=seed, interval="none", **options)
            check = check_fit(mle, None, seed)
    assert check.status == "adequate"


def after_any_longer_search(mle, mode):
    """Either engine may end on a lower maximum, and then `compare` would search for longer."""
    if judge(mle, mode).verdict != "disagree":
        return mle, mode
    again = mcem.fit(mle.study, seed=1, interval="none")
    return both_maxima(again, 1, None, mode.settings["backend"])[:2]
