"""Pieces of the probit models with a subject effect."""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ...studies.study import Array
from ..tensors import Tensor
from .loops import Loop

# A term this far below the largest, on the log scale, is lost in rounding.
NEGLIGIBLE = -37.0


def normal_cdf(z: Tensor) -> Tensor:
    """Phi, exact far into the lower tail."""
    return pt.erfc(-z / np.sqrt(2)) / 2


def log_sum_exp(terms: Tensor, axis: int) -> Tensor:
    """log(sum(exp(terms))), whose gradient passes over the largest term's subtraction."""
    peak = pt.as_tensor(disconnected_grad(terms.max(axis=axis, keepdims=True)))
    return pt.log(pt.exp(terms - peak).sum(axis=axis)) + peak.squeeze(axis)


def sum_over_nodes(terms: Tensor) -> Tensor:
    """`log_sum_exp` of `terms` (row, node), most of which are negligible in any one row."""
    return OVER_NODES.stands_for(log_sum_exp(terms, axis=1), terms)


def _sum_forward(terms: Array, out: Array, shares: Array) -> None:
    rows, nodes = terms.shape
    for r in range(rows):
        peak = -math.inf
        for n in range(nodes):
            peak = max(peak, terms[r, n])
        total = 0.0
        for n in range(nodes):
            below = terms[r, n] - peak
            shares[r, n] = 0.0 if below < NEGLIGIBLE else math.exp(below)
            total += shares[r, n]
        for n in range(nodes):
            shares[r, n] /= total
        out[r] = peak + math.log(total)


def _sum_backward(terms: Array, out: Array, shares: Array, slope: Array, to_terms: Array) -> None:
    rows, nodes = terms.shape
    for r in range(rows):
        for n in range(nodes):
            to_terms[r, n] += slope[r] * shares[r, n]


OVER_NODES = Loop(
    forward=_sum_forward,
    backward=_sum_backward,
    shapes=lambda terms: [terms[:1], terms],
    arrays=("f2", "f1", "f2"),
    inputs=1,
    varying=1,
)


def probit(share: Tensor) -> Tensor:
    """The inverse of Phi, kept finite."""
    return -np.sqrt(2) * pt.erfcinv(2 * share.clip(1e-14, 1 - 1e-14))
