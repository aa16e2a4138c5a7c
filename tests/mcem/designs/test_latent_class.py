"""The latent-class estimator against enumeration, closed forms and nested cases."""

import numpy as np
import pandas as pd
import pytest
from chance import errors_allowed
from scipy import integrate, optimize, stats
from scipy.special import expit

from goldless import mcem, studies
from support import codes, expected_rows, named_study, simulated, simulated_study

DATA = expected_rows(400)
STUDY = studies.latent_class(DATA, tests="t1,t2,t3")


def log_likelihood(results, prevalence, sensitivity, specificity):
    diseased = np.nanprod(np.abs(1 - results - sensitivity), axis=1)
    healthy = np.nanprod(np.abs(results - specificity), axis=1)
    return np.log(prevalence * diseased + (1 - prevalence) * healthy).sum()


def test_likelihood_with_covariates_and_missing_results():
    data, keywords = simulated("latent-class", subjects=300, age_logit=(-2, 0.3), missing=0.15)
    fit = mcem.fit(studies.latent_class(data, **keywords), seed=1, interval="none")
    value = fit.estimates["estimate"]
    risk = expit(
        np.polynomial.polynomial.polyval(data["age"], value.filter(like="coef").to_numpy())
    )
    accuracy = (value.filter(like=name).to_numpy() for name in ("sensitivity", "specificity"))
    results = data[keywords["tests"]].to_numpy(float, na_value=np.nan)
    assert fit.log_likelihood == pytest.approx(log_likelihood(results, risk.to_numpy(), *accuracy))


def test_profile_limits_lie_where_a_general_optimiser_puts_the_likelihood_ratio():
    fit = mcem.fit(STUDY, seed=1)
    for limit in fit.estimates.loc["sensitivity[t1]", ["lower", "upper"]]:
        found = optimize.minimize(
            lambda x, held=limit: (
                -log_likelihood(DATA.to_numpy(), x[0], np.r_[held, x[1:3]], x[3:])
            ),
            [0.3, 0.7, 0.9, 0.9, 0.9, 0.85],
            bounds=[(1e-6, 1 - 1e-6)] * 6,
        )
        cut_off = stats.f.ppf(0.95, 1, fit.settings["profile_degrees"])
        assert 2 * (fit.log_likelihood + found.fun) == pytest.approx(cut_off, abs=0.01)


@pytest.mark.parametrize("e_step", ["binomial", "augmented"])
def test_monte_carlo_steps_reach_the_exact_answer_within_their_stated_error(e_step):
    exact = mcem.fit(STUDY, seed=1, e_step="exact", interval="none").estimates
    fits = [mcem.fit(STUDY, seed=s, e_step=e_step, interval="none", starts=1) for s in range(8)]
    z = [
        ((f.estimates["estimate"] - exact["estimate"]) / f.estimates["mc_error"])[:7] for f in fits
    ]
    assert 0.4 < np.sqrt(np.mean(np.square(z))) < 2
    draws = fits[0].tables["trace"]["draws"]
    assert draws.is_monotonic_increasing
    assert draws.iloc[-1] > draws.iloc[0]


def test_plain_em_climbs_slowly_to_the_same_maximum():
    plain = mcem.fit(STUDY, seed=1, e_step="exact", accelerate=False, interval="none", starts=1)
    quick = mcem.fit(STUDY, seed=1, e_step="exact", interval="none", starts=1)
    assert (np.diff(plain.tables["trace"]["log_likelihood"]) > -1e-9).all()
    assert plain.log_likelihood == pytest.approx(quick.log_likelihood, abs=1e-6)
    assert len(plain.tables["trace"]) > 2 * len(quick.tables["trace"])


def test_too_few_iterations_is_a_warning():
    with pytest.warns(studies.GoldlessWarning, match="not-converged"):
        assert not mcem.fit(STUDY, seed=1, iterations=2, interval="none").converged


def test_bootstrap_error_is_near_louis_and_the_same_for_any_workers():
    study, options = (
        simulated_study("latent-class", subjects=5000),
        {"interval": "bootstrap-normal", "seed": 1},
    )
    louis = mcem.fit(study, seed=1, interval="louis").estimates["se"][study.headline]
    one, two = (mcem.fit(study, resamples=400, workers=n, **options) for n in (1, 2))
    pd.testing.assert_frame_equal(one.estimates, two.estimates)
    assert one.estimates["se"][study.headline].tolist() == pytest.approx(
        louis.tolist(), rel=errors_allowed(len(louis)) / np.sqrt(800)
    )
    assert "exact" in one.settings["refits"]


def test_hui_walter_reproduces_both_tables():
    """Six parameters for six degrees of freedom."""
    data = expected_rows(1000, (0.1, 0.6), sensitivity=(0.9, 0.8), specificity=(0.95, 0.9))
    study = studies.latent_class(data, tests="t1,t2", prevalence="C(group)")
    fit = mcem.fit(study, seed=1, interval="none")
    cells = data.value_counts()
    saturated = (cells * np.log(cells / cells.groupby("group").transform("sum"))).sum()
    assert fit.log_likelihood == pytest.approx(saturated, abs=1e-4)


def test_two_tests_in_one_population_are_refused():
    with pytest.raises(studies.InputError, match=r"5 parameters.*3 degrees of freedom"):
        mcem.fit(studies.latent_class(DATA, tests="t1,t2"))


@pytest.mark.parametrize("given", ["truth", "fixed"])
def test_a_known_truth_gives_plain_proportions(given):
    perfect = {"tests": "t1,t2,t3", "fixed": "sensitivity[t3]=1,specificity[t3]=1"}
    study = studies.latent_class(
        DATA, **{"tests": "t1,t2", "truth": "t3"} if given == "truth" else perfect
    )
    row = mcem.fit(study, seed=1, interval="louis").estimates.loc["sensitivity[t1]"]
    positives = DATA["t1"][DATA["t3"] == 1]
    assert row["estimate"] == pytest.approx(positives.mean(), abs=1e-4)
    assert row["se"] == pytest.approx(positives.sem(ddof=0), rel=1e-3)


def test_difference_under_known_truth_has_the_paired_error():
    study = studies.latent_class(DATA, tests="t1,t2", truth="t3", differences="t1,t2")
    row = mcem.fit(study, seed=1).estimates.loc["sensitivity[t1]-sensitivity[t2]"]
    diseased = DATA[DATA["t3"] == 1]
    # Tests are independent given the class, so the two variances add.
    assert row["se"] == pytest.approx(np.hypot(*diseased[["t1", "t2"]].sem(ddof=0)), rel=1e-3)
    assert row["lower"] < (diseased["t1"] - diseased["t2"]).mean() < row["upper"]


def test_age_in_years_or_decades_is_the_same_fit():
    data, keywords, _ = studies.simulate("kang-1-n500", seed=1)
    decades, years = (
        mcem.fit(studies.latent_class(data.assign(age=unit * data["age"]), **keywords), seed=1)
        for unit in (1, 10)
    )
    assert years.log_likelihood == pytest.approx(decades.log_likelihood, abs=1e-5)
    slopes = [fit.estimates["estimate"]["coefficient[age]"] for fit in (decades, years)]
    assert slopes[0] == pytest.approx(10 * slopes[1], abs=1e-2)
    curves = decades.tables["curves"]
    assert ((curves["lower"] <= curves["estimate"]) & (curves["estimate"] <= curves["upper"])).all()


def test_random_effect_likelihood_matches_adaptive_quadrature():
    study = named_study("dependent-tests")
    fit = mcem.fit(study, seed=1, starts=3, interval="none")
    found, prevalence = fit.parameters, fit.estimates["estimate"]["prevalence"]

    def density(effect):
        total = 0
        rates = (1 - found["specificity"], found["sensitivity"])
        for share, rate, sigma in zip(
            (1 - prevalence, prevalence), rates, found["sigma"], strict=True
        ):
            positive = stats.norm.cdf(stats.norm.ppf(rate) * np.hypot(1, sigma) + sigma * effect)
            total += share * np.where(study.results, positive, 1 - positive).prod(axis=1)
        return total * stats.norm.pdf(effect)

    chances = integrate.quad_vec(density, -9, 9)[0]
    assert fit.log_likelihood == pytest.approx(study.counts @ np.log(chances), abs=2e-3)
    assert "not-converged" not in codes(fit)
