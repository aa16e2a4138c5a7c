"""Posteriors against conjugate closed forms and independent integration."""

import numpy as np
import pymc as pm
import pytest
from chance import assert_chains_mixed, assert_diagnostics_are_reported, errors_allowed
from scipy import stats

import brute_force
from goldless import mcem, models, studies
from goldless.models.inference.modes import mode_of
from support import (
    codes,
    compared_example,
    compared_expected,
    expected_kang,
    expected_rows,
    reference,
    simulated,
    simulated_study,
)

thorough = pytest.mark.thorough
DATA = expected_rows(400)


def assert_is_beta(fit, name, alpha, beta):
    row, exact = fit.estimates.loc[name], stats.beta(alpha, beta)
    assert row["estimate"] == pytest.approx(exact.median(), abs=4 * row["mc_error"])
    assert row["se"] == pytest.approx(exact.std(), rel=4 / np.sqrt(row["ess_tail"]))


@pytest.mark.parametrize(("defaults", "shape"), [("pooled", 0.5), ("uniform", 1)])
def test_resolver_posterior_matches_conjugate_draws(defaults, shape):
    study = studies.resolver_tables(
        [[60, 20], [10, 30]], resolved=[[20, 15], [10, 12]], positive=[[20, 6], [2, 0]]
    )
    fit, rng = models.fit(study, seed=1, default_priors=defaults), np.random.default_rng(1)
    share = rng.dirichlet(study.specimens + 1, 200_000)
    diseased = share * rng.beta(
        shape + study.positive, shape + study.resolved - study.positive, share.shape
    )
    sensitivity = diseased[:, :2].sum(axis=1) / diseased.sum(axis=1)
    row = fit.estimates.loc["sensitivity[index]"]
    assert row["estimate"] == pytest.approx(np.median(sensitivity), abs=4 * row["mc_error"])
    assert row["lower"] < row["upper"] < 1
    # Jeffreys's density has no bound at 0 or 1, where two of these cells have their modes.
    rate = (study.positive + shape - 1) / (study.resolved + 2 * shape - 2)
    assert mode_of(fit, 1).parameters["p_disease"] == pytest.approx(rate.clip(0, 1), abs=1e-4)


def test_unresolved_cell_has_bounds_in_the_posterior_too():
    study = studies.resolver_tables(
        [60, 20, 10, 30], resolved=[0, 15, 10, 0], positive=[0, 6, 2, 0]
    )
    fit = models.fit(study, seed=1)
    assert np.isnan(fit.estimates["estimate"]["prevalence"])
    assert "unresolved-cell" in codes(fit)


def test_draws_are_labelled_and_keep_their_classes():
    posterior = compared_example("latent-class").pymc.draws["posterior"]
    assert posterior["sensitivity"].dims == ("chain", "draw", "test")
    assert list(posterior["test"]) == ["t1", "t2", "t3"]
    assert ((posterior["sensitivity"] + posterior["specificity"]).mean("test") > 1).all()


def test_too_short_a_run_is_a_warning():
    fit = models.fit(expected_kang(), seed=1, draws=50, tune=50)
    assert "low-ess" in codes(fit)
    assert_diagnostics_are_reported(fit)


def test_a_strong_prior_pulls_and_is_flagged():
    plain = compared_expected().pymc
    pulled = models.fit(plain.study, seed=1, priors={"sensitivity[t2]": (400, 400)})
    before, after = (fit.estimates.loc["sensitivity[t2]"] for fit in (plain, pulled))
    # Both the prior and the likelihood are nearly normal, so their precisions weight them.
    precisions = [stats.beta(400, 400).var() ** -1, before["se"] ** -2]
    expected = np.average([0.5, before["estimate"]], weights=precisions)
    assert after["estimate"] == pytest.approx(expected, abs=after["se"] / 2)
    assert pulled.tables["prior_sensitivity"]["prior_driven"]["sensitivity[t2]"]
    assert "prior-driven" in codes(pulled) - codes(plain)


def test_engines_give_each_row_much_the_same_probability():
    check = compared_expected()
    mle, posterior = (fit.tables["subjects"]["p_disease"] for fit in (check.mcem, check.pymc))
    assert len(mle) == len(posterior) == 500
    assert np.corrcoef(mle, posterior)[0, 1] > 0.999


def test_build_gives_a_plain_model():
    model = models.build(studies.latent_class(DATA, tests="t1,t2,t3"))
    assert isinstance(model, pm.Model)
    assert {rv.name for rv in model.free_RVs} == {"prevalence", "sensitivity", "specificity"}


def test_unidentified_design_is_refused_without_priors():
    with pytest.raises(studies.InputError, match="informative priors"):
        models.fit(studies.latent_class(DATA, tests="t1,t2"))


@thorough
def test_unidentified_design_fits_with_priors():
    priors = {"sensitivity[t1]": (85, 15), "specificity[t1]": (90, 10)}
    fit = models.fit(studies.latent_class(DATA, tests="t1,t2"), priors=priors, seed=1)
    assert_chains_mixed(fit)
    assert {"unidentified", "prior-driven"} <= codes(fit)
    assert fit.estimates["lower"]["prevalence"] < 0.3 < fit.estimates["upper"]["prevalence"]


@thorough
@pytest.mark.parametrize(
    "options",
    [
        {"tests": "t1,t2", "truth": "t3"},
        {"tests": "t1,t2,t3", "fixed": "sensitivity[t3]=1,specificity[t3]=1"},
    ],
)
def test_a_known_truth_gives_the_conjugate_posterior(options):
    study = studies.latent_class(DATA, differences="t1,t2", **options)
    fit = models.fit(study, seed=1, priors={"sensitivity[t1]": (9, 3)})
    found = DATA["t1"][DATA["t3"] == 1]
    assert_is_beta(fit, "sensitivity[t1]", 9 + found.sum(), 3 + (1 - found).sum())
    assert_is_beta(fit, "prevalence", 1 + len(found), 1 + len(DATA) - len(found))
    mode = models.mode(study, seed=1).estimates["estimate"]
    difference = found.mean() - DATA["t2"][DATA["t3"] == 1].mean()
    assert mode["sensitivity[t1]-sensitivity[t2]"] == pytest.approx(difference, abs=1e-4)


@thorough
def test_loo_for_counts_is_that_of_the_subjects():
    """With the truth known, leaving one subject out has a closed form."""
    fit = models.fit(studies.latent_class(DATA, tests="t1,t2", truth="t3"), seed=1)
    given = [np.zeros(len(DATA)), DATA["t3"], DATA["t3"]]
    exact = sum(
        np.log(
            DATA.groupby([group, DATA[test]])[test].transform("size")
            / (DATA.groupby(group)[test].transform("size") + 1)
        ).sum()
        for test, group in zip(("t3", "t1", "t2"), given, strict=True)
    )
    # Each of five parameters costs about 1, known to about sqrt(2 / draws).
    assert fit.criteria["elpd_loo"] == pytest.approx(exact, abs=4 * 5 * np.sqrt(2 / 4000))


@thorough
@pytest.mark.parametrize("effect", ["normal", "mixture"])
def test_mode_likelihood_matches_brute_force(effect):
    data, keywords = simulated("ordinal-raters", subjects=25, raters=3)
    options = {"classes": 2, "subject_effect": effect, "rater_effect": effect}
    mode = models.mode(studies.ordinal_raters(data, **keywords | options), seed=1, starts=2)
    exact = brute_force.log_likelihood(data.to_numpy(float), mode.parameters)
    assert mode.log_likelihood == pytest.approx(exact, abs=0.005 + 4 * mode.log_likelihood_error)


@thorough
def test_screening_samples_cleanly_with_thousands_of_times():
    study = simulated_study("screening", jitter=0.2)
    assert len(np.unique(study.time)) > 2000
    fit = models.fit(study, seed=1, priors={"sensitivity": (50, 50)})
    assert_chains_mixed(fit)
    mle = mcem.fit(study, seed=1, interval="none").estimates
    z = (fit.estimates["estimate"] - mle["estimate"]) / mle["se"]
    assert z.abs().max() < errors_allowed(len(z))


@pytest.mark.slow
def test_five_classes_mix_once_they_are_relabelled():
    fit = models.fit(reference("five-classes"), seed=1)
    assert_chains_mixed(fit)


@thorough
def test_mixture_effects_are_sampled():
    mixtures = {"subject_effect": "mixture", "rater_effect": "mixture"}
    study = simulated_study(
        "expert-panel", model=mixtures, subjects=80, raters=5, mixture=(0.5, 0.9)
    )
    fit = models.fit(study, seed=1, draws=500)
    rows = fit.estimates.loc[study.headline]
    assert_chains_mixed(fit, study.headline)
    assert (abs(rows["estimate"] - [0.7, 0.88, 0.87]) < errors_allowed(3) * rows["se"]).all()
