"""Importance sampling of the rater effects, with annealing when too few draws are effective."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ....studies.designs.crossed.study import mixture_parts
from ....studies.study import Array
from .likelihood import Density


class Proposal(NamedTuple):
    """The posterior's normal approximation, under a normal prior, and the actual prior."""

    mode: Array
    root: Array  # lower triangular: covariance = root @ root.T
    mixture: Array

    def transform(self, noise: Array) -> tuple[Array, Array]:
        """Effects and their log density, from standard normal noise (2, draw, rater).

        Raters are drawn in turn. Each one's conditional normal has its normal prior swapped for
        the mixture, which leaves a two-part mixture in closed form.
        """
        weights, means, sd = mixture_parts(self.mixture)
        spreads = self.root.diagonal()
        if sd == 1:
            log_density = -(noise[0] ** 2 / 2 + np.log(spreads * np.sqrt(2 * np.pi))).sum(axis=1)
            return self.mode + noise[0] @ self.root.T, log_density
        effects, standard = np.empty((2, *noise.shape[1:]))
        log_density, uniform = np.zeros(len(effects)), ndtr(noise[1])
        for j, spread in enumerate(spreads):
            centre = self.mode[j] + standard[:, :j] @ self.root[j, :j]
            precision = spread**-2 - 1 + sd**-2
            parts = (centre[:, None] / spread**2 + means / sd**2) / precision
            log_size = np.log(weights) + (precision * parts**2 - (means / sd) ** 2) / 2
            # Neither part is ever ruled out on the approximation's word.
            upper = 0.005 + 0.99 * expit(log_size[:, 1] - log_size[:, 0])
            chosen = np.where(uniform[:, j] < upper, parts[:, 1], parts[:, 0])
            effects[:, j] = chosen + noise[0, :, j] / np.sqrt(precision)
            standard[:, j] = (effects[:, j] - centre) / spread
            heights = np.exp(-precision * (effects[:, j, None] - parts) ** 2 / 2)
            height = (1 - upper) * heights[:, 0] + upper * heights[:, 1]
            log_density += np.log(height * np.sqrt(precision / (2 * np.pi)))
        return effects, log_density


def propose(density: Density, start: Array) -> Proposal:
    """Find the effects' conditional mode by Newton's method."""
    raters = slice(-len(start), None)
    effects, best, step = start, -np.inf, np.zeros_like(start)
    for _ in range(50):
        value, _, score, hessian = density.of_ratings((effects + step)[None], 1, 1)
        height = value[0] - (effects + step) @ (effects + step) / 2
        if height < best:
            step = step / 3
            continue
        effects, best = effects + step, height
        strength, axes = np.linalg.eigh(-hessian[0, raters, raters])
        covariance = axes / (1 + strength.clip(0)) @ axes.T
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
        stride = rng.uniform(0.2, 1, (len(ratio), 1))
        moved = np.sqrt(1 - stride**2) * noise + stride * rng.standard_normal(noise.shape)
        moved_effects, moved_ratio = weigh(moved)
        accept = -rng.exponential(size=len(ratio)) < stage / stages * (moved_ratio - ratio)
        noise = np.where(accept[:, None], moved, noise)
        effects = np.where(accept[:, None], moved_effects, effects)
        ratio = np.where(accept, moved_ratio, ratio)
        log_weights = log_weights + ratio / stages
    return effects, log_weights
