"""Posterior modes, with every latent variable integrated out."""

from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...studies.errors import InputError, Notice, Option, announce, whole_number
from ...studies.progress import Progress
from ...studies.results.fit import POOLED, Fit, estimates_table, library_versions
from ...studies.study import Array, Study, choose_seed
from ..priors import Priors
from .density import Density
from .graph import Graph
from .optimising import Maximum, maximise, maximise_fully
from .specification import AUTO, Specification, Values, mean_of, specification_of, specify

SAME_HEIGHT = 0.05
# A rough point this far below the best is not worth a full climb.
PROMISING = 0.5
STARTS_BEFORE_REFUSING = 60


def _objective(graph: Graph, x: Array) -> tuple[float, Array]:
    found = graph(x)
    return float(found.objective), found.gradient


def _highest(
    graph: Graph, starts: list[Array], rng: np.random.Generator, aim: float, most: int
) -> Maximum:
    """Maximise from each start, and from extra ones until `aim` is passed or `most` are done."""
    objective = partial(_objective, graph)
    specification = graph.specification
    short_runs = list[tuple[Array, float]]()
    progress = Progress("Posterior mode", "starts", len(starts))

    def short_run(x: Array, extra: bool = False) -> None:
        log_density = -np.inf
        promising = True
        if extra and specification.mixture_weights:
            x = graph.rebalanced(x, specification.mixture_weights)
            log_density = objective(x)[0]
            known = any(0 <= other - log_density < SAME_HEIGHT for _, other in short_runs)
            promising = log_density > short_runs[0][1] - PROMISING and not known
        if promising:
            x, log_density, _ = maximise(objective, x, tolerance=1e-7, steps=500)
        if specification.oriented(specification.parameters(graph.values(x))) is not None:
            short_runs.append((x, log_density))
            short_runs.sort(key=lambda found: -found[1])
        progress.tick(float(graph(x).log_likelihood), finished=1)

    for start in starts:
        short_run(start)
    while not short_runs and progress.done < STARTS_BEFORE_REFUSING:
        progress.total = STARTS_BEFORE_REFUSING
        short_run(graph.vector(specification.extra_start(graph.values(starts[0]), rng)))
    if not short_runs:
        raise InputError(specification.refusal)
    while short_runs[0][1] < aim and progress.done < most:
        progress.total = most
        # Mostly from the best so far, and sometimes from a lesser one, lest the best be a dead end.
        distinct = {round(log_density, 1): x for x, log_density in short_runs[::-1]}
        leaders = list(distinct.values())[::-1]
        leader = graph.values(leaders[min(rng.geometric(0.4), len(leaders)) - 1])
        short_run(graph.vector(specification.extra_start(leader, rng)), extra=True)

    x, log_density, converged = maximise_fully(objective, short_runs[0][0], rng)
    found = sum(short_runs[0][1] - other < SAME_HEIGHT for _, other in short_runs), progress.done
    return Maximum(x, log_density, float(graph(x).log_likelihood), converged, starts=found)


def _polished(graph: Graph, rough: Maximum, rng: np.random.Generator) -> Maximum:
    """The maximum of a finer graph that lies near to a rough one's."""
    x, log_density, converged = maximise_fully(partial(_objective, graph), rough.x, rng)
    log_likelihood = float(graph(x).log_likelihood)
    return Maximum(x, log_density, log_likelihood, converged, starts=rough.starts)


def _along_edges(graph: Graph, peak: Maximum) -> Maximum:
    """Climb on, with each variable that has reached an end of its range held there.

    A prior such as Beta(0.5, 0.5) rises to a spike at the end, which stops a joint search short.
    """
    x = peak.x.copy()
    free = np.ones(len(x), dtype=bool)

    def objective(part: Array) -> tuple[float, Array]:
        x[free] = part
        log_density, gradient = _objective(graph, x)
        return log_density, gradient[free]

    converged = peak.converged
    while (reached := graph.on_edge(x) & free).any() and (free & ~reached).any():
        free &= ~reached
        x[free], _, converged = maximise(objective, x[free], tolerance=1e-12, steps=500)
    found = graph(x)
    log_density, log_likelihood = float(found.objective), float(found.log_likelihood)
    return Maximum(x, log_density, log_likelihood, converged, starts=peak.starts)


def _with_spreads_held(specification: Specification[Any], near: Values) -> Specification[Any]:
    density = specification.density(Density)
    spreads = [name for name, mark in density.marks.items() if mark.role == "spread"]
    if not spreads:
        return specification
    values = density.free(specification.start(0, np.random.default_rng(0)) | near)
    return specification.holding({name: values[name] for name in spreads})


def find_mode(
    specification: Specification[Any],
    flat: bool,
    seed: int,
    starts: int | None = None,
    near: Values | None = None,
    aim: float | None = None,
) -> Fit:
    """The mode as a fit, without raising its warnings.

    Parameters
    ----------
    near
        Replaces the model's own starts.
    aim
        A log-likelihood. Extra starts follow, until it is passed or they run out.
    """
    study = specification.study
    rng = np.random.default_rng([seed, 1])
    model = (
        specification.flat() if flat else _with_spreads_held(specification, near or {}).integrated()
    )
    model.backend = specification.backend
    graph = Graph(model, prior_weight=not flat)
    count = model.mode_starts if starts is None else whole_number(starts, "starts", 1)
    values = [near] if near else [model.start(number, rng) for number in range(count)]
    points = [graph.vector(start) for start in values]
    for name, mark in graph.density.marks.items():  # The design's starts do not vary these.
        for point in points[1:] if mark.role == "member" else ():
            point[graph.slices[name]] += rng.normal(size=point[graph.slices[name]].shape)
    with threadpool_limits(1):  # The matrices are too small to share out.
        if marginal := model.marginal(prior_weight=not flat):
            peak = marginal.highest(points, rng, aim)
        elif aim is not None:
            peak = _highest(graph, points, rng, aim, model.most_starts)
        else:  # Of more starts than usual, half are extra ones.
            usual = (len(points) + model.mode_starts) // 2
            peak = _highest(graph, points[:usual], rng, np.inf, len(points))
        if not (flat or marginal):
            peak = _along_edges(graph, peak)
        if flat and (finer := model.finer()):
            peak = _polished(Graph(finer, prior_weight=0), peak, rng)

    def parameters_at(x: Array) -> dict[str, Array]:
        parameters = model.parameters(graph.values(x))
        parameters.pop(str(model.random_effects), None)
        return model.oriented(parameters) or parameters

    parameters = parameters_at(peak.x)
    estimate = study.estimands(parameters)
    nearby = [
        study.estimands(parameters_at(x)) for x in ([] if peak.scatter is None else peak.scatter)
    ]
    mc_error = np.sqrt(sum((values - estimate) ** 2 for values in nearby) + np.zeros_like(estimate))
    if (bounds := (specify(study) if flat else model).undetermined(parameters)) is not None:
        estimate = np.where(bounds[1] - bounds[0] > 1e-6, np.nan, estimate)
    message = "The search for the posterior mode did not converge."
    remedy = ("Try more ", Option("starts"), ".")
    unsettled = [] if peak.converged else [Notice("mode-not-converged", message, remedy)]
    return Fit(
        study=study,
        engine="mode",
        estimates=estimates_table(study, estimate=estimate, mc_error=mc_error),
        log_likelihood=peak.log_likelihood,
        log_likelihood_error=peak.error,
        converged=peak.converged,
        warnings=(*graph.density.warnings, *unsettled),
        settings={
            "seed": seed,
            "starts": peak.starts[1],
            "starts_at_best": peak.starts[0],
            "flat": flat,
            "backend": graph.density.backend,
        },
        versions=library_versions("pymc"),
        parameters=parameters,
    )


def mode_of(posterior: Fit, seed: int) -> Fit:
    """The mode under a posterior's own priors, from its mean, where any learnt SD is held."""
    variables = posterior.draws["posterior"].data_vars
    near = mean_of(
        {
            n: variable.to_numpy().reshape(-1, *variable.shape[2:])
            for n, variable in variables.items()
        }
    )
    return find_mode(specification_of(posterior), False, seed, near=near)


def mode(
    study: Study,
    *,
    flat: bool = True,
    priors: Priors | None = None,
    default_priors: str = POOLED,
    seed: int | None = None,
    starts: int | None = None,
    backend: str = AUTO,
) -> Fit:
    """Find the posterior mode from PyMC's own graph and starts, with no Jacobian.

    Parameters
    ----------
    study
        From a design's function, such as `studies.latent_class`.
    flat
        True ignores every prior, which makes the mode the maximum likelihood estimate. False uses
        `priors` where given, and elsewhere the `default_priors`, with any SD between groups or
        raters held at its prior median.
    priors, default_priors, backend
        As for `fit`.
    seed
        Makes the search repeatable.
    starts
        How many starting points to try.

    Returns
    -------
    A `studies.Fit`, with no intervals.
    """
    if flat and priors:
        raise InputError("A flat-prior mode takes no priors. Pass flat=False to use them.")
    specification = specify(study, priors, default_priors, backend=backend)
    result = find_mode(specification, flat, choose_seed(seed), starts)
    announce(result.warnings)
    return result
