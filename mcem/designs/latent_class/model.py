"""A study's steps, bound to its data: those of Kang et al., or those of the extensions."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...engine.newton import Expansion, Optimum, maximise
from ...engine.parametrisation import Parametrisation
from ...engine.steps import Information, Steps, remember_latest
from ..two_class import augmented_e_step
from . import algorithm, kernels
from .layout import Layout

if TYPE_CHECKING:
    from .extensions import Data, Evaluation

REFIT_TOLERANCE = 1e-6


class Model(NamedTuple):
    """What the search, the intervals and the tables need of either likelihood.

    Attributes
    ----------
    expand : theta -> Expansion
    p_class : theta -> (pattern, class)
        The posterior of every one of the study's patterns, even those with a count of 0.
    refit : theta -> Optimum
        The maximum that exact steps reach from there.
    evaluate : theta -> Evaluation
        For any model but Kang et al.'s.
    """

    study: LatentClass
    layout: Layout
    parametrisation: Parametrisation
    steps: Steps
    expand: Callable[[Array], Expansion]
    p_class: Callable[[Array], Array]
    refit: Callable[[Array], Optimum]
    evaluate: Callable[[Array], "Evaluation"] | None = None


def model_of(study: LatentClass, e_step: str = "exact") -> Model:
    """The model that the study describes."""
    layout = Layout(study)
    parametrisation = Parametrisation(study, layout.bounds, layout.unpack, layout.reported)
    draw_classes = augmented_e_step if e_step == "augmented" else algorithm.e_step
    bind = _independent_tests if study.plain else _extended
    return bind(layout, parametrisation, draw_classes)


def afresh(model: Model) -> Model:
    """The model with no memory of any sites' nodes, lest a result depend on what came first."""
    return model_of(model.study) if model.study.sites else model


def patterns_of(study: LatentClass) -> kernels.Patterns:
    """Every pattern. Numba would compile each kernel a second time for read-only arrays."""
    arrays = study.results, study.truth, study.basis, study.counts
    return kernels.Patterns(*(np.array(array, order="C") for array in arrays))


def _independent_tests(
    layout: Layout, parametrisation: Parametrisation, draw_classes: Callable[..., Array]
) -> Model:
    study = layout.study
    data = kernels.Patterns(study.results, study.truth, study.basis, study.counts)
    data = data.counted(study.counts)
    steps = Steps(
        bounds=layout.bounds,
        likelihood=remember_latest(lambda theta: kernels.likelihood(theta, data)),
        e_step=partial(draw_classes, data.counts),
        m_step=lambda theta, imputed: kernels.m_step(theta, data, imputed),
        score=lambda theta, imputed: kernels.information(theta, data, imputed, False)[0],
        information=lambda theta, posterior: Information(
            *kernels.information(theta, data, posterior, True)
        ),
    )

    def expand(theta: Array) -> Expansion:
        log_likelihood, posterior = steps.likelihood(theta)
        score, observed, _ = kernels.information(theta, data, posterior, True)
        return Expansion(log_likelihood, score, observed)

    return Model(
        study=study,
        layout=layout,
        parametrisation=parametrisation,
        steps=steps,
        expand=expand,
        p_class=lambda theta: kernels.likelihood(theta, patterns_of(study))[1],
        refit=lambda theta: kernels.refit(theta, data, layout.bounds),
    )


def _extended(
    layout: Layout, parametrisation: Parametrisation, draw_classes: Callable[..., Array]
) -> Model:
    from . import extensions  # Most studies do without, and start sooner.

    study = layout.study
    bounds = layout.bounds
    data = extensions.prepare(study, layout)
    log_likelihood, evaluate = _likelihood(data)
    deviations = remember_latest(
        lambda theta: extensions.deviations(theta, evaluate(theta), bounds)
    )

    def expand(theta: Array) -> Expansion:
        return evaluate(theta).expansion

    def e_step(posterior: Array, draws: int, rng: np.random.Generator) -> Array:
        if study.clusters or study.sites:
            return extensions.draw_effects(posterior, draws, rng)
        return draw_classes(study.counts, posterior.clip(0, 1), draws, rng)

    def m_step(theta: Array, imputed: Array) -> Array:
        at = evaluate(theta)
        return extensions.m_step(theta, at, deviations(theta), imputed, log_likelihood, bounds)

    def score(theta: Array, imputed: Array) -> Array:
        return extensions.imputed_score(evaluate(theta), deviations(theta), imputed)

    steps = Steps(
        bounds=bounds,
        likelihood=lambda theta: (log_likelihood(theta), evaluate(theta).posterior),
        e_step=e_step,
        m_step=m_step,
        score=score,
        information=lambda theta, _: extensions.information(evaluate(theta), deviations(theta)),
    )
    return Model(
        study=study,
        layout=layout,
        parametrisation=parametrisation,
        steps=steps,
        expand=expand,
        p_class=lambda theta: evaluate(theta).p_class(),
        refit=lambda theta: maximise(expand, theta, bounds, REFIT_TOLERANCE),
        evaluate=evaluate,
    )


def _likelihood(data: "Data") -> tuple[Callable[[Array], float], Callable[[Array], "Evaluation"]]:
    """The log-likelihood alone, and with all its derivatives."""
    if not data.layout.study.hierarchical:
        from .extensions import likelihood

        evaluate = remember_latest(lambda theta: likelihood(theta, data))
        return lambda theta: evaluate(theta).expansion.log_likelihood, evaluate

    from . import levels, louis

    nested = levels.prepare(data)
    integrate = remember_latest(levels.integrator(nested))
    evaluate = remember_latest(lambda theta: louis.evaluate(theta, nested, integrate(theta)))
    return lambda theta: integrate(theta).log_likelihood, evaluate
