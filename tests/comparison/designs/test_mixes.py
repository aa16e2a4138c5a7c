"""Values and categories in herds, at sites and with dependent tests, as a comparison uses them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from chance import assert_seldom_poor
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, softmax

from goldless import comparison, mcem, studies
from goldless.comparison.designs.continuous import checker
from goldless.comparison.designs.latent_class.fit_check import quantiles
from goldless.comparison.fit_checks import check_fit
from goldless.studies.mixture.data import Patterns
from goldless.studies.mixture.structure import Block
from goldless.studies.registry import reader
from support import as_posterior, codes, compared, expected_rows, simulated

TWO_TESTS = {"sensitivity": (0.7, 0.7), "specificity": (0.9, 0.9)}
MIXES = {
    "values in herds": ("continuous", {"subjects": 300, "clusters": 10, "cluster_sd": 1.2}),
    "a pair": ("continuous", TWO_TESTS | {"subjects": 600, "covariance": {"t1:t2": (0.04, 0.15)}}),
    "sites": (
        "continuous",
        {"sensitivity": (0.8,), "specificity": (0.85,), "sites": 6, "site_sd": {"t1": (0.8, 0.8)}},
    ),
    "categories in herds": (
        "categorical",
        {"prevalence": (0.6, 0.4), "accuracy": (0.9, 0.85, 0.8), "clusters": 10, "cluster_sd": 1.2},
    ),
}
GRID = np.linspace(-7, 7, 281)


def study_of(mix, seed=1, **changes):
    design, truth = MIXES[mix]
    data, keywords = simulated(design, seed, **truth)
    return reader(design)(data, **keywords | changes)


@cache
def fitted(mix):
    design, truth = MIXES[mix]
    fit = mcem.fit(study_of(mix), seed=1, interval="none", starts=2)
    return simulated(design, **truth)[0], fit


def predicted(fit, new, **options):
    return comparison.predict(as_posterior(fit), new, **options)["probability"].to_numpy()


def of_values(fit, rows):
    """The density (row, class) of the one value."""
    mean, sd = (fit.parameters[name][:, 0] for name in ("mean", "sd"))
    return stats.norm.pdf(rows[["v1"]].to_numpy(), mean, sd)


def of_ratings(fit, rows):
    matrices = fit.parameters["p_result"].reshape(2, 3, 2)
    places = rows[list(fit.study.tests)].map(lambda rating: fit.study.scale.index(str(rating)))
    return matrices[:, np.arange(3), places.to_numpy()].prod(axis=-1).T


@pytest.mark.parametrize(
    ("mix", "density"), [("values in herds", of_values), ("categories in herds", of_ratings)]
)
def test_a_saved_fit_knows_its_herds_and_averages_over_a_new_one(mix, density, tmp_path):
    data, fit = fitted(mix)
    parameters = fit.parameters
    centre = parameters.get("coefficients", np.diff(parameters.get("logit", [0]), axis=0)).item()
    risk = expit(centre + parameters["cluster_sd"] * GRID)
    by_class = np.array([1 - risk, risk])
    log_prior = -(GRID**2) / 2
    log_posterior = log_prior + np.log(density(fit, data[data["herd"] == 3]) @ by_class).sum(axis=0)
    new = data.iloc[[0, 0]].assign(herd=["3", "elsewhere"])
    joint = density(fit, new) * (softmax([log_posterior, log_prior], axis=1) @ by_class.T)

    fit.save(tmp_path / "fit")
    with pytest.warns(studies.GoldlessWarning, match="does not include .* elsewhere"):
        found = predicted(comparison.load(tmp_path / "fit"), new)
    assert_allclose(logit(found), np.log(joint[:, 1] / joint[:, 0]), atol=1e-4)
    moved = predicted(fit, new.drop(columns="herd"), at_prevalence=0.5)
    assert_allclose(moved, softmax(np.log(density(fit, new)), axis=1)[:, 1])


def test_herds_that_do_not_differ_predict_as_no_herds_do():
    data, fit = fitted("values in herds")
    alike = replace(fit, parameters=fit.parameters | {"cluster_sd": np.zeros(1)})
    plain = replace(fit, study=study_of("values in herds", cluster=None))
    assert_allclose(predicted(alike, data[::40]), predicted(plain, data[::40]), atol=1e-5)


def test_two_positives_of_a_pair_count_for_less_than_independent_ones():
    _, fit = fitted("a pair")
    value = fit.estimates["estimate"]
    new = pd.DataFrame({"v1": [1.5], "t1": 1, "t2": 1})
    both = [
        (1 - value["specificity[t1]"]) * (1 - value["specificity[t2]"]),
        value["sensitivity[t1]"] * value["sensitivity[t2]"],
    ]
    both += value[["covariance[t1:t2|0]", "covariance[t1:t2|1]"]].to_numpy()
    joint = of_values(fit, new)[0] * both * [1 - value["prevalence"], value["prevalence"]]
    assert_allclose(predicted(fit, new), joint[1] / joint.sum())


def test_a_known_site_keeps_its_accuracy_and_a_new_one_is_averaged_over():
    data, fit = fitted("sites")
    value = fit.estimates["estimate"]
    first, second = (axis.ravel() for axis in np.meshgrid(GRID[::2], GRID[::2]))
    correlation = fit.parameters["site_correlation"]
    sds = fit.parameters["site_sd"]
    effect = correlation * first + np.sqrt(1 - correlation**2) * second
    rates = expit(
        [
            -logit(value["specificity[t1]"]) - sds[1] * effect,
            logit(value["sensitivity[t1]"]) + sds[0] * first,
        ]
    )

    def joint(rows):
        """(row, class, node)"""
        of_test = np.where(rows["t1"].to_numpy()[:, None, None] == 1, rates, 1 - rates)
        shares = [1 - value["prevalence"], value["prevalence"]]
        return (of_values(fit, rows) * shares)[..., None] * of_test

    log_prior = -(first**2 + second**2) / 2
    log_posterior = log_prior + np.log(joint(data[data["site"] == 2]).sum(axis=1)).sum(axis=0)
    new = pd.DataFrame({"v1": 1.5, "t1": 1, "site": ["2", "elsewhere"]})
    expected = np.einsum("idq,iq->id", joint(new), softmax([log_posterior, log_prior], axis=1))
    with pytest.warns(studies.GoldlessWarning, match="does not include .* elsewhere"):
        assert_allclose(predicted(fit, new), expected[:, 1] / expected.sum(axis=1), atol=2e-3)


def test_a_block_of_an_unknown_kind_is_predicted_through_its_part(monkeypatch):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Unknown(Block):
        kind = "binary"
        tests: tuple[int, ...]

    data = expected_rows(600)
    fit = mcem.fit(studies.latent_class(data, tests="t1,t2,t3"), seed=1, interval="none")
    monkeypatch.setattr(Patterns, "_blocks_of_tests", lambda study: (Unknown(tests=(0, 1, 2)),))
    assert_allclose(predicted(fit, data), fit.tables["subjects"]["p_disease"], rtol=1e-6)


def test_a_covariance_that_is_modelled_leaves_no_residual():
    _, fit = fitted("a pair")
    independent = study_of("a pair", dependence="none", dependent=None)
    residuals = []
    for each in (fit, mcem.fit(independent, seed=1, interval="none", starts=2)):
        misfit = checker(each, 1).measure(each.study, each.parameters)
        residuals.append((misfit.correlation - misfit.expected_correlation)[-1])
    assert abs(residuals[0]) < 0.05 < residuals[1]


def test_bands_of_risk_are_those_of_the_subjects_one_by_one():
    rng = np.random.default_rng(1)
    values, counts = rng.normal(size=30), rng.integers(4, size=30)
    shares = np.linspace(0, 1, 13)
    assert_allclose(quantiles(values, counts, shares), np.quantile(values.repeat(counts), shares))


def test_a_study_too_large_to_simulate_has_only_its_chi_squared_test():
    results = np.array([*np.ndindex(2, 2, 2, 2)])
    chance = np.where(results[:, None], [[0.1], [0.8]], [[0.9], [0.2]]).prod(axis=-1) @ [0.7, 0.3]
    table = pd.DataFrame(results, columns=list("abcd")).assign(n=(9e8 * chance).round())

    def check(table):
        study = studies.latent_class(table, tests=list("abcd"), count="n")
        return check_fit(mcem.fit(study, seed=1, interval="none", starts=2), None, 1)

    assert check(table).status == "adequate"
    poor = check(table.assign(n=table["n"] + 1e6 * (table["a"] & table["b"])))
    assert (poor.status, poor.p_method, poor.replicates) == ("poor", "chi-squared", 0)
    assert len(poor.pairs) == 6
    assert "a covariance between a and b" in poor.explanation
    gaps = check(pd.concat([table, table.assign(a=np.nan, n=table["n"] // 100)]))
    assert gaps.status == "untestable"
    assert "too large to simulate" in gaps.explanation


@pytest.mark.thorough
def test_the_fit_check_names_the_covariance_that_a_study_of_values_lacks():
    study = study_of("a pair", dependence="none", dependent=None)
    check = check_fit(mcem.fit(study, seed=1, interval="none", starts=2), None, 1)
    assert "--dependence covariance with --dependent t1:t2" in check.to_dict()["remedy"]


@pytest.mark.thorough
@pytest.mark.parametrize("mix", ["values in herds", "categories in herds"])
def test_herds_are_compared_and_reported(mix, tmp_path):
    result = compared(study_of(mix))
    assert result.verdict == "agree"
    assert "not-converged" not in codes(result)
    assert_seldom_poor(result.fit_check, lambda seed: study_of(mix, seed))
    result.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("Each of 10 clusters (herd)", "in each cluster", "are a random sample"):
        assert words in page
