"""The parts of the resolver estimator, put together."""

from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....studies.designs.resolver.study import Resolver
from ....studies.errors import Notice, listing
from ....studies.proportions import normal_quantile
from ....studies.results.fit import estimates_table
from ....studies.study import Array
from ...engine.acceleration import Method, mcem_step
from ...engine.binomial import augmented_e_step, schedule
from ...engine.bounds import INSIDE, as_bounds
from ...engine.newton import Expansion
from ...engine.parametrisation import Parametrisation
from ...engine.search import Search
from ...engine.solution import Solution, solution_at
from ...engine.steps import Point, Steps, expect
from ...estimator import Estimator, Iterate, Options, Outcome, PaperOptions, Path, follow
from ...intervals.profile import Interval, Visits, quantity_interval
from ...intervals.surface import Surface, by_newton, by_parametrisation
from ...intervals.table import Limits
from ...papers import hawkins_1999 as hawkins
from . import algorithm
from .biased import biased_estimates


class Model(NamedTuple):
    """A study's steps, bound to its data."""

    study: Resolver
    data: hawkins.Data
    parametrisation: Parametrisation
    steps: Steps


def model_of(study: Resolver, e_step: str = "exact") -> Model:
    """The model of a study."""
    data = hawkins.binomials(study)
    edge = INSIDE * study._least_share
    bounds = as_bounds([(edge, 1 - edge, 1.0)] * len(data.yes), study._least_share)
    unpack = partial(hawkins.unpack, study)
    draw_states = augmented_e_step if e_step == "augmented" else algorithm.e_step
    steps = Steps(
        bounds=bounds,
        likelihood=partial(algorithm.likelihood, data),
        e_step=partial(draw_states, data.unresolved),
        m_step=partial(algorithm.m_step, data),
        score=partial(algorithm.score, data),
        information=partial(algorithm.information, data),
    )
    meaning = Parametrisation(study, bounds, unpack, lambda theta: unpack(bounds.rounded(theta)))
    return Model(study, data, meaning, steps)


def estimator(study: Resolver, options: Options) -> Estimator:
    """The estimator of a resolver study."""
    model = model_of(study, options.e_step)
    method = Method(
        expect=partial(expect, model.steps),
        bounds=model.steps.bounds,
        schedule=schedule(options.e_step, model.data.unresolved),
        name=options.e_step,
        accelerate=options.accelerate,
    )
    search = Search(
        step=partial(mcem_step, method),
        schedule=method.schedule,
        starts=partial(starts, len(model.data.yes)),
        summary=model.parametrisation.headline,
        default_starts=1,  # The likelihood is concave.
    )
    return Estimator(
        study=study,
        meaning=model.parametrisation,
        search=search,
        conclude=partial(conclude, model),
        limits=partial(limits, model),
        resampler=lambda solution: partial(resample, study),
        refit_method="the closed form for resamples, and exact Newton steps for profiles",
        published=partial(published, model),
        tables=partial(tables, study),
        comparators=partial(biased_estimates, study),
    )


def starts(size: int, count: int, rng: np.random.Generator) -> list[Point]:
    """One half for every probability, and then random values."""
    others = rng.uniform(0.1, 0.9, (count - 1, size))
    return [Point(np.full(size, 0.5)), *map(Point, others)]


def _closed_form(model: Model) -> Point:
    return Point(model.steps.bounds.project(hawkins.closed_form(model.data)))


def published(model: Model, options: PaperOptions, rng: np.random.Generator) -> Path:
    """The paper needs no iteration."""
    options.draws("exact", 0)
    options.refuse_start("The estimate of Hawkins et al. has a closed form, which needs no start.")
    theta = _closed_form(model).theta
    only = Iterate(theta, model.steps.likelihood(theta)[0])
    return follow("Hawkins et al. 1999", "closed form", iter([only]), options)


def conclude(model: Model, state: Point, rng: np.random.Generator) -> Solution:
    """The solution, with no estimate of what an unresolved cell leaves open."""
    study = model.study
    solution = solution_at(model.parametrisation, state, expect(model.steps, state, 0, rng))
    only_bounded = np.isin(model.parametrisation.names, study.bounds_table().index)
    notices = list(solution.warnings)
    if only_bounded.any():  # The study has a fuller warning of its own.
        notices = [notice for notice in notices if notice.code != "unidentified"]
    one_result = (study.resolved > 0) & ((study.positive == 0) | (study.positive == study.resolved))
    if one_result.any():
        cells = map(study.cell_name, compress(study.cells, one_result))
        message = (
            f"The resolver gave the same result for every specimen in {listing(cells)}. The "
            "standard errors treat that rate as certain and so are too small, but the intervals "
            "allow for its uncertainty."
        )
        notices.append(Notice("boundary", message))
    return replace(
        solution,
        estimate=np.where(only_bounded, np.nan, solution.estimate),
        se=np.where(only_bounded, np.nan, solution.se),
        irregular=solution.irregular | only_bounded,
        warnings=tuple(notices),
    )


def limits(model: Model, solution: Solution, level: float) -> Limits:
    """Profile intervals. A stratum's own quantities owe nothing to the other strata."""
    study = model.study
    quantities = list(study._reported.values())
    steps = model.steps

    def expand(theta: Array) -> Expansion:
        log_likelihood, posterior = steps.likelihood(theta)
        louis = steps.information(theta, posterior)
        return Expansion(log_likelihood, louis.score, louis.observed)

    surface = Surface(
        maximise=by_newton(expand, steps.bounds),
        maxima=[
            (theta, steps.likelihood(theta)[0])
            for theta in (solution.theta, *solution.other_maxima)
        ],
        starts=[np.full(len(solution.theta), 0.5)],
    )

    @cache
    def of_stratum(stratum: str) -> Limits:
        alone = model_of(study.stratum(study.strata.index(stratum)))
        return limits(alone, conclude(alone, _closed_form(alone), np.random.default_rng(0)), level)

    def profile(index: int, _: Visits) -> Interval:
        quantity = quantities[index]
        if quantity.group is None:
            return quantity_interval(surface, model.parametrisation, solution, index, z)
        return of_stratum(quantity.group).one(quantities.index(replace(quantity, group=None)))

    z = normal_quantile(level)
    likelihood = by_parametrisation(lambda: surface, z, model.parametrisation, solution)
    return Limits(
        study=study, solution=solution, level=level, profile=profile, likelihood=likelihood
    )


def resample(study: Resolver, count: int, rng: np.random.Generator) -> Array:
    """Resample the specimens, and the resolver's results within each cell."""
    rates = study.observed_rates()
    share = rng.multinomial(study.subjects, rates["share"], count) / study.subjects
    positive = rng.binomial(study.resolved.astype(int), rates["p_disease"], share.shape)
    return study.estimands({"share": share, "p_disease": positive / study.resolved.clip(1)})


def tables(study: Resolver, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """The paper's estimates and standard errors or, where it has none, the bounds."""
    if study.unresolved_cells.any():
        return {"bounds": study.bounds_table()}
    rates = study.observed_rates()
    se = np.sqrt(hawkins.sampling_variance(study, rates, study.resolved))
    table = estimates_table(study, estimate=study.estimands(rates), se=se)
    return {"closed_form": table[["estimate", "se"]]}
