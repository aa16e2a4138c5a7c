"""The fit check, the report and `size`, where a test is run because of other results."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from chance import FALSE_ALARM
from scipy import stats
from trials.fit_checks import RULES, checked

from goldless import comparison, mcem, models, studies
from goldless.comparison.fit_checks import check_fit
from support import numbered


def fitted(name, seed=1):
    return mcem.fit(RULES[name].draw(np.random.default_rng(seed))[0], seed=seed, interval="none")


@pytest.mark.thorough
@pytest.mark.parametrize("name", RULES)
def test_a_true_model_is_seldom_called_poor(name):
    checks = [checked(RULES[name], None, number) for number in range(5)]
    poor, p_values = np.transpose([(check.status == "poor", check.p_value) for check in checks])
    assert poor.sum() <= 3  # Four or more has a chance of 0.00003.
    assert stats.kstest(p_values, "uniform").pvalue > FALSE_ALARM


def test_g_squared_counts_the_patterns_that_the_rule_allows():
    fit = fitted("positives retested")
    check = check_fit(fit, None, 1)
    observed, expected = check.counts["observed"], check.counts["expected"]
    assert len(observed) == 1 + 3 * 4
    assert check.degrees_of_freedom == 12 - 9
    assert check.g_squared == pytest.approx(2 * observed @ np.log(observed / expected), abs=0.01)


def test_the_report_states_the_rule():
    page = comparison.report(fitted("a fourth reader"))
    assert "rater4 was recorded for all subjects for whom rater1 and rater2 differed" in page


def information(theta, verified):
    """Of one subject, whose state is found always if t1 is positive, and else with some chance."""

    def chances(at):
        prevalence, sensitivity, specificity = at[0], at[1:3], at[3:]
        cells = []
        for y in map(np.array, product((0, 1), repeat=2)):
            ill = prevalence * np.where(y, sensitivity, 1 - sensitivity).prod()
            well = (1 - prevalence) * np.where(y, 1 - specificity, specificity).prod()
            seen = 1 if y[0] else verified
            cells += [seen * ill, seen * well] + [(1 - seen) * (ill + well)] * int(seen < 1)
        return np.array(cells)

    slopes = np.array([chances(theta + h) - chances(theta - h) for h in 1e-6 * np.eye(5)]) / 2e-6
    return slopes / chances(theta) @ slopes.T


@pytest.mark.thorough
def test_size_follows_the_rule_and_meets_the_expected_information():
    fit = fitted("positives verified")
    names = [f"{kind}[t{k}]" for kind in ("sensitivity", "specificity") for k in (1, 2)]
    theta = fit.estimates["estimate"][["prevalence", *names]].to_numpy()
    negative = fit.study.counts * (fit.study.results[:, 0] == 0)
    verified = np.average(fit.study.truth >= 0, weights=negative)
    variance = np.linalg.inv(information(theta, verified))[1, 1]
    plan = comparison.size(
        fit, estimand="sensitivity[t1]", half_width=0.02, replicates=30, seed=1, workers=1
    )
    assert plan.subjects == pytest.approx(variance * (1.96 / 0.02) ** 2, rel=0.15)


def test_a_covariance_is_bounded_only_by_tests_that_were_run_together():
    """Both pairs are at 0.8 of their bound, which no table of all three tests could hold."""
    rng, size = np.random.default_rng(1), 6000
    diseased, luck = rng.random((size, 1)) < 0.5, rng.random((size, 5))
    partner = 1 + np.arange(size) % 2
    sharing = np.flatnonzero(diseased[:, 0] & (rng.random(size) < 0.8))
    luck[sharing, partner[sharing]] = luck[sharing, 0]
    results = 1.0 * (luck < np.where(diseased, [0.6, 0.6, 0.6, 0.9, 0.9], 0.05))
    results[np.arange(size), 3 - partner] = np.nan
    study = studies.latent_class(
        pd.DataFrame(results, columns=numbered("t", 5)),
        tests=numbered("t", 5),
        dependence="covariance",
        dependent="t1:t2,t1:t3",
        dependent_in="diseased",
    )
    fit = mcem.fit(study, seed=1, interval="louis")
    found = fit.estimates.loc[["covariance[t1:t2|1]", "covariance[t1:t3|1]"]]
    assert ((found["estimate"] - 0.8 * 0.6 * 0.4).abs() < 4 * found["se"]).all()
    assert models.mode(study, seed=1).log_likelihood == pytest.approx(fit.log_likelihood, abs=0.01)
