"""The intervals of a latent-class fit."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import expit

from ....studies.accuracy import KINDS
from ....studies.designs.latent_class.study import LatentClass
from ....studies.proportions import normal_quantile
from ....studies.quantities import Quantity
from ....studies.study import Array
from ...engine.parametrisation import Smooth, linear
from ...engine.solution import Solution
from ...intervals.functions import chance_interval
from ...intervals.profile import (
    FEW_RESTARTS,
    Interval,
    Surface,
    bounded_quantity,
    by_newton,
    by_parametrisation,
    quantity_interval,
    restarts_needed,
)
from ...intervals.table import PROFILE, Limits
from ...intervals.wald import t_quantile
from .many_groups import reduced
from .many_tests import limits_by_counting
from .model import Model, model_of
from .starts import drawn_back, off_boundary, restarts

# So many tests leave little doubt of each class, and profiles of them all would take hours.
MANY_TESTS = 40
MANY_GROUPS = 20
FEW_PROFILES = 8


def limits(model: Model, solution: Solution, level: float) -> Limits:
    """Profiles; but where the tests are many, Wilson's limits on a boundary."""
    study = model.study
    quantities = list(study._reported.values())
    many_groups = study.basis.shape[1] > MANY_GROUPS

    @cache
    def surface() -> Surface:
        count = restarts_needed(study, solution, int(np.count_nonzero(study.counts)))
        return _surface(model, solution, min(count, FEW_RESTARTS) if many_groups else count)

    def profile(index: int) -> Interval:
        direction = _direction(study, quantities[index])
        if not many_groups or direction is None:
            return _profile(model, solution, surface(), index, level)
        smaller_study, nearby = reduced(study, solution, model.layout.coefficients, direction)
        smaller = model_of(smaller_study)
        return _profile(smaller, nearby, _surface(smaller, nearby, 0), index, level)

    @cache
    def counted() -> dict[str, Interval]:
        return limits_by_counting(study, solution.estimate, model.p_class(solution.theta), level)

    def fallback_method(index: int) -> str:
        quantity = quantities[index]
        of_one_test = quantity.family in KINDS and not (
            quantity.group or quantity.minus or quantity.combined
        )
        return "wilson" if of_one_test and len(study.tests) > MANY_TESTS else PROFILE

    def for_any_function() -> Surface:
        return replace(surface(), drawn_back=partial(off_boundary, model))

    z = t_quantile(level, len(study.clusters) - 1) if study.clusters else normal_quantile(level)
    slow = study.random_effect or many_groups or len(study.tests) > MANY_TESTS
    likelihood = by_parametrisation(for_any_function, float(z), model.parametrisation, solution)
    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        fallback_method=fallback_method,
        fallback=lambda index: counted()[quantities[index].name],
        likelihood=likelihood._replace(most_profiles=FEW_PROFILES) if slow else likelihood,
    )


def _surface(model: Model, solution: Solution, fresh_starts: int) -> Surface:
    layout = model.layout
    maxima = [solution.theta, *map(layout.oriented, solution.other_maxima)]
    return Surface(
        maximise=by_newton(model.expand, layout.bounds),
        maxima=[(theta, model.steps.likelihood(theta)[0]) for theta in maxima],
        starts=restarts(model, solution, fresh_starts),
        drawn_back=partial(drawn_back, model),
        admissible=lambda theta: not layout.backwards(theta),
    )


def _profile(
    model: Model, solution: Solution, surface: Surface, index: int, level: float
) -> Interval:
    study = model.study
    quantity = list(study._reported.values())[index]
    z = normal_quantile(level)
    if study.clusters and _rests_on_clusters(study, quantity):
        z = float(t_quantile(level, len(study.clusters) - 1))
    if quantity.combined:
        surface = replace(surface, drawn_back=partial(off_boundary, model))
        if quantity.kind != "difference":
            return _of_a_product(model, solution, surface, index, z)
    function = _with_gradient(model, quantity)
    return quantity_interval(surface, model.parametrisation, solution, index, z, function)


def _of_a_product(
    model: Model, solution: Solution, surface: Surface, index: int, z: float
) -> Interval:
    """A combination's error rate multiplies those of its tests, and so can be minute."""
    meaning = model.parametrisation
    chance = partial(bounded_quantity, meaning, index)
    shares = np.array(chance_interval(surface, z, meaning, solution, chance, []))
    estimate = solution.estimate[index]
    with np.errstate(divide="ignore"):
        lower, upper = shares / (1 - shares) if meaning.kinds[index] == "ratio" else shares
    return Interval(np.fmin(lower, estimate), np.fmax(upper, estimate))


def _rests_on_clusters(study: LatentClass, quantity: Quantity) -> bool:
    """Whether it is learnt from how the clusters differ, and so from only so many units."""
    if quantity.family == "coefficient":
        return quantity.acts_on is None
    if quantity.family in ("ppv", "npv"):
        return study.at_prevalence is None
    return quantity.family in ("prevalence", "cluster_sd")


def _direction(study: LatentClass, quantity: Quantity) -> Array | None:
    """For a group's prevalence or a coefficient of prevalence, its combination of theta's."""
    covariates = study.covariates
    if quantity.family == "prevalence" and quantity.group is not None:
        return np.asarray(covariates.group_basis[covariates.groups.index(quantity.group)])
    if quantity.term is not None and quantity.acts_on is None:
        return np.asarray(covariates.rotation[covariates.terms.index(quantity.term)])
    return None


def _with_gradient(model: Model, quantity: Quantity) -> Smooth | None:
    """Those two have plain gradients, however many the groups."""
    direction = _direction(model.study, quantity)
    if direction is None:
        return None
    gradient = np.zeros(model.layout.size)
    gradient[model.layout.coefficients] = direction
    if quantity.family == "coefficient":
        return linear(gradient)

    def prevalence(theta: Array) -> tuple[float, Array]:
        share = float(expit(gradient @ theta))
        return share, share * (1 - share) * gradient

    return None if model.study.clusters else prevalence
