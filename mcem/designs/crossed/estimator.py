"""The parts of the rater designs' estimator, put together."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.crossed.study import Crossed, rating_probabilities, relabel
from ....studies.relabelling import matching_order
from ....studies.simulators.scenarios import simulate_like
from ....studies.study import Array, Parameters
from ...engine.acceleration import Method, mcem_step
from ...engine.driver import Run, Schedule, Step, iterate
from ...engine.parametrisation import Parametrisation
from ...engine.search import Search
from ...engine.solution import Solution
from ...engine.steps import Expectation, Point
from ...estimator import Estimator, Options, Outcome
from . import algorithm, kernels, starts
from .algorithm import as_sample
from .density import Density
from .limits import limits
from .model import LEAST_WIDTH, Model
from .published import Paper, published
from .solution import conclude

E_STEPS = ("importance",)
REFIT_TOLERANCE = 0.01


def crossed_estimator(study: Crossed, options: Options, paper: Paper) -> Estimator:
    """The estimator of either design."""
    # Then the random numbers, and so every digit, are the same whatever the raters are called.
    ordered, rater_positions = study.by_behaviour()
    model = Model(ordered, options.compiled)
    meaning = Parametrisation(study, model.bounds, model.unpack, model.unpack)
    method = _method(model, options.accelerate)
    search = Search(
        step=partial(_step, method),
        schedule=method.schedule,
        starts=partial(starts.starts, model),
        summary=lambda theta: meaning.headline(model.oriented(theta)),
        default_starts=starts.default_starts(study),
        blend=partial(starts.blend, model),
        most_extra_starts=300 if study.mixtures else 60,
    )

    return Estimator(
        study=study,
        meaning=meaning,
        oriented=model.oriented,
        search=search,
        conclude=partial(conclude, model, meaning, method),
        limits=partial(limits, model, meaning),
        resampler=lambda solution: partial(resample, study, solution),
        default_resamples=200,
        refit_method="Monte Carlo EM, with simulated subjects and raters for resamples",
        published=partial(published, model, paper),
        tables=partial(tables, model, study, rater_positions),
    )


def _method(model: Model, accelerate: bool = True) -> Method:
    study = model.study
    # Larger studies cost more per draw, and have posteriors nearer to normal.
    work = study.classes * (len(study.cells) + 20 * len(study.cell_rater))
    schedule = Schedule(algorithm.ROUGH_DRAWS, 2048 if work < 40_000 else 512, 4, 0.02, 3e-4)
    if "rater_mixture" in study.mixtures:  # Which part a rater is in adds much noise.
        schedule = schedule._replace(first_draws=32, short_run_tolerance=0.06)

    def expect(point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        last = None if point.memory is None else as_sample(point.memory)
        rough = draws <= schedule.first_draws
        return algorithm.expect(model, point.theta, last, draws, rng, rough)

    return Method(expect, model.bounds, schedule, E_STEPS[0], accelerate, model.scales)


def _step(
    method: Method, state: Point, draws: int, iteration: int, rng: np.random.Generator
) -> Step:
    step = mcem_step(method, state, draws, iteration, rng)
    annealed = as_sample(step.state.memory).stages
    return step._replace(kind=f"annealed {step.kind}") if annealed else step


def resample(study: Crossed, solution: Solution, count: int, rng: np.random.Generator) -> Array:
    """Simulate new subjects and new raters. Resampling a handful of raters would tie them."""
    model = Model(study.by_behaviour()[0])
    start = solution.theta.copy()
    start[model.scales] = start[model.scales].clip(0.15)
    widths = model.bounds.lower == LEAST_WIDTH
    start[widths] = start[widths].clip(0.02)
    refits = np.full((count, len(solution.estimate)), np.nan)
    for row in refits:
        simulated = simulate_like(model.study, solution.parameters, rng)
        method = _method(Model(simulated.by_behaviour()[0]))
        run = Run(0, Point(start), 4 * method.schedule.first_draws)
        run = iterate(partial(_step, method), method.schedule, run, REFIT_TOLERANCE, 200, rng)
        if run.converged:
            parameters = model.unpack(run.state.theta)
            row[:] = study.estimands(_matched(study, parameters, solution.parameters))
    return refits


def _matched(study: Crossed, parameters: Parameters, pivot: Parameters) -> Parameters:
    """The parameters with their classes in the order that is nearest to the pivot's."""
    if study.anchored:
        return parameters
    order = matching_order(rating_probabilities(parameters), rating_probabilities(pivot))
    return relabel(parameters, order)


def tables(
    model: Model, study: Crossed, rater_positions: Array, outcome: Outcome
) -> dict[str, pd.DataFrame]:
    """Each subject's classes, and each rater's effect."""
    sample = as_sample(outcome.solution.state.memory)
    weights = sample.weights
    nodes = Density(model, outcome.solution.theta).nodes
    effects = np.ascontiguousarray(sample.effects)
    p_class = kernels.class_probabilities(model.data, nodes, effects, weights)

    effects = effects[:, rater_positions]
    mean = weights @ effects
    tails = [(1 - outcome.level) / 2, (1 + outcome.level) / 2]
    lower, upper = np.quantile(effects, tails, axis=0, weights=weights, method="inverted_cdf")
    se = np.sqrt(weights @ (effects - mean) ** 2)
    raters = {"rater": study.raters, "estimate": mean, "se": se, "lower": lower, "upper": upper}
    return {"subjects": model.study.by_subject(p_class), "raters": pd.DataFrame(raters)}
