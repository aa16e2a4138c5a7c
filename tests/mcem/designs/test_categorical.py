"""Any number of classes and categories."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from goldless import comparison, mcem, models, studies
from goldless.studies import InputError
from support import codes, compared, shared_file, simulated

LIMITS = ["estimate", "lower", "upper"]
WIDE, KEYWORDS = simulated("categorical", subjects=150, missing=0.1)
LONG = WIDE.reset_index(names="id").melt("id", var_name="who", value_name="grade").dropna()
COLUMNS = {"subject": "id", "rater": "who", "rating": "grade"}


def fit(data, interval="none", seed=1, **options):
    return mcem.fit(studies.categorical(data, **options), seed=seed, interval=interval)


def carcinoma(classes):
    path = shared_file("carcinoma_binary")
    return studies.categorical(path, tests=list("ABCDEFG"), count="count", classes=classes)


@pytest.mark.parametrize(("classes", "polca"), [(2, -317.2568), (3, -293.7050), (4, -289.2859)])
def test_every_seed_reaches_polcas_maximum(classes, polca):
    for seed in range(5):
        found = mcem.fit(carcinoma(classes), seed=seed, interval="none")
        assert found.log_likelihood == pytest.approx(polca, abs=1e-3)
    assert found.criteria["parameters"] == 8 * classes - 1
    assert "starts reached the best" in str(found)
    assert models.mode(carcinoma(classes), seed=1).log_likelihood == pytest.approx(polca, abs=1e-3)


def test_two_classes_of_binary_results_equal_latent_class():
    path = shared_file("carcinoma_binary")
    theirs = mcem.fit(studies.latent_class(path, tests=list("ABCDEFG"), count="count"), seed=1)
    ours = mcem.fit(carcinoma(2), seed=1)
    same = {"prevalence[1]": "prevalence"}
    for test in "ABCDEFG":
        same[f"p_result[{test}=1|1]"] = f"sensitivity[{test}]"
        same[f"p_result[{test}=0|0]"] = f"specificity[{test}]"
    np.testing.assert_allclose(
        ours.estimates.loc[list(same), LIMITS],
        theirs.estimates.loc[list(same.values()), LIMITS],
        atol=2e-3,
    )


def test_covariates_truth_and_repeats_against_a_direct_maximisation():
    rng = np.random.default_rng(1)
    age = rng.normal(40, 10, 200)
    state = (rng.random((200, 1)) > softmax(np.outer(age - 40, [0, 0.05, 0.1]), 1).cumsum(1)).sum(1)
    rater = np.array([0, 0, 1, 2])
    rating = np.where(rng.random((200, 4)) < 0.6, state[:, None], rng.integers(3, size=(200, 4)))
    known = np.arange(200) < 30
    data = pd.DataFrame({"id": np.repeat(range(200), 4), "who": np.tile(rater, 200)})
    data = data.assign(grade=rating.ravel(), age=age[data["id"]])
    data["state"] = np.where(known, state, np.nan)[data["id"]]
    found = fit(data, **COLUMNS, prevalence="age", truth="state")

    def joint(x):
        shares = softmax(np.c_[np.zeros(200), x[:2] + np.outer(age - 40, x[2:4]) / 10], axis=1)
        matrices = softmax(x[4:].reshape(3, 3, 3), axis=2)
        allowed = ~known[:, None] | (state[:, None] == np.arange(3))
        return allowed * shares * matrices[rater, :, rating].prod(axis=1)

    start = np.r_[np.zeros(4), np.tile(np.eye(3).ravel(), 3)]
    best = minimize(lambda x: -np.log(joint(x).sum(axis=1)).sum(), start)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    slope = found.estimates["estimate"]["coefficient[age|2]"]
    assert slope == pytest.approx(best.x[3] / 10, abs=1e-3)
    subjects = found.tables["subjects"].set_index("subject").loc[map(str, range(200))].iloc[:, :3]
    expected = joint(best.x) / joint(best.x).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(subjects, expected, atol=5e-3)


def test_long_and_wide_files_give_one_fit():
    wide, long = fit(WIDE, "louis", **KEYWORDS), fit(LONG[::-1], "louis", **COLUMNS)
    pd.testing.assert_frame_equal(wide.estimates, long.estimates)


def test_tests_may_have_their_own_categories():
    data, keywords, _ = studies.simulate("inconclusive", seed=1)
    data["t1"] = data["t1"].replace("inconclusive", "negative")
    data["t2"] = data["t2"].map({"negative": 10, "inconclusive": 20, "positive": 30})
    found = fit(data, tests=keywords["tests"])
    assert found.criteria["parameters"] == 1 + 2 * (1 + 2 + 2 + 2)
    estimate = found.estimates["estimate"]
    assert estimate["p_result[t2=30|1]"] > 0.5 > estimate["p_result[t2=30|0]"]


def test_a_slip_in_a_category_is_named():
    data, keywords, _ = studies.simulate("inconclusive", seed=1)
    data.loc[:1, "t1"] = ["Positive", "positive."]
    study = studies.categorical(data, **keywords)
    assert len(study.categories[0]) == 4
    assert "similar-labels" in codes(study)


def test_errors_without_the_information_matrix_are_near_louiss(monkeypatch):
    data, keywords = simulated("categorical", subjects=600, accuracy=[0.8] * 12)
    full = fit(data, "louis", **keywords)
    monkeypatch.setattr(
        import_module("goldless.mcem.designs.categorical.model"), "MOST_PARAMETERS", 10
    )
    large = fit(data, "louis", **keywords)
    assert "approximate-errors" in codes(large)
    assert large.log_likelihood == pytest.approx(full.log_likelihood, abs=1e-3)
    np.testing.assert_allclose(large.estimates["se"], full.estimates["se"], rtol=0.1)


def test_refusals_name_the_cause():
    with pytest.raises(InputError, match=r"'id' has 150 different values .* IDs or measurements"):
        fit(WIDE.assign(id=range(150)), tests="id,rater1,rater2")
    with pytest.raises(InputError, match="3 classes are not identified"):
        fit(WIDE, tests="rater1,rater2")
    # Goodman's example: 14 parameters and 15 degrees of freedom, yet no identification.
    binary = simulated("categorical", prevalence=(0.5, 0.5), accuracy=[0.8] * 4)
    with pytest.raises(InputError, match="14 parameters, and these tests can determine 13"):
        fit(binary[0], tests=binary[1]["tests"], classes=3)
    with pytest.raises(InputError, match="categorical"):
        studies.latent_class(WIDE, tests="rater1,rater2,rater3")


@pytest.mark.thorough
def test_choose_picks_three_classes_for_the_carcinoma_slides():
    choice = comparison.choose(carcinoma(None), seed=1, loo=False)
    assert choice.best["bic"] == choice.best["lrt"] == "3 classes"
    assert choice.criteria["lrt"]["3 classes"] == pytest.approx(2 * (317.2568 - 293.7050), abs=0.01)


@pytest.mark.thorough
def test_the_fit_check_names_a_copying_rater():
    data, keywords = simulated("categorical", subjects=400)
    data["rater5"] = data["rater5"].mask(data.index % 2 == 0, data["rater4"])
    check = compared(studies.categorical(data, **keywords), draws=300)
    assert (check.verdict, check.fit_check.status) == ("agree", "poor")
    worst = check.fit_check.pairs.iloc[0]
    assert (worst["first"][:6], worst["second"][:6]) == ("rater4", "rater5")
