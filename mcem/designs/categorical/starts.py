"""Where the search for a categorical maximum starts, and where a profile's restarts do."""

import numpy as np

from ....studies.study import Array, Parameters
from ...engine.steps import Point
from ...intervals.surface import FEW_RESTARTS
from .model import CategoricalModel

# What the starts may cost, in ratings times classes.
SEARCH_BUDGET = 3e7
EXTRA_STARTS = 150


def _affordable(model: CategoricalModel) -> float:
    return SEARCH_BUDGET / (len(model.study.cells) * model.study.classes)


def default_starts(model: CategoricalModel) -> int:
    """More classes have more maxima."""
    return int(np.clip(_affordable(model), 4, 4 * model.study.classes**2))


def most_extra_starts(model: CategoricalModel) -> int:
    """How many the longest search may take."""
    return int(np.clip(10 * _affordable(model), 10, 3000))


def starts(model: CategoricalModel, count: int, rng: np.random.Generator) -> list[Point]:
    """The first start is a vote. Then come random matrices, and subjects taken as types."""
    study = model.study
    results = model.results
    classes = study.classes
    equal_shares = np.zeros((classes, study.basis.shape[1]))
    usual = results.normalised(study.cell_totals + 1)
    points = []
    for number in range(count):
        if number == 0:
            along_scale = results.category / (results.sizes[results.test] - 1)
            distance = np.abs(along_scale - np.linspace(0, 1, classes)[:, None])
            weights = np.exp(-2 * classes * distance) + 0.1
        elif number % 3:
            weights = rng.gamma(1.0, size=(classes, results.size)) + 0.01
        else:
            types = results.by_cell[rng.choice(len(study.counts), classes)].toarray()
            weights = usual * rng.uniform(0.5, 1.5, types.shape) + types
        points.append(Point(model.pack(equal_shares, results.normalised(weights))))
    return points


def extra_starts(model: CategoricalModel, best: Point, share_at_best: float) -> int:
    """Raters with few ratings each make very many maxima."""
    return min(EXTRA_STARTS, most_extra_starts(model) // 10) if share_at_best < 0.3 else 0


def extra_start(model: CategoricalModel, best: Point, rng: np.random.Generator) -> Point:
    """Unsettle the classes of a few subjects, or of all whom one rater saw."""
    study = model.study
    posterior = model.posterior(best.theta)
    moved = rng.random(len(posterior)) < rng.choice([2 / len(posterior), 0.05, 0.2])
    if rng.random() < 0.4:
        rater = rng.integers(len(study.tests))
        moved = model.results.by_test[:, [rater]].toarray()[:, 0] > 0
    posterior[moved] = rng.dirichlet(np.full(study.classes, 0.5), moved.sum())
    doubt = 10 ** rng.uniform(-3, -0.7)
    imputed = (1 - doubt) * posterior + doubt / study.classes
    parameters = model.unpack(best.theta)
    nearer = model.pack(parameters["logit"].clip(-2, 2), parameters["p_result"])
    return Point(model.m_step(nearer, imputed))


def with_clusters(model: CategoricalModel, theta: Array, rng: np.random.Generator) -> Array:
    """Give each class of clusters the shares of one cluster, drawn as in k-means++.

    `theta` comes from a fit that passed over the clusters. A normal effect needs no such start.
    """
    study = model.study
    if study.cluster is None or not study.cluster_labels:
        return theta
    members = np.full((len(study.clusters), study.classes), 0.5)
    np.add.at(members, study.cluster, study.counts[:, None] * model.posterior(theta))
    shares = members / members.sum(axis=1, keepdims=True)
    distance = np.ones(len(shares))
    chosen = []
    for _ in study.cluster_labels:
        chosen.append(rng.choice(len(shares), p=distance / distance.sum()))
        distance = np.minimum(distance, ((shares - shares[chosen[-1]]) ** 2).sum(axis=1) + 1e-9)
    logits = np.log(shares[chosen])
    parameters = model.unpack(theta)
    parameters["logit"][:, 0] = logits[0]
    return model.pack(parameters["logit"], parameters["p_result"], cluster_logit=logits - logits[0])


def near(model: CategoricalModel, parameters: Parameters) -> Array:
    """An earlier estimate, drawn back from any 0 that could trap a refit."""
    return model.layout.pack(model.layout.shrunk(parameters))


def restarts(model: CategoricalModel, parameters: Parameters, count: int) -> list[Array]:
    """Ridges part where some subjects change class, so let each class grow."""
    p_result = model.results.normalised(parameters["p_result"] + 0.15)
    halved = {name: parameters[name] / 2 for name in parameters.keys() & {"logit", "cluster_logit"}}
    blurred = model.pack(p_result=p_result, **halved)
    thetas = [blurred]
    if count > FEW_RESTARTS:
        posterior = model.posterior(blurred)
        for tilt in 1 + 30 * np.eye(model.study.classes):
            tilted = posterior * tilt
            thetas.append(model.m_step(blurred, tilted / tilted.sum(axis=1, keepdims=True)))
    return thetas
