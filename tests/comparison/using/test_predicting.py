"""Predictions, against Bayes's theorem by hand and against each engine's own subjects."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from goldless import comparison, mcem, studies
from goldless.studies.registry import reader
from support import ROOT, compared_example, compared_expected, expected_rows, simulated

TESTS = ["t1", "t2", "t3"]


def fitted(design, data, **keywords):
    return mcem.fit(reader(design)(data, **keywords), seed=1, interval="louis")


@cache
def plain():
    return mcem.fit(studies.latent_class(expected_rows(600), tests=TESTS), seed=1)


def by_hand(fit, results, prevalence):
    value = fit.estimates["estimate"]
    odds = prevalence / (1 - prevalence)
    for test, result in results.items():
        odds = odds * value[f"lr_{'positive' if result else 'negative'}[{test}]"]
    return odds / (1 + odds)


def test_one_result_gives_the_predictive_value_with_its_profile_interval():
    new = pd.DataFrame(
        {"id": ["007", "008", "009"], "t1": [1, None, None], "t2": [None, 0, None], "t3": None}
    )
    found = comparison.predict(plain(), new.set_axis([5, 3, 9]))
    assert found.index.tolist() == [5, 3, 9]
    assert found["id"].tolist() == ["007", "008", "009"]
    ours = plain().estimates[["estimate", "lower", "upper"]]
    expected = [
        ours.loc["ppv[t1]"],
        1 - ours.loc["npv[t2]"].iloc[[0, 2, 1]],
        ours.loc["prevalence"],
    ]
    assert_allclose(found[["probability", "lower", "upper"]], expected, atol=3e-4)


def test_another_prevalence_needs_no_covariate():
    fit = compared_example("latent-class").mcem
    found = comparison.predict(fit, pd.DataFrame([[1, 0, 1]], columns=TESTS), at_prevalence=0.05)
    expected = by_hand(fit, {"t1": 1, "t2": 0, "t3": 1}, 0.05)
    assert found["probability"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "formula",
    ["bs(age, df=3) + C(site)", "I(age > np.median(age)) * kind", "center(`age (y)`) + I(age**2)"],
)
def test_a_saved_formula_keeps_what_it_learnt(formula, tmp_path):
    data, _ = simulated("latent-class", subjects=400, age_logit=(-2, 0.3))
    data = data.assign(
        site=data.index % 3, kind=pd.Categorical.from_codes(data.index % 2, ["z", "a"])
    )
    data["age (y)"] = data["age"]
    fit = fitted("latent-class", data, tests=TESTS, prevalence=formula)
    fit.save(tmp_path / "fit")
    data.iloc[[8, 2]].to_csv(tmp_path / "new.csv", index=False)
    found = comparison.predict(comparison.load(tmp_path / "fit"), tmp_path / "new.csv")
    assert_allclose(found["probability"], fit.tables["subjects"]["p_disease"][[8, 2]], rtol=1e-6)


@pytest.mark.thorough
def test_many_rows_get_nearly_the_profile_intervals_of_few():
    fit = compared_expected().mcem
    new = pd.DataFrame([*np.ndindex(2, 2, 2)] * 15, columns=TESTS)
    new["age"] = 2 + 5 * (37 * new.index % 120) / 120
    many, few = (comparison.predict(fit, rows)[["lower", "upper"]][:12] for rows in (new, new[:12]))
    lengths = few["upper"] - few["lower"]
    assert (many["lower"] < few["lower"] + 0.1 * lengths).all()
    assert (many["upper"] > few["upper"] - 0.1 * lengths).all()
    assert (many["upper"] - many["lower"] < 2 * lengths).all()


@pytest.mark.parametrize(
    "code",
    [
        "I(age + __import__('os').getpid())",
        "I(age.__class__)",
        "I(np.load(age))",
        "I((lambda: age)())",
    ],
)
def test_code_in_a_saved_formula_is_not_run(code):
    fit = compared_example("latent-class").mcem
    covariates = fit.study.covariates
    record = replace(covariates.record, text=code)
    study = replace(fit.study, covariates=replace(covariates, record=record))
    with pytest.raises(studies.InputError, match="only arithmetic"):
        comparison.predict(replace(fit, study=study), pd.DataFrame({"t1": [1], "age": [3.0]}))


def test_a_new_herd_is_averaged_over_and_a_known_one_is_not():
    data, keywords = simulated("latent-class", subjects=1500, clusters=15, cluster_sd=1.2)
    fit = fitted("latent-class", data, **keywords)
    new = pd.DataFrame({"herd": ["elsewhere", "1"], "t1": [1, None]})
    with pytest.warns(studies.GoldlessWarning, match="does not include .* elsewhere"):
        found = comparison.predict(fit, new)["probability"]
    assert found[0] == pytest.approx(fit.estimates["estimate"]["ppv[t1]"])

    centre, sd = fit.parameters["coefficients"][0], fit.parameters["cluster_sd"][0]
    ratios = np.array(
        [by_hand(fit, row, 0.5) for row in data[TESTS][data["herd"] == 1].to_dict("records")]
    )

    def moments(u):
        risk = expit(centre + sd * u)
        weight = stats.norm.pdf(u) * np.prod(2 * (risk * ratios + (1 - risk) * (1 - ratios)))
        return weight * np.array([1, risk])

    total, mean = integrate.quad_vec(moments, -7, 7, points=np.arange(-6, 7), epsabs=0)[0]
    assert found[1] == pytest.approx(mean / total, abs=1e-5)


def test_a_long_file_keeps_its_rows_and_the_fits_codes():
    data, _ = simulated("latent-class", subjects=600)
    long = (
        data.map({0: "clear", 1: "flagged"}.get).reset_index().melt("index", None, "test", "result")
    )
    fit = fitted(
        "latent-class", long, subject="index", test="test", result="result", positive="flagged"
    )
    new = pd.DataFrame(
        {"index": [2, 1, 2], "test": ["t3", "t1", "t3"], "result": ["flagged", "clear", "clear"]}
    )
    once = by_hand(fit, {"t3": 1}, fit.estimates["estimate"]["prevalence"])
    twice, other = by_hand(fit, {"t3": 0}, once), 1 - fit.estimates["estimate"]["npv[t1]"]
    assert_allclose(comparison.predict(fit, new)["probability"], [twice, other, twice])
    with pytest.raises(studies.InputError, match="'equivocal' is not a known result"):
        comparison.predict(fit, new.assign(result=["flagged", "equivocal", "flagged"]))
    with pytest.raises(studies.InputError, match="'t7'"):
        comparison.predict(fit, new.assign(test="t7"))


def test_results_that_the_fit_rules_out_get_no_probability():
    fixed = {"specificity[t1]": 1, "sensitivity[t2]": 1}
    data, _ = simulated("latent-class", sensitivity=(0.8, 1, 0.8), specificity=(1, 0.9, 0.9))
    fit = fitted("latent-class", data, tests=TESTS, fixed=fixed)
    with pytest.warns(studies.GoldlessWarning, match="no probability in any class"):
        found = comparison.predict(fit, pd.DataFrame([[1, 0, 0], [1, 1, 0]], columns=TESTS))
    assert_allclose(
        found[["probability", "lower", "upper"]], [[np.nan, 0, 1], [1, 1, 1]], atol=1e-6
    )


def test_bad_new_data_are_refused_by_name():
    data, keywords, _ = studies.simulate("hui-walter", seed=1)
    fit = fitted("latent-class", data, **keywords)
    cases = {
        "'p7' was not in the fit": data[:2].assign(population="p7"),
        "depends on 'population'": data[:2].drop(columns="population"),
        "no column for any of t1, t2": data[["population"]],
        "already have the column probability": data[:2].assign(probability=1),
    }
    for cause, new in cases.items():
        with pytest.raises(studies.InputError, match=cause):
            comparison.predict(fit, new)
    with pytest.warns(studies.GoldlessWarning, match="1 of 2 rows have no prediction"):
        found = comparison.predict(fit, data[:2].assign(population=["p1", None]))
    assert found["probability"].isna().tolist() == [False, True]


def test_a_specimen_has_its_cells_rate_and_a_posterior_its_beta_quantiles():
    result = compared_example("resolver")
    study = result.study
    new = pd.DataFrame({"index": [1, 1], "reference": [0, None]})
    rates = study.positive / study.resolved
    expected = [rates[1], np.average(rates[:2], weights=study.specimens[:2])]
    assert_allclose(
        comparison.predict(result, new, engine="mcem")["probability"], expected, atol=1e-4
    )
    exact = stats.beta(0.5 + study.positive[1], 0.5 + study.resolved[1] - study.positive[1])
    found = comparison.predict(result, new).loc[0, ["probability", "lower", "upper"]]
    # Four Monte Carlo errors of a 2.5% quantile of 1,000 effective draws.
    assert_allclose(
        found.astype(float), [exact.mean(), *exact.interval(0.95)], atol=0.34 * exact.std()
    )


def test_a_new_rater_is_any_one_of_the_fits():
    data, _ = simulated("categorical", subjects=300)
    long = data.reset_index().melt("index", None, "rater", "rating")
    fit = fitted("categorical", long, subject="index", rater="rater", rating="rating")
    new = pd.DataFrame({"index": 1, "rater": ["guest", "guest", "rater2"], "rating": [1, 2, 2]})
    matrices = fit.parameters["p_result"].reshape(3, 5, 3)
    joint = fit.estimates["estimate"].to_numpy()[:3] * matrices[:, 1, 1]
    joint *= (matrices[..., 0] * matrices[..., 1]).mean(axis=1)
    found = comparison.predict(fit, new)
    assert_allclose(found.filter(like="probability"), [joint / joint.sum()] * 3)
    with pytest.raises(studies.InputError, match="'4' is not among the fit's categories"):
        comparison.predict(fit, new.assign(rating=4))


def test_one_rating_by_a_new_rater_follows_the_populations_matrix():
    data, _ = simulated("ordinal-raters", subjects=80, raters=6)
    long = data.reset_index().melt("index", None, "rater", "rating")
    fit = fitted(
        "ordinal-raters",
        long,
        subject="index",
        rater="rater",
        rating="rating",
        rater_effect="mixture",
    )
    value = fit.estimates["estimate"]
    new = pd.DataFrame({"index": [1], "rater": "guest", "rating": fit.study.categories[1]})
    joint = np.array([value[f"prevalence[{d}]"] * value[f"p_rating[1|{d}]"] for d in range(3)])
    assert_allclose(
        comparison.predict(fit, new).filter(like="probability"), [joint / joint.sum()], atol=1e-5
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "design", ["latent-class", "categorical", "ordinal-raters", "expert-panel"]
)
def test_the_posterior_predicts_its_own_subjects_as_it_classified_them(design):
    from goldless.studies.simulators.scenarios import example

    posterior = compared_example(design).pymc
    data = studies.simulate(example(design), seed=2013).data[:30]
    found = comparison.predict(posterior, data).filter(like="probability")
    own = posterior.tables["subjects"].filter(like="p_")[:30].iloc[:, -found.shape[1] :]
    # Half of the draws are used, and a probability's SD is at most 0.5.
    assert_allclose(found, own, atol=4 * 0.5 / np.sqrt(4000))


def test_a_result_of_the_first_release_predicts_or_says_why_not():
    fit = comparison.load(ROOT / "tests" / "fixtures" / "format-1-latent-class.goldless").pymc
    curve = fit.tables["curves"].query("quantity == 'prevalence'").iloc[3]
    found = comparison.predict(fit, pd.DataFrame({"t1": [None], "age": [curve["value"]]}))
    assert_allclose(
        found.loc[0, ["lower", "upper"]].astype(float), curve[["lower", "upper"]].astype(float)
    )
    unlisted = comparison.load(ROOT / "tests" / "fixtures" / "format-1-13-populations.goldless")
    with pytest.raises(studies.InputError, match="Fit the study again"):
        comparison.predict(unlisted, pd.DataFrame({"t1": [1], "population": "p2"}))


def test_any_function_has_the_interval_of_the_quantity_that_it_restates():
    result = compared_expected()
    found = comparison.derive(
        result, lambda q: np.log(q["sensitivity[t1]"] / (1 - q["specificity[t1]"]))
    )
    for engine in ("mcem", "pymc"):
        expected = result.estimates[engine].loc["lr_positive[t1]", ["estimate", "lower", "upper"]]
        assert_allclose(
            np.exp(found.loc[engine, expected.index].astype(float)), expected, rtol=2e-3
        )
    with pytest.raises(studies.InputError, match="no quantity 'se1'"):
        comparison.derive(result, lambda q: q["se1"])


def test_a_function_keeps_its_own_bound_and_its_infinity():
    data, _ = simulated("latent-class", subjects=300, specificity=(1, 0.9, 0.9))
    truth = data["t1"].where(data["t1"] == 1)
    fit = mcem.fit(
        studies.latent_class(data.assign(truth=truth), tests=TESTS, truth="truth"), seed=1
    )
    for name in ("specificity[t1]", "lr_positive[t1]"):
        found = comparison.derive(fit, lambda q, name=name: q[name]).loc["mcem", ["lower", "upper"]]
        assert_allclose(
            found.astype(float), fit.estimates.loc[name, found.index].astype(float), rtol=5e-3
        )
    assert fit.estimates["estimate"]["specificity[t1]"] == 1


def test_a_screening_fit_gives_functions_but_no_classes():
    data, keywords = simulated("screening", subjects=150, hazard_ratio=2)
    fit = mcem.fit(studies.screening(data, **keywords), seed=1, resamples=10)
    name = fit.study.ratio_names[0]
    found = comparison.derive(fit, lambda q: 1 / q[name]).loc["mcem", ["upper", "lower"]]
    assert_allclose(
        1 / found.astype(float),
        fit.estimates.loc[name, ["lower", "upper"]].astype(float),
        rtol=5e-3,
    )
    with pytest.raises(studies.InputError, match="no classes"):
        comparison.predict(fit, data)
