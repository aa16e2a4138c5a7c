"""Options that combine, those that do not, and whether a mix is identified."""

import inspect

import numpy as np
import pytest
from chance import errors_allowed
from scipy import integrate, stats
from scipy.special import expit

from goldless import studies
from goldless.studies.designs.continuous.second_class import second_class_warnings
from goldless.studies.mixture import mixes
from goldless.studies.registry import reader
from goldless.studies.results.storage import data_hash
from goldless.studies.simulators.scenarios import simulate_like
from support import ROOT, simulated

TWO = {"sensitivity": (0.8, 0.7), "specificity": (0.9, 0.85)}
HERDS = {"subjects": 240, "clusters": 12, "cluster_sd": 1.0}
TWO_CLASSES = {"prevalence": (0.6, 0.4), "accuracy": (0.9, 0.8, 0.75)}


def table(design="continuous"):
    """Simulated rows, with columns that group them in several ways, and their keywords."""
    settings = {"continuous": TWO, "latent-class": {}, "categorical": TWO_CLASSES}[design]
    data, keywords = simulated(design, subjects=240, **settings)
    row = np.arange(len(data))
    columns = {"id": row, "couple": row // 2, "herd": row // 20, "farm": row % 3, "age": row % 50}
    return data.assign(**columns), keywords


def read(design="continuous", **options):
    data, keywords = table(design)
    return reader(design)(data, **keywords | options)


def test_the_manual_has_the_table_of_refused_mixes():
    assert f"\n\n{mixes.as_markdown()}\n" in (ROOT / "docs" / "designs.md").read_text("utf-8")
    records = {value for value in vars(mixes).values() if isinstance(value, mixes.Mix)}
    assert records <= set(mixes.REFUSED)


@pytest.mark.parametrize(
    ("design", "unlisted"),
    [("continuous", set()), ("categorical", {"test", "result", "cells", "positives", "repeats"})],
)
def test_every_option_of_latent_class_is_taken_or_refused_with_a_reason(design, unlisted):
    """categorical has its own names for the columns of a long file."""
    own, every = (inspect.signature(reader(d)).parameters.keys() for d in (design, "latent-class"))
    listed = {name for each in mixes.LACKING if each.design == design for name in each.keywords}
    assert every - own == (listed - {"cluster_classes"}) | unlisted
    for name in listed:
        with pytest.raises(studies.InputError, match=f"{design} cannot be combined with --"):
            reader(design)(
                "unread.csv", **{name: "x"}, **{"values": "v"} if "values" in own else {}
            )


SITES = {"site": "herd", "varying": "t1"}
BY_AGE = {"accuracy": "sensitivity[t1] ~ age"}


@pytest.mark.parametrize(
    ("mix", "options"),
    [
        (mixes.REGRESSED_PAIR, BY_AGE | {"dependence": "covariance"}),
        (mixes.REGRESSED_AND_FIXED, BY_AGE | {"fixed": "sensitivity[t1]=0.8"}),
        (mixes.VARYING_PAIR, SITES | {"dependence": "covariance"}),
        (mixes.VARYING_EFFECT, SITES | {"dependence": "random-effect"}),
        (mixes.VARYING_PERFECT, SITES | {"fixed": "specificity[t1]=1"}),
        (mixes.FIXED_SITES, SITES | {"accuracy": "sensitivity[t1] ~ herd"}),
        (mixes.FIXED_CLUSTERS, {"cluster": "herd", "prevalence": "C(herd)"}),
        (mixes.CROSSED_LEVELS, SITES | {"cluster": "farm"}),
        (
            mixes.MIXED_BETA,
            {"cluster": "herd", "cluster_distribution": "beta", "prevalence": "age"},
        ),
        (mixes.FREE_WITHOUT_GROUPS, {"prevalence": "age", "fixed": "prevalence[age=1]=0"}),
        (mixes.VALUE_AS_TEST, {"dependence": "covariance", "dependent": "v1:t1"}),
        (mixes.VALUE_AS_TEST, {"accuracy": "sensitivity[v1] ~ age"}),
        (mixes.VALUE_AS_TEST, {"site": "herd", "varying": "v1"}),
        (mixes.VALUE_AS_TEST, {"tests": None, "dependence": "random-effect"}),
    ],
)
def test_a_refused_mix_gives_the_tables_reason(mix, options):
    with pytest.raises(studies.InputError) as error:
        read(**options)
    assert f"{mix.first} cannot be combined with {mix.second}" in str(error.value)
    assert str(error.value).endswith(f"{mix.reason} {mix.remedy}")


def test_clusters_need_two_classes_and_no_crowd():
    with pytest.raises(studies.InputError, match=mixes.CLUSTERED_CLASSES.second):
        read("categorical", cluster="herd", classes=3)
    crowd = TWO_CLASSES | HERDS | {"accuracy": (0.8,) * 12, "missing": 0.7}
    data, keywords = simulated("categorical", **crowd)
    with pytest.raises(studies.InputError, match=mixes.CLUSTERED_CROWD.second):
        studies.categorical(data, **keywords)


@pytest.mark.parametrize(
    ("design", "options", "undetermined"),
    [
        ("continuous", {"tests": None, "cluster": "couple"}, None),
        ("continuous", {"tests": None, "cluster": "herd", "free_clusters": True}, None),
        ("continuous", {"dependence": "covariance"}, None),
        ("continuous", {"dependence": "random-effect"}, None),
        ("continuous", {"tests": "t1", "cluster": "herd"} | SITES | BY_AGE, None),
        ("continuous", {"cluster": "id", "prevalence": "age"}, "between clusters"),
        ("continuous", {"site": "id", "varying": "t1"}, "between sites"),
        # Couples show a mean and a variance, which cannot settle three parameters.
        ("continuous", {"cluster": "couple", "free_clusters": True}, "infected_clusters"),
        ("latent-class", {"cluster": "couple", "free_clusters": True}, "infected_clusters"),
        ("continuous", {"tests": "t1", "dependence": "random-effect"}, "sigma"),
        ("latent-class", {"cluster": "id"}, "between clusters"),
        ("categorical", {"cluster": "id"}, "between clusters"),
        ("categorical", {"tests": "rater1,rater2", "cluster": "couple"}, None),
        ("categorical", {"tests": "rater1,rater2"}, "5 parameters"),
        ("categorical", {"tests": "rater1", "cluster": "herd"}, "4 parameters"),
    ],
)
def test_a_mix_is_refused_only_if_it_is_not_identified(design, options, undetermined):
    refusal = read(design, **options).refusal()
    assert undetermined in refusal if undetermined else refusal is None


def test_a_pair_that_nobody_took_together_has_no_covariance():
    data, keywords = table()
    data = data.assign(t1=data["t1"].mask(data["farm"] == 0), t2=data["t2"].mask(data["farm"] > 0))
    assert studies.continuous(data, **keywords).refusal() is None
    assert "covariance" in studies.continuous(data, **keywords, dependence="covariance").refusal()


def test_one_class_has_none_of_the_additions():
    options = {"cluster": "herd", "free_clusters": True} | SITES | BY_AGE
    single = read(**options).alternatives()["none, one class"]
    structure = single.structure
    assert (structure.classes.count, structure.levels, structure.tests.regressions) == (1, (), ())
    assert [block.kind for block in structure.blocks] == ["normal", "binary"]
    assert not options.keys() & single.options.keys()
    alternatives = read("categorical", cluster="herd").alternatives().values()
    assert [len(study.structure.levels) for study in alternatives] == [0, 1]


@pytest.mark.parametrize("design", ["continuous", "categorical"])
def test_clusters_do_not_depend_on_the_order_of_the_rows(design):
    data, keywords = table(design)
    study, other = (reader(design)(d, **keywords, cluster="herd") for d in (data, data[::-1]))
    assert data_hash(study) == data_hash(other)
    assert study.cluster[study.rows["pattern"]].tolist() == data["herd"].tolist()


def test_a_long_file_has_the_same_clusters_as_a_wide_one():
    data, keywords = table("categorical")
    long = data.melt(["id", "herd"], keywords["tests"], "rater", "rating")
    study = studies.categorical(long, subject="id", rater="rater", rating="rating", cluster="herd")
    assert data_hash(study) == data_hash(studies.categorical(data, **keywords, cluster="herd"))


def test_a_resample_may_hold_a_cluster_twice():
    study = read("categorical", cluster="herd")
    first = np.flatnonzero(study.cluster == 0)
    pattern = np.tile(first, 2)
    twice, place = study.regrouped(
        pattern, study.counts[pattern], cluster=np.repeat([0, 1], len(first))
    )
    assert np.bincount(twice.cluster, twice.counts).tolist() == [20, 20]
    assert np.array_equal(twice.results.of(place)[1], study.results.of(pattern)[1])


def herd_moment(power, mean=-0.5, sd=1.5):
    """The mean over herds of a power of their prevalence."""
    density = stats.norm(mean, sd).pdf
    return integrate.quad(lambda x: expit(x) ** power * density(x), -30, 30)[0]


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < errors_allowed(8) * stats.sem(values)


def test_a_categorical_study_like_one_in_herds_has_its_prevalence_and_its_spread():
    settings = TWO_CLASSES | HERDS | {"subjects": 8000, "clusters": 4000}
    data, keywords = simulated("categorical", **settings)
    study = studies.categorical(data, **keywords)
    perfect = np.tile(np.eye(2), 3)
    truth = {"logit": np.array([[0.2], [-0.3]]), "p_result": perfect, "cluster_sd": np.array([1.5])}
    values = dict(zip(study.quantities, study.estimands(truth), strict=True))
    assert values["prevalence[2]"] == pytest.approx(herd_moment(1), abs=1e-5)  # It has 15 nodes.
    assert values["cluster_sd"] == 1.5

    drawn = simulate_like(study, truth, np.random.default_rng(1))
    cases = np.bincount(drawn.cluster, drawn.counts * drawn.cells[drawn.starts[:-1]])
    assert_mean(cases / 2, herd_moment(1))
    assert_mean(cases == 2, herd_moment(2))


def test_a_continuous_study_like_a_mix_has_its_herds_and_its_covariance():
    settings = TWO | HERDS | {"subjects": 8000, "clusters": 4000, "infected_clusters": 0.7}
    data, keywords = simulated("continuous", covariance={"t1:t2": (0, 0.05)}, **settings)
    study = studies.continuous(data, **keywords)
    truth = {name: np.array(values) for name, values in TWO.items()} | {
        "mean": np.array([[-100.0], [100.0]]),
        "sd": np.ones((2, 1)),
        "correlation": np.empty((2, 0)),
        "coefficients": np.array([-0.5]),
        "covariance": np.array([[0.12], [0.0]]),
        "cluster_sd": np.array([1.5]),
        "infected_clusters": np.array([0.7]),
    }
    drawn = simulate_like(study, truth, np.random.default_rng(1))
    diseased = drawn.measured[:, 0] > 0
    cases = np.bincount(drawn.cluster, drawn.counts * diseased)
    assert_mean(cases / 2, 0.7 * herd_moment(1))
    assert_mean(cases == 2, 0.7 * herd_moment(2))
    assert_mean(drawn.results[diseased].all(axis=1), 0.8 * 0.7 + 0.12)
    assert_mean(drawn.results[~diseased].all(axis=1), 0.1 * 0.15)


def test_a_second_class_must_gain_more_for_each_added_parameter():
    """Two classes add 5 parameters here, and the additions 6 more. The test allows 2 besides."""
    added = read(cluster="herd", free_clusters=True, **SITES, **BY_AGE)
    for study, parameters in ((read(), 5), (added, 11)):
        gain = stats.chi2.isf(0.01, parameters + 2) / 2
        assert not second_class_warnings(study, gain + 0.01, 0, lambda skewed: -np.inf)
        assert second_class_warnings(study, gain - 0.01, 0, lambda skewed: -np.inf)
