"""The intervals of a latent-class fit."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import expit, logit

from ....studies.accuracy import ACCURACY, KINDS
from ....studies.designs.latent_class.study import LatentClass
from ....studies.mixture.site_tables import fewest_sites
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
from ...intervals.wald import normal_limits, t_quantile
from .layout import ALL_BUT_PERFECT
from .many_groups import reduced
from .many_tests import limits_by_counting
from .model import Model, afresh, model_of
from .starts import drawn_back, off_boundary, restarts

# So many tests leave little doubt of each class, and profiles of them all would take hours.
MANY_TESTS = 40
MANY_GROUPS = 20
FEW_PROFILES = 8
ENDLESS_LOGIT = 15.0
OF_CLUSTERS = (
    *("prevalence", "prevalence_in_infected", "infected_clusters"),
    *("cluster_sd", "cluster_precision", "cluster_icc"),
)


def limits(model: Model, solution: Solution, level: float) -> Limits:
    """Profiles; but where the tests are many, Wilson's limits on a boundary."""
    study = model.study
    quantities = list(study._reported.values())
    many_groups = study.basis.shape[1] > MANY_GROUPS

    @cache
    def surface() -> Surface:
        count = restarts_needed(study, solution, int(np.count_nonzero(study.counts)))
        few = many_groups or study.hierarchical
        return _surface(afresh(model), solution, min(count, FEW_RESTARTS) if few else count)

    def profile(index: int) -> Interval:
        direction = _direction(study, quantities[index])
        if study.hierarchical and (not many_groups or direction is None):
            own = afresh(model)
            main = index in study._headline_positions and not quantities[index].term
            return _profile(own, solution, _lean(own, surface(), main), index, level)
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
        whole = _lean(afresh(model), surface(), False) if study.hierarchical else surface()
        return replace(whole, drawn_back=partial(off_boundary, model))

    # A meta-analysis has a prevalence for each study, which is of no interest and dear to profile.
    by_site = np.array([_direction(study, quantity) is not None for quantity in quantities])
    by_site &= bool(study.sites) and len(study.covariates.groups) >= len(study.sites)
    z = _cut_off(level, [fewest_sites(study, ACCURACY), len(study.clusters)])
    slow = study.random_effect or study.hierarchical or many_groups or len(study.tests) > MANY_TESTS
    most_profiles = 0 if study.sites else FEW_PROFILES
    likelihood = by_parametrisation(for_any_function, z, model.parametrisation, solution)
    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        profiled=~by_site if by_site.any() else None,
        wald=partial(_wald_on_logits, study, solution, level, by_site) if by_site.any() else None,
        fallback_method=fallback_method,
        fallback=lambda index: counted()[quantities[index].name],
        likelihood=likelihood._replace(most_profiles=most_profiles) if slow else likelihood,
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


def _wald_on_logits(
    study: LatentClass, solution: Solution, level: float, chosen: Array
) -> tuple[Array, Array]:
    """Wald's limits; for the `chosen` probabilities, those of their logits."""
    limits = np.array(normal_limits(study, solution.estimate, solution.se, level))
    chosen = chosen & np.array([kind == "probability" for kind in study.quantities.values()])
    share = solution.estimate[chosen]
    with np.errstate(divide="ignore", invalid="ignore"):
        half_width = normal_quantile(level) * solution.se[chosen] / (share * (1 - share))
        limits[:, chosen] = expit(logit(share) + np.outer([-1, 1], half_width))
    return limits[0], limits[1]


def _lean(model: Model, surface: Surface, main: bool) -> Surface:
    """Where each refit is dear, only the `main` quantities are searched for from fresh starts."""
    return replace(
        surface,
        maximise=by_newton(model.expand, model.layout.bounds),
        starts=surface.starts if main else (),
        most_maxima=3 if main else 1,
        tolerance=1e-3,
        near_end=0.01 / (model.study._individuals + 100),  # One event has a limit above this.
    )


def _cut_off(level: float, units: list[int]) -> float:
    """Student's t, for what is learnt from the fewest of some counts of units. 0 is no count."""
    if not any(units):
        return normal_quantile(level)
    return float(t_quantile(level, min(filter(None, units)) - 1))


def _profile(
    model: Model, solution: Solution, surface: Surface, index: int, level: float
) -> Interval:
    study = model.study
    quantity = list(study._reported.values())[index]
    clusters = len(study.clusters) * _rests_on_clusters(study, quantity)
    z = _cut_off(level, [clusters, _sites_behind(study, quantity)])
    if quantity.family == "site_correlation":
        surface = replace(surface, near_end=5 * ALL_BUT_PERFECT)
    if quantity.family == "coefficient" and quantity.acts_on:
        surface = replace(surface, horizon=_horizon(study, quantity))
    if quantity.combined:
        surface = replace(surface, drawn_back=partial(off_boundary, model))
        if quantity.kind != "difference":
            return _of_a_product(model, solution, surface, index, z)
    function = _with_gradient(model, quantity)
    return quantity_interval(surface, model.parametrisation, solution, index, z, function)


def _horizon(study: LatentClass, coefficient: Quantity) -> float:
    """How large a coefficient on a factor's accuracy must be to make that accuracy 0 or 1."""
    for regression in study.regressions:
        if coefficient.name in study.coefficient_names(regression):
            return ENDLESS_LOGIT if regression.covariates.curve.empty else np.inf
    return np.inf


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
    return quantity.family in OF_CLUSTERS


def _sites_behind(study: LatentClass, quantity: Quantity) -> int:
    """How many sites it is learnt from, if it depends on how they differ; and else 0."""
    if study.site is None:
        return 0
    subject = quantity.acts_on or quantity
    of_varying = any(study.tests[k] in (*subject.tests, subject.minus) for k in study.varying)
    # With no steady test, prevalence is only as well known as its own site's accuracy.
    if not (of_varying or subject.combined or len(study.varying) == len(study.tests)):
        return 0
    return fewest_sites(study, (subject.family,) if subject.family in ACCURACY else ACCURACY)


def _direction(study: LatentClass, quantity: Quantity) -> Array | None:
    """For a group's prevalence or a coefficient of prevalence, its combination of theta's."""
    covariates = study.covariates
    if quantity.family == study.risk_family and quantity.group in covariates.groups:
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

    return None if model.study.clusters and not model.study.beta_clusters else prevalence
