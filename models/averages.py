"""Intercepts that give a stated average, so that a prior can be on the average that is reported."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from .averages_text import NEWTON_STEPS, NODES, SCALING_STEPS
from .inference.integration import normal_cdf, probit
from .tensors import Tensor

EDGE = 1e-14


class Link(NamedTuple):
    """A link function, its inverse, and the slope of its inverse."""

    forward: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]


LOGIT = Link(
    lambda p: pt.log(p) - pt.log1p(-p), pt.sigmoid, lambda x: pt.sigmoid(x) * pt.sigmoid(-x)
)
PROBIT = Link(probit, normal_cdf, lambda x: pt.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))
LOG_LOG = Link(
    lambda p: pt.log(-pt.log1p(-p)),
    lambda x: -pt.expm1(-pt.exp(x)),
    lambda x: pt.exp(x - pt.exp(x)),
)


def over_clusters(log_odds: Tensor, weights: Tensor, cluster_sd: Tensor) -> tuple[Tensor, Tensor]:
    """Log odds (row,) and their weights, with each row repeated for every cluster effect."""
    if cluster_sd is None:
        return log_odds, weights
    log_odds = (log_odds[:, None] + cluster_sd * NODES).ravel()
    return log_odds, (weights[:, None] * softmax(-(NODES**2) / 2)).ravel()


def intercept_for(average: Tensor, offsets: Tensor, weights: Tensor, link: Link = LOGIT) -> Tensor:
    """The a at which the weighted mean of inverse_link(a + offsets) is `average`.

    Newton's method, with a bisection wherever it would leave the bracket.

    Parameters
    ----------
    average : (...)
    offsets, weights : (..., row)
        The weights sum to 1.
    """
    target = link.forward(average.clip(EDGE, 1 - EDGE))
    lower = target - offsets.max(axis=-1)
    upper = target + (-offsets).max(axis=-1)
    intercept = target - (weights * offsets).sum(axis=-1)
    for _ in range(NEWTON_STEPS):
        rows = (intercept[..., None] + offsets).clip(-200, 200)
        mean = (weights * link.inverse(rows)).sum(axis=-1)
        reached = link.forward(mean.clip(EDGE, 1 - EDGE))
        slope = (weights * link.slope(rows)).sum(axis=-1) / link.slope(reached)
        lower = pt.where(reached < target, intercept, lower)
        upper = pt.where(reached > target, intercept, upper)
        newton = intercept + (target - reached) / (slope + EDGE)
        bracketed = (newton > lower - 1e-6) & (newton < upper + 1e-6)
        intercept = pt.where(bracketed, newton, (lower + upper) / 2)
    return intercept


def intercepts_for(shares: Tensor, offsets: Tensor, weights: Tensor) -> Tensor:
    """The a at which the weighted mean of softmax(a + offsets) is `shares`, by iterative scaling.

    Parameters
    ----------
    shares : (class,)
    offsets : (row, class)
    weights : (row,)
    """
    odds = pt.exp(offsets - offsets.max(axis=1, keepdims=True))
    factor = shares[:, None]
    for _ in range(SCALING_STEPS):
        factor = shares[:, None] / (odds.T @ (weights[:, None] / (odds @ factor)))
    return pt.log(factor[:, 0])


def with_accuracy(
    matrices: Tensor, diagonal: Tensor, prevalence: Tensor, accuracy: Tensor
) -> Tensor:
    """Matrices whose odds of a right result are all scaled alike, to give each its `accuracy`.

    Parameters
    ----------
    matrices, diagonal : (matrix, class, result)
        The chances, and a mask of the right results.
    prevalence : (class,)
    accuracy : (matrix,)
    """
    wrong = (matrices * ~diagonal).sum(axis=-1)
    log_odds = pt.log((matrices * diagonal).sum(axis=-1)) - pt.log(wrong)
    log_odds += intercept_for(accuracy, log_odds, prevalence)[:, None]
    errors = matrices * ~diagonal * (pt.sigmoid(-log_odds) / wrong)[..., None]
    return pt.sigmoid(log_odds)[..., None] * diagonal + errors
