"""The parts of the categorical estimator, put together.

Extrapolated exact EM carries each of many starts to its maximum. The leaders are then finished by
Monte Carlo steps.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ....studies.designs.categorical.study import Categorical, mean_shares
from ....studies.errors import InputError
from ....studies.mixture.cluster_classes import membership_table
from ....studies.proportions import normal_quantile
from ....studies.study import Array, Parameters
from ...engine.acceleration import PLAIN_STEPS, Method, mcem_step
from ...engine.driver import NOISE_MARGIN, SQUAREM, Schedule, Step
from ...engine.search import Search
from ...engine.solution import Solution, delta_se, solution_at
from ...engine.steps import Point, impute
from ...estimator import (
    QUICK_INTERVALS,
    USUAL_INTERVALS,
    Estimator,
    Iterate,
    Options,
    Outcome,
    PaperOptions,
    Path,
    follow,
)
from ...mixture.clusters import resampled_clusters
from ...mixture.unit_tables import cluster_table
from . import algorithm, starts
from .crowd import with_pooling
from .large import approximate_solution, shares_and_errors
from .limits import limits, supported
from .model import CategoricalModel

E_STEPS = ("multinomial", "exact")
SOURCE = "Dawid and Skene 1979"
# The memory of a point that exact EM has already carried to a maximum.
NEAR_MAXIMUM = "near a maximum"


def estimator(study: Categorical, options: Options) -> Estimator:
    """The estimator that suits the study."""
    model = CategoricalModel(study, options.compiled)
    if model.large and not options.compiled:
        raise InputError(f"{study.free_parameters:,} parameters are too many for compiled=False.")
    if model.large and study.clusters:
        raise InputError(
            f"With {study.free_parameters:,} parameters, this study is too large for maximum "
            "likelihood with --cluster. Leave that out, or use --engine pymc."
        )
    most_draws = 0 if options.e_step == "exact" else int(1e17 / study.counts.max())
    schedule = Schedule(min(10**4, most_draws), most_draws, 100, 1e-3, 1e-6)
    method = Method(
        expect=model.expect,
        bounds=model.bounds,
        schedule=schedule,
        name=options.e_step,
        accelerate=options.accelerate,
        scales=model.layout.scales if model.layout.scales.any() else None,
    )
    search = Search(
        step=partial(step, model, method) if options.compiled else partial(mcem_step, method),
        schedule=schedule,
        starts=partial(starts.starts, model),
        summary=lambda theta: model.parametrisation.headline(model.oriented(theta)),
        default_starts=starts.default_starts(model),
        extra_start=partial(starts.extra_start, model),
        extra_starts=partial(starts.extra_starts, model),
        most_extra_starts=starts.most_extra_starts(model),
    )
    usual = Estimator(
        study=study,
        meaning=model.parametrisation,
        oriented=model.oriented,
        search=search,
        conclude=partial(conclude, model, most_draws),
        limits=partial(limits, model),
        intervals=USUAL_INTERVALS if model.can_profile else QUICK_INTERVALS,
        resampler=lambda solution: partial(resample, study, solution.parameters),
        default_resamples=500,
        refit_method="exact EM for resamples, and exact Newton steps for profiles",
        published=partial(published, model),
        tables=partial(tables, model),
        supported=partial(supported, model),
        refit_near=partial(refit_near, model),
        quick_maximum=partial(quick_maximum, model),
    )
    return with_pooling(usual, model) if study.crowd else usual


def step(
    model: CategoricalModel,
    method: Method,
    state: Point,
    draws: int,
    iteration: int,
    rng: np.random.Generator,
) -> Step:
    """Some cycles of SQUAREM or, near a maximum, a Monte Carlo step."""
    near = state.memory == NEAR_MAXIMUM
    if model.twin is None and not near:  # SQUAREM passes over the clusters, so it is only a start.
        state = Point(
            starts.with_clusters(model, model.squarem(state.theta, 0.1, cycles=25)[0], rng)
        )
        near = True
    if not model.large and (near or not method.accelerate):
        taken = mcem_step(method, state, draws, iteration + PLAIN_STEPS, rng)
        return taken._replace(state=taken.state._replace(memory=NEAR_MAXIMUM))

    schedule = method.schedule
    tolerance = schedule.tolerance if near else schedule.short_run_tolerance
    theta, log_likelihood, gap = model.squarem(state.theta, tolerance, cycles=25)
    settled = gap < NOISE_MARGIN * tolerance
    kind = "exact, accelerated"
    noise = 0.0
    draws = schedule.most_draws if near and settled else 0
    if draws:  # With no information matrix, a plain Monte Carlo step ends the run.
        theta = model.m_step(theta, impute(model.study.counts, model.p_class(theta), draws, rng))
        kind = method.name
        noise = len(theta) / (2 * draws)
    state = Point(theta, memory=NEAR_MAXIMUM if settled or near else None)
    return Step(state, kind, draws, log_likelihood, gap, gap, noise, acceleration=SQUAREM)


def published(model: CategoricalModel, options: PaperOptions, rng: np.random.Generator) -> Path:
    """Plain exact EM, from the vote."""
    study = model.study
    if study.basis.shape[1] > 1 or study.clusters:
        raise InputError(
            f"The algorithm of {SOURCE} cannot take --prevalence or --cluster. Leave out "
            "--algorithm published."
        )
    options.draws("exact", 0)
    vote = starts.starts(model, 1, rng)[0].theta
    start = algorithm.Theta(**model.unpack(vote if options.start is None else options.start))
    path = (
        Iterate(model.pack(*theta), log_likelihood)
        for theta, log_likelihood in algorithm.dawid_skene(start, study)
    )
    return follow(SOURCE, "exact", path, options)


def conclude(
    model: CategoricalModel, draws: int, state: Point, rng: np.random.Generator
) -> Solution:
    """The solution where a search ended, whose Monte Carlo error is that of `draws`."""
    study = model.study
    theta = model.oriented(model.pack(**model.unpack(state.theta)))
    posterior = model.p_class(theta)
    if model.large:
        log_likelihood = model.log_likelihood(theta)
        parameters = model.reported(theta)
        solution = approximate_solution(study, Point(theta), parameters, log_likelihood, posterior)
    else:
        expected = model.expect(Point(theta), 0 if state.score_variance is None else draws, rng)
        point = Point(theta, expected.score_variance)
        solution = solution_at(model.parametrisation, point, expected)
    criteria = {"entropy": study.entropy(posterior)} if study.classes > 1 else {}
    return replace(solution, free_parameters=study.free_parameters, criteria=criteria)


def resample(
    study: Categorical, estimate: Parameters, count: int, rng: np.random.Generator
) -> Array:
    """Resample the clusters, or else the subjects."""
    model = CategoricalModel(study)
    start = starts.near(model, estimate)
    rows = []
    for _ in range(count):
        if clusters := study.structure.clusters:
            pattern, cluster = resampled_clusters(clusters, rng)
            drawn, _ = study.regrouped(pattern, study.counts[pattern], cluster=cluster)
            theta, _, converged = CategoricalModel(drawn).refit(start)
        else:
            counts = rng.multinomial(study.subjects, study.counts / study.counts.sum())
            theta, _, gap = model.squarem(start, 1e-5, 2000, counts.astype(float))
            converged = gap < 1e-3
        values = model.parametrisation.quantities(model.matched(theta, estimate))
        rows.append(values if converged else np.nan * values)
    return np.array(rows)


def refit_near(model: CategoricalModel, parameters: Parameters) -> Parameters:
    """The estimate that quick steps reach from a like study's."""
    return model.unpack(_climbed(model, starts.near(model, parameters))[0])


def _climbed(model: CategoricalModel, theta: Array) -> tuple[Array, float]:
    """The maximum near a point, roughly, and its log-likelihood."""
    found = model.squarem(theta, 1e-3, 200) if model.twin else model.maximise(theta, 1e-3)
    return found[0], found[1]


def quick_maximum(model: CategoricalModel, rng: np.random.Generator) -> float:
    """The highest log-likelihood from a third of the usual starts."""
    count = max(2, starts.default_starts(model) // 3)
    rough = [model.squarem(start.theta, 1e-2, 25) for start in starts.starts(model, count, rng)]
    theta, _, _ = max(rough, key=lambda found: found[1])
    return _climbed(model, starts.with_clusters(model, theta, rng))[1]


def tables(model: CategoricalModel, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Each subject's classes and, with covariates, each class's share along them."""
    study = model.study
    solution = outcome.solution
    found = study.classified(model.p_class(solution.theta))
    if study.cluster_labels:
        chances = model.integrate(solution.theta).posteriors[0][:, 0]
        found["cluster_classes"] = membership_table(study.structure, chances)
    elif study.clusters:
        found["clusters"] = cluster_table(model, solution.theta, outcome.level)
    if study.basis.shape[1] > 1 and study.classes > 1:
        shares, se = _shares_along(model, solution, study.covariates.points()[1])
        shares = shares.clip(1e-12, 1 - 1e-12)
        centre = special.logit(shares)
        half_width = normal_quantile(outcome.level) * se / (shares * (1 - shares))
        band = special.expit([centre, centre - half_width, centre + half_width])
        found["curves"] = study.curve_table(*band)
    return found


def _shares_along(model: CategoricalModel, solution: Solution, basis: Array) -> tuple[Array, Array]:
    """The prevalence (point, class) at some rows of covariates, and its standard error."""
    if model.large:  # Only the logits have a covariance then.
        return shares_and_errors(solution.parameters["logit"], basis, solution.covariance)

    def shares(thetas: Array) -> Array:
        return mean_shares(model.unpack(thetas), basis)

    value, jacobian = model.parametrisation.differentiate(shares, solution.theta)
    return value, delta_se(jacobian, solution.covariance)
