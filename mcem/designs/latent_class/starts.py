"""Where the search for a latent-class maximum starts, and where a profile's restarts do."""

import numpy as np

from ....studies.accuracy import ACCURACY
from ....studies.mixture.thresholds import best_thresholds
from ....studies.study import Array, Parameters
from ...engine.solution import Solution
from ...engine.steps import Point
from ...mixture.two_classes.model import SATURATED
from .model import LatentClassModel

USUAL_STARTS = 10
# With a subject effect, these come before the starts that make one test perfect.
INTERIOR_STARTS = 8
EXTRA_STARTS = 20
SMALL_CLASS = 15


def default_starts(model: LatentClassModel) -> int:
    """How many starts the model usually needs."""
    if model.study.random_effect:
        return INTERIOR_STARTS + min(4 * len(model.study.tests), 40)
    return USUAL_STARTS


def random_start(
    model: LatentClassModel, central: bool, rng: np.random.Generator, swapped: bool = False
) -> Parameters:
    """Parameters with each test in its own direction, or in the other if `swapped`."""
    start = model.layout.start(central, rng)
    runs_backwards = (model.study.directions.signs < 0) != swapped
    return start | {n: np.where(runs_backwards, 1 - start[n], start[n]) for n in ACCURACY}


def starts(model: LatentClassModel, count: int, rng: np.random.Generator) -> list[Point]:
    """A central start, and then random ones."""
    layout = model.layout
    swapped = model.study.starts_swapped
    thetas = [layout.pack(random_start(model, n == 0, rng, swapped(n))) for n in range(count)]
    if model.study.random_effect and count > INTERIOR_STARTS:
        # The maximum often has one test perfect, which interior starts seldom reach. So make each
        # perfect in turn: at the best interior maximum, and then at random starts.
        maxima = [model.refit(theta) for theta in thetas[:INTERIOR_STARTS]]
        best = max(maxima, key=lambda found: found.log_likelihood).theta
        accuracies = 2 * len(model.study.tests)
        for turn, fresh in enumerate(thetas[INTERIOR_STARTS:]):
            theta = (best if turn < accuracies else fresh).copy()
            if turn % accuracies in model.accuracies(as_logits=False):
                theta[turn % accuracies] = 1 - 1e-6
            thetas[INTERIOR_STARTS + turn] = layout.bounds.project(theta)
    return [Point(theta) for theta in thetas]


def accuracy_adapted(model: LatentClassModel, theta: Array) -> Array:
    """Let the accuracy move towards what suits this prevalence."""
    layout = model.layout
    held = model.bounds.holding(model.coefficients, theta)
    if not model.steps:
        theta = model.maximise(theta, tolerance=1.0, bounds=held).theta
        return layout.pack(layout.shrunk(layout.unpack(theta)))
    for _ in range(3):  # Closed-form steps cost less.
        _, posterior = model.steps.likelihood(theta)
        theta = held.project(model.steps.m_step(theta, posterior).clip(0.02, 0.98))
    return theta


def extra_starts(model: LatentClassModel, best: Point, share_at_best: float) -> int:
    """A small class, a group with no cases, or starts that part mean that there are many maxima."""
    study = model.study
    members = study.counts @ model.p_class(best.theta)
    log_odds = study.covariates.group_basis @ best.theta[model.coefficients]
    has_empty_group = len(log_odds) > 1 and np.abs(log_odds).max() > SATURATED
    doubtful = members.min() < SMALL_CLASS or share_at_best < 0.6
    # An empty group is common, so it counts only where starts cost little, with no integral.
    if not (model.parts.levels or study.random_effect):
        doubtful = doubtful or has_empty_group
    return EXTRA_STARTS if doubtful else 0


def extra_start(model: LatentClassModel, best: Point, rng: np.random.Generator) -> Point:
    """A step in prevalence, the best fit partly redrawn, or a small class at one pattern."""
    study = model.study
    layout = model.layout
    fresh = random_start(model, False, rng)
    kept = layout.shrunk(layout.unpack(best.theta))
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
    model: LatentClassModel, fresh: Parameters, pattern: int, rng: np.random.Generator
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


def _with_thresholds(
    model: LatentClassModel, theta: Array, fresh: Array, rng: np.random.Generator
) -> Array:
    """Prevalence as a step in each group, along the slopes of `theta` or `fresh` ones."""
    coefficients = model.coefficients
    direction = theta[coefficients].copy() if rng.random() < 0.5 else fresh
    theta[coefficients] = 0
    healthy, diseased = model.p_class(theta).clip(1e-300).T
    theta[coefficients] = best_thresholds(model.study, direction, np.log(diseased / healthy), rng)
    return theta


def restarts(model: LatentClassModel, solution: Solution, count: int) -> list[Array]:
    """Rival ridges trade prevalence against accuracy, so start far to either side in turn."""
    if not model.steps:
        # With an effect, the search has tried each test as perfect, and its maxima are starts too.
        count = min(count, 2 if model.study.random_effect else 4)
    rng = np.random.default_rng(0)
    near = model.layout.shrunk(solution.parameters)
    thetas = []
    for number, shift in enumerate((1.5, -1.5, 3.0, -3.0)[:count]):
        start = near if number < 2 else random_start(model, True, rng)
        coefficients = np.r_[near["coefficients"][0] + shift, near["coefficients"][1:]]
        theta = model.layout.pack(start | {"coefficients": coefficients})
        thetas.append(accuracy_adapted(model, theta))
    while len(thetas) < count:
        thetas.append(model.layout.pack(random_start(model, False, rng)))
    return thetas
