"""One Monte Carlo E-step over the rater effects."""

from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from ..smooth import Expectation, ascend
from .likelihood import Density, Likelihood
from .sampler import anneal, antithetic_noise, propose

LOW_EFFICIENCY = 0.1
MOST_STAGES = 32


class Sample(NamedTuple):
    """An E-step's weighted draws, and what the next E-step can reuse."""

    theta: Array
    mode: Array
    # (rater, parameter): how the effects' posterior moves with theta.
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


def expect(
    model: Likelihood, theta: Array, last: Sample | None, draws: int, rng: np.random.Generator
) -> Expectation:
    """The score and Louis's information, with the effects' own score as a control variate.

    The effects' mean trades off against the cutpoints, and their spread against tau, so the plain
    score is noisy and plain EM is slow. Letting the draws drift and stretch with theta changes no
    expectation, and removes that shared part from both.
    """
    density, size = Density(model, theta), model.size
    start = (
        np.zeros(model.raters) if last is None else last.mode + last.drift @ (theta - last.theta)
    )
    proposal = propose(density, start.clip(-6, 6))
    stages = 0 if last is None else _next_stages(last)
    if stages:
        draws = max(min(draws, 128), 4 * draws // stages // 2 * 2)
    noise = antithetic_noise(draws, model.raters, rng)
    curved = min(draws, 2 * int(np.sqrt(draws) / (1 if draws > 100 else 2)))
    if stages:
        effects, log_weights = anneal(density, proposal, noise, stages, rng)
        log_joint, scores, hessians = density.derivatives(effects, curved)
    else:
        effects, log_proposal = proposal.transform(noise)
        log_joint, scores, hessians = density.derivatives(effects, curved)
        log_weights = log_joint - log_proposal
    log_likelihood, weights = _log_mean_exp(log_weights)

    curved_weights = _log_mean_exp(log_weights[:curved])[1]
    curvature = -np.tensordot(curved_weights, hessians, 1)
    strength, axes = np.linalg.eigh(curvature[size:, size:])
    drift = -axes / strength.clip(1) @ axes.T @ curvature[size:, :size]
    drifting = scores[:, :size] + scores[:, size:] @ drift
    offsets = effects - weights @ effects
    by_stretch = (offsets * scores[:, size:]).sum(axis=1) + model.raters
    centred = by_stretch - weights @ by_stretch
    stretch = -(weights * centred) @ drifting / (weights @ centred**2 + 0.01 * model.raters)
    following = drifting + np.outer(by_stretch, stretch)
    score = weights @ following
    deviations = following - score
    paths = drift + offsets[:curved, :, None] * stretch
    paths = np.concatenate([np.broadcast_to(np.eye(size), (curved, size, size)), paths], axis=1)
    information = -np.tensordot(curved_weights, paths.transpose(0, 2, 1) @ hessians @ paths, 1)
    information += model.raters * np.outer(stretch, stretch) - deviations.T * weights @ deviations
    by_pair = (weights[:, None] * deviations).reshape(-1, 2, size).sum(axis=1)
    pair_weights = weights.reshape(-1, 2).sum(axis=1)

    def value(other: Array) -> float:
        growth = max(stretch @ (other - theta), -0.9)
        moved = effects + drift @ (other - theta) + growth * offsets
        change = Density(model, other).value(moved) + model.raters * np.log1p(growth) - log_joint
        return _log_mean_exp(log_weights + change)[0]

    def m_step() -> Array:
        """One Newton step on the expected complete-data likelihood (Lange 1995)."""
        complete = expected._replace(
            log_likelihood=float(weights @ log_joint),
            score=weights @ scores[:, :size],
            information=curvature[:size, :size].copy(),
            value=lambda other: float(weights @ Density(model, other).value(effects)),
        )
        return ascend(theta, complete, model.box)

    expected = Expectation(
        log_likelihood=log_likelihood,
        score=score,
        guide=score,
        information=information,
        score_variance=by_pair.T @ by_pair,
        value=value,
        m_step=m_step,
        error=float(pair_weights.std(ddof=1) * np.sqrt(len(pair_weights))),
        memory=Sample(
            theta,
            proposal.mode,
            drift,
            effects,
            weights,
            log_joint,
            curvature[:size, :size],
            stages,
        ),
    )
    return expected
