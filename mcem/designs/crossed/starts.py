"""Starting points: from the subjects' mean ratings, and from a maximum already found."""

import numpy as np
from scipy.special import ndtri

from ....studies.designs.crossed.study import Crossed
from ....studies.quantities import MAX_SCALE
from ....studies.study import Parameters
from ...engine.steps import Point
from .model import Model

MIXTURE_STARTS = np.array([(0.5, 0.8), (0.25, 0.8), (0.75, 0.8), (0.5, 0.4)])
SCALE_OF = {"subject_mixture": "sigma", "rater_mixture": "tau"}


def default_starts(study: Crossed) -> int:
    """More classes have more maxima, and so have mixtures."""
    by_classes = {1: 1, 2: 3 if study.anchored else 10, 3: 12, 4: 36}.get(study.classes, 90)
    return max(by_classes, 4 * len(study.mixtures))


def starts(model: Model, count: int, rng: np.random.Generator) -> list[Point]:
    """So many `starting_parameters`."""
    return [Point(model.pack(starting_parameters(model.study, n, rng))) for n in range(count)]


def blend(model: Model, best: Point, fresh: Point, rng: np.random.Generator) -> Point:
    """The `nearby_parameters` of two points."""
    near = nearby_parameters(model.study, model.unpack(best.theta), model.unpack(fresh.theta), rng)
    return Point(model.pack(near))


def starting_parameters(study: Crossed, number: int, rng: np.random.Generator) -> Parameters:
    """Cut the subjects into classes by mean rating; after the first start, at random."""
    classes = study.classes
    categories = len(study.categories)
    tally = study.tally()
    overall = study.counts @ tally / (study.counts @ tally).sum()
    scores = study.category_scores
    mean = (tally + 0.1 * overall) @ scores / (tally.sum(axis=1) + 0.1)
    shares = overall[np.argsort(scores)] if classes == categories else np.full(classes, 1 / classes)
    sigma = np.full(classes, 0.6 if classes > 1 else 1.0)
    tau = np.full(classes, 0.4)
    if number:
        mean = mean + rng.normal(0, rng.uniform(0, 0.3) * mean.std() + 1e-9, len(mean))
        shares = rng.dirichlet(1 + 3 * classes * shares)
        sigma = rng.uniform(0.2, 1.2, classes)
        tau = rng.uniform(0.2, 0.8, classes)

    order = np.argsort(mean, kind="stable")
    reached = np.r_[0, study.counts[order].cumsum()]
    edges = study.subjects * np.r_[0, shares.cumsum()]
    members = np.diff(reached[:, None].clip(edges[:-1], edges[1:]), axis=0)  # (pattern, class)
    frequency = members.T @ tally[order] + 0.5
    frequency = 0.95 * frequency / frequency.sum(axis=1, keepdims=True) + 0.05 * overall
    spread = np.sqrt(1 + sigma**2 + tau**2)[:, None]
    parameters = {
        "prevalence": 0.95 * shares + 0.05 / classes,
        "cutpoints": ndtri(frequency.cumsum(axis=1)[:, :-1]) * spread,
        "sigma": sigma,
        "tau": tau,
        "coefficients": np.zeros((classes, study.cell_covariates.shape[1])),
    }
    for turn, name in enumerate(study.mixtures):
        parameters[name] = MIXTURE_STARTS[(number + turn * (number // 4)) % 4]
    return parameters


def nearby_parameters(
    study: Crossed, kept: Parameters, fresh: Parameters, rng: np.random.Generator
) -> Parameters:
    """Change one class of a fit, and draw the rest back from any boundary.

    Rival maxima mostly differ in one class: in its place, in whether it is split, or, where classes
    are many and small, in how much of its spread is put down to subjects and raters. A mixture adds
    maxima that differ in which subjects or raters it sets apart, and by how much.
    """
    near = {name: 0.9 * kept[name] + 0.1 * fresh[name] for name in kept}
    near["cutpoints"] = 0.9 * kept["cutpoints"].clip(-8, 8) + 0.1 * fresh["cutpoints"]
    changed, other = rng.integers(study.classes, size=2)
    by_class = near.keys() - set(study.mixtures)
    if study.mixtures and rng.random() < 0.5:
        name = study.mixtures[rng.integers(len(study.mixtures))]
        near[name] = np.array([rng.uniform(0.1, 0.9), 0.9])
        for d in range(study.classes) if rng.random() < 0.5 else [changed]:
            _widen(near, SCALE_OF[name], d, rng)
    elif study.classes > 3 and rng.random() < 0.5:
        d = rng.choice(study.classes, p=kept["prevalence"])
        _widen(near, "tau" if rng.random() < 2 / 3 else "sigma", d, rng)
        near["prevalence"][d] *= rng.uniform(0.3, 1)
    elif other != changed and rng.random() < 0.5:
        for name in by_class:
            near[name][changed] = near[name][other]
        apart = np.sort(rng.normal(0, 0.5, near["cutpoints"].shape[1]) + near["cutpoints"][other])
        near["cutpoints"][changed] = apart + rng.normal(0, 0.5)
        near["prevalence"][[other, changed]] /= 2
        near["sigma"][[other, changed]] *= 0.7
    else:
        for name in by_class:
            near[name][changed] = fresh[name][other]
    return near


def _widen(parameters: Parameters, name: str, d: int, rng: np.random.Generator) -> None:
    """Give class d a much larger sigma or tau, and keep its rating probabilities."""

    def spread() -> float:
        return float(np.sqrt(1 + parameters["sigma"][d] ** 2 + parameters["tau"][d] ** 2))

    before = spread()
    scale = parameters[name]
    scale[d] = min(rng.uniform(2, 3) * (scale[d] + 0.2), MAX_SCALE)
    parameters["cutpoints"][d] *= spread() / before
