"""Importance sampling of the rater effects, with annealing when too few draws are effective."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ....studies.designs.crossed.study import mixture_parts
from ....studies.study import Array
from .density import Density


class Proposal(NamedTuple):
    """The posterior's normal approximation under a normal prior, and the actual prior.

    Attributes
    ----------
    mode : (rater,)
    root : (rater, rater)
        The Cholesky factor of the covariance.
    mixture : (2,)
    """

    mode: Array
    root: Array
    mixture: Array

    def transform(self, noise: Array) -> tuple[Array, Array]:
        """Effects (draw, rater) and their log density, from standard normal noise (2, draw, rater).

        Raters are drawn in turn. Each one's conditional normal has its normal prior swapped for
        the mixture, which leaves a two-part mixture in closed form.
        """
        weights, means, part_sd = mixture_parts(self.mixture)
        sds = self.root.diagonal()
        normal = noise[0]
        if part_sd == 1:
            log_density = -(normal**2 / 2 + np.log(sds * np.sqrt(2 * np.pi))).sum(axis=1)
            return self.mode + normal @ self.root.T, log_density
        uniform = ndtr(noise[1])
        effects = np.empty(normal.shape)
        standardised = np.empty(normal.shape)
        log_density = np.zeros(len(effects))
        for j, sd in enumerate(sds):
            centre = self.mode[j] + standardised[:, :j] @ self.root[j, :j]
            precision = sd**-2 - 1 + part_sd**-2
            parts = (centre[:, None] / sd**2 + means / part_sd**2) / precision
            log_size = np.log(weights) + (precision * parts**2 - (means / part_sd) ** 2) / 2
            # Neither part is ever ruled out on the approximation's word.
            p_upper = 0.005 + 0.99 * expit(log_size[:, 1] - log_size[:, 0])
            chosen = np.where(uniform[:, j] < p_upper, parts[:, 1], parts[:, 0])
            effects[:, j] = chosen + normal[:, j] / np.sqrt(precision)
            standardised[:, j] = (effects[:, j] - centre) / sd
            by_part = np.exp(-precision * (effects[:, j, None] - parts) ** 2 / 2)
            mixed = (1 - p_upper) * by_part[:, 0] + p_upper * by_part[:, 1]
            log_density += np.log(mixed * np.sqrt(precision / (2 * np.pi)))
        return effects, log_density


def propose(density: Density, start: Array) -> Proposal:
    """The Laplace approximation to the rater effects' posterior, from a `start` (rater,).

    It needs the curvature made definite at every point, and the mode only roughly.
    """
    raters = slice(-len(start), None)
    effects = start
    best = -np.inf
    step = np.zeros_like(start)
    for _ in range(50):
        moved = effects + step
        value, _, score, hessian = density.of_ratings(moved[None], 1, 1)
        log_posterior = value[0] - moved @ moved / 2
        if log_posterior < best:
            step = step / 3
            continue
        effects = moved
        best = log_posterior
        eigenvalues, eigenvectors = np.linalg.eigh(-hessian[0, raters, raters])
        covariance = eigenvectors / (1 + eigenvalues.clip(0)) @ eigenvectors.T
        slope = score[0, raters] - effects
        step = covariance @ slope
        if step @ slope < (0.5 if density.rough else 0.05):
            break
    return Proposal(effects + step, np.linalg.cholesky(covariance), density.rater_mixture)


def antithetic_noise(draws: int, raters: int, rng: np.random.Generator) -> Array:
    """Neighbouring draws mirror each other, which cancels the posterior's skew from the error."""
    noise = rng.standard_normal((2, draws // 2, 1, raters))
    return np.concatenate([noise, -noise], axis=2).reshape(2, -1, raters)


def anneal(
    density: Density, proposal: Proposal, noise: Array, stages: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Annealed importance sampling (Neal 2001): effects and their log weights.

    Each stage moves the proposal's noise by a Crank-Nicolson step, which needs no gradient.
    """

    def weigh(candidate: Array) -> tuple[Array, Array]:
        drawn, log_proposal = proposal.transform(candidate)
        return drawn, density.value(drawn) - log_proposal

    effects, ratio = weigh(noise)
    log_weights = ratio / stages
    for stage in range(1, stages):
        step_size = rng.uniform(0.2, 1, (len(ratio), 1))
        moved = np.sqrt(1 - step_size**2) * noise + step_size * rng.standard_normal(noise.shape)
        moved_effects, moved_ratio = weigh(moved)
        accept = -rng.exponential(size=len(ratio)) < stage / stages * (moved_ratio - ratio)
        noise = np.where(accept[:, None], moved, noise)
        effects = np.where(accept[:, None], moved_effects, effects)
        ratio = np.where(accept, moved_ratio, ratio)
        log_weights = log_weights + ratio / stages
    return effects, log_weights
