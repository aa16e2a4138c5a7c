"""Every block at every level, against an enumeration that is written from the definitions."""

import sys
from dataclasses import dataclass, replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.special import expit, gammaln, logit, ndtr, ndtri, roots_sh_jacobi, softmax

from goldless import models, studies
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.models.inference.unbounded import Unbounded
from goldless.models.mixture.part import Block
from goldless.models.priors.from_pymc import PLAIN
from goldless.studies.mixture import structure as records
from support import cases

# A new kind of test, as CONTRIBUTING.md shows it. Nothing else knows of it.


@dataclass(frozen=True, kw_only=True, eq=False)
class Counts(records.Block):
    kind = "counts"
    eggs: np.ndarray


class PoissonCounts(Block):
    def __init__(self, request, record):
        super().__init__(request, record)
        self.supports = {"rate": (0.0, 100.0)}

    def variables(self, earlier):
        return {"rate": pm.Uniform("rate", 0, 100, shape=2)}

    def start(self, number, rng):
        return {"rate": rng.uniform(1, 3, 2)}

    def parameters(self, values, earlier):
        return {"rate": values["rate"]}

    def outcomes(self):
        return {"eggs": self.record.eggs[:, None]}

    def tally(self, outcomes, context):
        return {"eggs": outcomes["eggs"], "log_factorial": gammaln(outcomes["eggs"] + 1)}

    def log_density(self, data, parameters):
        rate = parameters["rate"]
        return data["eggs"] * pt.log(rate) - rate - data["log_factorial"]

    def draw(self, subjects, parameters):
        return {"eggs": subjects.rng.poisson(parameters["rate"][subjects.state])[:, None]}


@pytest.fixture(autouse=True)
def counts_block(monkeypatch):
    module = SimpleNamespace(block=PoissonCounts, __spec__=None)
    monkeypatch.setitem(sys.modules, "goldless.models.mixture.blocks.counts", module)


def with_counts(data, **options):
    """A latent-class study whose structure has egg counts too. One is too large for a byte."""
    study = studies.latent_class(data, **options)
    eggs = np.random.default_rng(1).poisson(2, len(study.counts))
    eggs[0] = 130
    blocks = *study.structure.blocks, Counts(eggs=eggs)
    vars(study)["structure"] = replace(study.structure, blocks=blocks)
    return study


TESTS = {"tests": "t1,t2,t3,t4", "truth": "state"}
BLOCKS = {
    "binary": (studies.latent_class, TESTS | {"accuracy": "sensitivity[t2] ~ age"}),
    "covarying": (studies.latent_class, TESTS | {"dependence": "covariance", "dependent": "t2:t3"}),
    "shared effect": (
        studies.latent_class,
        TESTS | {"dependence": "random-effect", "dependent": "t2:t3:t4"},
    ),
    "counts": (with_counts, TESTS),
    "categorical": (studies.categorical, {"tests": "r1,r2,r3", "classes": 2}),
    "normal": (studies.continuous, {"values": "v,w", "limits": {"v": (-0.8, None)}, "tests": "t1"}),
    "normal and covarying": (
        studies.continuous,
        TESTS | {"values": "v,w", "dependence": "covariance", "dependent": "t2:t3"},
    ),
}
HERDS = {"cluster": "herd"}
SITES = {"site": "site", "varying": "t1"}
LEVELS = {
    "no level": {},
    "clusters": HERDS,
    "free beta clusters": HERDS | {"free_clusters": True, "cluster_distribution": "beta"},
    "sites": SITES,
    "clusters in sites": SITES | HERDS | {"free_clusters": True},
}
MIXES = {
    f"{block}, {level}": (reader, options | LEVELS[level])
    for (block, (reader, options)), level in product(BLOCKS.items(), LEVELS)
    if block != "categorical" or level in ("no level", "clusters")
}
MIXES["pools, clusters"] = studies.latent_class, TESTS | HERDS | {"pool_size": "pool"}
QUICK = ("binary, sites", "covarying, no level", "shared effect, clusters", "categorical, clusters")
QUICK += ("normal, free beta clusters",)
# Integrating both levels out takes seconds, and knows nothing of the blocks, so one case does it.
SAMPLED_ONLY = [f"{block}, clusters in sites" for block in BLOCKS if block != "normal"]
NODES, WEIGHTS = hermegauss(20)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def study_of(mix, sites=3):
    """Each site has two herds of five. The results are arbitrary, and some are missing."""
    rng = np.random.default_rng(1)
    row = np.arange(10 * sites)
    data = pd.DataFrame({"site": row // 10, "herd": row // 5, "pool": 1 + row % 3})
    data["zone"] = np.where(data["herd"] % 2, "north", "south")
    data["state"] = np.where(row % 7 == 0, row % 2, np.nan)
    for column in ("age", "v", "w"):
        data[column] = rng.normal(size=len(row))
    for n, column in enumerate(("t1", "t2", "t3", "t4")):
        data[column] = np.where(row % 11 == n, np.nan, rng.permutation(row % 2))
    for column in ("r1", "r2", "r3"):
        data[column] = rng.permutation(row % 3)
    reader, options = MIXES[mix]
    return reader(data, prevalence="zone", **options)


def of_binary_tests(study, theta, i, d, shift):
    """P(pattern i's results | class d), where its site adds `shift` to the first test's logit."""
    accuracy = list(theta["sensitivity" if d else "specificity"])
    for regression in study.regressions:
        if regression.state == d:
            slope = regression.basis[i, 1:] @ theta["slopes"]
            accuracy[regression.test] = expit(logit(accuracy[regression.test]) + slope)
    accuracy[0] = expit(logit(accuracy[0]) + shift)
    right = {k: result == d for k, result in enumerate(study.results[i]) if result >= 0}
    margin = {k: accuracy[k] if right[k] else 1 - accuracy[k] for k in right}
    chance = 1.0
    if study.dependence == "covariance" and {1, 2} <= right.keys():
        sign = 1 if right[1] == right[2] else -1
        chance = margin.pop(1) * margin.pop(2) + sign * theta["covariance"][1 - d, 0]
    if study.dependence == "random-effect":
        sigma = theta["sigma"][d]
        given_effect = 1.0
        for k in right.keys() - {0}:
            rate = ndtr(ndtri(accuracy[k]) * np.sqrt(1 + sigma**2) + sigma * NODES)
            given_effect = given_effect * (rate if right[k] else 1 - rate)
            del margin[k]
        chance = (given_effect * WEIGHTS).sum()
    for factor in margin.values():
        chance = chance * factor
    return chance + 0 * shift


def of_values(study, theta, i, d):
    """The density of w, times that of v given w, or else the chance that v is below its limit."""
    (v, w), mean, sd = study.measured[i], theta["mean"][d], theta["sd"][d]
    (correlation,) = theta["correlation"][d]
    centre = mean[0] + correlation * sd[0] * (w - mean[1]) / sd[1]
    given_w = centre, sd[0] * np.sqrt(1 - correlation**2)
    of_v = stats.norm.cdf if study.status[i, 0] < 0 else stats.norm.pdf
    return stats.norm.pdf(w, mean[1], sd[1]) * of_v(v, *given_w)


def given_class(study, theta, i, d, shift):
    if study.design == "categorical":
        cells = study.cells[study.starts[i] : study.starts[i + 1]]
        return theta["p_result"][d, cells].prod() + 0 * shift
    chance = (study.truth[i] != 1 - d) * of_binary_tests(study, theta, i, d, shift)
    if "rate" in theta:
        chance = chance * stats.poisson.pmf(study.structure.blocks[-1].eggs[i], theta["rate"][d])
    return chance * of_values(study, theta, i, d) if study.design == "continuous" else chance


def prevalences(study, theta, i):
    """The values that the prevalence of pattern i's cluster may take, and their weights."""
    if study.design == "categorical":
        central = softmax(theta["logit"] @ study.basis[study.group[i]])[1]
    else:
        central = expit(study.basis[i] @ theta["coefficients"])
    values, weights = np.array([central]), np.ones(1)
    if "cluster_sd" in theta:
        values, weights = expit(logit(central) + theta["cluster_sd"] * NODES), WEIGHTS
    if "cluster_precision" in theta:  # This rule is exact for a polynomial in the prevalence.
        (precision,) = theta["cluster_precision"]
        values, weights = roots_sh_jacobi(8, precision - 1, central * precision)
    (infected,) = theta.get("infected_clusters", [1])
    return np.r_[0, values], np.r_[1 - infected, infected * weights / weights.sum()]


def site_shifts(theta, standard):
    """What standard effects (2, node) add to the logit specificity, and to the sensitivity."""
    (correlation,) = theta.get("site_correlation", [0])
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    return (theta.get("site_sd", np.zeros(2))[:, None] * (root @ standard))[::-1]


def by_enumeration(study, theta, site_effects=None):
    """The log-likelihood, at some `site_effects` or else with them integrated out."""
    patterns = np.arange(len(study.counts))
    site = study.site if "site_sd" in theta else 0 * patterns
    cluster = patterns if study.cluster is None else study.cluster
    sizes = getattr(study, "sizes", np.ones(len(patterns)))
    total = 0.0
    for s in np.unique(site):
        standard, weights = np.zeros((2, 1)), np.ones(1)
        if site_effects is not None:
            standard = site_effects[s][:, None]
        elif "site_sd" in theta:
            standard = np.array(list(product(NODES, NODES))).T
            weights = np.outer(WEIGHTS, WEIGHTS).ravel()
        shifts = site_shifts(theta, standard)
        of_site = 1.0
        for c in np.unique(cluster[site == s]):
            of_cluster = 1.0
            for i in patterns[cluster == c]:
                prevalence, cluster_weights = prevalences(study, theta, i)
                p_healthy = (1 - prevalence) ** sizes[i]
                healthy, diseased = (given_class(study, theta, i, d, shifts[d]) for d in (0, 1))
                either = np.outer(healthy, p_healthy) + np.outer(diseased, 1 - p_healthy)
                of_cluster = of_cluster * either ** study.counts[i]
            of_site = of_site * (of_cluster @ cluster_weights)
        total += np.log(of_site @ weights)
    return total


def somewhere(model):
    """The model's density, and an irregular point near its central start."""
    density = Density(model)
    rng = np.random.default_rng(1)
    return density, density.point_near(model.start(0, rng), rng)


@pytest.mark.parametrize("mix", cases(MIXES, MIXES.keys() - QUICK))
def test_the_likelihood_is_that_of_enumeration_and_the_gradient_that_of_differences(mix):
    study = study_of(mix)
    sampled = specify(study, defaults="uniform", backend="tape")
    integrated = None if mix in SAMPLED_ONLY else sampled.integrated().finer()
    for model in filter(None, [sampled, integrated]):
        density, point = somewhere(model)
        values = density.by_variable(point)
        exact = by_enumeration(study, model.parameters(values), values.get("site_effect"))
        found = density(point[None], 1.0)
        # Each of up to 30 integrals has a relative error of about 1e-6.
        assert found.log_likelihood[0] == pytest.approx(exact, abs=1e-4)
        steps = 1e-6 * np.random.default_rng(1).normal(size=(3, len(point)))
        rise = density(point + steps, 1.0).objective - density(point - steps, 1.0).objective
        np.testing.assert_allclose(steps @ found.gradient[0], rise / 2, rtol=1e-5, atol=1e-11)


DRAWN = [f"{block}, clusters" for block in BLOCKS]
DRAWN += ["binary, free beta clusters", "binary, clusters in sites", "pools, clusters"]


@pytest.mark.thorough
@pytest.mark.parametrize("mix", DRAWN)
def test_the_score_of_predictive_draws_has_a_mean_of_zero(mix):
    model = specify(study_of(mix, sites=150), defaults="uniform", backend="tape")
    density, point = somewhere(model)
    values = density.by_variable(point)
    wanted = density.model["likelihood"].tag.parameters
    inputs = [density.model[name] for name in values]
    at_point = pytensor.function(inputs, list(wanted.values()), mode=PLAIN)(*values.values())
    parameters = dict(zip(wanted, at_point, strict=True))
    model.likelihood.outcomes = model.likelihood.draw(np.random.default_rng(2), **parameters)

    unbounded = Unbounded(density)
    steps = 1e-5 * np.eye(unbounded.size)
    nearby = unbounded.values(unbounded.vector(values) + np.vstack([steps, -steps]))
    ((_, moved),) = Density(model).by_unit(density.flatten(nearby))
    scores = np.subtract(*np.split(moved[..., 0], 2))
    # A sum over its norm is close to standard normal. There are about 200 in all the cases.
    assert (np.abs(scores.sum(axis=1)) < 5.5 * np.linalg.norm(scores, axis=1)).all()


@pytest.mark.parametrize(
    ("name", "formula"),
    [("prevalence[1]", "overall"), ("prevalence[1;zone=north]", "group")],
)
def test_with_clusters_a_prior_on_a_class_share_is_on_its_average(name, formula):
    study = study_of("categorical, clusters")
    model = specify(study, {name: (3, 9)})
    density, point = somewhere(model)
    values = density.completed(density.by_variable(point))
    stated = values["given_share_entry" if formula == "overall" else "given_group_share_entry"]
    reported = study.estimands(model.parameters(values))[list(study.quantities).index(name)]
    assert reported == pytest.approx(stated.item(), abs=1e-5)


@pytest.mark.thorough
def test_categorical_tests_in_herds_give_the_tables_that_binary_ones_do():
    rng = np.random.default_rng(1)
    herd = np.arange(600) // 30
    diseased = rng.random(600) < expit(-0.5 + 1.5 * rng.normal(size=20))[herd]
    results = (rng.random((600, 3)) < 0.9) == diseased[:, None]
    data = pd.DataFrame(1 * results, columns=["t1", "t2", "t3"]).assign(herd=herd)
    options = {"tests": "t1,t2,t3", "cluster": "herd"}
    ours = models.fit(studies.categorical(data, **options), seed=1).tables
    theirs = models.fit(studies.latent_class(data, **options), seed=1).tables
    gap = ours["clusters"]["estimate"] - theirs["clusters"]["estimate"]
    assert (gap.abs() < theirs["clusters"]["se"]).all()
    np.testing.assert_allclose(
        ours["subjects"]["p_class[1]"], theirs["subjects"]["p_disease"], atol=0.1
    )
