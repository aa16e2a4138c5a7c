"""Proportions: the interval of one that was counted, and the mean of one that varies."""

import numpy as np
from scipy.special import expit, ndtri, softmax

from .study import Array


def normal_quantile(level: float) -> float:
    """The multiplier of a two-sided interval."""
    return float(ndtri(0.5 + level / 2))


def wilson_limits(
    share: Array, size: Array | float, multiplier: Array | float
) -> tuple[Array, Array]:
    """Wilson's (1927) interval for a `share` of `size` trials; 0 to 1 if there are none."""
    shrinkage = multiplier**2 / np.maximum(size, 1e-12)
    centre = (share + shrinkage / 2) / (1 + shrinkage)
    half_width = np.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4) / (1 + shrinkage)
    return np.clip(centre - half_width, 0, share), np.clip(centre + half_width, share, 1)


def logit_normal_mean(log_odds: Array, sd: Array) -> Array:
    """The mean of a probability whose logit is normal, by the trapezoid rule."""
    nodes = np.linspace(-5.5, 5.5, 15 if np.nanmax(sd, initial=0) < 1.6 else 51)
    weights = softmax(-(nodes**2) / 2)
    terms = (
        weight * expit(log_odds + sd * node) for weight, node in zip(weights, nodes, strict=True)
    )
    return np.asarray(sum(terms))
