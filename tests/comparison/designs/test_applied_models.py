"""Covariances, covariates on accuracy, clusters, long files and validation panels."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from chance import after_any_longer_search, errors_allowed
from scipy import optimize, stats
from scipy.special import expit, logit

from goldless import comparison, mcem, models, studies
from goldless.comparison.fit_checks import check_fit
from goldless.comparison.verdict import judge
from goldless.mcem.mixture.model import Model
from goldless.studies import InputError
from goldless.studies.mixture.patterns import class_chance
from goldless.studies.results.storage import data_hash
from support import (
    expected_herds,
    expected_rows,
    reference,
    shared_file,
    simulated,
)

FOUR = {
    "subjects": 300,
    "sensitivity": (0.85, 0.8, 0.9, 0.75),
    "specificity": (0.9, 0.9, 0.95, 0.92),
}
PAIR = {"covariance": {"t1:t2": (0.03, 0.06)}}
DATA = expected_rows(**FOUR, covariance=(0.03, 0.06))
EVERYTHING = (
    FOUR
    | PAIR
    | {
        "prevalence": (0.2, 0.5),
        "age_slope": {"sensitivity[t3]": 0.5},
        "clusters": 15,
        "cluster_sd": 1.0,
        "validation": 15,
        "missing": 0.05,
    }
)
STRONGYLOIDES = {
    "sensitivity[stool]": (4.44, 13.31),
    "specificity[stool]": (71.25, 3.75),
    "sensitivity[serology]": (21.96, 5.49),
    "specificity[serology]": (4.1, 1.76),
}


def read(data=DATA, **options):
    return studies.latent_class(data, **{"tests": "t1,t2,t3,t4"} | options)


def fitted(study, interval="none"):
    return mcem.fit(study, seed=1, interval=interval)


def test_every_addition_at_once_matches_direct_integration_and_the_other_engine():
    data, keywords = simulated("latent-class", **EVERYTHING)
    study = studies.latent_class(data, **keywords | {"fixed": "specificity[t4]=0.92"})
    fit = fitted(study, "louis")
    value, results = (
        fit.estimates["estimate"],
        data[keywords["tests"]].to_numpy(float, na_value=np.nan),
    )
    chance = []
    for state, name in enumerate(("specificity", "sensitivity")):
        right = np.tile(value[study.per_test(name)], (len(data), 1))
        if state:
            intercept, slope = value.filter(like="|sensitivity[t3]")
            right[:, 2] = expit(intercept + slope * data["age"])
        each = np.where(np.isnan(results), 1, np.where(results == state, right, 1 - right))
        sign = np.nan_to_num((2 * results[:, :2] - 1).prod(axis=1))
        pair = each[:, :2].prod(axis=1) + sign * value[f"covariance[t1:t2|{state}]"]
        chance.append(pair * each[:, 2:].prod(axis=1))
    panel = data["panel"] == 1
    total = np.log(np.where(data["state"] == 1, chance[1], chance[0])[panel]).sum()
    log_odds = (
        value["coefficient[Intercept]"]
        + value["coefficient[population[T.p2]]"] * (data["population"] == "p2").to_numpy()
    )
    effects = np.linspace(-8, 8, 801)
    risk = expit(log_odds[:, None] + value["cluster_sd"] * effects)
    mixed = chance[0][:, None] * (1 - risk) + chance[1][:, None] * risk
    by_herd = pd.DataFrame(mixed)[~panel].groupby(data["herd"]).prod()
    total += np.log(by_herd @ (0.02 * stats.norm.pdf(effects))).sum()
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)
    assert value["prevalence"] == pytest.approx(
        0.02 * risk[~panel].mean(axis=0) @ stats.norm.pdf(effects), abs=1e-4
    )
    mode = models.mode(study, seed=1, starts=4)
    assert judge(*after_any_longer_search(fit, mode)).verdict == "agree"


@pytest.mark.parametrize(
    "options",
    [
        {"dependence": "covariance", "dependent": "t1:t2,t2:t3"},
        {"accuracy": "sensitivity[t1] ~ x"},
        {"cluster": "herd"},
    ],
)
def test_with_the_addition_at_zero_each_model_is_the_plain_one(options):
    data = DATA.assign(x=np.sin(DATA.index), herd=DATA.index % 7)
    plain, model = fitted(read(data)), Model(read(data, **options))
    zeros = {name: np.zeros(len(block)) for name, block in model.layout.positions.items()}
    nested = model.expand(model.layout.pack(zeros | plain.parameters))
    assert nested.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-3)


@pytest.mark.parametrize(
    ("loadings", "bic", "estimates"),
    [
        (
            "common",
            14944.69,
            {"prevalence": 0.179, "sigma": 0.7044, "sensitivity[dentist2]": 0.6464},
        ),
        ("test", 14949.37, {}),
    ],
)
def test_loadings_match_randomlca(loadings, bic, estimates):
    fit = fitted(reference("dentistry", dependence="random-effect", loadings=loadings))
    assert fit.criteria["bic"] == pytest.approx(bic, abs=0.01)
    assert fit.estimates["estimate"][list(estimates)].to_dict() == pytest.approx(
        estimates, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dependent", ["t1:t2", "t1:t2,t2:t3"])
def test_small_studies_on_the_bounds_agree_and_give_no_negative_chance(seed, dependent):
    data, _ = simulated(
        "latent-class", seed, **FOUR | {"subjects": 120, "covariance": {"t1:t2": (0.07, 0.1)}}
    )
    study = read(data, dependence="covariance", dependent=dependent)
    fit, mode = after_any_longer_search(fitted(study), models.mode(study, seed=1))
    assert judge(fit, mode).verdict != "disagree"
    every = np.array(list(product((0.0, 1.0), repeat=4)))
    for found in (fit, mode):
        table = class_chance(study, found.parameters, 1 - every, every, np.zeros(16, int))
        assert table.min() > -1e-7
        np.testing.assert_allclose(table.sum(axis=0), 1)


def test_a_covariances_limits_lie_where_a_general_optimiser_puts_the_likelihood_ratio():
    fit = fitted(
        read(dependence="covariance", dependent="t1:t2", dependent_in="diseased"), "profile"
    )
    y = DATA.to_numpy()

    def deviance(x, covariance):
        diseased = np.abs(1 - y - x[1:5])
        pair = diseased[:, :2].prod(axis=1) + covariance * (2 * y[:, :2] - 1).prod(axis=1)
        chance = x[0] * pair * diseased[:, 2:].prod(axis=1) + (1 - x[0]) * np.abs(y - x[5:]).prod(
            axis=1
        )
        return 2 * (fit.log_likelihood - np.log(chance.clip(1e-12)).sum())

    def cells(x, covariance):
        margins = np.outer([1 - x[1], x[1]], [1 - x[2], x[2]])
        return margins.ravel() + covariance * np.array([1, -1, -1, 1])

    for limit in fit.estimates.loc["covariance[t1:t2|1]", ["lower", "upper"]]:
        found = optimize.minimize(
            deviance,
            [0.3, 0.7, 0.7, *[0.85] * 6],
            (limit,),
            bounds=[(1e-6, 1 - 1e-6)] * 9,
            constraints={"type": "ineq", "fun": cells, "args": (limit,)},
        )
        cut_off = stats.f.ppf(0.95, 1, fit.settings["profile_degrees"])
        assert found.fun == pytest.approx(cut_off, abs=0.02)


def test_a_dependent_pair_is_given_its_flags_and_a_place_in_choose():
    study = read(expected_rows(**FOUR | {"subjects": 1500}, covariance=(0.03, 0.06)))
    # With four tests, the model for one pair and that for the other two fit exactly alike.
    remedy = check_fit(fitted(study), None, 1).to_dict()["remedy"]
    assert all(f"covariance with --dependent {pair}" in remedy for pair in ("t1:t2", "t3:t4"))
    bic = comparison.choose(study, loo=False, seed=1, starts=3).criteria["bic"]
    assert bic["covariance t1:t2"] == pytest.approx(bic.min(), abs=0.01)


def test_accuracy_by_group_under_known_truth_is_the_plain_proportion():
    data = DATA.assign(farm=np.where(DATA.index % 3, "a", "b"))
    study = read(data, tests="t1,t2", truth="t4", accuracy="sensitivity[t1] ~ farm")
    fit, diseased = fitted(study, "louis"), data[data["t4"] == 1]
    value, shares = fit.estimates["estimate"], diseased.groupby("farm")["t1"].mean()
    assert value[["sensitivity[t1;farm=a]", "sensitivity[t1;farm=b]"]].tolist() == pytest.approx(
        shares.tolist(), abs=1e-4
    )
    assert value["coefficient[farm[T.b]|sensitivity[t1]]"] == pytest.approx(
        logit(shares).diff().iloc[1], abs=1e-3
    )
    assert value["sensitivity[t1]"] == pytest.approx(shares @ [2 / 3, 1 / 3], abs=1e-4)


@pytest.mark.thorough
def test_clusters_are_the_unit_of_the_bootstrap_and_of_loo(tmp_path):
    study = read(expected_herds(600, 30, sd=1.5), tests="t1,t2,t3", cluster="herd")
    louis = fitted(study, "louis")
    resampled = mcem.fit(study, seed=1, interval="bootstrap-normal", resamples=100, workers=1)
    errors = [fit.estimates["se"]["prevalence"] for fit in (louis, resampled)]
    assert errors[1] == pytest.approx(errors[0], rel=4 / np.sqrt(200))
    assert errors[1] > 1.5 * np.sqrt(0.25 / 600)
    check = comparison.compare(louis, models.fit(study, seed=1, draws=150, tune=200, chains=2))
    assert check.verdict == "agree"
    assert len(check.pymc.tables["loo"]) == len(louis.tables["clusters"]) == 30
    assert (
        np.corrcoef(*(f.tables["clusters"]["estimate"] for f in (louis, check.pymc)))[0, 1] > 0.99
    )
    check.save(tmp_path / "saved")
    assert "30 clusters" in comparison.load(tmp_path / "saved").to_html()


def long_form(data):
    return (
        data.reset_index(names="id")
        .melt(["id", *data.filter(["age"])], var_name="assay")
        .sample(frac=1, random_state=np.random.default_rng(1))
    )


LONG = {"subject": "id", "test": "assay", "result": "value"}


def test_a_long_file_is_the_same_study():
    data = DATA.assign(age=DATA.index % 40 / 3)
    long = studies.latent_class(long_form(data), prevalence="age", **LONG)
    assert data_hash(long) == data_hash(read(data, prevalence="age"))


def test_a_covariate_that_changes_is_refused_by_subject_and_row():
    long = long_form(DATA.assign(age=DATA.index / 3)).sort_index()
    long.loc[307, "age"] = 99
    with pytest.raises(InputError, match="Subject 7, row 307: 'age' is '99'"):
        studies.latent_class(long, prevalence="age", **LONG)


def test_one_test_repeated_is_a_mixture_of_two_binomials():
    data, _ = simulated("latent-class", subjects=300, sensitivity=[0.8] * 4, specificity=[0.9] * 4)
    study = studies.latent_class(long_form(data).assign(assay="pcr"), **LONG)
    fit, hits = fitted(study), data.sum(axis=1).to_numpy()

    def deviance(x):
        return -np.log(
            x[0] * x[1] ** hits * (1 - x[1]) ** (4 - hits)
            + (1 - x[0]) * (1 - x[2]) ** hits * x[2] ** (4 - hits)
        ).sum()

    found = optimize.minimize(deviance, [0.3, 0.8, 0.9], bounds=[(0.01, 0.99)] * 3)
    assert fit.estimates["estimate"][:3].tolist() == pytest.approx(found.x, abs=1e-3)
    assert judge(fit, models.mode(study, seed=1)).verdict == "agree"
    assert check_fit(fit, None, 1).pairs["second"].tolist() == ["pcr repeated"]


def test_validation_panels_inform_accuracy_and_not_prevalence():
    """The counts of Bendavid et al. (2020), whose estimate is that of Rogan and Gladen."""
    rows = [(1, None, "no", 50), (0, None, "", 3280), (1, 0, "yes", 2), (0, 0, "yes", 399)]
    data = pd.DataFrame(
        [*rows, (1, 1, "yes", 103), (0, 1, "yes", 19)], columns=["t", "state", "panel", "n"]
    )
    study = studies.latent_class(data, tests="t", truth="state", count="n", validation="panel")
    expected = (50 / 3330 - 2 / 401) / (103 / 122 - 2 / 401)
    for fit in (fitted(study), models.mode(study, seed=1)):
        assert fit.estimates["estimate"]["prevalence"] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dependent": "t1:t2"}, "needs --dependence"),
        ({"dependence": "covariance"}, "needs its pairs"),
        ({"dependence": "covariance", "dependent": "t1:t5"}, "no test 't5'"),
        (
            {"dependence": "covariance", "dependent": "t1:t2", "loadings": "test"},
            "--loadings goes with",
        ),
        ({"dependence": "random-effect", "dependent_in": "healthy"}, "--dependent-in goes with"),
        (
            {"dependence": "covariance", "dependent": "t1:t2", "accuracy": "sensitivity[t1] ~ t4"},
            "--accuracy on",
        ),
        (
            {"fixed": "sensitivity[t1]=1", "accuracy": "sensitivity[t1] ~ t4"},
            "both --fixed and --accuracy",
        ),
        ({"validation": "t4"}, "needs --truth"),
        ({"cluster": "t4"}, "too few"),
        ({"dependence": "covariance", "dependent": "t1:t2"}, "9 parameters.*7 degrees"),
    ],
)
def test_a_mix_that_makes_no_sense_is_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        fitted(read(**{"tests": "t1,t2,t3"} | options))


@pytest.mark.parametrize(
    ("options", "medians"),
    [
        ({}, [0.773, 0.305, 0.888, 0.960, 0.696]),
        ({"dependence": "covariance"}, [0.841, 0.280, 0.838, 0.953, 0.656, 0.028, 0.012]),
    ],
)
def test_two_tests_in_one_population_get_a_report_with_no_mle(tmp_path, options, medians):
    study = studies.latent_class(
        shared_file("strongyloides"), tests="stool,serology", count="count", **options
    )
    priors = STRONGYLOIDES | ({"covariance": "positive"} if options else {})
    check = comparison.compare(None, models.fit(study, priors=priors, seed=1))
    rows = check.pymc.estimates.loc[study.headline]
    allowed = errors_allowed(len(rows)) * rows["mc_error"] + 0.001
    assert (abs(rows["estimate"] - medians) < allowed).all()
    assert (check.verdict, check.to_dict()["mcem"]) == ("no-mle", None)
    check.save(tmp_path / "saved")
    page = comparison.load(tmp_path / "saved").to_html()
    assert "no maximum likelihood estimate" in page
    assert "How far the data moved each prior" in page
