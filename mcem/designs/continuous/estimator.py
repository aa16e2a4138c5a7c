"""The parts of the estimator for continuous results, put together."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logit, xlogy

from ....studies.designs.continuous import spikes
from ....studies.designs.continuous.curves import Curve, curve_tables
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import InputError
from ....studies.study import MISSING, Array, Parameters
from ...engine.acceleration import PLAIN_STEPS, Method, mcem_step
from ...engine.driver import Step
from ...engine.search import MOST_FINALISTS, RIVAL_MAXIMUM, Search, distinct, find_maxima
from ...engine.solution import Solution, delta_se, solution_at
from ...engine.steps import Point
from ...estimator import Estimator, Options, Outcome, PaperOptions, Path
from ...intervals.wald import t_quantile
from ..latent_class.solution import with_extreme_logits, with_separation
from ..two_class import schedule
from .limits import degrees_of_freedom, limits
from .model import Model
from .starts import THINNED_ROWS, from_split, starts, thinned

E_STEPS = ("binomial", "exact")
STARTS = 10
# With more distinct rows than this, a search among a few of them supplies the starts.
LARGE_STUDY = 5 * THINNED_ROWS
TOLERANCE = 1e-6
MOST_SCOUTING_STEPS = 200


def _method(model: Model, options: Options) -> Method:
    sizes = schedule(options.e_step, model.study.counts.sum(keepdims=True))
    return Method(
        expect=model.expect,
        bounds=model.layout.bounds,
        schedule=sizes._replace(tolerance=TOLERANCE),
        name=options.e_step,
        accelerate=options.accelerate,
    )


def _search(model: Model, method: Method) -> Search:
    layout = model.layout
    large = len(model.study.counts) > LARGE_STUDY

    def step(state: Point, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        """Plain steps find a maximum's basin, and a scouted start lies in one already."""
        return mcem_step(method, state, draws, iteration + PLAIN_STEPS * large, rng)

    return Search(
        step=step,
        schedule=method.schedule,
        starts=partial(_scouted_starts if large else starts, model),
        summary=lambda theta: layout.parametrisation.headline(layout.oriented(theta)),
        default_starts=1 if large or model.study.single else STARTS,
        admissible=layout.admissible,
        refusal=spikes.no_maximum(model.study),
    )


def _scouted_starts(model: Model, count: int, rng: np.random.Generator) -> list[Point]:
    """The maxima of a thinned study, with the likeliest for the whole study first."""
    small = Model(thinned(model.study))
    search = _search(small, _method(small, Options("exact")))
    runs = find_maxima(search, max(count, search.default_starts), MOST_SCOUTING_STEPS, rng)
    near = [run for run in runs if runs[0].log_likelihood - run.log_likelihood < 50 * RIVAL_MAXIMUM]
    found = [Point(run.state.theta) for run in distinct(search, near, MOST_FINALISTS)]
    if len(found) > 1:
        found.sort(key=lambda point: -model.refit(point.theta).log_likelihood)
    return [*found, *starts(small, max(count - len(found), 0), rng)][:count]


def estimator(study: Continuous, options: Options) -> Estimator:
    """The estimator for the study's model."""
    model = Model(study)
    method = _method(model, options)
    return Estimator(
        study=study,
        search=_search(model, method),
        conclude=partial(conclude, model, method),
        limits=partial(limits, model),
        resampler=lambda solution: partial(resample, study, solution.parameters),
        refit_method="exact E-step with Newton steps",
        published=published,
        tables=partial(tables, model),
        refit_near=partial(refit_near, model),
    )


def published(options: PaperOptions, rng: np.random.Generator) -> Path:
    """The design follows no one paper."""
    raise InputError("continuous has no published algorithm. Leave out --algorithm.")


def conclude(model: Model, method: Method, state: Point, rng: np.random.Generator) -> Solution:
    """The solution where a search ended, with its classes in their standard order."""
    study = model.study
    layout = model.layout
    point = state._replace(theta=layout.oriented(state.theta))
    if state.score_variance is not None and point.theta is not state.theta:
        # The Monte Carlo variance was that of the other labelling.
        point = mcem_step(method, point, method.schedule.most_draws, PLAIN_STEPS, rng).state
    solution = solution_at(layout.parametrisation, point, model.expect(point, 0, rng))
    if study.single:
        return solution
    solution = with_separation(study, [layout.coefficients], with_extreme_logits(study, solution))
    gain = solution.log_likelihood - _with_one_class(study)
    solution = replace(solution, degrees_of_freedom=degrees_of_freedom(gain))
    if study.may_be_single and not spikes.shows_second_class(study, gain):
        return replace(solution, warnings=(spikes.NO_SECOND_CLASS, *solution.warnings))
    return solution


def _with_one_class(study: Continuous) -> float:
    """The highest log-likelihood if no value, result or covariate told the classes apart."""
    unknown = np.full(len(study.counts), MISSING)
    free = replace(study, truth=unknown, fixed=study.fixed * np.nan, single=True)
    one = Model(free)
    start = from_split(one, np.full(len(study.counts), 0.5))
    states = np.bincount(study.truth + 1, study.counts * ~study.outside, 3)[1:]
    of_states = xlogy(states, states / max(states.sum(), 1)).sum()
    return one.refit(start).log_likelihood + float(of_states)


def _start_near(model: Model, parameters: Parameters) -> Array:
    """A like study's estimate, with its tests drawn off the boundary."""
    theta = model.layout.pack(parameters)
    theta[model.layout.rates] = theta[model.layout.rates].clip(0.005, 0.995)
    return model.layout.bounds.project(theta)


def refit_near(model: Model, parameters: Parameters) -> Parameters:
    """The estimate that quick steps reach from a like study's, unless they end on a spike."""
    theta = model.refit(_start_near(model, parameters)).theta
    return model.layout.unpack(theta) if model.layout.admissible(theta) else parameters


def resample(
    study: Continuous, estimate: Parameters, count: int, rng: np.random.Generator
) -> Array:
    """The quantities (resample, quantity) of `count` refits, with NaN where one failed."""
    model = Model(study)
    layout = model.layout
    start = _start_near(model, estimate)
    refits = np.full((count, len(study.quantities)), np.nan)
    source = np.where(study.outside, study.truth, 2)  # Each validation panel keeps its size.
    for number in range(count):
        counts = np.zeros(len(study.counts))
        for own in source == np.unique(source)[:, None]:
            if total := int(study.counts @ own):
                counts += rng.multinomial(total, study.counts * own / total)
        drawn = Model(replace(study, counts=counts))
        found = drawn.refit(start)
        if found.converged and drawn.layout.admissible(found.theta):
            refits[number] = drawn.study.estimands(layout.reported(layout.oriented(found.theta)))
    return refits


def tables(model: Model, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Each subject's chance of disease, and the curves with their pointwise Wald bands."""
    study = model.study
    layout = model.layout
    solution = outcome.solution
    posterior = model.likelihood(solution.theta)[1]
    if study.single or posterior is None:
        return {}
    z = t_quantile(outcome.level, solution.degrees_of_freedom)
    z = z * np.nan if outcome.interval == "none" else z

    def band(curve: Curve) -> Array:
        if curve.table == "curves" and not len(study.covariates.curve):  # Groups have their own.
            own = outcome.estimates.loc[study.group_names(), ["estimate", "lower", "upper"]]
            return np.asarray(logit(own.to_numpy().T))
        centre, jacobian = layout.parametrisation.differentiate(
            lambda thetas: curve.linked(layout.unpack(thetas)), solution.theta
        )
        half_width = z * delta_se(jacobian, solution.covariance)
        return np.array([centre, centre - half_width, centre + half_width])

    return {"subjects": study.by_row(posterior.classes[1])} | curve_tables(study, band)
