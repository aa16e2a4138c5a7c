"""The papers' own algorithms: that they get there, and that they say so only when they do."""

import pickle
import shlex

import numpy as np
import pytest
from chance import errors_allowed
from scipy import stats
from scipy.special import logsumexp
from typer.testing import CliRunner

from goldless import comparison, mcem, studies
from goldless.cli import app
from goldless.mcem.designs.crossed import algorithm as crossed
from goldless.mcem.designs.crossed.model import Model
from goldless.mcem.designs.crossed.starts import starting_parameters
from goldless.mcem.designs.ordinal_raters import XIE
from goldless.mcem.papers import xie_2013 as metropolis
from support import (
    codes,
    compared_expected,
    expected_kang,
    named_study,
    simulated,
    simulated_study,
)

KANG = expected_kang()


def published(study, **options):
    return mcem.fit(study, seed=1, algorithm="published", interval="louis", **options)


def assert_reaches_the_maximum(fit):
    """A shortfall of g in log-likelihood moves no estimate by more than sqrt(2 g) errors."""
    default = mcem.fit(fit.study, seed=2, interval="louis")
    allowed = 0.05 + 3 * np.hypot(fit.log_likelihood_error, default.log_likelihood_error)
    ours, theirs = (one.estimates.loc[fit.study.headline] for one in (fit, default))
    assert fit.converged
    assert default.log_likelihood - fit.log_likelihood < allowed
    assert not (
        (ours["estimate"] - theirs["estimate"]).abs() > np.sqrt(2 * allowed) * ours["se"]
    ).any()
    assert fit.settings["acceleration"] == []
    assert fit.tables["trace"]["step"].nunique() == 1
    assert fit.tables["trace"]["gap"].iloc[0] >= fit.settings["gap"]


def test_kang_reaches_the_maximum_though_noise_defeats_the_stopping_rule():
    fit = published(KANG, iterations=200)
    assert_reaches_the_maximum(fit)
    assert fit.tables["trace"]["draws"].tolist() == [10_000] * 200
    assert "stopping-rule" in codes(fit)


@pytest.mark.parametrize("options", [{"mc_size": 10**12}, {"e_step": "exact"}])
def test_without_noise_kangs_rule_ends_the_run(options):
    fit = published(KANG, **options)
    assert_reaches_the_maximum(fit)
    assert len(fit.tables["trace"]) < 100
    assert "stopping-rule" not in codes(fit)


def test_kangs_two_e_steps_wander_alike_and_in_inverse_proportion_to_m():
    def wandering(e_step, mc_size):
        trace = published(KANG, e_step=e_step, mc_size=mc_size, iterations=400).tables["trace"]
        return trace["gap"][50:].mean()

    # The mean of 350 correlated gaps has a relative error of about 7%, so a ratio has 10%.
    usual = wandering("binomial", 50)
    ratios = wandering("augmented", 50) / usual, 100 * wandering("binomial", 5000) / usual
    assert np.abs(np.log(ratios)).max() < 0.1 * errors_allowed(2)


def test_a_run_that_falls_short_says_so_and_keeps_its_own_estimate():
    fit, default = published(KANG, iterations=2), mcem.fit(KANG, seed=1, interval="none")
    assert not fit.converged
    assert "not-converged" in codes(fit)
    assert fit.settings["gap"] == pytest.approx(
        default.log_likelihood - fit.log_likelihood, abs=1e-4
    )
    assert fit.estimates["estimate"]["prevalence"] == fit.tables["trace"]["prevalence"].iloc[-1]
    assert fit.estimates["mle"].to_numpy() == pytest.approx(default.estimates["estimate"], abs=1e-2)
    assert "did not reach the maximum" in comparison.report(fit)


@pytest.mark.thorough
def test_the_comparison_never_swaps_in_the_default_algorithm():
    posterior = compared_expected().pymc
    short = comparison.compare(published(posterior.study, iterations=2), posterior)
    assert short.verdict == "disagree"
    assert "Use the default algorithm" in short.explanation
    assert comparison.compare(published(posterior.study), posterior).verdict == "agree"


@pytest.mark.parametrize("name", ["hawkins", "dawid-skene"])
def test_the_exact_methods(name):
    assert_reaches_the_maximum(published(named_study(name)))


@pytest.mark.slow
def test_witte_climbs_at_the_best_point_of_the_grid():
    fit = published(simulated_study("screening", model={"specificity": None}, subjects=300))
    assert_reaches_the_maximum(fit)
    assert (np.diff(fit.tables["trace"]["log_likelihood"]) > -1e-9).all()
    specificity = fit.estimates.loc["specificity"]
    assert specificity["estimate"] == pytest.approx(round(specificity["mle"], 3), abs=1e-9)


def test_the_chain_draws_the_rater_effects_from_their_posterior():
    """With two raters, the posterior can be summed on a grid."""
    study = simulated_study("expert-panel", subjects=15, raters=2)
    rng = np.random.default_rng(1)
    parameters = starting_parameters(study, 1, rng)
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 4, 21)] * 2), axis=-1).reshape(-1, 2)
    log_joint = np.array([crossed.log_joint(parameters, study, c) for c in grid])
    weights = np.exp(log_joint - logsumexp(log_joint))

    last = metropolis.Missing(np.zeros((1, 15), int), np.zeros((1, 15)), np.full((1, 2), 0.3))
    c = metropolis.e_step(parameters, metropolis.ratings_of(study), last, 8000, rng).c
    for power in (1, 2):
        batches = (c**power).reshape(20, -1, 2).mean(axis=1)
        errors = (batches.mean(axis=0) - weights @ grid**power) / stats.sem(batches)
        assert np.abs(errors).max() < errors_allowed(4, freedom=19)


def test_the_m_step_recovers_the_parameters_from_complete_data():
    """With d, b and c known, 24,000 ratings leave standard errors of at most about 0.05."""
    study = simulated_study("ordinal-raters", subjects=3000, raters=8)
    model, data, rng = Model(study), metropolis.ratings_of(study), np.random.default_rng(1)
    truth = starting_parameters(study, 0, rng)
    d = rng.choice(3, (1, 3000), p=truth["prevalence"])
    z = metropolis.Missing(d, rng.normal(size=(1, 3000)), rng.normal(size=(1, 8)))
    state = d[0, data.subject]
    shift = truth["sigma"][state] * z.b[0, data.subject] + truth["tau"][state] * z.c[0, data.rater]
    category = ((rng.normal(size=len(state)) - shift)[:, None] > truth["cutpoints"][state]).sum(1)
    start, bounds = starting_parameters(study, 1, rng), model.bounds.subset(slice(model.width))
    found = model.pack(metropolis.m_step(start, data._replace(category=category), z, bounds))
    assert found == pytest.approx(model.pack(truth), abs=0.05 * errors_allowed(len(found)))


def test_xies_schedule_is_followed_and_scaled_by_mc_size():
    assert (len(XIE.sizes), XIE.sizes[49:51], XIE.sizes[79:81]) == (200, [50, 200], [200, 1000])
    study = simulated_study("ordinal-raters", subjects=20, raters=4)
    fit = published(study, mc_size=20, iterations=85, starts=2)
    assert fit.tables["trace"]["draws"].tolist() == [1] * 50 + [4] * 30 + [20] * 5
    assert not fit.settings["stopping_rule_met"]


@pytest.mark.thorough
def test_zhang_reaches_the_maximum():
    assert_reaches_the_maximum(published(named_study("zhang-normal"), mc_size=300))


@pytest.mark.slow
def test_xie_reaches_the_maximum():
    assert_reaches_the_maximum(published(simulated_study("ordinal-raters", subjects=80, raters=8)))


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        (named_study("dependent-tests"), {}, "cannot take --dependence"),
        (named_study("risk-factor"), {}, "cannot take --covariates"),
        (named_study("hawkins"), {"mc_size": 10}, "takes no --mc-size"),
        (named_study("dawid-skene"), {"e_step": "multinomial"}, "leave out --e-step"),
        (KANG, {"mc_size": 0}, "mc_size must be a whole number"),
        (KANG, {"mc_size": 10**18}, "--mc-size can be at most"),
        (KANG, {"algorithm": "default", "mc_size": 10}, "is for --algorithm published"),
        (KANG, {"algorithm": "paper"}, "algorithm"),
    ],
)
def test_what_a_paper_cannot_do_is_refused_by_name(study, options, cause):
    with pytest.raises(studies.InputError, match=cause):
        mcem.fit(study, **{"algorithm": "published"} | options)


def test_the_command_saves_a_result_whose_report_repeats_it(tmp_path):
    simulated("latent-class")[0].to_csv(tmp_path / "a.csv", index=False)
    flags = "--tests t1,t2,t3 --algorithm published --mc-size 500 --iterations 50 --seed 1"
    saved = str(tmp_path / "a.goldless")
    words = ["fit", "latent-class", str(tmp_path / "a.csv"), *shlex.split(flags), "--save", saved]
    run = CliRunner().invoke(app, words)
    assert "By the method of Kang et al. 2013" in run.stdout
    page = comparison.report(comparison.load(saved))
    assert "--algorithm=published --mc-size=500" in page
    assert "as in Kang et al. 2013, ending with M = 500" in page


def test_a_fit_can_be_pickled():
    fit = published(KANG, iterations=3)
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
