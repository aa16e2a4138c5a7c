"""The rules that decide an interval, on the studies that call for them."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import xlogy

from goldless import mcem, studies
from goldless.mcem.maximum import make_estimator
from goldless.studies import interval_rules as rules
from support import codes, simulated

PERFECT = {"sensitivity[reference]": 1, "specificity[reference]": 1}


@pytest.mark.parametrize(
    ("prior", "entries"),
    [
        (rules.even_chance, [0.02, 0.7]),
        (rules.even_logit, [-4.0, 1.0]),
        (rules.even_correlation, [-2.0, 0.4]),
        (rules.positive_sd, [0.1, 3.0]),
    ],
)
def test_a_units_priors_have_the_derivatives_that_they_state(prior, entries):
    step = 1e-6
    below, here, above = (prior(np.array(entries) + shift) for shift in (-step, 0, step))
    assert here.score == pytest.approx((above.value - below.value) / (2 * step), rel=1e-5)
    assert here.information == pytest.approx((below.score - above.score) / (2 * step), rel=1e-5)


@pytest.mark.parametrize("design", ["latent_class", "categorical"])
def test_a_profiles_degrees_follow_the_gain_over_one_class(design):
    data, keywords = simulated("latent-class", subjects=300)
    study = getattr(studies, design)(data, **keywords)
    fit = mcem.fit(study, seed=1)
    positive = data[keywords["tests"]].mean()
    of_one_class = 300 * (xlogy(positive, positive) + xlogy(1 - positive, 1 - positive)).sum()
    expected = 3 * (fit.log_likelihood - of_one_class) / 7
    assert fit.settings["profile_degrees"] == pytest.approx(expected, abs=0.02)


def test_a_known_state_leaves_the_usual_cut_off():
    data, keywords = simulated("latent-class", subjects=100)
    data["state"] = data["t1"].where(data.index < 40)
    fit = mcem.fit(studies.latent_class(data, truth="state", **keywords), seed=1)
    assert fit.settings["profile_degrees"] is None


def test_the_settings_count_the_intervals_that_fell_back():
    data, keywords = simulated("latent-class", subjects=200, specificity=(1, 1, 1))
    data["state"] = data.any(axis=1).astype(int)
    study = studies.latent_class(data, truth="state", **keywords)
    fit = mcem.fit(study, seed=1, interval="louis")
    assert fit.estimates["interval"]["specificity[t1]"] == "profile"
    assert fit.settings["intervals_used"] == fit.estimates["interval"].value_counts().to_dict()
    assert fit.settings["intervals_used"].keys() == {"louis", "profile"}


def test_the_chance_that_a_herd_is_free_is_that_of_a_direct_integral():
    positive = np.array([24, 3, 2, 1, 1, 0, 0, 0])
    data = pd.DataFrame({"herd": list("abcdefgh"), "positive": positive, "tested": 50})
    known = {"sensitivity[test]": 0.9, "specificity[test]": 0.98}
    study = studies.latent_class(
        data, positives="positive", count="tested", fixed=known, cluster="herd", free_clusters=True
    )
    p_free = mcem.fit(study, seed=1, interval="none").tables["clusters"]["p_free"]

    mean, sd = np.meshgrid(np.linspace(-14, 10, 97), np.linspace(0.05, 5.95, 60))
    effect = np.linspace(-6, 6, 241)
    rate = 0.02 + 0.88 * stats.logistic.cdf(mean[..., None] + sd[..., None] * effect)
    by_effect = [stats.binom.pmf(k, 50, rate) * stats.norm.pdf(effect) for k in positive]
    if_infected = integrate.trapezoid(by_effect, effect)[..., None]
    share = np.linspace(0.01, 0.99, 50)
    free = stats.binom.pmf(positive, 50, 0.02)[:, None, None, None] * (1 - share)
    either = free + if_infected * share
    weight = either.prod(axis=0) * (stats.logistic.pdf(mean) * stats.gamma.pdf(sd, 2))[..., None]
    expected = (weight * free / either).sum(axis=(1, 2, 3)) / weight.sum()
    # Laplace's method leaves this much, where one herd is all that shows the mean.
    assert p_free.tolist() == pytest.approx(expected, abs=0.05)


def test_sites_without_a_false_positive_give_a_wide_prediction_and_an_infinite_ratio():
    cells = {"tp": [20, 35, 10, 14], "fp": 0, "fn": [5, 4, 9, 3], "tn": [50, 100, 30, 40]}
    study = studies.latent_class(
        pd.DataFrame(cells).assign(study=list("abcd")),
        cells="tp,fp,fn,tn",
        varying="index",
        site="study",
        site_correlation=0,
        fixed=PERFECT,
    )
    fit = mcem.fit(study, seed=1, workers=1)
    new = fit.tables["new_site"].set_index("name")
    median = fit.estimates.loc[new.index]
    assert (new["lower"] <= median["lower"]).all()
    assert (new["upper"] >= median["upper"]).all()
    assert fit.estimates["estimate"]["lr_positive[index]"] == np.inf
    # No site's own interval is much shorter than if all 220 had been its own.
    own = fit.tables["sites"].query("name == 'specificity[index]'")
    assert (own["lower"] < 1 - 2 / 220).all()


def crowd(ratings, raters=8):
    """Two ratings of each item, by raters in turn who are right nine times in ten."""
    rng = np.random.default_rng(1)
    item = np.arange(ratings) // 2
    rater = rng.random((item.max() + 1, raters)).argsort(axis=1)[:, :2].ravel()[:ratings]
    rating = (item % 3 == 0) ^ (rng.random(ratings) < 0.1)
    data = pd.DataFrame({"item": item, "rater": rater, "rating": 1 * rating})
    return studies.categorical(data, subject="item", rater="rater", rating="rating")


def test_a_crowd_is_pooled_until_its_ratings_far_outnumber_the_squared_parameters():
    enough = 10 * 16**2
    assert make_estimator(crowd(enough - 2)).intervals[0] == "pooled"
    assert make_estimator(crowd(enough)).intervals[0] == "profile"
    asked = mcem.fit(crowd(1000), seed=1, interval="louis", starts=2)
    assert "light-raters" in codes(asked)
    assert asked.estimates["lower"].notna().all()


def test_beyond_forty_tests_the_limits_invert_the_score_test():
    truth = {"subjects": 80, "sensitivity": [0.8] * 41, "specificity": [0.9] * 41}
    data, keywords = simulated("latent-class", **truth)
    fit = mcem.fit(studies.latent_class(data, **keywords), seed=1, starts=2)
    row = fit.estimates.loc["prevalence"]

    def excess(share):
        return abs(row["estimate"] - share) / np.sqrt(share * (1 - share) / 80) - 1.959964

    ends = [optimize.brentq(excess, row["estimate"], end) for end in (1e-6, 1 - 1e-6)]
    assert row[["lower", "upper"]].tolist() == pytest.approx(ends, abs=1e-3)
