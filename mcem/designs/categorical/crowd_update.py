"""The update of a crowd's parameters given the classes, with the raters' matrices integrated out.

`pooling` states the model. These are Metropolis steps, which are too many and too small for NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.interval_rules import LEAST_SCATTER, MOST_SCATTER, MOST_SPREAD, TENDENCY_SD
from ....studies.study import Array
from ...engine.compiled import kernel

# The places of `spread`, and of `scatter`, which is 1 / sqrt(1 + concentration).
SPREAD, SCATTER = range(2)
ACCEPTANCE = 0.35
# The tendency holds back the whole chain, so it gets several proposals for each other update.
TENDENCY_PROPOSALS = 6


class Crowd(NamedTuple):
    """What a rater's matrix is drawn from. The updates overwrite it.

    Attributes
    ----------
    tendency : (class, label)
    skill : (rater,)
    variation : (2,)
        The spread and the scatter.
    """

    tendency: Array
    skill: Array
    variation: Array


class Ratings(NamedTuple):
    """The imputed `tallies` (class, cell). Rater j has the cells bounds[j]:bounds[j + 1]."""

    tallies: Array
    bounds: Array
    cell_label: Array


@kernel
def _row_weights(crowd: Crowd, ratings: Ratings, d: int, j: int, weights: Array) -> float:
    """Fill in the Dirichlet's `weights` (cell,) for row d of rater j, and return their sum."""
    concentration = 1 / crowd.variation[SCATTER] ** 2 - 1
    sharpness = 1 + crowd.variation[SPREAD] * crowd.skill[j]
    total = 0.0
    for cell in range(ratings.bounds[j], ratings.bounds[j + 1]):
        logit = crowd.tendency[d, ratings.cell_label[cell]] * sharpness
        weights[cell] = math.exp(min(max(logit, -30.0), 30.0))
        total += weights[cell]
    for cell in range(ratings.bounds[j], ratings.bounds[j + 1]):
        weights[cell] *= concentration / total
    return float(concentration)


@kernel
def dirichlet_weights(crowd: Crowd, ratings: Ratings) -> Array:
    """The concentration times each rater's expected matrix, as (class, cell)."""
    weights = np.empty(ratings.tallies.shape)
    for d in range(len(weights)):
        for j in range(len(crowd.skill)):
            _row_weights(crowd, ratings, d, j, weights[d])
    return weights


@kernel
def log_likelihood(crowd: Crowd, ratings: Ratings) -> Array:
    """The Dirichlet-multinomial log chance of the tallies, as (class, rater)."""
    classes, cells = ratings.tallies.shape
    log_chance = np.zeros((classes, len(crowd.skill)))
    weights = np.empty(cells)
    for d in range(classes):
        for j in range(len(crowd.skill)):
            urn = _row_weights(crowd, ratings, d, j, weights)
            # Pólya's urn: each rating adds one to its own cell's weight.
            product = 1.0
            for cell in range(ratings.bounds[j], ratings.bounds[j + 1]):
                count = ratings.tallies[d, cell]
                if count > 20:
                    gain = math.lgamma(weights[cell] + count) - math.lgamma(weights[cell])
                    log_chance[d, j] += gain - math.lgamma(urn + count) + math.lgamma(urn)
                else:
                    for earlier in range(count):
                        product *= (weights[cell] + earlier) / (urn + earlier)
                urn += count
                if product < 1e-100:
                    log_chance[d, j] += math.log(product)
                    product = 1.0
            log_chance[d, j] += math.log(product)
    return log_chance


@kernel
def _accepted(log_ratio: float, sizes: Array, n: int, tuning: float, uniform: float) -> bool:
    """Metropolis's choice. While `tuning`, the step size moves towards the usual acceptance."""
    accepted = math.log(uniform) < log_ratio
    sizes[n] *= math.exp(tuning * (accepted - ACCEPTANCE))
    return accepted


@kernel
def update_crowd(
    crowd: Crowd,
    ratings: Ratings,
    usual_tendency: Array,
    step_sizes: Crowd,
    tuning: float,
    rng: np.random.Generator,
) -> None:
    """Update each skill, each class's tendency, and then the spread and the scatter.

    `step_sizes` has one for each rater, one for each class, and two.
    """
    tendency, skill, variation = crowd
    classes, labels = tendency.shape
    here = log_likelihood(crowd, ratings)

    previous = skill.copy()
    for j in range(len(skill)):
        skill[j] += step_sizes.skill[j] * rng.standard_normal()
    there = log_likelihood(crowd, ratings)
    for j in range(len(skill)):
        log_ratio = there[:, j].sum() - here[:, j].sum() - (skill[j] ** 2 - previous[j] ** 2) / 2
        if _accepted(log_ratio, step_sizes.skill, j, tuning, rng.random()):
            for d in range(classes):
                here[d, j] = there[d, j]
        else:
            skill[j] = previous[j]

    for _ in range(TENDENCY_PROPOSALS):
        previous_tendency = tendency.copy()
        log_ratios = np.zeros(classes)
        for d in range(classes):
            for k in range(labels):
                log_ratios[d] += (tendency[d, k] - usual_tendency[d, k]) ** 2 / 2 / TENDENCY_SD**2
                tendency[d, k] += step_sizes.tendency[d] * rng.standard_normal()
                log_ratios[d] -= (tendency[d, k] - usual_tendency[d, k]) ** 2 / 2 / TENDENCY_SD**2
        there = log_likelihood(crowd, ratings)
        for d in range(classes):
            log_ratio = log_ratios[d] + there[d].sum() - here[d].sum()
            if _accepted(log_ratio, step_sizes.tendency, d, tuning, rng.random()):
                for j in range(len(skill)):
                    here[d, j] = there[d, j]
            else:
                for k in range(labels):
                    tendency[d, k] = previous_tendency[d, k]

    total = here.sum()
    for n, (least, most) in enumerate(((0.0, MOST_SPREAD), (LEAST_SCATTER, MOST_SCATTER))):
        value = variation[n]
        variation[n] += step_sizes.variation[n] * rng.standard_normal()
        reached = log_likelihood(crowd, ratings).sum() if least < variation[n] < most else -np.inf
        if _accepted(reached - total, step_sizes.variation, n, tuning, rng.random()):
            total = reached
        else:
            variation[n] = value


def rescale_skill(crowd: Crowd, rng: np.random.Generator) -> None:
    """Move the spread and hold each rater's mean still, which suits busy raters."""
    effect = crowd.variation[SPREAD] * crowd.skill
    spread = math.sqrt(effect @ effect / rng.chisquare(len(effect) - 1))
    if 0 < spread < MOST_SPREAD:
        crowd.skill[:] = effect / spread
        crowd.variation[SPREAD] = spread
