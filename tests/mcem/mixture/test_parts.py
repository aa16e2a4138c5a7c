"""Every block at every level, against enumeration and against finite differences."""

import sys
from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, gammaln, logit, ndtr, ndtri, roots_jacobi, softmax

from goldless.mcem.engine.steps import Point
from goldless.mcem.mixture import louis
from goldless.mcem.mixture.blocks import covarying, covarying_twin
from goldless.mcem.mixture.layout import Parameter, uniform
from goldless.mcem.mixture.likelihood import class_probabilities, expected_units, integrate
from goldless.mcem.mixture.model import Model
from goldless.mcem.mixture.part import Density, Derivatives, Factor
from goldless.mcem.mixture.parts import Parts
from goldless.studies.mixture import structure as records
from goldless.studies.mixture.dependence import joint_tables
from goldless.studies.mixture.ratings import Results
from goldless.studies.mixture.regression import Regression
from goldless.studies.mixture.scales import Scale

SUBJECTS = 24
HERD = np.arange(SUBJECTS) // 4
SITE = HERD // 2
PAIRS = ((0, 1), (1, 2))
VARYING = 3


# A new kind of test, as CONTRIBUTING.md shows it. Nothing else knows of it.


@dataclass(frozen=True, kw_only=True, eq=False)
class Counts(records.Block):
    kind = "counts"
    eggs: np.ndarray


class PoissonCounts(Factor):
    def __init__(self, record, structure, layout):
        self.eggs, self.structure, self.layout = record.eggs, structure, layout
        rate = Parameter(
            name="rate", size=2, lower=1e-6, upper=1e6, max_step=1.0, start=uniform(1, 3, 2)
        )
        self.positions = layout.add(rate)

    def keys(self):
        return self.eggs[:, None]

    def density(self, theta, state):
        eggs = self.eggs[self.rows.first]
        position = self.positions[[state]]
        rate = theta[position]
        derivatives = Derivatives(
            positions=position,
            scores=(eggs / rate - 1)[None],
            information=lambda subjects: np.diag(subjects @ eggs / rate**2),
        )
        return Density(eggs * np.log(rate) - rate - gammaln(eggs + 1), lambda: derivatives)


@pytest.fixture(autouse=True)
def counts_block(monkeypatch):
    module = SimpleNamespace(block=PoissonCounts, __spec__=None)
    monkeypatch.setitem(sys.modules, "goldless.mcem.mixture.blocks.counts", module)


def structure_of(block, level, classes=2):
    """A small simulated study with one block, and with a fourth test if there are sites."""
    rng = np.random.default_rng(1)
    results = rng.choice([-1, 0, 1], (SUBJECTS, 4), p=(0.1, 0.5, 0.4))
    basis = np.c_[np.ones(SUBJECTS), HERD % 2 - 0.5]
    known = np.where(np.arange(SUBJECTS) % 7 == 0, np.arange(SUBJECTS) % 2, -1)
    outside = (np.arange(SUBJECTS) == 7) & (block != "categorical")
    ages = np.c_[np.ones(SUBJECTS), rng.normal(size=SUBJECTS)]
    regressed = [(1, 0)] * (block in ("binary", "covarying", "effect with covariates"))
    regressed += [(0, VARYING)] * ("sites" in level)
    own = (0, 1, 2)
    if block == "binary":
        record = records.Binary(tests=own)
    elif block == "covarying":
        (tables,) = joint_tables(PAIRS, results >= 0)
        together = {"group": np.zeros(SUBJECTS, dtype=int), "like": np.zeros(1, dtype=int)}
        record = records.Covarying(
            tests=own,
            pairs=PAIRS,
            own=[0, 1],
            states=(0,),
            tables=tables,
            form="multiplicative",
            **together,
        )
    elif "effect" in block:
        record = records.SharedEffect(tests=own, loading=np.repeat(np.eye(2)[:, None], 3, axis=1))
    elif block == "categorical":
        cells = (rng.integers(3, size=(SUBJECTS, 2)) + np.array([0, 3])).ravel()
        record = records.Categories(
            results=Results(2 * np.arange(SUBJECTS + 1), cells, np.array([3, 3]))
        )
    elif block == "normal":
        # Exact, in a step, censored on either side, and missing.
        widths = np.array([(0, 0), (-0.4, 0.3), (-np.inf, 0), (0, np.inf), (-np.inf, np.inf)])
        kinds = rng.choice(5, SUBJECTS, p=(0.4, 0.2, 0.15, 0.15, 0.1))
        ends = rng.normal(size=(SUBJECTS, 1)) + widths[kinds].T[..., None]
        scale = Scale.of(["none"], ends, np.ones(SUBJECTS))
        record = records.NormalValues(
            lower=ends[0], upper=ends[1], scale=scale, shares_spread=False
        )
    else:
        record = Counts(eggs=rng.poisson(2, SUBJECTS))

    regressions = [Regression(state=d, test=k, covariates=None, basis=ages) for d, k in regressed]
    tests = records.Tests(
        results=results,
        test_of=np.arange(4),
        fixed=np.full((2, 4), np.nan),
        regressions=tuple(regressions),
    )
    clusters = records.Clusters(
        unit=np.where(outside, -1, HERD),
        names=tuple("abcdef"),
        distribution="beta" if "beta" in level else "logit-normal",
        free="free" in level,
    )
    sites = records.Sites(unit=SITE, names=tuple("ABC"), tests=(VARYING,))
    return records.Structure(
        counts=1.0 + np.arange(SUBJECTS) % 2,
        classes=records.Classes(
            count=classes,
            basis=basis,
            known=known,
            outside=outside,
            sizes=1.0 + (np.arange(SUBJECTS) % 3) * ("pools" in level),
            parameter="logit" if block == "categorical" else "coefficients",
        ),
        blocks=(record,),
        tests=tests if hasattr(record, "tests") or "sites" in level else None,
        clusters=clusters if "herds" in level else None,
        sites=sites if "sites" in level else None,
    )


def model_of(structure):
    return Model(SimpleNamespace(structure=structure, _least_share=1e-6))


def some_point(model):
    rng = np.random.default_rng(2)
    theta = model.layout.pack(model.layout.start(False, rng))
    theta[model.layout.positions.get("covariance", [])] = 0.004
    # Larger SDs move the nodes, and differences would then magnify the quadrature's own error.
    theta[model.layout.scales] = rng.uniform(0.35, 0.55, model.layout.scales.sum())
    free = theta == 0
    theta[free] = rng.uniform(-0.4, 0.4, free.sum())
    return theta


def standard_normal(order):
    nodes, weights = hermegauss(order)
    return nodes, weights / weights.sum()


def accuracy_of(structure, parameters, subject, state):
    accuracy = parameters[("specificity", "sensitivity")[state]].copy()
    for n, regression in enumerate(structure.tests.regressions):
        if regression.state == state:
            shift = parameters["slopes"][n] * regression.basis[subject, 1]
            accuracy[regression.test] = expit(logit(accuracy[regression.test]) + shift)
    return accuracy


def chance_of_block(structure, parameters, subject, state):
    """f(results | class) by its definition, with any missing result summed out."""
    (block,) = structure.blocks
    if block.kind == "counts":
        return stats.poisson.pmf(block.eggs[subject], parameters["rate"][state])
    if block.kind == "categorical":
        return parameters["p_result"][state, block.results.of(np.array([subject]))[1]].prod()
    if block.kind == "normal":
        normal = stats.norm(parameters["mean"][state, 0], parameters["sd"][state, 0])
        lower, upper = block.lower[subject, 0], block.upper[subject, 0]
        return normal.pdf(lower) if lower == upper else normal.cdf(upper) - normal.cdf(lower)

    accuracy = accuracy_of(structure, parameters, subject, state)[:3]
    seen = structure.tests.results[subject, :3]
    total = 0.0
    for complete in map(np.array, product(*([y] if y >= 0 else [0, 1] for y in seen))):
        right = complete == state
        margins = np.where(right, accuracy, 1 - accuracy)
        if block.kind == "shared_effect":
            nodes, weights = standard_normal(60)
            sigma = parameters["sigma"][state]
            given = ndtr(ndtri(accuracy) * np.hypot(1, sigma) + sigma * nodes[:, None])
            total += weights @ np.where(right, given, 1 - given).prod(axis=1)
            continue
        total += margins.prod()
        for n, pair in enumerate(PAIRS if block.kind == "covarying" and state == 0 else ()):
            sign = 1 if right[pair[0]] == right[pair[1]] else -1
            total += sign * parameters["covariance"][0, n] * np.delete(margins, pair).prod()
    return total


def prevalences_of(structure, parameters, log_odds):
    """The values that one cluster's prevalence may take, and their weights."""
    clusters = structure.clusters
    if clusters is None:
        return np.array([expit(log_odds)]), np.ones(1)
    if clusters.distribution == "beta":
        shapes = parameters["cluster_precision"][0] * expit([-log_odds, log_odds])
        nodes, weights = roots_jacobi(40, *shapes - 1)
        values, weights = (nodes + 1) / 2, weights / weights.sum()
    else:
        nodes, weights = standard_normal(60)
        values = expit(log_odds + parameters["cluster_sd"][0] * nodes)
    if not clusters.free:
        return values, weights
    infected = parameters["infected_clusters"][0]
    return np.r_[0, values], np.r_[1 - infected, infected * weights]


def by_enumeration(structure, parameters):
    """The log-likelihood, with each class, cluster effect and site effect visited in turn."""
    classes = structure.classes
    coefficients = parameters.get("coefficients", parameters.get("logit", [0, 0])[1])
    shifts, site_weights = np.zeros((2, 1)), np.ones(1)
    if structure.sites:
        nodes, weights = standard_normal(30)
        first, second = np.array(list(product(nodes, repeat=2))).T
        site_weights = np.outer(weights, weights).ravel()
        sds, (correlation,) = parameters["site_sd"], parameters["site_correlation"]
        correlated = correlation * first + np.sqrt(1 - correlation**2) * second
        shifts = np.array([sds[1] * correlated, sds[0] * first])

    by_site = np.ones((3, len(site_weights)))
    for herd in range(6):
        members = np.flatnonzero(herd == HERD)
        values, weights = prevalences_of(
            structure, parameters, classes.basis[members[0]] @ coefficients
        )
        of_herd = np.ones((len(site_weights), len(values)))
        for subject in members:
            healthy = (1 - values) ** classes.sizes[subject]
            marginal = 0
            for state, share in enumerate((healthy, 1 - healthy)):
                if classes.known[subject] == 1 - state:
                    continue
                chance = np.full(len(site_weights), 1.0)
                chance *= chance_of_block(structure, parameters, subject, state)
                if structure.sites and (result := structure.tests.results[subject, VARYING]) >= 0:
                    median = accuracy_of(structure, parameters, subject, state)[VARYING]
                    right = expit(logit(median) + shifts[state])
                    chance *= right if result == state else 1 - right
                marginal = marginal + chance[:, None] * (1 if classes.outside[subject] else share)
            of_herd *= marginal ** structure.counts[subject]
        by_site[herd // 2] *= of_herd @ weights
    return np.log(by_site @ site_weights).sum()


def differences(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


def plain_parts(model):
    return Parts(model.parts.structure, model.layout.least_share, compiled=False)


def assert_derivatives(model, theta):
    """With the sites' nodes held, the log-likelihood is one smooth function."""
    parts = model.parts
    plain = plain_parts(model)
    nodes = integrate(theta, parts).nodes
    nodes = integrate(theta, parts, nodes).nodes

    def expansion(at, compiled=False):
        chosen = parts if compiled else plain
        return louis.evaluate(integrate(at, chosen, nodes), chosen).expansion

    here = expansion(theta)
    slope = differences(lambda at: integrate(at, parts, nodes).log_likelihood, theta)
    assert_allclose(here.score, slope, rtol=1e-5, atol=1e-4)
    curvature = -differences(lambda at: expansion(at).score, theta)
    if "p_result" in model.layout.positions:  # The block also holds each row of a matrix to a sum.
        row = np.full(len(theta), np.nan)
        cells = model.layout.positions["p_result"]
        row[cells] = np.arange(len(cells)) // 3
        curvature += parts.structure.counts.sum() * (row[:, None] == row)
    assert_allclose(here.information, curvature, rtol=1e-5, atol=1e-3)
    return here, expansion(theta, compiled=True)


BLOCKS = ("binary", "covarying", "effect", "effect with covariates", "categorical", "normal")
LEVELS = ("none", "pools", "herds", "free beta herds of pools", "sites", "free herds in sites")


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("block", [*BLOCKS, "a new kind"])
def test_a_block_at_a_level(block, level):
    structure = structure_of(block, level)
    model = model_of(structure)
    theta = some_point(model)
    # Each of the six herds' and three sites' integrals is good to about 2e-6.
    expected = by_enumeration(structure, model.unpack(theta))
    assert integrate(theta, model.parts, finer=8).log_likelihood == pytest.approx(
        expected, abs=3e-5
    )

    plain, by_twin = assert_derivatives(model, theta)
    if model.twin and level == "none":
        by_twin = model.twin.expand(theta)
    for one, other in zip(plain, by_twin, strict=True):
        assert_allclose(one, other, atol=1e-7)


def test_three_classes_of_categories():
    structure = structure_of("categorical", "none", classes=3)
    model = model_of(structure)
    theta = some_point(model)
    parameters = model.unpack(theta)
    classes = structure.classes
    joint = softmax(classes.basis @ parameters["logit"].T, axis=1)
    for subject, state in np.ndindex(joint.shape):
        possible = classes.known[subject] in (-1, state)
        joint[subject, state] *= possible * chance_of_block(structure, parameters, subject, state)
    plain, _ = assert_derivatives(model, theta)
    assert plain.log_likelihood == pytest.approx(structure.counts @ np.log(joint.sum(axis=1)))
    posterior = class_probabilities(integrate(theta, model.parts), model.parts)
    assert_allclose(posterior, joint / joint.sum(axis=1, keepdims=True))
    for one, other in zip(plain, model.twin.expand(theta), strict=True):
        assert_allclose(one, other, atol=1e-7)


@pytest.mark.parametrize("level", ["pools", "herds", "sites"])
@pytest.mark.parametrize("block", ["binary", "covarying", "categorical", "normal"])
def test_an_exact_em_step_climbs(block, level):
    model = model_of(structure_of(block, level))
    point = Point(some_point(model))
    heights = []
    for _ in range(4):
        expected = model.expect(point, 0, None)
        heights.append(expected.log_likelihood)
        point = Point(expected.m_step(), memory=expected.memory)
    assert (np.diff(heights) > 0).all()


@pytest.mark.parametrize("level", ["pools", "herds", "sites"])
def test_the_drawn_score_has_the_mean_and_variance_that_louis_gives(level):
    model, rng = model_of(structure_of("normal", level)), np.random.default_rng(1)
    point = Point(some_point(model))
    drawn = [model.expect(point, 30, rng) for _ in range(300)]
    scores = np.array([expected.score for expected in drawn])
    variance = drawn[0].score_variance.diagonal()
    moved = variance > 1e-12
    # A mean of 30 draws is near enough to normal. Each of some 30 comparisons gets 5 errors.
    errors = (scores.mean(axis=0) - drawn[0].best_score)[moved] / np.sqrt(variance[moved] / 300)
    assert np.abs(errors).max() < 5
    assert np.abs(scores.var(axis=0)[moved] / variance[moved] - 1).max() < 5 * np.sqrt(3 / 300)


def test_an_evaluation_does_not_depend_on_those_before_it():
    structure = structure_of("binary", "sites")
    used, fresh = model_of(structure), model_of(structure)
    theta = some_point(used)
    used.maximise(theta, 1e-3)
    used.expand(used.bounds.project(theta + 0.3))
    for one, other in zip(used.expand(theta), fresh.expand(theta), strict=True):
        assert np.array_equal(one, other)


@pytest.mark.parametrize("level", LEVELS[2:])
def test_rows_in_batches_have_the_derivatives_of_all_at_once(level, monkeypatch):
    model = model_of(structure_of("normal", level))
    parts = plain_parts(model)
    at = integrate(some_point(model), parts)
    found = []
    for rows in (SUBJECTS, 5):
        monkeypatch.setattr(louis, "BATCH", rows * at.joint()[0, 0].size)
        found.append(louis.evaluate(at, parts).expansion)
    for whole, batched in zip(*found, strict=True):
        assert_allclose(batched, whole, atol=1e-9)


@pytest.mark.parametrize("block", ["binary", "covarying"])
def test_the_sites_twin_gives_the_plain_scores_of_each_site_and_herd(block):
    model = model_of(structure_of(block, "free herds in sites"))
    theta = some_point(model)
    found = []
    for parts in (model.parts, plain_parts(model)):
        at = integrate(theta, parts)
        derivatives = louis.evaluate(at, parts)
        p_nodes = expected_units(at, parts)[0].sum(axis=1)
        tilted = derivatives.posterior * np.arange(derivatives.posterior.shape[1])
        found.append(
            [p_nodes[..., None] * derivatives.of_clusters(), derivatives.scores.combined(tilted)]
        )
    for compiled, plain in zip(*found, strict=True):
        assert_allclose(compiled, plain, atol=1e-5)


@pytest.mark.parametrize("form", ["multiplicative", "additive"])
@pytest.mark.parametrize("pairs", [(), ((0, 1),), ((0, 1), (1, 3))])
def test_the_twin_of_covarying_tests(form, pairs):
    rng = np.random.default_rng(1)
    right = rng.integers(2, size=(9, 4)).astype(float)
    wrong = (1 - right) * (rng.random((9, 4)) < 0.8)
    for rows in (1, 9):
        accuracy = rng.uniform(0.5, 0.99, (rows, 4))
        arguments = right, wrong, accuracy, pairs, rng.uniform(0, 0.01, (9, len(pairs))), form
        compiled = covarying_twin.with_covariances(*arguments)
        for found, expected in zip(compiled, covarying.with_covariances(*arguments), strict=True):
            assert_allclose(found, expected, atol=1e-9)
