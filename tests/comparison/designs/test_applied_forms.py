"""Forms from applied papers, against their published values and against the definitions."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from chance import errors_allowed
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, logsumexp, ndtr, ndtri
from scripted import CENSUS, STUDIES, binary, members, rated, subjects, values

from goldless import comparison, mcem, models, studies
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.studies import InputError
from goldless.studies.designs.crossed.kappa import Effect, model_based_kappa
from goldless.studies.results.storage import data_hash
from support import as_posterior, codes, compared, shared_file

pytestmark = pytest.mark.filterwarnings("ignore::goldless.studies.GoldlessWarning")
QUICKLY = {"seed": 1, "interval": "none"}


def assert_medians(fit, expected, rounding):
    """A median's Monte Carlo error is about 1.25 SDs over the root of the effective draws.

    The reference is given as much again, for its own.
    """
    rows = fit.estimates.loc[list(expected)]
    error = np.sqrt(2) * 1.25 * rows["se"] / np.sqrt(rows["ess_bulk"])
    distance = (rows["estimate"] - pd.Series(expected)).abs()
    assert (distance < rounding + errors_allowed(len(rows)) * error).all(), distance


# Each engine's likelihood, at a point of no significance, against a sum over the rows of the data.


def of_results(row, value, state, tests, form="multiplicative", group=""):
    """P(results | class) from the reported `value`s, with any missing result summed out."""
    kind = ("specificity", "sensitivity")[state]
    accuracy = {t: value.get(f"{kind}[{t}{group}]", value[f"{kind}[{t}]"]) for t in tests}
    total = 0.0
    for results in product(*([0, 1] if np.isnan(row[t]) else [row[t]] for t in tests)):
        right = {test: result == state for test, result in zip(tests, results, strict=True)}
        margin = {test: accuracy[test] if right[test] else 1 - accuracy[test] for test in tests}
        total += np.prod(list(margin.values()))
        for a, b in (("t1", "t2"), ("t2", "t3")):
            sign = 1 if right[a] == right[b] else -1
            label = f"[{a}:{b}|{state}{group}]"
            if form == "additive":
                total += sign * value.get(f"covariance_term{label}", 0)
            else:
                others = np.prod([margin[test] for test in tests if test not in (a, b)])
                total += sign * value.get(f"covariance{label}", 0) * others
    return total


def by_group(data, value):
    tests = ["t1", "t2", "t3", "t4"]
    shares = 1 - value["prevalence"], value["prevalence"]
    return sum(
        np.log(
            np.dot(
                shares,
                [of_results(row, value, d, tests, group=f";sex={row['sex']}") for d in (0, 1)],
            )
        )
        for row in data.to_dict("records")
    )


def additive(data, value):
    total = 0.0
    for row in data.to_dict("records"):
        risk = value[f"prevalence[sex={row['sex']}]"]
        chances = [of_results(row, value, d, ["t1", "t2", "t3"], "additive") for d in (0, 1)]
        total += np.log(np.dot([1 - risk, risk], chances))
    return total


def risk_of(data, value):
    log_odds = value["coefficient[Intercept]"] + value["coefficient[age]"] * data["age"]
    return expit(log_odds + value["coefficient[sex[T.m]]"] * (data["sex"] == "m"))


def in_pools(data, value):
    total = 0.0
    for _, pool in data.groupby("pool"):
        healthy = (1 - risk_of(pool, value)).prod()
        chances = [of_results(pool.iloc[0], value, d, ["t1", "t2", "t3"]) for d in (0, 1)]
        total += np.log(np.dot([healthy, 1 - healthy], chances))
    return total


def given_cluster_class(rows, value, k):
    """P(class, results | cluster class k), as (row, class)."""
    return np.array(
        [
            [
                value[f"prevalence[{d};cluster_class={k}]"]
                * np.prod([value[f"p_result[{r}={row[r]}|{d}]"] for r in ("r1", "r2", "r3")])
                for d in "01"
            ]
            for row in rows.to_dict("records")
        ]
    )


def of_a_herd(herd, value):
    """log P(cluster class, the herd's results)."""
    return [
        np.log(value[f"cluster_share[{k}]"])
        + np.log(given_cluster_class(herd, value, k).sum(axis=1)).sum()
        for k in (1, 2)
    ]


def in_classes_of_herds(data, value):
    return sum(logsumexp(of_a_herd(herd, value)) for _, herd in data.groupby("herd"))


def with_a_gap():
    return subjects().assign(t3=lambda rows: rows["t3"].mask(rows.index % 5 == 0))


PAIRS = {"dependence": "covariance", "dependent": "t1:t2,t2:t3", "dependent_in": "diseased"}
FORMS = {
    "by group": (subjects, lambda _: STUDIES["covariances by group"]().study, by_group),
    "additive": (
        with_a_gap,
        lambda data: binary(data, prevalence="sex", covariance_form="additive", **PAIRS),
        additive,
    ),
    "members": (members, lambda data: binary(data, pool="pool", prevalence="age + sex"), in_pools),
    "cluster classes": (
        subjects,
        lambda data: rated(data, cluster="herd", cluster_classes=2),
        in_classes_of_herds,
    ),
}


@cache
def fitted(form):
    data, study_of, _ = FORMS[form]
    return mcem.fit(study_of(data()), starts=3, **QUICKLY)


@pytest.mark.parametrize("form", FORMS)
def test_both_engines_have_the_likelihood_of_the_definition(form):
    data, _, by_definition = FORMS[form]
    study = fitted(form).study
    model = specify(study, defaults="uniform", backend="tape")
    density, rng = Density(model), np.random.default_rng(1)
    point = density.point_near(model.start(0, rng), rng)
    parameters = model.parameters(density.by_variable(point))
    value = dict(zip(study.quantities, study.estimands(parameters), strict=True))
    found = density(point[None], 1.0).log_likelihood[0]
    assert found == pytest.approx(by_definition(data(), value), abs=1e-6)

    value = fitted(form).estimates["estimate"].to_dict()
    assert fitted(form).log_likelihood == pytest.approx(by_definition(data(), value), abs=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("by group", "had its own covariances"),
        ("additive", "2 times its term"),
        ("members", "Vansteelandt"),
        ("cluster classes", "one of 2 latent classes of clusters"),
    ],
)
def test_a_form_is_compared_saved_and_reported(form, words, tmp_path):
    result = compared(fitted(form).study)
    assert result.verdict != "disagree"
    result.save(tmp_path / "saved")
    loaded = comparison.load(tmp_path / "saved")
    assert data_hash(loaded.study) == data_hash(result.study)
    assert words in comparison.report(loaded)


def test_a_new_pool_has_the_risk_of_its_own_members():
    fit = fitted("members")
    value = fit.estimates["estimate"].to_dict()
    new = pd.DataFrame({"pool": [1, 1, 2], "age": [2, 9, 5], "sex": ["f", "m", "m"], "t1": 1.0})

    def by_bayes(rows):
        healthy = (1 - risk_of(rows, value)).prod()
        diseased = (1 - healthy) * value["sensitivity[t1]"]
        return diseased / (diseased + healthy * (1 - value["specificity[t1]"]))

    found = comparison.predict(as_posterior(fit), new)["probability"]
    assert_allclose(found, [by_bayes(new[:2])] * 2 + [by_bayes(new[2:])], rtol=1e-6)
    alone = comparison.predict(as_posterior(fit), new.drop(columns="pool"))["probability"]
    assert_allclose(alone, [by_bayes(new[n : n + 1]) for n in range(3)], rtol=1e-6)


def test_a_new_subject_has_its_own_groups_covariance():
    fit = fitted("by group")
    value = fit.estimates["estimate"].to_dict()
    new = pd.DataFrame({"sex": ["f", "m"], "t1": 1.0, "t2": 0.0, "t3": np.nan, "t4": 1.0})
    tests = ["t1", "t2", "t3", "t4"]
    joint = np.array(
        [
            [of_results(row, value, d, tests, group=f";sex={row['sex']}") for d in (0, 1)]
            for row in new.to_dict("records")
        ]
    ) * [1 - value["prevalence"], value["prevalence"]]
    found = comparison.predict(as_posterior(fit), new)["probability"]
    assert_allclose(found, joint[:, 1] / joint.sum(axis=1), atol=1e-5)


def test_a_new_subject_borrows_the_class_of_its_herd():
    fit, data = fitted("cluster classes"), subjects()
    value = fit.estimates["estimate"].to_dict()
    new = pd.DataFrame({"herd": ["h0", "elsewhere"], "r1": "c", "r2": "a", "r3": "b"})
    weights = [
        np.exp(of_a_herd(data[data["herd"] == "h0"], value)),
        [value["cluster_share[1]"], value["cluster_share[2]"]],
    ]
    joint = np.array(weights) @ [given_cluster_class(new[:1], value, k)[0] for k in (1, 2)]
    found = comparison.predict(as_posterior(fit), new)["probability"]
    assert_allclose(found, joint[:, 1] / joint.sum(axis=1), atol=1e-5)


# Layouts and the census.


def test_tallied_repeats_are_the_same_study_as_their_rows():
    tallied = pd.DataFrame({"x": [0, 1, 3, 2, 0], "n": [3, 3, 3, 2, 1], "c": [40, 5, 12, 3, 7]})
    rows = tallied.loc[tallied.index.repeat(tallied["c"])].reset_index(drop=True)
    long = rows.loc[rows.index.repeat(rows["n"])].reset_index(names="id")
    long = long.assign(result=1 * (long.groupby("id").cumcount() < long["x"]), test="test")
    first, second = (
        mcem.fit(study, **QUICKLY)
        for study in (
            studies.latent_class(tallied, positives="x", repeats="n", count="c"),
            studies.latent_class(long, subject="id", test="test", result="result"),
        )
    )
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-3)
    value = first.estimates["estimate"]
    rates = np.array([1 - value["specificity[test]"], value["sensitivity[test]"]])
    joint = stats.binom.pmf(1, 4, rates) * [1 - value["prevalence"], value["prevalence"]]
    found = comparison.predict(as_posterior(first), pd.DataFrame({"x": [1], "n": [4]}))
    assert found["probability"].item() == pytest.approx(joint[1] / joint.sum())
    with pytest.raises(InputError, match="more than the number of --repeats"):
        studies.latent_class(tallied, positives="x", repeats=2, count="c")


def test_members_who_disagree_name_their_pool():
    data = members()
    data.loc[67, "t2"] = 1 - data.loc[67, "t2"]
    with pytest.raises(InputError, match=r"Pool 7: its members disagree on 't2'"):
        binary(data, pool="pool")


def test_members_who_are_alike_are_a_pool_of_that_size():
    data = members().assign(sex=lambda rows: np.where(rows["pool"] % 2, "f", "m"))
    pools = data.groupby("pool").first().assign(size=data.groupby("pool").size())
    by_member = binary(data, pool="pool", prevalence="sex")
    assert data_hash(by_member) == data_hash(binary(pools, pool_size="size", prevalence="sex"))


@pytest.mark.parametrize(
    ("study_of", "name", "group"),
    [
        (binary, "prevalence_standardised", "prevalence[sex={}]"),
        (
            lambda **more: values(values="u", transform="log", **more),
            "prevalence_standardised",
            "prevalence[sex={}]",
        ),
        (rated, "prevalence_standardised[1]", "prevalence[1;sex={}]"),
    ],
)
def test_a_census_weights_the_groups(study_of, name, group):
    study = study_of(prevalence="sex", standardise=CENSUS)
    table = mcem.fit(study, seed=1, starts=2).estimates
    expected = table["estimate"][[group.format(sex) for sex in "fm"]] @ np.array([5, 3]) / 8
    assert table["lower"][name] < table["estimate"][name] < table["upper"][name]
    assert table["estimate"][name] == pytest.approx(expected)
    only = study_of(prevalence="sex", standardise={"sex": ["f"], "weight": [3]})
    rows = mcem.fit(only, seed=1, starts=2).estimates.loc[[name, group.format("f")]]
    assert_allclose(*rows[["estimate", "lower", "upper"]].to_numpy(), atol=2e-3)


@pytest.mark.parametrize(
    ("census", "message"),
    [
        ({"sex": ["f", "x"], "weight": [1, 1]}, "'x'"),
        ({"sex": ["f", "m"], "weight": [1, -1]}, "is not a weight"),
        ({"sex": ["f", "m"], "weight": [0, 0]}, "Every weight is 0"),
        ({"age": [1, 2], "weight": [1, 1]}, "depends on 'sex'"),
        ({"sex": ["f", "m"], "people": [1, 1]}, "weight"),
    ],
)
def test_a_census_that_does_not_suit_the_study_is_refused(census, message):
    with pytest.raises(InputError, match=f"In the table of --standardise: .*{message}"):
        binary(prevalence="sex", standardise=census)


def test_the_decimal_mark_serves_the_census_too(tmp_path):
    (tmp_path / "census.csv").write_text('sex,weight\nf,"1,200"\nm,400\n')
    study = binary(prevalence="sex", standardise=tmp_path / "census.csv", decimal=".")
    assert sorted(study.census.weights) == [0.25, 0.75]


def test_an_analysis_finds_its_census_beside_it(tmp_path):
    subjects().to_csv(tmp_path / "data.csv", index=False)
    pd.DataFrame(CENSUS).to_csv(tmp_path / "census.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'design = "latent-class"\ndata = "data.csv"\nengine = "mcem"\ninterval = "none"\n[study]\n'
        'tests = "t1,t2,t3"\nprevalence = "sex + age"\nstandardise = "census.csv"\n'
    )
    expected = binary(
        pd.read_csv(tmp_path / "data.csv"), prevalence="sex + age", standardise=CENSUS
    )
    assert data_hash(comparison.run(tmp_path / "plan.toml").study) == data_hash(expected)


# Priors as scripts write them.


@pytest.mark.parametrize(
    ("priors", "meant"),
    [
        ({"cluster_sd": "dgamma(0.001,0.001)"}, "precision"),
        ({"specificity[t1]": "dnorm(0,0.5)"}, "logit-normal"),
    ],
)
def test_a_prior_on_the_wrong_scale_is_refused_with_the_spelling_meant(priors, meant):
    with pytest.raises(InputError, match=f"write '?{meant}"):
        models.code(binary(cluster="herd"), priors=priors)


# Kappa.


@pytest.mark.parametrize("cutpoints", [[0.3], [-2.0, 0.1, 1.5]])
@pytest.mark.parametrize(("sigma", "tau"), [(0.5, 0.3), (3.0, 1.0)])
def test_kappa_of_one_class_is_nelson_and_edwardss_integral(cutpoints, sigma, tau):
    rho = sigma**2 / (sigma**2 + tau**2 + 1)
    count = len(cutpoints) + 1

    def agreement(z):
        below = ndtr((ndtri(np.arange(count + 1) / count) - z * rho**0.5) / (1 - rho) ** 0.5)
        return (np.diff(below) ** 2).sum() * stats.norm.pdf(z)

    expected = (count * integrate.quad(agreement, -9, 9)[0] - 1) / (count - 1)
    normal = Effect(np.ones(1), np.zeros(1), np.ones(()))
    by_class = np.ones(1), np.array([cutpoints]), np.array([sigma]), np.array([tau])
    assert model_based_kappa(*by_class, normal, normal) == pytest.approx(expected, abs=1e-6)


def test_kappa_of_two_equal_classes_with_no_effects_is_cohens():
    cutpoints = ndtri(np.array([[0.9], [0.1]]))
    normal = Effect(np.ones(1), np.zeros(1), np.ones(()))
    kappa = model_based_kappa(np.full(2, 0.5), cutpoints, np.zeros(2), np.zeros(2), normal, normal)
    assert kappa == pytest.approx((0.9**2 + 0.1**2 - 0.5) / 0.5)


# Disease that clears.


def visits(recovery, seed, subjects=300, stop=False):
    rng = np.random.default_rng(seed)
    diseased = np.zeros(subjects, dtype=bool)
    rows = []
    for time in range(1, 9):
        diseased = rng.random(subjects) < np.where(diseased, 1 - recovery, 0.1)
        screen = 1 * (rng.random(subjects) < np.where(diseased, 0.9, 0.01))
        rows.append(pd.DataFrame({"subject": range(subjects), "time": time, "screen": screen}))
    data = pd.concat(rows, ignore_index=True)
    if stop:  # At the first negative result that follows a positive one.
        turned = data.groupby("subject")["screen"].diff() < 0
        data = data[turned.groupby(data["subject"]).cumsum() == turned]
    return studies.screening(data, unconfirmed=True)


def test_recovery_is_warned_of_and_its_absence_is_not():
    assert "disease-clears" in codes(visits(0.3, seed=1))
    assert "disease-clears" not in codes(visits(0, seed=1, stop=True))
    false_alarms = sum("disease-clears" in codes(visits(0, seed)) for seed in range(40))
    assert false_alarms <= stats.binom.isf(1e-4, 40, 0.01)


# The published analyses.


def test_smear_replicates():
    path = shared_file("smear_replicates")
    fit = mcem.fit(
        studies.latent_class(path, positives="positives", repeats="of", count="count"), **QUICKLY
    )
    assert fit.log_likelihood == pytest.approx(-2701.982, abs=2e-3)
    assert_allclose(fit.estimates["estimate"][:3], [0.0764, 0.9876, 0.9999], atol=1e-4)


def test_hiv_pools():
    known = {"sensitivity[pool_result]": 0.9, "specificity[pool_result]": 0.9}
    study = studies.latent_class(
        shared_file("hiv_pools"),
        tests="pool_result",
        pool="pool",
        prevalence="age + education",
        fixed=known,
    )
    fit = mcem.fit(study, seed=1, interval="louis")
    rows = fit.estimates.filter(like="coefficient", axis=0)
    assert fit.log_likelihood == pytest.approx(-54.7695, abs=1e-3)
    assert_allclose(rows["se"], [1.848, 0.0777, 0.5071], rtol=0.01)
    assert_allclose((rows["estimate"] - [-3.1198, -0.05694, 0.8285]) / rows["se"], 0, atol=0.05)


@pytest.mark.thorough
def test_tobacco_schools():
    study = studies.categorical(
        shared_file("tobacco_schools"),
        tests="ecigt,ecigar,eslt,eelcigt,ehookah",
        classes=3,
        cluster="school",
        cluster_classes=3,
    )
    found = [mcem.fit(each, **QUICKLY).log_likelihood for each in study.alternatives().values()]
    assert_allclose(found, [-2086.86, -1955.49, -1938.73], atol=0.01)


FOXES = {
    "sensitivity[necropsy]": "beta(99.6983, 6.1946)",
    "sensitivity[pcr]": "beta(37.9836, 31.2593)",
    "coefficient": "normal(0, 31.6)",
}


@cache
def foxes(form, **priors):
    study = studies.latent_class(
        shared_file("foxes"),
        tests="necropsy,pcr,elisa",
        count="count",
        prevalence="cestodes",
        fixed="specificity[necropsy]=1",
        dependence="covariance",
        dependent="necropsy:pcr,necropsy:elisa,pcr:elisa",
        dependent_in="diseased",
        covariance_form=form,
    )
    return models.fit(study, priors=FOXES | priors, seed=1)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("form", "medians"),
    [
        ("additive", (0.909, 0.534, 0.542, 0.916, 0.627)),
        ("multiplicative", (0.930, 0.550, 0.564, 0.921, 0.645)),
    ],
)
def test_foxes(form, medians):
    names = [f"sensitivity[{test}]" for test in ("necropsy", "pcr", "elisa")]
    names += ["specificity[pcr]", "specificity[elisa]"]
    assert_medians(foxes(form, covariance="flat"), dict(zip(names, medians, strict=True)), 5e-4)


@pytest.mark.thorough
def test_check_names_the_form_and_the_flat_prior_as_the_cause():
    """A script calls its additive term covse12, which is half of our covariance."""
    theirs = foxes("additive", covariance="flat")
    draws = pd.DataFrame(
        theirs.study.estimands(theirs.parameters), columns=list(theirs.study.quantities)
    )
    draws = draws.filter(regex=r"^(sens|spec|prev|covariance_term\[necropsy:pcr)")
    draws = draws.rename(columns={"covariance_term[necropsy:pcr|1]": "covse12"})
    chain = np.repeat(range(theirs.settings["chains"]), theirs.settings["draws"])
    found = comparison.check(foxes("multiplicative"), draws=draws.assign(chain=chain))
    assert found.verdict == "not-reproduced"
    assert "give --covariance-form additive --prior covariance=flat" in found.explanation


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("options", "medians"),
    [
        ({}, (0.68, 0.32, 0.75, 0.93)),
        (
            {"dependence": "covariance", "covariance_by": "week"},
            (0.70, 0.38, 0.78, 0.93, -0.09, -0.04, 0),
        ),
    ],
)
def test_covid_weeks(options, medians):
    study = studies.latent_class(
        shared_file("covid_weeks"),
        cells="both,pcr_only,lfia_only,neither",
        tests="pcr,lfia",
        prevalence="population",
        accuracy=["sensitivity[lfia] ~ week", "specificity[lfia] ~ week"],
        **options,
    )
    priors = {"specificity[pcr]": (426.36, 4.64), "specificity[lfia;week=*]": (108.19, 2.53)}
    priors["sensitivity[lfia;week=*]"] = (1, 1)
    fit = models.fit(study, priors=priors, default_priors="uniform", seed=1)
    names = ["sensitivity[pcr]", *(f"sensitivity[lfia;week=w{n}]" for n in (1, 2, 3))]
    names += [f"covariance[pcr:lfia|1;week=w{n}]" for n in (1, 2, 3)]
    assert_medians(fit, dict(zip(names, medians, strict=False)), 5e-3)


@pytest.mark.thorough
def test_anti_ccp():
    study = studies.latent_class(
        shared_file("anti_ccp"),
        cells="tp,fp,fn,tn",
        fixed="sensitivity[reference]=1,specificity[reference]=1",
        site="study",
        varying="index",
    )
    priors = dict.fromkeys(("sensitivity[index]", "specificity[index]"), "logit-normal(0, 10)")
    fit = models.fit(study, priors=priors | {"site_sd": "precision dgamma(2,0.5)"}, seed=1)
    sds = {"site_sd[sensitivity[index]]": 0.728, "site_sd[specificity[index]]": 0.735}
    assert_medians(fit, sds, 5e-4)


def test_a_known_subject_with_no_rating_is_not_counted_in_the_overview():
    data = subjects(100)
    unrated = data["state"].notna()
    data.loc[unrated, ["r1", "r2", "r3"]] = None
    study = rated(data, truth="state")
    assert study._overview(study).sum() == 100 - unrated.sum()
