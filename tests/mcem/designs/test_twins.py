"""Each compiled kernel against its design's plain algorithm, and that against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from goldless import studies
from goldless.mcem.designs.categorical import algorithm as dawid_skene
from goldless.mcem.designs.categorical.model import CategoricalModel
from goldless.mcem.designs.crossed import algorithm as xie
from goldless.mcem.designs.crossed.density import Density
from goldless.mcem.designs.crossed.kernels import NEGLIGIBLE
from goldless.mcem.designs.crossed.model import Model as CrossedModel
from goldless.mcem.designs.crossed.starts import starting_parameters
from goldless.mcem.designs.latent_class.model import plain_data, plain_theta
from goldless.mcem.designs.screening import algorithm as witte
from goldless.mcem.designs.screening import kernels, support
from goldless.mcem.designs.screening.model import model_of as screening_model
from goldless.mcem.maximum import make_estimator
from goldless.mcem.mixture.blocks.shared_effect import with_effect
from goldless.mcem.mixture.blocks.shared_effect_twin import with_common_accuracy
from goldless.mcem.mixture.model import Model
from goldless.mcem.papers import kang_2013 as kang
from support import simulated, simulated_study

STEP = 1e-5


def differences(function, at):
    """Central differences, whose error is about STEP squared times the third derivative."""
    moves = STEP * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * STEP) for move in moves])


def assert_derivatives(expansion, log_likelihood, score, at):
    assert_allclose(expansion[0], differences(log_likelihood, at), rtol=1e-5, atol=1e-4)
    assert_allclose(expansion[1], -differences(score, at), rtol=1e-5, atol=1e-3)


def random_start(study):
    return make_estimator(study).search.starts(2, np.random.default_rng(1))[1].theta


def test_kang():
    data, keywords = simulated("latent-class", subjects=120, age_logit=(-2, 0.3), missing=0.15)
    data["known"] = data["t1"].where(data.index % 9 == 0)
    study = studies.latent_class(data, truth="known", **keywords)
    model, data, theta = Model(study), plain_data(study), random_start(study)

    def likelihood(at):
        return kang.likelihood(plain_theta(model.layout, at), data)

    def information(at):
        return kang.information(plain_theta(model.layout, at), data, likelihood(at)[1])

    log_likelihood, posterior = model.steps.likelihood(theta)
    assert log_likelihood == pytest.approx(likelihood(theta)[0])
    assert_allclose(posterior, likelihood(theta)[1])
    for compiled, plain in zip(
        model.steps.information(theta, posterior), information(theta), strict=True
    ):
        assert_allclose(compiled, plain, atol=1e-9)
    imputed = kang.e_step(study.counts, posterior, 3, np.random.default_rng(1))
    plain = kang.m_step(plain_theta(model.layout, theta), data, imputed)
    assert_allclose(model.steps.m_step(theta, imputed), np.concatenate(plain))
    assert_derivatives(
        information(theta), lambda at: likelihood(at)[0], lambda at: information(at).score, theta
    )


@pytest.mark.parametrize(
    "truth", [{}, {"hazard_ratio": 2, "prevalence": 0.1}, {"unconfirmed": True, "prevalence": 0.1}]
)
def test_witte(truth):
    model = screening_model(simulated_study("screening", subjects=60, **truth))
    data, rng = model.data, np.random.default_rng(1)
    theta = model.start(np.zeros(2))
    theta[model.jumps] *= rng.uniform(0.5, 2, len(model.grid.times))
    theta[model.slopes] = 0.3
    theta[-3:] = 0.1, 0.3, 0.2

    def plain(at):
        return witte.information(witte.Theta.of(at, data), data)

    at = kernels.evaluate(theta, data)
    compiled = support.expand(theta, data, at, np.ones(len(theta), dtype=bool))
    for one, other in zip(compiled, plain(theta), strict=True):
        assert_allclose(one, other, atol=1e-7)
    assert_allclose(at.jump_score, compiled.score[model.jumps], atol=1e-9)
    assert_allclose(at.posterior, witte.likelihood(witte.Theta.of(theta, data), data)[1])
    assert_derivatives(plain(theta)[1:], lambda at: plain(at)[0], lambda at: plain(at)[1], theta)
    updated = np.hstack(witte.m_step(witte.Theta.of(theta, data), data, at.posterior))
    assert kernels.evaluate(updated, data).log_likelihood > at.log_likelihood


def test_dawid_and_skene():
    data, keywords = simulated("categorical", subjects=80, missing=0.1)
    study = studies.categorical(data.assign(x=data.index % 3), prevalence="x", **keywords)
    model, theta = CategoricalModel(study), random_start(study)
    theta[: model.logits] = np.linspace(-0.5, 0.5, model.logits)

    def likelihood(at):
        return dawid_skene.likelihood(dawid_skene.Theta(**model.unpack(at)), study)

    log_likelihood, posterior = model.steps.likelihood(theta)
    assert log_likelihood == pytest.approx(likelihood(theta)[0])
    assert_allclose(posterior, likelihood(theta)[1])
    plain = dawid_skene.m_step(model.unpack(theta)["logit"], study, posterior)
    assert_allclose(model.m_step(theta, posterior), model.pack(*plain))
    assert_allclose(model.steps.m_step(theta, posterior), model.pack(*plain))


@pytest.mark.parametrize(
    ("design", "effect"), [("ordinal-raters", "normal"), ("expert-panel", "mixture")]
)
def test_xie_and_zhang(design, effect):
    options = {"subject_effect": effect, "rater_effect": effect}
    study = simulated_study(design, model=options, subjects=12, raters=3)
    model, rng = CrossedModel(study), np.random.default_rng(1)
    point = np.r_[model.pack(starting_parameters(study, 1, rng)), rng.normal(size=3)]

    def plain(at):
        return xie.log_joint(model.unpack(at[:-3]), study, at[-3:])

    def compiled(at):
        return Density(model, at[:-3]).derivatives(at[None, -3:], 1)

    # The kernel's quadrature is good to about 1e-5 for each subject.
    value, score, hessian = compiled(point)
    assert value[0] == pytest.approx(plain(point), abs=1e-4)
    assert_allclose(score[0], differences(plain, point), atol=2e-3)
    assert_allclose(hessian[0], differences(lambda at: compiled(at).score[0], point), atol=2e-2)


@pytest.mark.parametrize("effect", ["normal", "mixture"])
def test_the_raters_derivatives_in_plain_numpy(effect):
    data, keywords = simulated("ordinal-raters", subjects=12, raters=3)
    long = data.reset_index().melt("index").drop(index=[0, 17]).assign(x=lambda d: d.index % 5)
    options = {"subject_effect": effect, "rater_effect": effect, "classes": keywords["classes"]}
    study = studies.ordinal_raters(
        long, subject="index", rater="variable", rating="value", covariates="x", **options
    )
    rng = np.random.default_rng(1)
    parameters = starting_parameters(study, 1, rng) | {"coefficients": rng.normal(0, 0.3, (3, 1))}
    effects = rng.normal(size=(3, 3))
    both = [CrossedModel(study, compiled) for compiled in (True, False)]
    densities = [Density(model, model.pack(parameters)) for model in both]
    compiled, plain = (density.derivatives(effects, 2) for density in densities)
    assert_allclose(compiled.value, plain.value, atol=1e-6)
    assert_allclose(compiled.score, plain.score, atol=1e-4)
    # The kernel's Hessian passes over negligible nodes, each of which would add its squared score.
    # Three ratings give a score of at most about 30, and a mixture's weights may give more.
    largest = max(30, np.abs(densities[0].nodes.weight_slopes).max())
    assert_allclose(compiled.hessian, plain.hessian, atol=NEGLIGIBLE * study.subjects * largest**2)


@pytest.mark.parametrize("accuracy", [(0.8, 0.3, 0.9), (1 - 1e-9, 1e-9, 0.6)])
def test_the_effect_with_common_accuracy_even_on_a_boundary(accuracy):
    rng = np.random.default_rng(1)
    right, wrong = 1.0 * rng.integers(0, 3, (2, 30, 3)) * (rng.random((2, 30, 3)) < 0.7)
    arguments = right, wrong, np.array([accuracy]), np.eye(3)[:, :2], np.array([0.6, 1.7])
    plain, quick = with_effect(*arguments), with_common_accuracy(*arguments)
    weights = rng.random(30) * np.exp(plain.log_unit)
    for one, other in zip(plain[:3], quick[:3], strict=True):
        assert_allclose(one, other, rtol=1e-9, atol=1e-9)
    assert_allclose(
        quick.hessian(weights), np.tensordot(weights, plain.hessian, 1), rtol=1e-6, atol=1e-6
    )
