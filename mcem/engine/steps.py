"""What a design hands over to be fitted, and the Monte Carlo E-step that is made from it."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...studies.study import Array
from .bounds import Bounds

Result = TypeVar("Result")


class Point(NamedTuple):
    """The state that one iteration hands to the next.

    Attributes
    ----------
    theta : (parameter,)
    score_variance : (parameter, parameter)
        The Monte Carlo variance of the score that led here, unless the step was exact.
    memory
        Whatever the design's next E-step can reuse.
    """

    theta: Array
    score_variance: Array | None = None
    memory: object = None


class Information(NamedTuple):
    """Louis's (1982) decomposition: observed = complete - missing.

    Attributes
    ----------
    score : (parameter,)
        Of the observed data.
    observed : (parameter, parameter)
    missing : (parameter, parameter)
        The variance of the complete-data score, given the observed data.
    """

    score: Array
    observed: Array
    missing: Array


class Steps(NamedTuple):
    """The algorithm of a design whose missing datum takes one of a few values for each unit.

    A unit is a pattern of like subjects, or a cluster. `posterior` and `imputed` are (unit, value).

    Attributes
    ----------
    bounds
    likelihood : theta -> log-likelihood, posterior
    e_step : posterior, draws, rng -> imputed
        The share of the draws that gave each value.
    m_step : theta, imputed -> theta
    score : theta, imputed -> (parameter,)
        Of the complete data, with the missing data filled in.
    information : theta, posterior -> Information
    """

    bounds: Bounds
    likelihood: Callable[[Array], tuple[float, Array]]
    e_step: Callable[[Array, int, np.random.Generator], Array]
    m_step: Callable[[Array, Array], Array]
    score: Callable[[Array, Array], Array]
    information: Callable[[Array, Array], Information]


class Expectation(NamedTuple):
    """What one E-step yields.

    Attributes
    ----------
    log_likelihood, error
        At the current theta, with its Monte Carlo error.
    score : (parameter,)
        The Monte Carlo estimate, which drives the step.
    best_score : (parameter,)
        The exact score if the design has one. It judges how far away the maximum is.
    information : (parameter, parameter)
        The observed information.
    score_variance : (parameter, parameter)
        The Monte Carlo variance of `score`, or None if it is exact.
    log_likelihood_at
        The log-likelihood at another theta, from the same draws.
    m_step
        The theta that these draws favour.
    """

    log_likelihood: float
    score: Array
    best_score: Array
    information: Array
    score_variance: Array | None
    log_likelihood_at: Callable[[Array], float]
    m_step: Callable[[], Array]
    error: float = 0.0
    memory: object = None


def impute(counts: Array, posterior: Array, draws: int, rng: np.random.Generator) -> Array:
    """Draw each unit's missing datum `draws` times, at a cost that does not grow with the draws.

    Only the number of draws that give each value matters, and those numbers are multinomial. So
    are their sums over like units (Kang et al. 2013, section 3.5).

    Parameters
    ----------
    counts : (unit,)
        How many like units each row stands for.
    posterior : (unit, value)

    Returns
    -------
    imputed : (unit, value)
        The share of the draws that gave each value.
    """
    trials = counts.astype(np.int64) * draws
    if posterior.shape[1] == 2:
        second = rng.binomial(trials, posterior[:, 1].clip(0, 1))
        drawn = np.column_stack([trials - second, second])
    else:
        drawn = rng.multinomial(trials, posterior / posterior.sum(axis=1, keepdims=True))
    return np.asarray(drawn / np.maximum(trials, 1)[:, None])


def expect(steps: Steps, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
    """One E-step of `draws` imputations, or the exact one if `draws` is 0."""
    theta = point.theta
    log_likelihood, posterior = steps.likelihood(theta)
    louis = steps.information(theta, posterior)
    imputed = posterior
    score = louis.score
    variance = None
    if draws and louis.missing.any():
        imputed = steps.e_step(posterior, draws, rng)
        score = steps.score(theta, imputed)
        variance = louis.missing / draws
        # No draw ever contradicts a probability of 0 or 1, which would trap it there.
        interior = steps.bounds.interior(theta)
        if not interior.all():
            score = np.where(interior, score, louis.score)
            variance = variance * np.outer(interior, interior)
    return Expectation(
        log_likelihood=log_likelihood,
        score=score,
        best_score=louis.score,
        information=louis.observed,
        score_variance=variance,
        log_likelihood_at=lambda other: steps.likelihood(other)[0],
        m_step=lambda: steps.bounds.project(steps.m_step(theta, imputed)),
    )


def remember_latest(function: Callable[[Array], Result]) -> Callable[[Array], Result]:
    """Cache a function of theta, since a line search ends where the next E-step begins."""
    latest: dict[bytes, Result] = {}

    def remembering(theta: Array) -> Result:
        nonlocal latest
        key = theta.tobytes()
        known = latest
        if key not in known:
            known = latest = {key: function(theta)}
        return known[key]

    return remembering
