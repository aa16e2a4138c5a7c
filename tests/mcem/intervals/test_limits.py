"""Limits that hold over every ridge, and searches that end."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from goldless import mcem, studies
from goldless.mcem.designs.categorical import limits as categorical_limits
from goldless.mcem.intervals import sharing
from goldless.mcem.intervals.bootstrap import percentiles
from goldless.mcem.intervals.table import with_intervals
from goldless.mcem.maximum import after_profiles, find_maximum, make_estimator
from goldless.mcem.starting import nearest_theta, starting_at
from support import codes, compared, expected_rows, shared_file, simulated_study


def test_a_limit_on_another_ridge():
    """Direct maximisation gives -153.514 at 0.5, where the cut-off is -153.552."""
    study = studies.latent_class(
        shared_file("buffalo_herds"), tests="sit,sicct,dst", count="count", prevalence="herd"
    )
    for seed in (1, 2):
        # The default search can end on the lower peak, at -152.083, so this is the longer one.
        maximum = find_maximum(make_estimator(study), np.random.default_rng(seed), aim=-151.633)
        assert maximum.solution.log_likelihood == pytest.approx(-151.631, abs=0.002)
        index = list(study.quantities).index("sensitivity[sit]")
        # The level at which the cut-off is 1.96.
    level = 2 * stats.t.cdf(1.96, maximum.limits(0.95).degrees) - 1
    assert 0.49 < maximum.limits(level).one(index).lower < 0.5


def test_the_search_goes_on_from_a_higher_point_that_a_profile_finds():
    study = studies.latent_class(
        shared_file("buffalo_herds"), tests="sit,sicct,dst", count="count", prevalence="herd"
    )
    rng = np.random.default_rng(1)
    estimator = make_estimator(study)
    start = nearest_theta(estimator, {"sensitivity[sit]": 0.6, "specificity[dst]": 0.999})
    lower = find_maximum(starting_at(estimator, start), rng, starts=1)
    assert lower.solution.log_likelihood == pytest.approx(-152.083, abs=0.002)
    limits = lower.limits(0.95)
    with_intervals(limits, "profile", wanted=study._headline_positions)
    higher = after_profiles(lower, limits, rng)
    assert higher.solution.log_likelihood == pytest.approx(-151.631, abs=0.002)
    assert after_profiles(higher, limits, rng) is higher


def test_a_group_with_no_cases_makes_the_search_go_on():
    accuracy = (0.9, 0.85, 0.8), (0.97, 0.95, 0.98)
    starts = []
    for lowest in (0.2, 0):
        rows = expected_rows(3000, [lowest, 0.3, 0.5], *accuracy)
        if not lowest:  # Too few positives for any case, whichever way the counts were rounded.
            rows.loc[rows["group"] == rows["group"].min(), ["t1", "t2", "t3"]] = 0
        study = studies.latent_class(rows, tests="t1,t2,t3", prevalence="C(group)")
        starts.append(mcem.fit(study, seed=1, interval="none").settings["starts"])
    assert starts[0] < starts[1]


@pytest.mark.parametrize("names", ["abc", "cab", "bca"])
def test_a_group_of_known_positives_has_the_binomial_limit(names):
    rows = [(0, 1, None, 50), (0, 0, None, 3280), (1, 1, 0, 2), (1, 0, 0, 399)]
    data = pd.DataFrame([*rows, (2, 1, 1, 103), (2, 0, 1, 19)], columns=["g", "t", "truth", "n"])
    data["g"] = np.array(list(names))[data["g"]]
    study = studies.latent_class(data, tests="t", truth="truth", count="n", prevalence="g")
    found = mcem.fit(study, seed=1).estimates[["lower", "upper"]]
    exact = np.exp(-stats.chi2.ppf(0.95, 1) / 2 / 122)
    assert found.loc[f"prevalence[g={names[2]}]"].tolist() == pytest.approx([exact, 1], abs=1e-4)
    assert exact * 122 / 3853 < found["lower"]["prevalence"] < 0.033


def test_fewer_positives_than_the_specificity_allows():
    data = pd.DataFrame({"t": [1, 0], "n": [6, 145]})
    fixed = "sensitivity[t]=0.964,specificity[t]=0.927"
    fit = mcem.fit(studies.latent_class(data, tests="t", count="n", fixed=fixed), seed=1)
    row = fit.estimates.loc["prevalence"]
    assert {"boundary", "fixed-conflict"} <= codes(fit)
    assert np.isnan(row["se"])
    heights = stats.binom.logpmf(6, 151, 0.073 + 0.891 * np.array([0, row["upper"]]))
    assert 2 * (heights[0] - heights[1]) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


@pytest.mark.parametrize(("size", "ranks"), [(200, [5, 196]), (999, [25, 975]), (20, [1, 20])])
def test_percentile_ranks_follow_the_b_plus_1_rule(size, ranks):
    refits = np.r_[np.nan, np.arange(size, 0, -1)][:, None]
    assert percentiles(refits, 0.95).ravel().tolist() == ranks


def test_both_engines_label_evenly_split_tests_alike_and_say_so():
    data = expected_rows(1000, sensitivity=[0.85] * 4, specificity=[0.85] * 4)
    data[["t3", "t4"]] = 1 - data[["t3", "t4"]]
    check = compared(studies.latent_class(data, tests=list(data)))
    assert check.verdict == "agree"
    assert "ambiguous-labels" in codes(check.mcem) & codes(check.pymc)
    for fit in (check.mcem, check.pymc):
        row = fit.estimates.loc["prevalence"]
        assert abs(row["estimate"] - 0.3) < 3 * row["se"] < 0.1


@pytest.mark.parametrize(
    ("design", "truth"),
    [
        ("categorical", {"subjects": 150}),
        pytest.param("latent-class", {"subjects": 150}, marks=pytest.mark.thorough),
        pytest.param("ordinal-raters", {"subjects": 60, "raters": 5}, marks=pytest.mark.thorough),
    ],
)
def test_sharing_the_intervals_among_cores_changes_none(design, truth, monkeypatch):
    """A categorical study's go to threads, and another's to processes."""
    study = simulated_study(design, **truth)
    alone = mcem.fit(study, seed=1, workers=1).estimates
    shared = []
    for name in ("_in_threads", "_in_processes"):
        real = getattr(sharing, name)
        monkeypatch.setattr(sharing, name, lambda *a, real=real: shared.append(real) or real(*a))
    monkeypatch.setattr(sharing, "SECONDS_WORTH_THREADS", 0)
    monkeypatch.setattr(sharing, "SECONDS_WORTH_WORKERS", 0)
    monkeypatch.setattr(categorical_limits, "MANY_PARAMETERS", 0)
    together = mcem.fit(study, seed=1, workers=2).estimates
    assert len(set(shared)) == 1
    assert together.equals(alone)


@pytest.mark.parametrize("dependence", [{}, {"dependence": "covariance", "dependent": "t1:t2"}])
def test_shared_points_give_the_limits_that_each_profile_finds_alone(dependence):
    accuracy = (0.85, 0.7, 0.9, 0.8), (0.9, 0.93, 0.85, 0.97)
    rows = expected_rows(300, [0.1, 0.3, 0.5], *accuracy)
    study = studies.latent_class(rows, tests="t1,t2,t3,t4", prevalence="C(group)", **dependence)
    maximum = find_maximum(make_estimator(study), np.random.default_rng(1))
    table = with_intervals(maximum.limits(0.95), "profile")
    alone = maximum.limits(0.95)
    for index, (name, kind) in enumerate(study.quantities.items()):
        if kind == "probability" and name not in study.headline:
            lower, upper = alone.one(index)
            # A root is found to 0.002, and an interval spans four.
            found = table.loc[name, ["lower", "upper"]].tolist()
            assert found == pytest.approx([lower, upper], abs=2e-3 * (upper - lower)), name


def test_a_contrast_with_a_group_that_may_have_no_cases_has_no_limit():
    """Many of these herds are small enough to be wholly healthy, or wholly diseased."""
    study = studies.latent_class(
        shared_file("buffalo_herds"), tests="sit,sicct,dst", count="count", prevalence="herd"
    )
    table = mcem.fit(study, seed=1).estimates
    reference = "prevalence[herd=h10]"
    for group in set(study.group_names()) - {reference}:
        contrast = table.loc[f"coefficient[herd[T.{group.removeprefix('prevalence[herd=')}]"]
        is_open_below = table["lower"][group] == 0 or table["upper"][reference] == 1
        is_open_above = table["upper"][group] == 1 or table["lower"][reference] == 0
        assert (contrast["lower"] == -np.inf) == is_open_below, group
        assert (contrast["upper"] == np.inf) == is_open_above, group
