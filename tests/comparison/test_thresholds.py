"""A threshold may change an algorithm. The model, the priors, the names and the flags stay."""

from functools import partial
from importlib import import_module
from itertools import product

import docx
import numpy as np
import pandas as pd
import pytest
from chance import assert_seldom_poor
from scipy.stats import chi2, t

from goldless import comparison, mcem, models, studies
from goldless.comparison.fit_checks import check_fit
from goldless.mcem.maximum import find_maximum, make_estimator
from goldless.models.inference import influence
from goldless.models.inference.specification import specify
from goldless.studies import InputError
from support import ROOT, codes, compared, compared_example, simulated, simulated_study

TESTS = ["t1", "t2", "t3"]
KNOWN = {"sensitivity[t1]": 0.85, "specificity[t1]": 1}


def populations(count, subjects=30, **truth):
    prevalence = np.linspace(0.6, 0, count).tolist()
    return simulated_study(
        "latent-class", subjects=subjects * count, prevalence=prevalence, **truth
    )


@pytest.mark.parametrize("count", [2, 12, 13, 100])
def test_every_population_has_a_prevalence_and_takes_a_prior(count):
    study = populations(count)
    assert len([name for name in study.quantities if "prevalence[" in name]) == count
    assert len(specify(study, {"prevalence[*]": "beta(1,20)"}).priors) == count
    assert list(specify(study, {"prevalence": "beta(1,20)"}).priors) == ["prevalence"]
    assert specify(study).default_priors() == specify(populations(3)).default_priors()


@pytest.mark.thorough
def test_fourteen_populations_of_which_one_is_free_of_disease():
    truth = {"sensitivity": (0.9, 0.8), "specificity": (0.95, 0.97), "subjects": 14 * 80}
    data, keywords = simulated("latent-class", prevalence=np.linspace(0.6, 0, 14).tolist(), **truth)
    # False positives could lift the free population's estimate off the boundary.
    data.loc[data["population"] == "p14", ["t1", "t2"]] = 0
    study = studies.latent_class(data, **keywords)
    check = compared(study)
    assert check.mcem.estimates["estimate"][study.group_names()].min() == 0
    assert (check.verdict, check.fit_check.degrees_of_freedom) == ("agree", 14 * 3 - 14 - 4)
    assert "separation" not in codes(check)
    assert "Prevalence by group" in check.to_html()


@pytest.mark.parametrize(
    ("design", "option", "name"),
    [
        ("latent-class", {"accuracy": "sensitivity[t1] ~ site"}, "sensitivity[t1;site=s12]"),
        ("categorical", {"prevalence": "site"}, "prevalence[1;site=s12]"),
        ("screening", {"covariates": "site"}, "incidence[2;site=s12]"),
        ("ordinal-raters", {"covariates": "site"}, "p_correct[site=s12]"),
    ],
)
def test_thirteen_groups_are_named_in_every_design(design, option, name):
    data, keywords = simulated(design, subjects=130)
    number = data.get("subject", data.index.to_series())
    data["site"] = [f"s{n % 13}" for n in number]
    read = getattr(studies, design.replace("-", "_"))
    assert name in read(data, **keywords | option).quantities


def test_the_smaller_model_of_many_groups_gives_the_full_profile(monkeypatch):
    study = populations(24)
    maximum = find_maximum(make_estimator(study), np.random.default_rng(1))
    quick = maximum.limits(0.95)
    monkeypatch.setattr("goldless.mcem.mixture.two_classes.limits.MANY_GROUPS", 100)
    full = maximum.limits(0.95)
    names = list(study.quantities)
    lowest = int(np.argmin(maximum.solution.estimate[1:25])) + 1
    for index in (1, 12, lowest, names.index("coefficient[population[T.p2]]")):
        assert quick.one(index) != full.one(index)
        assert quick.one(index) == pytest.approx(full.one(index), abs=2e-3)


def test_forty_one_tests_have_the_same_names_flags_and_checks():
    truth = {"subjects": 80, "sensitivity": [0.85] * 40 + [1], "specificity": [0.9] * 41}
    study = simulated_study("latent-class", **truth)
    fit = mcem.fit(study, seed=1, starts=2)
    rows, diseased = fit.estimates, fit.tables["subjects"]["p_disease"].sum()
    assert rows.loc["sensitivity[t41]", "interval"] == "wilson"
    assert rows.loc["sensitivity[t41]", "lower"] == pytest.approx(1 / (1 + 3.8415 / diseased), 1e-4)
    assert (rows["upper"] > rows["lower"])[["ppv[t41]", "npv[t41]", "lr_negative[t41]"]].all()
    assert "profile" in make_estimator(study).intervals
    another = partial(simulated_study, "latent-class", **truth)
    assert_seldom_poor(check_fit(fit, None, 1), another, starts=2)


def test_a_profile_among_many_tests_is_called_one():
    data = simulated("latent-class", subjects=80, sensitivity=[0.9] * 41, specificity=[0.9] * 41)[0]
    data["farm"] = np.where(data.sum(axis=1) < 8, "free", np.resize(["a", "b"], len(data)))
    study = studies.latent_class(data, tests=list(data)[:41], prevalence="farm")
    fit = mcem.fit(study, seed=1, starts=2)
    row = fit.estimates.loc["prevalence[farm=free]"]
    cut_off = t.ppf(0.975, fit.settings["profile_degrees"])
    assert row["interval"] == "profile"
    size = (data["farm"] == "free").sum()
    assert row["upper"] == pytest.approx(1 - np.exp(-(cut_off**2) / 2 / size), rel=0.01)


def test_a_large_categorical_study_keeps_its_covariates_errors_and_its_flags(monkeypatch):
    data, keywords = simulated("categorical", subjects=600, accuracy=[0.9] * 8)
    study = studies.categorical(data.assign(x=data.index % 2), prevalence="x", **keywords)
    usual = mcem.fit(study, seed=1, starts=2, interval="louis")
    monkeypatch.setattr(
        import_module("goldless.mcem.designs.categorical.model"), "MOST_PARAMETERS", 10
    )
    large = mcem.fit(study, seed=1, starts=2, interval="profile")
    assert "approximate-errors" in codes(large)
    assert "profile" not in set(large.estimates["interval"])
    # Eight good raters leave the classes all but known, so the matrices hardly matter.
    rows = slice(study.group_positions.start, None)
    assert large.estimates["se"][rows].tolist() == pytest.approx(usual.estimates["se"][rows], 0.01)
    assert len(large.tables["curves"]) == len(usual.tables["curves"])


@pytest.mark.thorough
def test_very_many_subjects_still_get_loo(monkeypatch):
    whole = compared_example("latent-class").pymc
    monkeypatch.setattr(influence, "MOST_UNITS", 100)
    partly = models.fit(whole.study, seed=1)
    assert partly.tables["loo"]["pareto_k"].notna().sum() == 10
    assert partly.criteria["elpd_loo"] == pytest.approx(whole.criteria["elpd_loo"], abs=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["13-populations", "41-tests"])
def test_results_saved_beyond_a_former_threshold_open_and_report(name):
    """Both were written by f8657cb, from simulated data. Never rewrite them."""
    fit = comparison.load(ROOT / "tests" / "fixtures" / f"format-1-{name}.goldless")
    assert f"{fit.estimates['estimate']['sensitivity[t1]']:.3f}" in comparison.report(fit)


def test_a_survey_with_no_positives_or_no_negatives():
    drop = chi2.ppf(0.95, 1) / 2
    none = studies.latent_class(pd.DataFrame({"t1": [0] * 50}), tests="t1", fixed=KNOWN)
    row = mcem.fit(none, seed=1).estimates.loc["prevalence"]
    assert (row["estimate"], row["lower"], none.warnings) == (0, 0, ())
    assert row["upper"] == pytest.approx((1 - np.exp(-drop / 50)) / 0.85, abs=1e-4)

    every = studies.latent_class(pd.DataFrame({"t1": ["reactive"] * 50}), tests="t1", fixed=KNOWN)
    row = mcem.fit(every, seed=1).estimates.loc["prevalence"]
    assert (row["estimate"], row["upper"]) == (1, 1)
    assert row["lower"] == pytest.approx(np.exp(-drop / 50), abs=1e-4)


@pytest.mark.thorough
def test_coverage_and_size_count_surveys_with_no_positives():
    truth = {"subjects": 50, "prevalence": 0.01, "sensitivity": [0.85], "specificity": [1]}
    survey = studies.Scenario("latent-class", truth, {"fixed": KNOWN})
    options = {"replicates": 12, "seed": 1, "workers": 1}
    covered = comparison.coverage(survey, methods="profile", progress=False, **options)
    assert (covered.replicates["estimate"] == 0).any()
    assert not covered.rows["failed"].any()
    planned = comparison.size(survey, estimand="prevalence", half_width=0.03, **options)
    assert planned.subjects < 100
    assert not planned.curve["failed"].any()


def test_choose_refuses_fits_of_different_observations():
    data = simulated("latent-class", subjects=200, sensitivity=[0.8] * 4, specificity=[0.9] * 4)[0]
    data = data.assign(state=[1, *[None] * 199], farm=np.resize(["a", "b"], 200))
    one = studies.latent_class(data[:100], tests=TESTS)
    others = {
        "t4": studies.latent_class(data[:100], tests=[*TESTS, "t4"]),
        "100 and 99": studies.latent_class(data[:99], tests=TESTS),
        "different results": studies.latent_class(data[100:], tests=TESTS),
        "known states": studies.latent_class(data[:100], tests=TESTS, truth="state"),
        "designs": studies.categorical(data[:100], tests=TESTS),
    }
    for cause, other in others.items():
        with pytest.raises(InputError, match=cause):
            comparison.choose({"one": one, "other": other}, loo=False)
    alike = studies.latent_class(data[:100][::-1], tests=TESTS[::-1], prevalence="farm")
    assert len(comparison.choose({"one": one, "other": alike}, loo=False, seed=1).criteria) == 2


@pytest.mark.parametrize("design", ["categorical", "screening", "ordinal-raters", "expert-panel"])
def test_choose_refuses_other_subjects_in_every_design(design):
    drawn = {str(seed): simulated_study(design, seed, subjects=40) for seed in (1, 2)}
    with pytest.raises(InputError, match="different results"):
        comparison.choose(drawn)


@pytest.mark.thorough
def test_a_reports_name_decides_its_format(tmp_path):
    table = pd.DataFrame(product((0, 1), repeat=3), columns=TESTS).assign(
        n=[60, 6, 5, 7, 4, 6, 8, 30]
    )
    fit = mcem.fit(studies.latent_class(table, tests=TESTS, count="n"), seed=1, interval="none")
    comparison.report(fit, tmp_path / "r.DOCX")
    assert "Methods" in [p.text for p in docx.Document(tmp_path / "r.DOCX").paragraphs]
    comparison.report(fit, tmp_path / "r.v2")
    assert (tmp_path / "r.v2").read_text("utf-8").startswith("<!DOCTYPE html>")
    with pytest.raises(InputError, match=r"cannot be written as \.pdf"):
        comparison.report(fit, tmp_path / "r.pdf")
    assert not (tmp_path / "r.pdf").exists()
