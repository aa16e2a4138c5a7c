"""The bootstrap of a latent-class study, and other refits of like studies."""

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.simulators.scenarios import simulate_like
from ....studies.study import MISSING, Array, Parameters
from ...engine.newton import maximise
from ...engine.solution import Solution
from . import kernels
from .layout import Layout
from .limits import MANY_TESTS
from .model import Model, model_of, patterns_of
from .starts import shrunk

ROUGH = 0.05


def resample(study: LatentClass, solution: Solution, count: int, rng: np.random.Generator) -> Array:
    """The quantities (resample, quantity) of `count` refits, with NaN where one failed.

    Sites are simulated afresh from the fit. One that was drawn twice, or not at all, would leave
    its own prevalence undefined.
    """
    layout = Layout(study)
    start = layout.pack(shrunk(solution.parameters))
    patterns = patterns_of(study).counted(study.counts)
    thetas = np.full((count, layout.size), np.nan)
    for number in range(count):
        if study.plain:
            counts = rng.multinomial(study.subjects, patterns.counts / study.subjects)
            found = kernels.refit(start, patterns.counted(counts), layout.bounds)
        elif study.sites:
            found = model_of(simulate_like(study, solution.parameters, rng)).refit(start)
        else:
            found = model_of(_resampled(study, rng)).refit(start)
        if found.converged and layout.admissible(found.theta):
            thetas[number] = _matched(layout, found.theta, solution.parameters)
    return study.estimands(layout.reported(thetas))


def _resampled(study: LatentClass, rng: np.random.Generator) -> LatentClass:
    """Resample the clusters, or else the subjects, and each validation panel on its own."""
    healthy_panel = study.in_panel & (study.truth == 0)
    diseased_panel = study.in_panel & (study.truth == 1)
    counts = np.zeros(len(study.counts))
    for source in (healthy_panel, diseased_panel, study.declared_free, ~study.outside):
        if total := int(study.counts @ source):
            counts += rng.multinomial(total, study.counts * source / total)
    if study.cluster is None:
        pattern = np.flatnonzero(counts)
        return study.regrouped(pattern, counts[pattern])[0]

    chosen = [MISSING, *rng.integers(len(study.clusters), size=len(study.clusters))]
    members = [np.flatnonzero(study.cluster == cluster) for cluster in chosen]
    pattern = np.concatenate(members)
    cluster = np.repeat(np.arange(len(chosen)) - 1, list(map(len, members)))
    counts = np.where(study.outside, counts, study.counts)
    return study.regrouped(pattern, counts[pattern], cluster=cluster)[0]


def _matched(layout: Layout, theta: Array, pivot: Parameters) -> Array:
    """The point or its mirror image: the one whose tests run the way that the pivot's do."""

    def youden(parameters: Parameters) -> Array:
        return np.asarray(parameters["sensitivity"] + parameters["specificity"] - 1)

    agrees = youden(layout.unpack(theta)) @ youden(pivot) >= 0
    if agrees or layout.study.anchored or not layout.study.symmetric:
        return theta
    return layout.mirrored(theta)


def refit_near(model: Model, parameters: Parameters) -> Parameters:
    """The estimate that quick steps reach from a like study's."""
    layout = model.layout
    theta = layout.pack(shrunk(parameters))
    if model.study.hierarchical:  # These steps are dear, and a fit check needs no more.
        return layout.unpack(maximise(model.expand, theta, layout.bounds, ROUGH).theta)
    if layout.tests <= MANY_TESTS or not model.study.plain:
        return layout.unpack(model.refit(theta).theta)
    for _ in range(10):  # With little missing information, EM is quick and Newton dear.
        _, posterior = model.steps.likelihood(theta)
        theta = layout.bounds.project(model.steps.m_step(theta, posterior))
    return layout.unpack(theta)
