"""The model of Xie et al. (2013) and Zhang et al. (2012), and our Monte Carlo EM for it.

Equation numbers are those of Xie et al. The papers draw every class d, subject effect b and rater
effect c, and `papers.xie_2013` does that. But given c, subjects are independent. So here d is
summed and b integrated out, and only c is missing:

1. The proposal is a normal approximation to the posterior of c.
2. Each draw's weight is its joint density, over the proposal's.
3. The score is the weighted mean of the complete-data score (Fisher's identity).
4. The information is the mean curvature, less the score's variance (Louis's identity).

A fit evaluates `log_joint` and its derivatives by the compiled twin in `density`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....studies.designs.crossed.study import NORMAL, Crossed
from ....studies.study import Array, Parameters
from ...engine.newton import Expansion, ascend
from ...engine.quadrature import normal_nodes
from ...engine.steps import Expectation
from ...papers.xie_2013 import log_g, p_rating, probit_limits
from ...papers.zhang_2012 import p_expert_calls
from .density import Density
from .model import Model
from .proposal import Proposal, anneal, antithetic_noise, propose

# Below this share of effective draws, the next E-step anneals, in at most so many stages.
LOW_EFFICIENCY = 0.1
MOST_STAGES = 32
# Each stage moves every draw, so an E-step that anneals slowly takes fewer draws.
MOST_MOVES = 16_384
# A short run takes so few draws, with a rough quadrature.
ROUGH_DRAWS = 8


# The likelihood


def log_joint(parameters: Parameters, study: Crossed, effects: Array) -> float:
    """The log density of the ratings and the rater `effects` (rater,).

    It is equation 4 but for its outer integral, over c. Zhang et al. multiply each class's term by
    the chance of the experts' calls.
    """
    mixture = parameters.get("subject_mixture", NORMAL)
    most_ratings = int(np.diff(study.offsets).max())
    b, log_weights = normal_nodes(parameters["sigma"].max(), most_ratings, part_sd=0.3, span=7.0)
    log_weights = log_weights + log_g(b, mixture) - log_g(b, NORMAL)

    d = np.arange(study.classes)[:, None, None]
    c = effects[study.cell_rater]
    limits = probit_limits(parameters, study.cell_category, study.cell_covariates, d, b[:, None], c)
    log_p_ratings = np.zeros((len(study.counts), study.classes, len(b)))
    np.add.at(
        log_p_ratings,
        study.rating_pattern,
        np.log(p_rating(*limits)).transpose(2, 0, 1)[study.cells],
    )

    by_class = logsumexp(log_p_ratings + log_weights, axis=2)
    by_pattern = logsumexp(by_class, b=parameters["prevalence"] * p_expert_calls(study), axis=1)
    of_effects = log_g(effects, parameters.get("rater_mixture", NORMAL)).sum()
    return float(study.counts @ by_pattern + of_effects)


# The E-step and the M-step


class Draws(NamedTuple):
    """Weighted draws of the rater effects, with the derivatives of `log_joint` there.

    Attributes
    ----------
    effects : (draw, rater)
    log_weights, log_joint : (draw,)
    scores : (draw, parameter + rater)
    hessians : (the first few draws, parameter + rater, parameter + rater)
    """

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
        _, weights = _log_mean_exp(self.log_weights[: len(hessians)])
        return -np.tensordot(weights, hessians, 1)


def _log_mean_exp(logs: Array) -> tuple[float, Array]:
    """The log of the mean, and each term's share. SciPy's `logsumexp` is slow on so few."""
    shares = np.exp(logs - logs.max())
    return float(logs.max() + np.log(shares.mean())), shares / shares.sum()


def e_step(
    density: Density, proposal: Proposal, draws: int, stages: int, rng: np.random.Generator
) -> Draws:
    """Draw the rater effects from the proposal and weight them, by annealing if it has `stages`."""
    if stages:
        draws = max(min(draws, 128), 4 * draws // stages // 2 * 2)
    noise = antithetic_noise(draws, len(proposal.mode), rng)
    # A Hessian costs ten scores, and needs less precision.
    hessians = 2 * max(1, int(np.sqrt(draws) / (1 if draws > 40 else 4)))
    if stages:
        effects, log_weights = anneal(density, proposal, noise, stages, rng)
        return Draws(effects, log_weights, *density.derivatives(effects, hessians))
    effects, log_proposal = proposal.transform(noise)
    derivatives = density.derivatives(effects, hessians)
    return Draws(effects, derivatives.value - log_proposal, *derivatives)


def m_step(model: Model, theta: Array, drawn: Draws, rough: bool) -> Array:
    """One Newton step on Q, the expected complete-data log-likelihood (Lange 1995)."""
    weights = drawn.weights
    size = model.size

    def q(other: Array) -> float:
        return float(weights @ Density(model, other, rough).value(drawn.effects))

    here = Expansion(
        log_likelihood=float(weights @ drawn.log_joint),
        score=weights @ drawn.scores[:, :size],
        information=drawn.mean_curvature(drawn.hessians)[:size, :size].copy(),
    )
    return ascend(theta, here, q, model.bounds)


# The score and the information


class Recentring(NamedTuple):
    """How the effects' posterior moves with theta.

    The effects' mean trades off against the cutpoints, and their spread against tau, so the plain
    score is noisy and plain EM is slow. Letting the draws move with theta changes no expectation,
    and removes that shared part from both.

    Attributes
    ----------
    of_mean : (rater, parameter)
    of_log_spread : (parameter,)
        Their derivatives in theta.
    deviations : (draw, rater)
        From the mean.
    by_log_spread : (draw,)
        The slope of each log weight in the log spread.
    """

    of_mean: Array
    of_log_spread: Array
    deviations: Array
    by_log_spread: Array


def recentring(drawn: Draws, curvature: Array, size: int) -> Recentring:
    """The mean moves as the curvature says, and the spread as a regression of the scores does."""
    weights = drawn.weights
    raters = drawn.effects.shape[1]
    by_theta = drawn.scores[:, :size]
    by_effects = drawn.scores[:, size:]
    eigenvalues, eigenvectors = np.linalg.eigh(curvature[size:, size:])
    covariance = eigenvectors / eigenvalues.clip(1) @ eigenvectors.T
    of_mean = -covariance @ curvature[size:, :size]

    deviations = drawn.effects - weights @ drawn.effects
    by_log_spread = (deviations * by_effects).sum(axis=1) + raters
    centred = by_log_spread - weights @ by_log_spread
    variance = weights @ centred**2 + 0.01 * raters
    of_log_spread = -(weights * centred) @ (by_theta + by_effects @ of_mean) / variance
    return Recentring(of_mean, of_log_spread, deviations, by_log_spread)


def moving_scores(drawn: Draws, moves: Recentring) -> Array:
    """Each draw's score (draw, parameter) as it moves with theta."""
    size = len(moves.of_log_spread)
    through_mean = drawn.scores[:, size:] @ moves.of_mean
    through_spread = np.outer(moves.by_log_spread, moves.of_log_spread)
    return np.asarray(drawn.scores[:, :size] + through_mean + through_spread)


def information(drawn: Draws, moves: Recentring, centred_scores: Array) -> Array:
    """Louis's observed information, from the `moving_scores` less their weighted mean."""
    count = len(drawn.hessians)
    raters, size = moves.of_mean.shape
    of_theta = np.broadcast_to(np.eye(size), (count, size, size))
    of_effects = moves.of_mean + moves.deviations[:count, :, None] * moves.of_log_spread
    jacobians = np.concatenate([of_theta, of_effects], axis=1)
    complete = drawn.mean_curvature(jacobians.transpose(0, 2, 1) @ drawn.hessians @ jacobians)
    of_volume = raters * np.outer(moves.of_log_spread, moves.of_log_spread)
    missing = centred_scores.T * drawn.weights @ centred_scores
    return np.asarray(complete + (of_volume - missing))


# One whole E-step


class Sample(NamedTuple):
    """What the next E-step, and the result, can reuse.

    Attributes
    ----------
    mode : (rater,)
    of_mean : (rater, parameter)
        The effects' conditional mode at `theta`, and how it moves.
    effects, weights, log_joint
        As in `Draws`.
    complete : (parameter, parameter)
        The information, were the rater effects known.
    stages
        Of the annealing, or 0.
    """

    theta: Array
    mode: Array
    of_mean: Array
    effects: Array
    weights: Array
    log_joint: Array
    complete: Array
    stages: int

    @property
    def efficiency(self) -> float:
        """The share of the draws that is effective."""
        return float(1 / (len(self.weights) * (self.weights**2).sum()))


def as_sample(memory: object) -> Sample:
    """The memory of a point or an E-step of this design."""
    assert isinstance(memory, Sample)
    return memory


def expect(
    model: Model,
    theta: Array,
    last: Sample | None,
    draws: int,
    rng: np.random.Generator,
    rough: bool = False,
) -> Expectation:
    """One E-step, and all that the driver needs of it."""
    size = model.size
    start = np.zeros(model.raters)
    stages = 0
    if last is not None:
        start = last.mode + last.of_mean @ (theta - last.theta)
        stages = last.stages
        if last.efficiency < LOW_EFFICIENCY:  # Anneal, and then anneal more slowly.
            stages = min(max(4 * stages, 8), MOST_STAGES)
    if stages:
        draws = min(draws, MOST_MOVES // stages)
    density = Density(model, theta, rough)
    proposal = propose(density, start.clip(-6, 6))
    drawn = e_step(density, proposal, draws, stages, rng)
    log_likelihood, weights = _log_mean_exp(drawn.log_weights)

    curvature = drawn.mean_curvature(drawn.hessians)
    moves = recentring(drawn, curvature, size)
    scores = moving_scores(drawn, moves)
    score = weights @ scores
    centred_scores = scores - score
    # Antithetic draws are not independent, so Monte Carlo errors are counted by the pair.
    by_pair = (weights[:, None] * centred_scores).reshape(-1, 2, size).sum(axis=1)
    pair_weights = weights.reshape(-1, 2).sum(axis=1)

    def log_likelihood_at(other: Array) -> float:
        growth = max(moves.of_log_spread @ (other - theta), -0.9)
        moved = drawn.effects + moves.of_mean @ (other - theta) + growth * moves.deviations
        there = Density(model, other, rough).value(moved) + model.raters * np.log1p(growth)
        return _log_mean_exp(drawn.log_weights + (there - drawn.log_joint))[0]

    return Expectation(
        log_likelihood=log_likelihood,
        score=score,
        best_score=score,
        information=information(drawn, moves, centred_scores),
        score_variance=by_pair.T @ by_pair,
        log_likelihood_at=log_likelihood_at,
        m_step=lambda: m_step(model, theta, drawn, rough),
        error=float(pair_weights.std(ddof=1) * np.sqrt(len(pair_weights))),
        memory=Sample(
            theta=theta,
            mode=proposal.mode,
            of_mean=moves.of_mean,
            effects=drawn.effects,
            weights=weights,
            log_joint=drawn.log_joint,
            complete=curvature[:size, :size],
            stages=stages,
        ),
    )
