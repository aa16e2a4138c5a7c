"""Where the search for a latent-class maximum starts, and where a profile's restarts do."""

import numpy as np

from ....studies.accuracy import ACCURACY
from ....studies.mixture.thresholds import best_thresholds
from ....studies.study import Array, Parameters
from ...engine.newton import maximise
from ...engine.solution import Solution
from ...engine.steps import Point
from .layout import SCALES
from .model import Model

USUAL_STARTS = 10
# With a subject effect, these come before the starts that make one test perfect.
INTERIOR_STARTS = 8
EXTRA_STARTS = 20
SMALL_CLASS = 15
# Beyond this logit, a probability has too little slope for a profile to move it.
SATURATED = 7.0


def default_starts(model: Model) -> int:
    """How many starts the model usually needs."""
    if model.study.random_effect:
        return INTERIOR_STARTS + min(4 * model.layout.tests, 40)
    return USUAL_STARTS


def random_start(model: Model, central: bool, rng: np.random.Generator) -> Parameters:
    """Parameters with every accuracy better than chance."""
    study = model.study
    extras = model.layout.extras
    start = {name: np.zeros(len(positions)) for name, positions in extras.items()}
    for name in SCALES:
        if name in extras:
            start[name] = rng.uniform(0.3, 1.2, len(extras[name]))
    if study.free_clusters:
        start["infected_clusters"] = np.full(1, 0.5) if central else rng.uniform(0.2, 0.9, 1)
    if study.beta_clusters:
        start["cluster_precision"] = rng.uniform(2, 20, 1)
    if study.sites and not central:
        start["site_correlation"] = rng.uniform(-0.8, 0.8, len(study.varying))
    accuracy = np.full((2, len(study.tests)), 0.8)
    coefficients = np.zeros(study.basis.shape[1])
    if not central:
        if "covariance" in extras:
            start["covariance"] = rng.uniform(0, 0.03, len(extras["covariance"]))
        accuracy = rng.uniform(0.55, 0.95, accuracy.shape)
        coefficients[0] = rng.normal(-0.5, 1)
        coefficients[1:] = rng.normal(0, 0.3, len(coefficients) - 1)
    if study.pooled:
        coefficients[0] -= np.log(study.sizes[~study.outside].mean())
    sensitivity, specificity = np.where(study.directions.signs < 0, 1 - accuracy, accuracy)
    return start | {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "coefficients": coefficients,
    }


def starts(model: Model, count: int, rng: np.random.Generator) -> list[Point]:
    """A central start, and then random ones."""
    layout = model.layout
    thetas = [layout.pack(random_start(model, number == 0, rng)) for number in range(count)]
    if model.study.random_effect and count > INTERIOR_STARTS:
        # This model often peaks where one test is perfect, which interior starts seldom reach.
        # So make each perfect in turn: at the best interior maximum, then at random starts.
        maxima = [model.refit(theta) for theta in thetas[:INTERIOR_STARTS]]
        best = max(maxima, key=lambda found: found.log_likelihood).theta
        accuracies = 2 * layout.tests
        for turn, fresh in enumerate(thetas[INTERIOR_STARTS:]):
            theta = (best if turn < accuracies else fresh).copy()
            if turn % accuracies not in layout.logits:
                theta[turn % accuracies] = 1 - 1e-6
            thetas[INTERIOR_STARTS + turn] = layout.bounds.project(theta)
    return [Point(theta) for theta in thetas]


def shrunk(parameters: Parameters) -> Parameters:
    """An earlier estimate, drawn back from any boundary that could trap a refit."""
    limits = dict.fromkeys(ACCURACY, (0.02, 0.98)) | dict.fromkeys(SCALES, (0.2, 3.0))
    limits |= {
        "slopes": (-2.0, 2.0),
        "site_correlation": (-0.9, 0.9),
        "infected_clusters": (0.05, 0.95),
        "cluster_precision": (0.5, 100.0),
    }
    clipped = {name: parameters[name].clip(*limits[name]) for name in limits.keys() & parameters}
    length = float(np.linalg.norm(parameters["coefficients"]))
    return (
        parameters | clipped | {"coefficients": parameters["coefficients"] / max(1.0, length / 4)}
    )


def accuracy_adapted(model: Model, theta: Array) -> Array:
    """Let the accuracy move towards what suits this prevalence."""
    layout = model.layout
    if not model.study.plain:
        held = layout.bounds.holding(layout.coefficients, theta)
        theta = maximise(model.expand, theta, held, tolerance=1.0).theta
        return layout.pack(shrunk(layout.unpack(theta)))
    for _ in range(3):
        _, posterior = model.steps.likelihood(theta)
        accuracy = model.steps.m_step(theta, posterior)[layout.accuracy].clip(0.02, 0.98)
        theta = layout.bounds.project(np.r_[accuracy, theta[layout.coefficients]])
    return theta


def extra_starts(model: Model, best: Point, share_at_best: float) -> int:
    """A small class, or starts that part, mean that the likelihood has many maxima."""
    members = model.study.counts @ model.p_class(best.theta)
    return EXTRA_STARTS if members.min() < SMALL_CLASS or share_at_best < 0.6 else 0


def extra_start(model: Model, best: Point, rng: np.random.Generator) -> Point:
    """A step in prevalence, the best fit partly redrawn, or a small class at one pattern."""
    study = model.study
    layout = model.layout
    fresh = random_start(model, False, rng)
    kept = shrunk(layout.unpack(best.theta))
    pattern = int(rng.choice(np.flatnonzero(study.counts)))
    if len(study.covariates.curve) and not study.clusters and rng.random() < 0.3:
        return Point(_with_thresholds(model, layout.pack(kept), fresh["coefficients"], rng))
    if study.has_covariates and rng.random() < 0.25:  # Prevalence rises in a step at the pattern.
        slopes = fresh["coefficients"][1:] * rng.choice([10, 100])
        steep = kept | {"coefficients": np.r_[-study.basis[pattern, 1:] @ slopes, slopes]}
        return Point(accuracy_adapted(model, layout.pack(steep)))
    fresh["coefficients"] = fresh["coefficients"] * rng.choice([1, 5])
    if rng.random() < 0.4:
        redrawn = rng.random(layout.size) < 0.3
        return Point(
            layout.bounds.project(np.where(redrawn, layout.pack(fresh), layout.pack(kept)))
        )
    return Point(layout.pack(_small_class(model, fresh, pattern, rng)))


def _small_class(
    model: Model, fresh: Parameters, pattern: int, rng: np.random.Generator
) -> Parameters:
    """A small class whose results are like one pattern's, and a large one like everyone's."""
    study = model.study
    negative, positive = study.tallies(study.results)
    tested = negative + positive
    usual_rate = (study.counts @ positive + 1) / (study.counts @ tested + 2)
    weight = rng.uniform(0.05, 1)
    small_rate = (positive[pattern] + weight * usual_rate) / (tested[pattern] + weight)
    log_odds = rng.uniform(-5, -1)
    if small_rate.sum() < usual_rate.sum():  # Then it is the healthy class.
        accuracy = {"sensitivity": usual_rate, "specificity": 1 - small_rate}
        log_odds = -log_odds
    else:
        accuracy = {"sensitivity": small_rate, "specificity": 1 - usual_rate}
    return fresh | accuracy | {"coefficients": np.r_[log_odds, fresh["coefficients"][1:]]}


def _with_thresholds(model: Model, theta: Array, fresh: Array, rng: np.random.Generator) -> Array:
    """Prevalence as a step in each group, along the slopes of `theta` or `fresh` ones."""
    coefficients = model.layout.coefficients
    direction = theta[coefficients].copy() if rng.random() < 0.5 else fresh
    theta[coefficients] = 0
    healthy, diseased = model.p_class(theta).clip(1e-300).T
    theta[coefficients] = best_thresholds(model.study, direction, np.log(diseased / healthy), rng)
    return theta


def restarts(model: Model, solution: Solution, count: int) -> list[Array]:
    """Rival ridges trade prevalence against accuracy, so start far to either side in turn."""
    if not model.study.plain:
        # With an effect, the search has tried each test as perfect, and its maxima are starts too.
        count = min(count, 2 if model.study.random_effect else 4)
    rng = np.random.default_rng(0)
    near = shrunk(solution.parameters)
    thetas = []
    for number, shift in enumerate((1.5, -1.5, 3.0, -3.0)[:count]):
        start = near if number < 2 else random_start(model, True, rng)
        coefficients = np.r_[near["coefficients"][0] + shift, near["coefficients"][1:]]
        theta = model.layout.pack(start | {"coefficients": coefficients})
        thetas.append(accuracy_adapted(model, theta))
    while len(thetas) < count:
        thetas.append(model.layout.pack(random_start(model, False, rng)))
    return thetas


def drawn_back(model: Model, theta: Array) -> Array | None:
    """The point with every logit and scale where it has a slope, or None if they all have."""
    study = model.study
    layout = model.layout
    formulas: list[tuple[slice | Array, Array, Array]] = [
        (layout.coefficients, study.basis, study.counts * ~study.outside)
    ]
    for positions, regression in zip(layout.regressions, study.regressions, strict=True):
        formulas.append((positions, regression.basis, study.counts))
    moved = theta.copy()
    for terms, basis, counts in formulas:
        logits = basis @ theta[terms]
        if np.abs(logits).max() > SATURATED:
            # The basis is orthonormal over the subjects, so this is the least-squares fit.
            moved[terms] = (counts * logits.clip(-4, 4)) @ basis / counts.sum()
    moved[layout.scales & (theta < 0.02)] = 0.2  # The likelihood is even in a scale.
    for position in layout.logits[len(study.regressions) :]:
        if layout.bounds.free[position] and abs(theta[position]) > SATURATED:
            moved[position] = 4 * np.sign(theta[position])
    for angle in layout.extras.get("site_correlation", ()):  # And in this, about -1 and 1.
        if layout.bounds.free[angle] and abs(np.sin(theta[angle])) < 0.05:
            moved[angle] += 0.3
    return moved if (moved != theta).any() else None


def off_boundary(model: Model, theta: Array) -> Array | None:
    """`drawn_back`, for a product of accuracies, which has no slope where two are perfect."""
    layout = model.layout
    moved = drawn_back(model, theta)
    on_boundary = (layout.bounds.free & ~layout.bounds.interior(theta))[layout.accuracy]
    on_boundary[layout.logits] = False
    if not on_boundary.any():
        return moved
    moved = theta.copy() if moved is None else moved
    accuracy = moved[layout.accuracy]
    accuracy[on_boundary] = accuracy[on_boundary].clip(0.02, 0.98)
    return layout.bounds.project(moved)
