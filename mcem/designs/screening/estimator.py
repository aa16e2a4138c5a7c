"""The screening estimator: a few steps of Monte Carlo EM, and then exact Newton steps."""

from functools import cache, partial
from itertools import cycle, islice

import numpy as np

from ....studies.designs.screening.study import Screening
from ....studies.study import Array, Parameters
from ...engine.driver import EXACT_NEWTON, NOISE_MARGIN, Schedule, Step, StepFunction
from ...engine.parametrisation import Parametrisation
from ...engine.search import Search
from ...engine.steps import Point, remember_latest
from ...estimator import Estimator, Options
from . import algorithm, support
from .curves import curve_tables, naive_solution, naive_table, resample
from .histories import by_length
from .kernels import evaluate
from .limits import admissible, limits
from .model import MISS, OPTIMAL, PREVALENCE, REFIT_TOLERANCE, Model, model_of
from .published import published
from .solution import SPARSE, conclude

E_STEPS = ("multinomial", "exact")
# EM chooses among rival maxima, and a concave log-likelihood has none.
EM_STEPS = 12
EM_STEPS_IF_CONCAVE = 6
# Above this size, bands are bootstrapped only on request.
MOST_SUBJECTS_FOR_BANDS = 20_000


def estimator(study: Screening, options: Options) -> Estimator:
    """The estimator of a screening study."""
    model = model_of(study)
    sizes = (0, 0, 1) if options.e_step == "exact" else (10, 10**12, 4)
    search = Search(
        step=step_function(model, options),
        schedule=Schedule(*sizes, 1e-3, OPTIMAL / NOISE_MARGIN),
        starts=partial(starts, model),
        summary=model.headline,
        default_starts=1 if _is_concave(study) else 3,
        admissible=partial(admissible, study),
    )
    naive = cache(lambda: naive_solution(study))
    return Estimator(
        study=study,
        meaning=Parametrisation(study, model.bounds, model.parameters, model.parameters),
        search=search,
        conclude=partial(conclude, model),
        limits=partial(limits, model),
        resampler=lambda solution: partial(resample, model, solution),
        default_resamples=200,
        refit_method="exact constrained Newton steps",
        published=partial(published, model),
        tables=lambda outcome: curve_tables(model, naive(), outcome),
        comparators=lambda level: naive_table(study, naive(), level),
        bootstraps_bands=lambda asked: bool(asked) or study.subjects <= MOST_SUBJECTS_FOR_BANDS,
        refit_near=partial(refit_near, model),
    )


def _is_concave(study: Screening) -> bool:
    """With known accuracy and no risk factors, the log-likelihood has only one maximum."""
    return not (study.estimated_accuracy or study.covariates)


def starts(model: Model, count: int, rng: np.random.Generator) -> list[Point]:
    """A good test and no effects of risk factors, and then random error rates and effects.

    Rival maxima have few onsets that are never missed, or many that often are. So the starts' miss
    rates are in turn near 0, high, and anywhere.
    """
    most = 0.45 if model.study.unconfirmed else 0.7
    errors = [np.array([0.2, 0.1])]
    for misses in islice(cycle([(1e-4, 1e-2), (most / 2, most), (0.02, most)]), count - 1):
        errors.append(np.array([rng.uniform(*misses), rng.uniform(0.02, most)]))
    thetas = [model.start(pair) for pair in errors]
    for theta in thetas[1:]:
        theta[model.slopes] = rng.normal(0, 0.5, len(theta[model.slopes]))
    return [Point(theta) for theta in thetas]


def step_function(model: Model, options: Options) -> StepFunction:
    """One iteration: of EM at first, and then of Newton steps."""
    data = model.data
    at = remember_latest(lambda theta: evaluate(theta, data))
    groups = cache(lambda: by_length(data))
    em_steps = EM_STEPS_IF_CONCAVE if _is_concave(model.study) else EM_STEPS

    def likelihood(theta: Array) -> tuple[float, Array]:
        if options.compiled:
            return at(theta).log_likelihood, at(theta).posterior
        return algorithm.likelihood(algorithm.Theta.of(theta, data), data)

    def m_step(theta: Array, imputed: Array) -> Array:
        updated = algorithm.m_step(algorithm.Theta.of(theta, data), data, imputed)
        return model.bounds.project(np.hstack(updated))

    def em_step(state: Point, draws: int, rng: np.random.Generator) -> Step:
        log_likelihood, posterior = likelihood(state.theta)
        theta = m_step(state.theta, posterior)
        if_exact, _ = likelihood(theta)
        if draws:
            theta = m_step(state.theta, algorithm.e_step(groups(), posterior, draws, rng))
        gain = if_exact - log_likelihood
        noise = abs(if_exact - likelihood(theta)[0])
        gap = 1 + abs(gain)
        maximum = state.memory
        if not options.accelerate:  # EM alone cannot tell how far it has to go.
            if not isinstance(maximum, float):
                maximum = model.solve(state.theta, OPTIMAL / 100).log_likelihood
            gap = min(maximum - log_likelihood, gap)
        state = Point(theta, memory=maximum)
        return Step(state, options.e_step, draws, log_likelihood, gap, gain, noise)

    def newton_steps(state: Point) -> Step:
        log_likelihood = at(state.theta).log_likelihood
        start = state.theta if state.memory == SPARSE else support.thinned(data, state.theta)
        theta, reached, converged = model.maximise(start, OPTIMAL / 100, steps=10)
        gap = abs(reached - log_likelihood) + 0.01 * (not converged)
        if converged and not model.study.covariates:
            if model.most_to_gain(at(theta)) > OPTIMAL:  # A slope can be too slight to gain from.
                theta = model.maximise(theta, 0.0, steps=2).theta
            gap = max(gap, model.most_to_gain(at(theta)))
        state = Point(theta, memory=SPARSE)
        return Step(state, "exact Newton", 0, log_likelihood, gap, gap, 0.0, 0.0, EXACT_NEWTON)

    def step(state: Point, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        if options.accelerate and iteration >= em_steps:
            return newton_steps(state)
        return em_step(state, draws, rng)

    return step


def refit_near(model: Model, parameters: Parameters) -> Parameters:
    """The estimate that quick steps reach from a like study's."""
    start = model.start(np.zeros(2))
    start[model.slopes] = parameters.get("slopes", 0)
    start[PREVALENCE] = parameters.get("prevalence", 0)
    start[MISS:] = 1 - parameters["sensitivity"], 1 - parameters["specificity"]
    start[PREVALENCE:] = start[PREVALENCE:].clip(0.02, 0.95)
    return model.parameters(model.solve(model.bounds.project(start), REFIT_TOLERANCE).theta)
