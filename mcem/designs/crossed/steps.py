"""The E-step and M-step of Xie et al., with the rater effects (their c) as the missing data.

1. The proposal: a normal approximation to the effects' posterior.
2. The weights: the joint density of each draw, over the proposal's.
3. The score: the weighted mean of the complete-data score (Fisher's identity).
4. The information: the mean curvature, less the score's variance (Louis's identity).

Shapes: theta (parameter,); effects (draw, rater); weights (draw,); scores (draw, variable), over
the parameters and then the raters;
hessians (draw, variable, variable), for the first few draws only.
"""

from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.newton import Expansion
from ...engine.smooth import Expectation, ascend
from .likelihood import Density, Likelihood
from .proposal import Proposal, anneal, antithetic_noise, propose

LOW_EFFICIENCY = 0.1
MOST_STAGES = 32
# Scouting takes so few draws, with a rough quadrature.
ROUGH_DRAWS = 8


class Draws(NamedTuple):
    """The E-step's result: weighted effects, and the complete-data density's derivatives there."""

    effects: Array
    log_weights: Array
    log_joint: Array
    scores: Array
    hessians: Array

    @property
    def weights(self) -> Array:
        """The weights, scaled to sum to 1."""
        return _log_mean_exp(self.log_weights)[1]

    def mean_curvature(self, hessians: Array) -> Array:
        """Minus the weighted mean of the first draws' matrices."""
        return -np.tensordot(_log_mean_exp(self.log_weights[: len(hessians)])[1], hessians, 1)


class Following(NamedTuple):
    """How the effects' posterior moves with theta.

    The effects' mean trades off against the cutpoints, and their spread against tau, so the plain
    score is noisy and plain EM is slow. Letting the draws move with theta changes no expectation,
    and removes that shared part from both.
    """

    drift: Array  # (rater, parameter): of the mean
    stretch: Array  # (parameter,): of the log spread
    offsets: Array  # (draw, rater): from the mean
    by_stretch: Array  # (draw,): the slope of each log weight in the log spread


class Sample(NamedTuple):
    """What the next E-step, and the result, can reuse."""

    theta: Array
    mode: Array
    drift: Array
    effects: Array
    weights: Array
    log_joint: Array
    # The information were the rater effects known.
    complete: Array
    stages: int

    @property
    def efficiency(self) -> float:
        """The share of the draws that is effective."""
        return float(1 / (len(self.weights) * (self.weights**2).sum()))


def _log_mean_exp(logs: Array) -> tuple[float, Array]:
    """The log of the mean, and each term's share."""
    shares = np.exp(logs - logs.max())
    return float(logs.max() + np.log(shares.mean())), shares / shares.sum()


def _next_stages(last: Sample) -> int:
    """Anneal, and then anneal more slowly, while the weights are badly uneven."""
    if last.efficiency < LOW_EFFICIENCY:
        return min(max(4 * last.stages, 8), MOST_STAGES)
    return last.stages


def e_step(
    density: Density, proposal: Proposal, draws: int, stages: int, rng: np.random.Generator
) -> Draws:
    """Draw the rater effects from the proposal, and weight them."""
    if stages:
        draws = max(min(draws, 128), 4 * draws // stages // 2 * 2)
    noise = antithetic_noise(draws, len(proposal.mode), rng)
    # A Hessian costs ten scores, and needs less precision.
    curved = 2 * max(1, int(np.sqrt(draws) / (1 if draws > 40 else 4)))
    if stages:
        effects, log_weights = anneal(density, proposal, noise, stages, rng)
        return Draws(effects, log_weights, *density.derivatives(effects, curved))
    effects, log_proposal = proposal.transform(noise)
    log_joint, scores, hessians = density.derivatives(effects, curved)
    return Draws(effects, log_joint - log_proposal, log_joint, scores, hessians)


def m_step(model: Likelihood, theta: Array, drawn: Draws, rough: bool) -> Array:
    """One Newton step on the expected complete-data log-likelihood (Lange 1995)."""
    weights, own = drawn.weights, slice(model.size)

    def expected_log_joint(other: Array) -> float:
        return float(weights @ Density(model, other, rough).value(drawn.effects))

    here = Expansion(
        log_likelihood=float(weights @ drawn.log_joint),
        score=weights @ drawn.scores[:, own],
        information=drawn.mean_curvature(drawn.hessians)[own, own].copy(),
    )
    return ascend(theta, here, expected_log_joint, model.box)


def following(drawn: Draws, curvature: Array, size: int) -> Following:
    """The drift comes from the curvature, and the stretch by regressing the scores on its own."""
    weights, raters = drawn.weights, drawn.effects.shape[1]
    by_theta, by_effects = drawn.scores[:, :size], drawn.scores[:, size:]
    strength, axes = np.linalg.eigh(curvature[size:, size:])
    covariance = axes / strength.clip(1) @ axes.T
    drift = -covariance @ curvature[size:, :size]

    offsets = drawn.effects - weights @ drawn.effects
    by_stretch = (offsets * by_effects).sum(axis=1) + raters
    centred = by_stretch - weights @ by_stretch
    variance = weights @ centred**2 + 0.01 * raters
    stretch = -(weights * centred) @ (by_theta + by_effects @ drift) / variance
    return Following(drift, stretch, offsets, by_stretch)


def scores_along(drawn: Draws, follow: Following) -> Array:
    """Each draw's score (draw, parameter) as it follows theta. Their weighted mean is the score."""
    by_theta, by_effects = np.split(drawn.scores, [len(follow.stretch)], axis=1)
    return np.asarray(
        by_theta + by_effects @ follow.drift + np.outer(follow.by_stretch, follow.stretch)
    )


def information(drawn: Draws, follow: Following, deviations: Array) -> Array:
    """Louis's observed information, from the scores' `deviations` about their mean."""
    curved, (raters, size) = len(drawn.hessians), follow.drift.shape
    of_theta = np.broadcast_to(np.eye(size), (curved, size, size))
    of_effects = follow.drift + follow.offsets[:curved, :, None] * follow.stretch
    paths = np.concatenate([of_theta, of_effects], axis=1)
    complete = drawn.mean_curvature(paths.transpose(0, 2, 1) @ drawn.hessians @ paths)
    of_jacobian = raters * np.outer(follow.stretch, follow.stretch)
    missing = deviations.T * drawn.weights @ deviations
    return np.asarray(complete + (of_jacobian - missing))


def expect(
    model: Likelihood,
    theta: Array,
    last: Sample | None,
    draws: int,
    rng: np.random.Generator,
    rough: bool = False,
) -> Expectation:
    """One E-step, and all that the driver needs of it."""
    density, size = Density(model, theta, rough), model.size
    start, stages = np.zeros(model.raters), 0
    if last is not None:
        start, stages = last.mode + last.drift @ (theta - last.theta), _next_stages(last)
    proposal = propose(density, start.clip(-6, 6))
    drawn = e_step(density, proposal, draws, stages, rng)
    log_likelihood, weights = _log_mean_exp(drawn.log_weights)

    curvature = drawn.mean_curvature(drawn.hessians)
    follow = following(drawn, curvature, size)
    scores = scores_along(drawn, follow)
    score = weights @ scores
    deviations = scores - score
    # Mirrored draws are not independent, so Monte Carlo errors are counted by the pair.
    by_pair = (weights[:, None] * deviations).reshape(-1, 2, size).sum(axis=1)
    pair_weights = weights.reshape(-1, 2).sum(axis=1)

    def value(other: Array) -> float:
        growth = max(follow.stretch @ (other - theta), -0.9)
        moved = drawn.effects + follow.drift @ (other - theta) + growth * follow.offsets
        log_joint = Density(model, other, rough).value(moved) + model.raters * np.log1p(growth)
        return _log_mean_exp(drawn.log_weights + (log_joint - drawn.log_joint))[0]

    return Expectation(
        log_likelihood=log_likelihood,
        score=score,
        guide=score,
        information=information(drawn, follow, deviations),
        score_variance=by_pair.T @ by_pair,
        value=value,
        m_step=lambda: m_step(model, theta, drawn, rough),
        error=float(pair_weights.std(ddof=1) * np.sqrt(len(pair_weights))),
        memory=Sample(
            theta=theta,
            mode=proposal.mode,
            drift=follow.drift,
            effects=drawn.effects,
            weights=weights,
            log_joint=drawn.log_joint,
            complete=curvature[:size, :size],
            stages=stages,
        ),
    )
