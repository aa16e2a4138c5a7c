"""The chance that some normal values lie beyond the limits at which they were censored."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_softmax, ndtr

from ...studies.mixture.scales import ABSENT
from ...studies.study import Array
from ..inference.integration import log_sum_exp, normal_cdf
from ..tensors import Tensor
from .part import Tensors

# An integral over a tail is taken at these shares of it, which crowd towards both ends.
PROBITS = np.linspace(-4.8, 4.8, 21)
SHARES = ndtr(PROBITS)
LOG_WEIGHTS = log_softmax(-(PROBITS**2) / 2)
# Beyond this many SDs, a normal's tail is too small for floating point.
FAR = 30.0

# A vector over the values, and a matrix, whose entries are tensors (row, class).
Vector = list[Tensor]
Matrix = list[list[Tensor]]


def log_tail(z: Tensor) -> Tensor:
    """The log of the chance that a standard normal exceeds z."""
    return pt.log(normal_cdf(-pt.minimum(z, FAR))) - (pt.maximum(z, FAR) ** 2 - FAR**2) / 2


def log_beyond(limits: Vector, covariance: Matrix) -> Tensor:
    """The log of the chance that centred normals all exceed their limits (Genz 1992)."""
    sd = pt.sqrt(covariance[0][0])
    first = log_tail(limits[0] / sd)
    others = range(1, len(limits))
    if not others:
        return first
    tail = pt.exp(pt.maximum(first, -(FAR**2) / 2))[..., None] * SHARES
    standard = np.sqrt(2) * pt.erfcinv(2 * tail)
    loading = [row[0] / sd for row in covariance]
    rest = log_beyond(
        [limits[j][..., None] - loading[j][..., None] * standard for j in others],
        [[(covariance[j][k] - loading[j] * loading[k])[..., None] for k in others] for j in others],
    )
    return first + log_sum_exp(rest + LOG_WEIGHTS, axis=rest.ndim - 1)


def tally_censored(status: Array, most: int) -> dict[str, Array]:
    """Group the rows by how many values they have censored, up to the `most`, with none empty."""
    side = np.where(status == ABSENT, 0, status).astype(float)
    place = np.zeros(len(status), dtype=np.int64)
    data = {"place": place}
    used = 1
    for count in range(1, most + 1):
        rows = np.flatnonzero(np.count_nonzero(side, axis=1) == count)
        which = np.nonzero(side[rows])[1].reshape(-1, count)
        place[rows] = used + np.arange(len(rows))
        sides = side[rows[:, None], which]
        if not len(rows):
            rows, which, sides = place[:1] * 0, np.arange(count)[None], np.zeros((1, count))
        used += len(rows)
        data |= {f"rows_{count}": rows, f"which_{count}": which, f"side_{count}": sides}
    return data


def log_censored(data: Tensors, residuals: Vector, covariance: Matrix, most: int) -> Tensor:
    """log P(the censored values lie beyond their limits), as (row, class).

    The `residuals` of the limits and their `covariance` are given the row's exact values.
    """
    limits = pt.stack(residuals)
    shape = data["place"].shape[0], 2
    spread = pt.stack([pt.stack([pt.broadcast_to(c, shape) for c in row]) for row in covariance])
    chances = [pt.zeros((1, 2))]
    for count in range(1, most + 1):
        rows = data[f"rows_{count}"]
        which = [data[f"which_{count}"][:, n] for n in range(count)]
        side = [data[f"side_{count}"][:, n, None] for n in range(count)]
        signed = [
            [s * t * spread[v, w, rows] for w, t in zip(which, side, strict=True)]
            for v, s in zip(which, side, strict=True)
        ]
        for n in range(count):  # A row that only fills an empty group has sides of 0.
            signed[n][n] += 1 - side[n] ** 2
        beyond = [s * limits[v, rows] for v, s in zip(which, side, strict=True)]
        chances.append(log_beyond(beyond, signed))
    return pt.concatenate(chances)[data["place"]]
