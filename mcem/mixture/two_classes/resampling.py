"""The bootstrap of a study of two classes, and other refits of like studies."""

import numpy as np

from ....studies.interval_rules import MANY_TESTS
from ....studies.mixture.study import TwoClasses
from ....studies.simulators.scenarios import simulate_like
from ....studies.study import Array, Parameters
from ...engine.newton import Optimum
from ...engine.solution import Solution
from ..clusters import resampled_clusters
from .model import TwoClassModel

# What a fit check's refit may leave of its log-likelihood, and the same where refits are costly.
FINE = 1e-3
ROUGH = 0.05


def resample(
    kind: type[TwoClassModel],
    study: TwoClasses,
    solution: Solution,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The quantities (resample, quantity) of `count` refits, with NaN where one failed."""
    model = kind(study)
    start = model.layout.pack(model.layout.shrunk(solution.parameters))
    thetas = np.full((count, model.layout.size), np.nan)
    for number in range(count):
        found = _refitted(model, start, solution.parameters, rng)
        if found.converged and model.admissible(found.theta):
            thetas[number] = model.matched(found.theta, solution.parameters)
    succeeded = ~np.isnan(thetas).all(axis=1)
    refits = np.full((count, len(study.quantities)), np.nan)
    if succeeded.any():
        refits[succeeded] = study.estimands(model.reported(thetas[succeeded]))
    return refits


def _refitted(
    model: TwoClassModel, start: Array, estimate: Parameters, rng: np.random.Generator
) -> Optimum:
    """Resample the clusters, or else the subjects, and each validation panel on its own.

    Sites are simulated afresh from the fit. One that was drawn twice, or not at all, would leave
    its own prevalence undefined.
    """
    study = model.study
    if study.sites:
        return type(model)(simulate_like(study, estimate, rng)).refit(start)
    if model.twin and model.twin.refit:
        shares = study.counts / study.subjects
        return model.twin.refit(start, rng.multinomial(study.subjects, shares).astype(float))

    healthy_panel = study.in_panel & (study.truth == 0)
    diseased_panel = study.in_panel & (study.truth == 1)
    counts = np.zeros(len(study.counts))
    for source in (healthy_panel, diseased_panel, study.declared_free, ~study.outside):
        if total := int(study.counts @ source):
            counts += rng.multinomial(total, study.counts * source / total)
    if clusters := study.structure.clusters:
        pattern, cluster = resampled_clusters(clusters, rng)
        counts = np.where(study.outside, counts, study.counts)
        drawn, _ = study.regrouped(pattern, counts[pattern], cluster=cluster)
    else:
        pattern = np.flatnonzero(counts)
        drawn, _ = study.regrouped(pattern, counts[pattern])
    return type(model)(drawn).refit(start)


def refit_near(model: TwoClassModel, parameters: Parameters) -> Parameters:
    """The estimate that quick steps reach from a like study's."""
    theta = model.layout.pack(model.layout.shrunk(parameters))
    if not model.steps:
        # Each group starts from its own prevalence, unless that is all but 0 or 1.
        theta[model.coefficients] = parameters["coefficients"]
        theta = theta if (drawn_back := model.drawn_back(theta)) is None else drawn_back
        return model.unpack(model.maximise(theta, ROUGH if model.costly else FINE).theta)
    if len(model.study.tests) <= MANY_TESTS:
        return model.unpack(model.refit(theta).theta)
    for _ in range(10):  # With little missing information, EM is quick and Newton's method slow.
        _, posterior = model.steps.likelihood(theta)
        theta = model.bounds.project(model.steps.m_step(theta, posterior))
    return model.unpack(theta)
