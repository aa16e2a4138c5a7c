"""Small herds, no events, tied labels and raters with few ratings."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, gammaln, logit, softmax
from trials import raters
from trials.intervals import crowd

from goldless import comparison, mcem, models, studies
from goldless.comparison.fit_checks import check_fit
from goldless.mcem.designs.categorical.crowd_update import Crowd, Ratings, log_likelihood
from support import codes, numbered, simulated

RATED = {"subject": "item", "rater": "rater", "rating": "rating"}
HALF_CHI_SQUARED = stats.chi2.ppf(0.95, 1) / 2


def holds(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def herds_covered(spread, seed):
    """Ten herds of 20, with three tests."""
    rng = np.random.default_rng(seed)
    truth = expit(logit(0.3) + rng.normal(0, spread, 10))
    diseased = rng.random((200, 1)) < truth.repeat(20)[:, None]
    positive = np.where(diseased, (0.85, 0.8, 0.75), (0.07, 0.05, 0.05))
    data = pd.DataFrame(1 * (rng.random((200, 3)) < positive), columns=["t1", "t2", "t3"])
    study = studies.latent_class(
        data.assign(herd=np.arange(200) // 20), tests="t1,t2,t3", cluster="herd"
    )
    fit = mcem.fit(study, seed=seed, interval="none")
    at_zero = fit.estimates["estimate"]["cluster_sd"] < 0.05
    return fit.tables["clusters"].assign(truth=truth, at_zero=at_zero)


@pytest.mark.thorough
def test_a_herds_interval_is_wide_even_where_herds_look_alike():
    found = []
    for seed in range(100):  # Twelve studies, and more until one has no spread between its herds.
        found.append(herds_covered(0.5, seed))
        herds = pd.concat(found)
        if len(found) >= 12 and herds["at_zero"].any():
            break
    assert herds["at_zero"].any()
    # No herd is known better than it would be from the true states of all 200 animals.
    assert (herds["upper"] - herds["lower"]).min() > 2 * 1.96 * np.sqrt(0.1 * 0.9 / 200)
    assert holds(herds, herds["truth"]).mean() > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 60)


def trial(events_with_placebo):
    """Two arms of 100, screened at four times by a perfect test. The vaccine arm has no events."""
    rows = []
    for subject in range(200):
        onset = 1 + subject % 4 if subject < events_with_placebo else 5
        for time in range(1, min(onset, 4) + 1):
            found = 1 if time == onset else None
            rows.append((subject, time, found or 0, found, ("placebo", "vaccine")[subject >= 100]))
    return pd.DataFrame(rows, columns=["subject", "time", "screen", "confirm", "arm"])


def test_an_arm_with_no_events_gets_one_sided_limits_in_order():
    study = studies.screening(trial(30), covariates="arm", sensitivity=1, specificity=1, at="2,4")
    fit = mcem.fit(study, seed=1, resamples=40)
    arm = fit.estimates.loc[["incidence[2;arm=vaccine]", "incidence[4;arm=vaccine]"]]
    assert (arm[["estimate", "lower"]] == 0).all(axis=None)
    # By the last visit, this is nearly the binomial limit for none of 100.
    assert arm["upper"].iloc[1] == pytest.approx(1 - np.exp(-HALF_CHI_SQUARED / 100), rel=0.05)
    assert 0 < arm["upper"].iloc[0] < arm["upper"].iloc[1]
    assert "unidentified" not in codes(fit)
    for _, curve in fit.tables["group_incidence"].groupby("group"):
        assert curve["upper"].is_monotonic_increasing
        assert (curve["upper"][curve["time"] > 0] > 0).all()


@pytest.mark.parametrize("design", ["latent-class", "categorical"])
def test_a_group_with_no_cases_gets_a_one_sided_limit(design):
    accuracy = {"sensitivity": [0.95] * 4, "specificity": [0.95] * 4}
    data = simulated("latent-class", subjects=400, **accuracy)[0].assign(farm="a")
    free = pd.DataFrame(0, range(100), numbered("t", 4)).assign(farm="b")
    reader = studies.latent_class if design == "latent-class" else studies.categorical
    fit = mcem.fit(
        reader(pd.concat([data, free]), tests=numbered("t", 4), prevalence="farm"), seed=1
    )
    own = fit.estimates.loc[
        "prevalence[farm=b]" if design == "latent-class" else "prevalence[1;farm=b]"
    ]
    assert (own["estimate"], own["lower"]) == pytest.approx((0, 0), abs=1e-4)
    assert own["upper"] == pytest.approx(1 - np.exp(-HALF_CHI_SQUARED / 100), rel=0.05)
    assert "unidentified" not in codes(fit)


@pytest.mark.parametrize("farms", [2, 30])
def test_a_log_odds_ratio_against_a_group_with_no_cases_has_a_lower_limit(farms):
    cases = np.r_[0, np.full(farms - 1, 6)]
    data = pd.DataFrame({"farm": np.repeat(numbered("f", farms), 20)})
    data["t"] = 1 * (np.arange(20) < cases[:, None]).ravel()
    fixed = {"sensitivity[t]": 1, "specificity[t]": 1}
    study = studies.latent_class(data, tests="t", prevalence="farm", fixed=fixed)
    own = mcem.fit(study, seed=1).estimates.loc["coefficient[farm[T.f2]]"]

    def profile(ratio):
        first = np.linspace(-30, 0, 30001)
        none, six = (stats.binom(20, expit(first + shift)) for shift in (0, ratio))
        return (none.logpmf(0) + six.logpmf(6)).max()

    expected = brentq(lambda ratio: profile(20) - profile(ratio) - HALF_CHI_SQUARED, -2, 10)
    assert (own["lower"], own["upper"]) == pytest.approx((expected, np.inf), abs=0.01)


def test_a_stratum_with_no_cases_gets_a_one_sided_limit():
    cells = [(1, 1, 40, 36), (1, 0, 10, 5), (0, 1, 10, 5), (0, 0, 40, 2)]
    rows = [
        (site, index, reference, truth, count)
        for site in "ab"
        for index, reference, size, cases in cells
        for truth, count in ((1, cases * (site == "a")), (0, size - cases * (site == "a")))
    ]
    data = pd.DataFrame(rows, columns=["site", "index", "reference", "resolver", "count"])
    fit = mcem.fit(studies.resolver(data, strata="site", count="count"), seed=1)
    own = fit.estimates.loc["prevalence[site=b]"]
    assert (own["estimate"], own["lower"]) == (0, 0)
    assert own["upper"] == pytest.approx(1 - np.exp(-HALF_CHI_SQUARED / 100), rel=0.05)
    assert "unidentified" not in codes(fit)


@pytest.mark.thorough
def test_labels_hold_still_when_the_classes_tie_on_their_mean_result():
    rng = np.random.default_rng(1)
    rarer = rng.random((800, 1)) < 0.3
    chance = np.where(rarer, [0.9, 0.9, 0.1, 0.1], [0.1, 0.1, 0.9, 0.9])
    data = pd.DataFrame(np.where(rng.random((800, 4)) < chance, "x", "y"), columns=numbered("t", 4))
    data[["t3", "t4"]] = data[["t3", "t4"]].replace({"x": "u", "y": "v"})
    study = studies.categorical(data, tests=numbered("t", 4), classes=2)
    resampled = mcem.fit(study, seed=1, interval="bootstrap-percentile", resamples=100)
    result = comparison.compare(resampled, models.fit(study, seed=1))
    assert result.verdict == "agree"
    rows = [fit.estimates.loc["prevalence[0]"] for fit in (resampled, result.pymc)]
    for row in rows:
        # The classes are all but known, so the interval is nearly binomial.
        assert row["upper"] - row["lower"] < 1.5 * 2 * 1.96 * np.sqrt(0.3 * 0.7 / 800)
        assert row["lower"] < rows[0]["estimate"] < row["upper"]


@pytest.mark.thorough
def test_a_rater_who_missed_a_class_has_no_accuracy():
    rng = np.random.default_rng(1)
    state = rng.choice(3, 300)
    slips = (rng.random((300, 4)) < 0.1) * rng.integers(1, 3, (300, 4))
    ratings = pd.DataFrame((state[:, None] + slips) % 3, columns=numbered("r", 4))
    clear = (state < 2) & ~slips.any(axis=1)
    ratings["guest"] = np.where(clear & (clear.cumsum() <= 40), state, np.nan)
    fit = mcem.fit(studies.categorical(ratings, tests=list(ratings)), seed=1)
    own = fit.estimates.loc["accuracy[guest]"]
    assert np.isnan(own["estimate"])
    assert own["lower"] < (state < 2).mean() < own["upper"]
    assert fit.estimates["estimate"]["p_result[guest=0|0]"] == pytest.approx(1, abs=1e-3)
    assert fit.tables["classes_met"].set_index("rater")["classes_met"]["guest"] == "0, 1"
    assert "guest (saw 0, 1)" in comparison.report(fit)


@pytest.mark.parametrize(
    ("each", "raters", "shares", "right"),
    [(3, 300, [0.25] * 4, 0.9), (3, 100, [0.9, 0.1], 0.9), (2, 100, [0.9, 0.1], 0.85)],
)
@pytest.mark.thorough
def test_a_crowd_of_light_raters_is_pooled(each, raters, shares, right):
    study = crowd(np.random.default_rng(1), 400, each, shares, np.full(raters, right))
    fit = mcem.fit(study, seed=1, starts=1)
    table = fit.estimates
    assert set(table["interval"]) == {"pooled"}
    assert "light-raters" in codes(fit)
    prevalence = table.loc["prevalence[1]"]
    assert abs(prevalence["estimate"] - shares[1]) < 4 * prevalence["se"]
    accuracy = table.loc[[f"accuracy[{rater}]" for rater in study.tests]]
    assert holds(accuracy, right).mean() > 0.9
    assert (accuracy["upper"] - accuracy["lower"]).mean() < 0.5


def test_a_crowd_is_given_no_interval_that_would_not_hold():
    accuracy = np.random.default_rng(1).random((60, 3)) < 0.85
    data = pd.DataFrame({"item": np.arange(60).repeat(3), "rater": np.arange(180) % 20})
    data["rating"] = np.where(accuracy.ravel() == (data["item"] % 2 == 0), "a", "b")
    fit = mcem.fit(studies.categorical(data, **RATED), seed=1, interval="louis")
    assert fit.estimates[["lower", "upper"]].isna().all(axis=None)
    assert any("interval='pooled'" in str(notice) for notice in fit.warnings)


def test_the_pooling_kernel_is_the_dirichlet_multinomial():
    rng, bounds = np.random.default_rng(1), np.array([0, 3, 5])
    logits, sharpness = rng.normal(size=(2, 5)), np.array([0.7, 1.4])
    tallies = rng.integers(0, 30, (2, 5))
    crowd = Crowd(logits, (sharpness - 1) / 0.5, np.array([0.5, 1 / np.sqrt(1 + 6)]))
    found = log_likelihood(crowd, Ratings(tallies, bounds, np.arange(5)))
    for state, rater in np.ndindex(found.shape):
        own = slice(*bounds[rater : rater + 2])
        counts, mean = tallies[state, own], softmax(logits[state, own] * sharpness[rater])
        orders = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
        expected = stats.dirichlet_multinomial.logpmf(counts, 6 * mean, counts.sum()) - orders
        assert found[state, rater] == pytest.approx(expected)


def test_a_band_starts_above_zero_before_the_first_event():
    data = trial(30).drop(columns="arm").astype({"time": float})
    data.loc[(data["subject"] > 196) & (data["time"] == 1), "time"] = 0.5
    fit = mcem.fit(studies.screening(data, sensitivity=1, specificity=1), seed=1, resamples=40)
    upper = fit.tables["incidence"].set_index("time")["upper"]
    assert upper[0.5] > 0
    assert upper.is_monotonic_increasing


@pytest.mark.thorough
def test_few_subjects_with_many_patterns_are_not_called_a_poor_fit():
    def p_value(seed):
        study, _ = raters((100, 5, 5, 5), (0.85, 0.85), False, np.random.default_rng(seed))
        return check_fit(mcem.fit(study, seed=1, interval="none", starts=2), None, 1).p_value

    # Five uniform p-values are all below this one time in 13,000.
    assert any(p_value(seed) > 0.15 for seed in range(5))
