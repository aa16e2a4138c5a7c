"""The proposal of the mode's importance sampler: quasi-random effects, and their density."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, softmax
from scipy.stats import qmc

from ....studies.designs.crossed.study import mixture_parts
from ....studies.study import Array

BATCHES = 16


class Draws(NamedTuple):
    """Effects (draw, rater) and the log density by which each is divided."""

    effects: Array
    log_density: Array


def _part_chances(
    covariance: Array,
    pull: Array,
    weights: Array,
    pulls: Array,
    costs: Array,
    rng: np.random.Generator,
) -> Array:
    """Each rater's chance of the upper part, by Gibbs sampling of the normal approximation."""
    if pulls[0] == pulls[1]:
        return np.full(len(pull), 0.5)
    upper = rng.random((200, len(pull))) < weights[1]
    chances = np.empty(upper.shape)
    jump = pulls[1] - pulls[0]
    for _ in range(8):
        for j in range(len(pull)):
            upper[:, j] = False
            log_odds = jump * (
                (pull + pulls[upper.astype(int)]) @ covariance[j] + jump * covariance[j, j] / 2
            )
            chances[:, j] = expit(
                log_odds + np.log(weights[1] / weights[0]) - (costs[1] - costs[0]) / 2
            )
            upper[:, j] = rng.random(len(upper)) < chances[:, j]
    return np.asarray(chances.mean(axis=0).clip(0.004, 0.996))


def _sobol(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Scrambled points in `BATCHES` independent batches, each point with its mirror."""
    halves = [qmc.Sobol(dimensions, rng=rng).random(count // BATCHES // 2) for _ in range(BATCHES)]
    return np.concatenate([np.r_[half, 1 - half] for half in halves]).clip(1e-9, 1 - 1e-9)


def draw_effects(
    mode: Array, precision: Array, mixture: Array, count: int, rng: np.random.Generator
) -> Draws:
    """Draw from the normal approximation, with its normal prior swapped for the `mixture`."""
    raters = len(mode)
    for_noise, for_parts = np.split(_sobol(count, 2 * raters, rng), 2, axis=1)
    weights, means, sd = mixture_parts(mixture)

    # Given each rater's part of the mixture, the approximate posterior is normal.
    covariance = np.linalg.inv(precision + (sd**-2 - 1) * np.eye(raters))
    pull = precision @ mode
    root = np.linalg.cholesky(covariance)
    chance = _part_chances(covariance, pull, weights, means / sd**2, means**2 / sd**2, rng)
    upper = for_parts < chance
    noise = ndtri(for_noise)
    centre = (pull + means[upper.astype(int)] / sd**2) @ covariance
    effects = centre + noise @ root.T
    log_density = -(noise**2 / 2 + np.log(root.diagonal() * np.sqrt(2 * np.pi))).sum(axis=1)

    if sd < 1:  # The parts are auxiliary: trade their proposal for their posterior.
        by_part = np.log(weights) - (effects[..., None] - means) ** 2 / (2 * sd**2)
        odds = by_part[..., 1] - by_part[..., 0]
        ratio = np.where(upper, chance / expit(odds), (1 - chance) / expit(-odds))
        log_density += np.log(ratio).sum(axis=1)
    return Draws(effects, log_density)


def batch_error(log_weights: Array) -> float:
    """The standard error of the log of the mean weight."""
    shares = softmax(log_weights).reshape(BATCHES, -1).sum(axis=1)
    return float(shares.std(ddof=1) * np.sqrt(BATCHES))
