"""Poor fit is found, and the next model is offered."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from chance import FALSE_ALARM
from scipy import stats

from goldless import comparison, mcem, studies
from goldless.comparison.designs.crossed.fit_check import _rater_correlations
from goldless.comparison.fit_checks import check_fit
from support import (
    codes,
    compared_example,
    compared_reference,
    expected_rows,
    named_study,
    reference,
    simulated,
    simulated_study,
)


def checked(study):
    """The checks, with the MLE standing in for a posterior so that nothing is compiled."""
    mle = mcem.fit(study, seed=1, interval="none")
    point = replace(mle, parameters={n: np.asarray(v)[None] for n, v in mle.parameters.items()})
    return check_fit(mle, point, 1)


@pytest.mark.thorough
def test_dentistry_agrees_and_does_not_fit():
    check = compared_reference("dentistry")
    assert check.fit_check.g_squared == pytest.approx(129.85, abs=0.01)
    assert check.fit_check.degrees_of_freedom == 20
    assert check.fit_check.predictive_p < 0.05
    assert codes(check) & {"poor-fit", "prior-driven"} == {"poor-fit"}


@pytest.mark.parametrize(("shrunk", "doubted"), [(1, False), (0.7, True)])
def test_a_posterior_that_alone_misfits_casts_doubt_on_the_priors(shrunk, doubted):
    data = expected_rows(800, sensitivity=[0.85] * 4, specificity=[0.9] * 4)
    mle = mcem.fit(studies.latent_class(data, tests=list(data)), seed=1, interval="none")
    draw = mle.parameters | {"sensitivity": shrunk * mle.parameters["sensitivity"]}
    point = replace(mle, parameters={n: np.asarray(v)[None] for n, v in draw.items()})
    check = check_fit(mle, point, 1)
    assert check.status == "adequate"
    assert ("priors may conflict" in check.explanation) == doubted


def test_saturated_models_say_so():
    for check in (compared_example("resolver").fit_check, checked(named_study("hui-walter"))):
        assert check.status == "untestable"
        assert "saturated" in check.explanation


def test_the_pair_that_shares_errors_is_blamed():
    truth = {"sensitivity": [0.85] * 6, "specificity": [0.85] * 6, "subjects": 2000}
    data, keywords = simulated("latent-class", **truth)
    data["t5"] = data["t5"].where(data.index % 3 > 0, data["t2"])
    check = checked(studies.latent_class(data, **keywords))
    assert check.status == "poor"
    assert "t2 and t5" in check.explanation


@pytest.mark.thorough
def test_a_true_model_has_uniform_p_values_despite_missing_results():
    truth = {"sensitivity": [0.8] * 4, "specificity": [0.85] * 4, "subjects": 300, "missing": 0.1}
    checks = [checked(simulated_study("latent-class", seed, **truth)) for seed in range(8)]
    assert {check.p_method for check in checks} == {"parametric bootstrap"}
    assert stats.kstest([check.p_value for check in checks], "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("design", "truth", "wrong"),
    [
        ("screening", {"specificity": 0.9}, {"specificity": 0.8}),
        ("expert-panel", {"expert_logit": (-3, 0.1, 0.2)}, {"expert_logit": (-12, 0.1, 0.2)}),
    ],
)
@pytest.mark.thorough
def test_a_wrong_assumption_is_poor_fit(design, truth, wrong):
    assert checked(simulated_study(design, model=wrong, **truth)).status == "poor"


@pytest.mark.thorough
def test_choice_counts_subjects_and_prefers_dependence():
    choice = comparison.choose(reference("dentistry"), loo=False, seed=1)
    row = choice.criteria.loc["independent"]
    assert row["bic"] == pytest.approx(2 * 7465.3847 + 11 * np.log(3869), abs=0.02)
    assert re.search(r"\nprevalence +0\.1961 .*\nsensitivity\[dentist1\] +0\.403[34]", str(choice))
    assert choice.best == {"aic": "random-effect", "bic": "random-effect"}
    changes = choice.estimates.set_index(["model", "name"])["change"]
    assert changes["random-effect", "prevalence"] < -0.05


@pytest.mark.slow
def test_loo_sides_with_aic():
    choice = comparison.choose(reference("dentistry"), seed=1)
    row = choice.criteria.loc["independent"]
    assert choice.best["elpd_loo"] == "random-effect"
    # With 3,869 subjects and a regular model, -2 elpd differs from AIC by much less than 1 each.
    assert -2 * row["elpd_loo"] == pytest.approx(row["aic"], abs=row["parameters"] / 2)
    assert row["elpd_diff"] < -2 * row["elpd_diff_se"]


def test_the_raters_pair_statistic_follows_its_definition():
    data, keywords = simulated("ordinal-raters", subjects=40, raters=4)
    study = studies.ordinal_raters(data, **keywords)
    ratings = np.eye(len(study.categories))[data[list(study.raters)].to_numpy()]
    shares, expected = ratings.mean(axis=(0, 1)), []
    for pair in combinations(range(4), 2):
        a, b = ratings[:, pair[0]], ratings[:, pair[1]]
        others = (np.delete(ratings, pair, axis=1).sum(axis=1) + shares / 2) / 2.5
        together, apart = (((a + b) / 2 - others) ** 2).sum(), (((a - b) / 2) ** 2).sum()
        expected.append(np.log((together + 0.25) / (apart + 0.25)) / 2)
    assert _rater_correlations(study) == pytest.approx(expected)
