"""A start of the user's own, a callback, and plain NumPy in which a debugger can stop."""

import pickle
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from goldless import comparison, mcem, studies
from goldless.mcem.designs.crossed import algorithm as crossed
from goldless.mcem.designs.crossed import plain
from goldless.mcem.designs.resolver import algorithm as resolver
from goldless.mcem.designs.screening import algorithm as screening
from goldless.mcem.engine.search import SAME_LOG_LIKELIHOOD
from goldless.mcem.maximum import make_estimator
from goldless.mcem.mixture import louis
from goldless.mcem.mixture.blocks.categorical import CategoricalTests
from goldless.mcem.mixture.blocks.normal import Values
from goldless.mcem.papers import kang_2013 as kang
from goldless.mcem.revisiting import revisit
from goldless.mcem.starting import CLOSE, read_start
from goldless.studies.registry import DESIGNS
from support import accuracy, expected_rows, named_study, simulated_study

ROWS = expected_rows(400)
TESTS = ["t1", "t2", "t3"]
STUDIES = {
    "latent-class": lambda: studies.latent_class(ROWS, tests=TESTS),
    "categorical": lambda: named_study("inconclusive"),
    "continuous": lambda: named_study("censored-titres"),
    "resolver": lambda: named_study("hawkins"),
    "screening": lambda: simulated_study("screening", subjects=100),
    "ordinal-raters": lambda: named_study("xie-separated"),
    "expert-panel": lambda: named_study("zhang-normal"),
}
# Where a student would put a breakpoint.
PLAIN = {
    "latent-class": [kang.m_step, kang.e_step, kang.likelihood, kang.information],
    "categorical": [CategoricalTests.m_step, CategoricalTests.density, louis.evaluate],
    "continuous": [Values.m_step, Values.density, louis.evaluate],
    "resolver": [resolver.m_step, resolver.e_step, resolver.likelihood],
    "screening": [screening.m_step, screening.e_step, screening.likelihood],
    "ordinal-raters": [crossed.m_step, crossed.e_step, plain.evaluate],
    "expert-panel": [crossed.m_step, crossed.e_step, plain.evaluate],
}


def fit(study, **options):
    return mcem.fit(study, **{"seed": 1, "interval": "none"} | options)


def watched(study, **options):
    seen = []
    return fit(study, callback=seen.append, **options), seen


@cache
def usual(design):
    return fit(STUDIES[design](), starts=1)


def started_at(study, start):
    """The estimates before the first iteration."""
    estimator = make_estimator(study)
    return pd.Series(
        estimator.meaning.quantities(read_start(estimator, start)[1]), study.quantities
    )


def entered(run):
    """A result, and the code of each Python function that it entered, as a debugger is told."""
    seen = set()
    before = sys.gettrace()
    sys.settrace(lambda frame, event, argument: seen.add(frame.f_code))
    try:
        return run(), seen
    finally:
        sys.settrace(before)


def assert_same_maximum(one, other):
    """Each stops within 1e-3 of it. A gap of g moves an estimate by at most sqrt(2 g) errors."""
    allowed = 5e-3 + 5 * np.hypot(one.log_likelihood_error, other.log_likelihood_error)
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=allowed)
    ours, theirs = (each.estimates.loc[one.study.headline] for each in (one, other))
    distance = (ours["estimate"] - theirs["estimate"]).abs()
    assert not (distance > np.sqrt(2 * allowed) * ours["se"] + 1e-6).any()


@pytest.mark.parametrize("design", DESIGNS)
def test_plain_numpy_stops_at_a_breakpoint_and_gives_the_same_answer(design):
    compiled = usual(design)
    found, code = entered(lambda: fit(compiled.study, starts=1, compiled=False))
    assert [step for step in PLAIN[design] if step.__code__ not in code] == []
    assert_same_maximum(found, compiled)


def test_the_default_fit_does_not_enter_the_papers_m_step():
    study = usual("latent-class").study
    fit(study, compiled=False)
    assert kang.m_step.__code__ not in entered(lambda: fit(study))[1]


@pytest.mark.parametrize("interval", ["profile", "bootstrap-normal"])
def test_plain_numpy_gives_the_same_intervals(interval):
    study = usual("latent-class").study
    one, other = (
        fit(study, interval=interval, resamples=50, compiled=compiled).estimates.loc[study.headline]
        for compiled in (True, False)
    )
    limits = ["lower", "upper"]
    assert one[limits].to_numpy() == pytest.approx(other[limits].to_numpy(), abs=1e-4)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_callback_sees_each_row_of_the_trace_and_changes_nothing(design):
    found, seen = watched(usual(design).study, starts=2)
    assert found.estimates.equals(fit(found.study, starts=2).estimates)
    rows = pd.DataFrame(vars(each) | each.estimates for each in seen)
    rows = rows.rename(columns={"number": "iteration"}).set_index(["start", "iteration"])
    trace = found.tables["trace"].drop(columns=["gap", "noise"]).set_index(["start", "iteration"])
    # A run that stalls is cut back to its best iteration, whose estimates the trace then restates.
    trace = trace[trace.index.get_level_values("start").duplicated(keep="last")]
    pd.testing.assert_frame_equal(rows.loc[trace.index, trace.columns], trace)
    assert list(seen[0].estimates) == list(found.estimates.index)


@pytest.mark.parametrize("design", ["latent-class", "categorical", "resolver", "expert-panel"])
def test_the_callback_sees_only_the_published_iterations(design):
    found, seen = watched(usual(design).study, algorithm="published", iterations=2, starts=1)
    trace = found.tables["trace"]
    assert [(each.start, each.number) for each in seen] == [(1, n) for n in trace["iteration"]]
    assert [each.log_likelihood for each in seen] == trace["log_likelihood"].tolist()


def test_an_error_in_the_callback_ends_the_fit_at_once():
    seen = []

    def stop(iteration):
        seen.append(iteration)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(usual("latent-class").study, callback=stop)
    assert len(seen) == 1


@pytest.mark.parametrize("algorithm", ["default", "published"])
def test_the_first_iteration_is_em_by_hand_from_the_named_start(algorithm):
    sensitivity, specificity = np.array([0.6, 0.7, 0.9]), np.array([0.95, 0.6, 0.75])
    start = {"prevalence": 0.2} | accuracy(TESTS, sensitivity, specificity)
    study = usual("latent-class").study
    found, seen = watched(study, start=start, e_step="exact", algorithm=algorithm)

    y = ROWS[TESTS].to_numpy(int)
    diseased = 0.2 * np.where(y, sensitivity, 1 - sensitivity).prod(axis=1)
    healthy = 0.8 * np.where(y, 1 - specificity, specificity).prod(axis=1)
    posterior = diseased / (diseased + healthy)
    after = [seen[0].estimates[f"sensitivity[{test}]"] for test in TESTS]
    assert after == pytest.approx(posterior @ y / posterior.sum())
    assert {each.start for each in seen} == {1}
    assert (found.settings["starts"], found.settings["start"]) == (1, start)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fit_goes_on_from_an_earlier_one(design):
    earlier = usual(design)
    found, seen = watched(earlier.study, start=earlier)
    # A run with a noisy E-step may settle short of the maximum, so this is the search's own rule.
    allowed = SAME_LOG_LIKELIHOOD + 7 * earlier.log_likelihood_error
    assert found.log_likelihood > earlier.log_likelihood - allowed
    before = earlier.estimates["estimate"][earlier.study.headline]
    assert (started_at(earlier.study, earlier)[before.index] - before).abs().max() < CLOSE
    if design in ("latent-class", "categorical", "continuous"):  # The estimates give all of theta.
        assert seen[0].log_likelihood == pytest.approx(earlier.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_named_value_is_met(design):
    study = usual(design).study
    name = next(name for name in study.headline if study.quantities[name] == "probability")
    assert started_at(study, pd.Series({name: 0.37}))[name] == pytest.approx(0.37)


def test_a_start_for_the_overall_prevalence_leaves_the_slopes_alone():
    estimator = make_estimator(named_study("kang-1-n122"))
    usual = estimator.search.starts(1, np.random.default_rng(0))[0].theta
    slopes = [
        estimator.meaning.unpack(theta)["coefficients"][1:]
        for theta in (usual, read_start(estimator, {"prevalence": 0.05})[1])
    ]
    assert slopes[1] == pytest.approx(slopes[0], abs=1e-3)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_start_that_rules_some_onsets_out_still_reaches_the_maximum(compiled):
    perfect = {"sensitivity": 1, "specificity": 1}
    study = simulated_study("screening", model=perfect, subjects=100, **perfect)
    flat = dict.fromkeys(study.incidence_names, 0.1)
    assert_same_maximum(fit(study, start=flat, compiled=compiled), fit(study))


def test_a_simpler_models_fit_starts_a_richer_one():
    simple = usual("latent-class")
    fixed = simple.estimates["estimate"][["sensitivity[t3]", "specificity[t3]"]].to_dict()
    richer = studies.latent_class(
        ROWS, tests=TESTS, dependence="covariance", dependent="t1:t2", fixed=fixed
    )
    _, seen = watched(richer, start=simple, starts=3)
    assert started_at(richer, simple)[simple.estimates.index].to_numpy() == pytest.approx(
        simple.estimates["estimate"]
    )
    assert {each.start for each in seen} == {1, 2, 3}


def test_a_fit_keeps_its_start_and_not_its_callback(tmp_path):
    found = fit(usual("latent-class").study, start={"prevalence": 0.9}, callback=lambda _: None)
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()
    found.save(tmp_path / "a.goldless")
    again = revisit(comparison.load(tmp_path / "a.goldless")).runs[0]
    assert again.steps[0].log_likelihood == found.tables["trace"]["log_likelihood"].iloc[0]


@pytest.mark.parametrize(
    ("design", "options", "cause"),
    [
        ("latent-class", {"start": {"sensitivty[t1]": 0.8}}, r"Did you mean 'sensitivity\[t1\]'"),
        ("latent-class", {"start": {"prevalence": 30}}, "between 0 and 1, not at 30"),
        ("latent-class", {"start": {"prevalence": 0}}, "strictly between 0 and 1"),
        ("latent-class", {"start": {"prevalence": np.nan}}, "between 0 and 1, not at nan"),
        ("latent-class", {"start": {"prevalence": "high"}}, "not at 'high'"),
        ("latent-class", {"start": [0.3, 0.8]}, "map estimates' names to values"),
        ("latent-class", {"start": {}}, "map estimates' names to values"),
        ("ordinal-raters", {"start": {"prevalence[0]": 0.7, "prevalence[1]": 0.7}}, "nearest"),
        ("resolver", {"start": {"prevalence": 0.3}, "algorithm": "published"}, "closed form"),
        ("screening", {"start": {"sensitivity": 0.6}, "algorithm": "published"}, "grid"),
        ("latent-class", {"callback": "print"}, "callback must be a function"),
        ("latent-class", {"compiled": False, "workers": 2}, "Leave out workers"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(design, options, cause):
    with pytest.raises(studies.InputError, match=cause):
        fit(usual(design).study, **options)


def test_a_fixed_value_cannot_be_started_elsewhere():
    study = studies.latent_class(ROWS, tests=TESTS, fixed={"specificity[t1]": 0.9})
    with pytest.raises(studies.InputError, match=r"has specificity\[t1\] = 0.9\."):
        fit(study, start={"specificity[t1]": 0.7})


def test_neither_a_posterior_nor_an_unrelated_fit_is_a_start():
    earlier = usual("latent-class")
    with pytest.raises(studies.InputError, match="no evidence"):
        fit(earlier.study, start=replace(earlier, engine="pymc"))
    with pytest.raises(studies.InputError, match="no estimate that this study has"):
        fit(usual("screening").study, start=earlier)
