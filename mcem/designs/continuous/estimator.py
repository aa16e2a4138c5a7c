"""The parts of the estimator for continuous results, put together."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ....studies.designs.continuous import spikes
from ....studies.designs.continuous.curves import Curve, curve_tables
from ....studies.designs.continuous.outliers import outlier_warnings
from ....studies.designs.continuous.second_class import second_class_warnings
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import InputError
from ....studies.interval_rules import degrees_from_gain
from ....studies.study import MISSING, Array, Parameters
from ...engine.acceleration import PLAIN_STEPS, Method, mcem_step
from ...engine.binomial import schedule
from ...engine.driver import Step
from ...engine.search import MOST_FINALISTS, RIVAL_MAXIMUM, Search, distinct, find_maxima
from ...engine.solution import Solution, delta_se
from ...engine.steps import Point
from ...estimator import Estimator, Options, Outcome, PaperOptions, Path
from ...mixture.two_classes import estimator as shared
from ...mixture.two_classes.curves import multiplier
from ...mixture.two_classes.resampling import refit_near
from .limits import ValueProfiles
from .model import ContinuousModel
from .starts import THINNED_ROWS, from_split, starts, swapped_splits, thinned

E_STEPS = ("binomial", "exact")
STARTS = 10
# With more distinct rows than this, a search among a few of them supplies the starts.
LARGE_STUDY = 5 * THINNED_ROWS
TOLERANCE = 1e-6
MOST_SCOUTING_STEPS = 200


def estimator(study: Continuous, options: Options) -> Estimator:
    """The estimator for the study's model."""
    model = ContinuousModel(study, compiled=options.compiled)
    method = _method(model, options)
    usual = shared.estimator_of(model, method, _search(model, method), ValueProfiles, published)
    return replace(
        usual,
        conclude=lambda state, rng: _judged(study, usual.conclude(state, rng)),
        tables=partial(tables, model),
        refit_near=partial(_refit_near, model),
    )


def _method(model: ContinuousModel, options: Options) -> Method:
    sizes = schedule(options.e_step, model.study.counts.sum(keepdims=True))
    return shared.method_of(model, options, sizes._replace(tolerance=TOLERANCE))


def _search(model: ContinuousModel, method: Method) -> Search:
    study = model.study
    count = 1 if study.single else STARTS + len(swapped_splits(study))
    usual = shared.search_of(model, method, partial(starts, model), count)
    search = replace(usual, refusal=spikes.no_maximum(study))
    # A few of the subjects would not show how clusters or sites differ.
    if len(study.counts) <= LARGE_STUDY or study.structure.levels:
        return search

    def step(state: Point, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        """Plain steps find a maximum's basin, and a scouted start lies in one already."""
        return mcem_step(method, state, draws, iteration + PLAIN_STEPS, rng)

    return replace(search, step=step, starts=partial(_scouted_starts, model), default_starts=1)


def _scouted_starts(model: ContinuousModel, count: int, rng: np.random.Generator) -> list[Point]:
    """The maxima of a thinned study, with the likeliest for the whole study first."""
    small = ContinuousModel(thinned(model.study))
    search = _search(small, _method(small, Options("exact")))
    runs = find_maxima(search, max(count, search.default_starts), MOST_SCOUTING_STEPS, rng)
    near = [run for run in runs if runs[0].log_likelihood - run.log_likelihood < 50 * RIVAL_MAXIMUM]
    found = [Point(run.state.theta) for run in distinct(search, near, MOST_FINALISTS)]
    if len(found) > 1:
        found.sort(key=lambda point: -model.refit(point.theta).log_likelihood)
    return [*found, *starts(small, max(count - len(found), 0), rng)][:count]


def published(options: PaperOptions, rng: np.random.Generator) -> Path:
    """The design follows no one paper."""
    raise InputError("continuous has no published algorithm. Leave out --algorithm.")


def _judged(study: Continuous, solution: Solution) -> Solution:
    """The solution, with what one class and any wild values say of its intervals and its worth."""
    if study.single:
        return solution
    # The search judges a start by its short run, and a class can collapse after that.
    if spikes.has_collapsed(study, solution.parameters):
        raise InputError(spikes.no_maximum(study))
    two = solution.log_likelihood
    one = _with_one_class(study.with_model(single=True))
    notices = outlier_warnings(study, solution.parameters, _maximum)
    if study.may_be_single:
        notices += second_class_warnings(study, two, one, _with_one_class)
    # A stepped value's cut-off moves in jumps, so it has an interval and no standard error.
    stepped = set(compress(study.values, study.steps))
    jumps = [q.family == "cutoff" and q.tests[0] in stepped for q in study._reported.values()]
    return replace(
        solution,
        se=np.where(jumps, np.nan, solution.se),
        degrees_of_freedom=degrees_from_gain(two - one, solution.free_parameters),
        warnings=(*notices, *solution.warnings),
    )


def _with_one_class(single: Continuous) -> float:
    """The highest log-likelihood if no value, result or covariate told the classes apart."""
    unknown = np.full(len(single.counts), MISSING)
    one = ContinuousModel(replace(single, truth=unknown, fixed=single.fixed * np.nan))
    start = from_split(one, np.full(len(unknown), 0.5), np.random.default_rng(0))
    states = np.bincount(single.truth + 1, single.counts * ~single.outside, 3)[1:]
    of_states = xlogy(states, states / max(states.sum(), 1)).sum()
    return one.refit(start).log_likelihood + float(of_states)


def _maximum(study: Continuous) -> Parameters:
    """The estimate that a search by exact steps reaches."""
    model = ContinuousModel(study)
    search = _search(model, _method(model, Options("exact")))
    runs = find_maxima(search, search.default_starts, MOST_SCOUTING_STEPS, np.random.default_rng(0))
    return model.unpack(model.oriented(runs[0].state.theta))


def _refit_near(model: ContinuousModel, parameters: Parameters) -> Parameters:
    """The estimate that quick steps reach from a like study's, unless a class collapses."""
    found = refit_near(model, parameters)
    return found if model.study.admissible(found) else parameters


def tables(model: ContinuousModel, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """The usual tables, and each value's curves with their pointwise Wald bands."""
    if model.study.single:
        return {}

    def band(curve: Curve) -> Array:
        centre, jacobian = model.parametrisation.differentiate(
            lambda thetas: curve.linked(model.unpack(thetas)), outcome.solution.theta
        )
        half_width = multiplier(outcome) * delta_se(jacobian, outcome.solution.covariance)
        return np.array([centre, centre - half_width, centre + half_width])

    return curve_tables(model.study, band) | shared.tables(model, outcome)
