"""Posterior modes, with every latent variable integrated out."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...studies.errors import InputError, Notice, announce, whole_number
from ...studies.progress import Progress
from ...studies.results.fit import Fit, estimates_table, given_priors, library_versions
from ...studies.study import Array, Study, choose_seed
from ..priors import Priors
from .climbing import Peak, climb, climb_fully
from .graph import Graph
from .specification import Specification, Values, specify


def _highest(graph: Graph, starts: list[Array], rng: np.random.Generator) -> Peak:
    def objective(x: Array) -> tuple[float, Array]:
        found = graph(x)
        return float(found.objective), found.gradient

    specification = graph.specification
    scouted, progress = [], Progress("Mode", "starts", len(starts))
    for x in starts:
        scouted.append(climb(objective, x, tolerance=1e-7, steps=500)[:2])
        progress.tick(float(graph(scouted[-1][0]).log_likelihood), finished=1)
    for x, rough in sorted(scouted, key=lambda found: -found[1]):
        if specification.oriented(specification.parameters(graph.values(x))) is not None:
            x, height, converged = climb_fully(objective, x, rng)
            found = sum(abs(other - rough) < 0.05 for _, other in scouted), len(scouted)
            return Peak(x, height, float(graph(x).log_likelihood), converged, starts=found)
    raise InputError(
        "No start reached a mode in which tests are positive more often in the diseased class. "
        "Check the coding of the results and any fixed values."
    )


def find_mode(
    specification: Specification[Any],
    flat: bool,
    seed: int,
    starts: int | None = None,
    near: Values | None = None,
) -> Fit:
    """The mode as a fit, without raising its warnings. `near` replaces the model's own starts."""
    study, rng = specification.study, np.random.default_rng([seed, 1])
    model = specification.flat() if flat else specification
    graph = Graph(model, prior_weight=not flat)
    count = model.mode_starts if starts is None else whole_number(starts, "starts", 1)
    values = [near] if near else [model.start(number, rng) for number in range(count)]
    points = [graph.vector(start) for start in values]
    with threadpool_limits(1):  # The matrices are too small to share out.
        if marginal := model.marginal(prior_weight=not flat):
            peak = marginal.highest(points, rng)
        else:
            peak = _highest(graph, points, rng)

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
    message = "The search for the posterior mode did not settle. Try more starts."
    return Fit(
        study=study,
        engine="mode",
        estimates=estimates_table(study, estimate=estimate, mc_error=mc_error),
        log_likelihood=peak.log_likelihood,
        log_likelihood_error=peak.error,
        converged=peak.converged,
        warnings=() if peak.converged else (Notice("mode-not-converged", message),),
        settings={
            "seed": seed,
            "starts": peak.starts[1],
            "starts_at_best": peak.starts[0],
            "flat": flat,
        },
        versions=library_versions("pymc"),
        parameters=parameters,
    )


def mode_of(posterior: Fit, seed: int) -> Fit:
    """The mode under a posterior's own priors, climbing from its mean."""
    priors = given_priors(posterior.settings)
    mean = posterior.draws["posterior"].mean(("chain", "draw"))
    near = {name: mean[name].to_numpy() for name in mean.data_vars}
    return find_mode(specify(posterior.study, priors), False, seed, near=near)


def mode(
    study: Study,
    *,
    flat: bool = True,
    priors: Priors | None = None,
    seed: int | None = None,
    starts: int | None = None,
) -> Fit:
    """Find the posterior mode from PyMC's own graph and starts, with no Jacobian.

    flat: True ignores every prior, which makes the mode the maximum likelihood estimate. False
        uses the default priors, and `priors` where given.
    """
    if flat and priors:
        raise InputError("A flat-prior mode takes no priors. Pass flat=False to use them.")
    result = find_mode(specify(study, priors), flat, choose_seed(seed), starts)
    announce(result.warnings)
    return result
