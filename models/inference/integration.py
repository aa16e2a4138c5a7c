"""Pieces of the probit models with a subject effect."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ...studies.study import Array
from ..tensors import Tensor


def normal_cdf(z: Tensor) -> Tensor:
    """Phi, exact far into the lower tail."""
    return pt.erfc(-z / np.sqrt(2)) / 2


def subject_grid(scale: float, ratings: int, mixture: bool = False) -> Array:
    """Equally spaced values of a subject's effect, for the trapezoid rule.

    The integrand is a peak whose width falls as the ratings and their `scale` grow. Nodes 1.5
    widths apart leave a relative error below 1e-3 at that scale, and below 1e-6 at two thirds.
    """
    prior_precision, reach = (1 / 0.3**2, 5.5) if mixture else (1.0, 4.8)
    width = (prior_precision + 0.7 * ratings * scale**2) ** -0.5
    half = int(np.ceil(reach / min(1.5 * width, 1 / scale, 0.8)))
    return np.linspace(-reach, reach, 2 * half + 1)


def log_sum_exp(terms: Tensor, axis: int) -> Tensor:
    """log(sum(exp(terms))), whose gradient passes over the largest term's subtraction."""
    peak = pt.as_tensor(disconnected_grad(terms.max(axis=axis, keepdims=True)))
    return pt.log(pt.exp(terms - peak).sum(axis=axis)) + peak.squeeze(axis)


def probit(share: Tensor) -> Tensor:
    """The inverse of Phi, kept finite."""
    return -np.sqrt(2) * pt.erfcinv(2 * share.clip(1e-14, 1 - 1e-14))
