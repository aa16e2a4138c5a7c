"""A poor fit is traced to its cause, also where only priors identify the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from goldless import mcem, studies
from goldless.comparison.additions import any_maximum
from goldless.comparison.fit_checks import check_fit
from goldless.studies.errors import Option
from support import expected_rows, normal_quantiles

PREVALENCES = (0.1, 0.3, 0.5, 0.7)
PERFECT = "sensitivity[reference]=1,specificity[reference]=1"


def farms(first_sensitivity, others=(0.8,), subjects=600, **model):
    """Each farm's expected table, with its own sensitivity of t1."""
    specificity = [0.85] * (1 + len(others))
    data = pd.concat(
        expected_rows(subjects, prevalence, (own, *others), specificity).assign(farm=farm)
        for farm, prevalence, own in zip("ABCD", PREVALENCES, first_sensitivity, strict=True)
    )
    return data, studies.latent_class(data, tests=list(data)[:-1], prevalence="farm", **model)


def checked(study):
    return check_fit(mcem.fit(study, seed=1, interval="none", starts=3), None, 1)


def as_posterior(fit, **changes):
    """One draw, so that nothing need be sampled."""
    draw = fit.parameters | changes
    return replace(fit, engine="pymc", parameters={n: np.asarray(v)[None] for n, v in draw.items()})


def options_of(check):
    return [part for part in check.remedy if isinstance(part, Option)]


def test_a_covariance_that_is_not_identified_does_not_hide_a_poor_fit():
    data, study = farms((0.9, 0.9, 0.3, 0.9), dependence="covariance")
    check = check_fit(None, as_posterior(any_maximum(study, 2)), 1)
    assert (check.status, check.degrees_of_freedom) == ("poor", 4)
    assert check.predictive_p < 0.05
    assert "one of its maxima" in check.explanation
    assert "depends on farm" in check.explanation

    # Any two tables mixed in each farm's own proportion, by a plain EM.
    table = data.groupby(["farm", "t1", "t2"]).size().to_numpy().reshape(4, 4)
    shares = np.c_[PREVALENCES, 1 - np.array(PREVALENCES)]
    classes = np.array([[1, 2, 2, 5], [5, 2, 2, 1]]) / 10
    for _ in range(5000):
        filled = shares[..., None] * classes * (table / (shares @ classes))[:, None]
        shares = filled.sum(axis=2) / table.sum(axis=1, keepdims=True)
        classes = filled.sum(axis=0) / filled.sum(axis=(0, 2))[:, None]
    expected = table.sum(axis=1, keepdims=True) * shares @ classes
    least = stats.power_divergence(table.ravel(), expected.ravel(), lambda_=0).statistic
    assert check.g_squared == pytest.approx(least, abs=0.05)


def test_a_true_model_that_is_not_identified_fits():
    study = farms([0.8] * 4, dependence="covariance")[1]
    check = check_fit(None, as_posterior(any_maximum(study, 2)), 1)
    assert (check.status, check.remedy) == ("adequate", "")
    assert check.g_squared < 1


def test_the_refusal_squares_its_degrees_of_freedom_with_a_count_of_the_cells():
    refusal = farms([0.8] * 4, dependence="covariance")[1].refusal()
    assert "10 parameters, and this design gives 8 degrees of freedom" in refusal
    assert "cells gives 12, but under this model 8 of them fix the other 4" in refusal
    four = expected_rows(500, sensitivity=[0.8] * 4, specificity=[0.8] * 4)
    assert "cells gives 15" in studies.categorical(four, tests=list(four), classes=3).refusal()
    assert "cells" not in studies.latent_class(four, tests="t1,t2").refusal()


@pytest.mark.parametrize("conflict", [False, True])
def test_a_saturated_model_can_still_conflict_with_its_priors(conflict):
    data = expected_rows(500, 0.3, (0.85, 0.7), (0.9, 0.95))
    maximum = any_maximum(studies.latent_class(data, tests=list(data)), 1)
    changes = {"specificity": np.array([0.5, 0.5])} if conflict else {}
    check = check_fit(None, as_posterior(maximum, **changes), 1)
    assert check.status == "untestable"
    assert (check.predictive_p < 0.025) == ("priors may conflict" in check.explanation) == conflict


def test_a_saturated_model_that_cannot_reach_the_counts_fits_poorly():
    """A specificity of 0.9 leaves at least a tenth positive, and only 2% are."""
    data = pd.DataFrame({"t1": [1, 0], "n": [10, 490]})
    known = "sensitivity[t1]=0.9,specificity[t1]=0.9"
    check = checked(studies.latent_class(data, tests="t1", count="n", fixed=known))
    least = stats.power_divergence([10, 490], [50, 450], lambda_=0).statistic
    assert (check.status, check.g_squared) == ("poor", pytest.approx(least, abs=0.01))


def test_a_misfit_between_farms_is_blamed_on_the_accuracy_that_differs():
    data, study = farms((0.95, 0.95, 0.5, 0.9), others=(0.8, 0.9))
    check = checked(study)
    assert options_of(check) == [Option("accuracy", "sensitivity[t1] ~ farm")]
    assert "--" not in check.explanation
    advised = studies.latent_class(
        data, tests="t1,t2,t3", prevalence="farm", accuracy=options_of(check)[0].value
    )
    before, after = (mcem.fit(each, seed=1, interval="none") for each in (study, advised))
    gain = float(check.explanation.partition("deviance by ")[2].partition(",")[0])
    assert gain == pytest.approx(2 * (after.log_likelihood - before.log_likelihood), abs=0.1)


def test_a_test_whose_accuracy_differs_on_every_farm_leaves_two_tests_nothing_to_check():
    accuracy = ["sensitivity[t1] ~ farm", "specificity[t1] ~ farm"]
    study = farms((0.9, 0.9, 0.3, 0.9), accuracy=accuracy)[1]
    assert check_fit(any_maximum(study, 1), None, 1).status == "untestable"


def test_farms_that_only_an_accuracy_names_are_checked_one_by_one():
    data = farms([0.8] * 4, others=(0.8, 0.9))[0]
    check = checked(studies.latent_class(data, tests="t1,t2,t3", accuracy="sensitivity[t1] ~ farm"))
    assert check.degrees_of_freedom == 4 * 7 - 7 - 3
    assert options_of(check) == [Option("prevalence", "farm")]


def test_a_covariance_among_three_tests_is_found_though_the_farms_together_hide_it():
    data = expected_rows(4000, PREVALENCES, covariance=(0.04, 0.06))
    check = checked(studies.latent_class(data, tests="t1,t2,t3", prevalence="C(group)"))
    assert options_of(check) == [Option("dependence", "covariance"), Option("dependent", "t1:t2")]


def test_no_pair_is_named_unless_it_stands_out():
    check = checked(farms((0.9, 0.9, 0.3, 0.9))[1])
    assert check.status == "poor"
    assert "no pair's residual correlation stands out" in check.explanation
    assert "t1 and t2" not in check.explanation


def test_a_review_with_one_prevalence_is_told_to_give_each_study_its_own():
    diseased = np.array([10, 20, 40, 60, 80])
    tp, tn = np.array([8, 18, 30, 55, 60]), np.array([80, 75, 50, 38, 16])
    cells = {"tp": tp, "fp": 100 - diseased - tn, "fn": diseased - tp, "tn": tn}
    review = pd.DataFrame(cells).assign(study=range(5))
    model = {"cells": list(cells), "site": "study", "varying": "index", "fixed": PERFECT}
    check = checked(studies.latent_class(review, **model))
    assert options_of(check) == [Option("prevalence", "C(study)")]
    # With a perfect reference, the gain is G² for the table of study against state.
    gain = stats.chi2_contingency(np.c_[diseased, 100 - diseased], lambda_=0).statistic
    assert float(check.explanation.partition("deviance by ")[2].partition(",")[0]) == (
        pytest.approx(gain, abs=0.2)
    )


def test_large_pools_that_are_seldom_positive_are_blamed_on_dilution():
    parts = [
        expected_rows(500, 1 - 0.93**size, [sensitivity] * 3, [0.95] * 3).assign(size=size)
        for size, sensitivity in ((2, 0.97), (5, 0.85), (15, 0.6))
    ]
    check = checked(studies.latent_class(pd.concat(parts), tests="t1,t2,t3", pool_size="size"))
    assert options_of(check) == [Option("accuracy", "sensitivity ~ log(size)")]


def test_skewed_values_are_sent_to_a_logarithm():
    values = np.exp(np.r_[normal_quantiles(200), 4 + normal_quantiles(100)])
    check = checked(studies.continuous(pd.DataFrame({"v": values}), values="v"))
    assert options_of(check)[0] == Option("transform", "log")


def test_a_sparse_table_says_why_its_p_value_is_simulated():
    data = expected_rows(120, sensitivity=[0.85] * 6, specificity=[0.9] * 6)
    check = checked(studies.latent_class(data, tests=list(data)))
    assert (check.degrees_of_freedom, check.p_method) == (50, "parametric bootstrap")
    assert "50 degrees of freedom does not apply, since the table is too" in check.explanation
