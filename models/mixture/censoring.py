"""The chance that some normal values lie in intervals: their steps, or beyond their limits."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_softmax, ndtr

from ...studies.study import Array
from ..inference.integration import log_sum_exp, normal_cdf
from ..tensors import Tensor
from .censoring_text import PROBITS
from .part import Tensors

# An integral over an interval is taken at these shares of it, which crowd towards both ends.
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


def log_between(lower: Vector, upper: Vector, covariance: Matrix) -> Tensor:
    """The log of the chance that centred normals all lie between their ends (Genz 1992)."""
    sd = pt.sqrt(covariance[0][0])
    # The normal is symmetric, and its upper tail keeps its digits.
    reflected = lower[0] + upper[0] < 0
    near = log_tail(pt.where(reflected, -upper[0], lower[0]) / sd)
    far = log_tail(pt.where(reflected, -lower[0], upper[0]) / sd)
    share_of_tail = -pt.expm1(pt.minimum(far - near, -1e-15))
    first = near + pt.log(share_of_tail)
    others = range(1, len(lower))
    if not others:
        return first

    whole_tail = pt.exp(pt.maximum(near, -(FAR**2) / 2))[..., None]
    tail = whole_tail * (1 - share_of_tail[..., None] * SHARES)
    standard = pt.where(reflected, -1.0, 1.0)[..., None] * np.sqrt(2) * pt.erfcinv(2 * tail)
    loading = [row[0] / sd for row in covariance]
    rest = log_between(
        [lower[j][..., None] - loading[j][..., None] * standard for j in others],
        [upper[j][..., None] - loading[j][..., None] * standard for j in others],
        [[(covariance[j][k] - loading[j] * loading[k])[..., None] for k in others] for j in others],
    )
    return first + log_sum_exp(rest + LOG_WEIGHTS, axis=rest.ndim - 1)


def tally_intervals(inexact: Array, most: int) -> dict[str, Array]:
    """Group the rows by how many values (row, value) are `inexact`, up to the `most`.

    No group may be empty, so one that would be has a row that is not `real`.
    """
    place = np.zeros(len(inexact), dtype=np.int64)
    data: dict[str, Array] = {"place": place}
    used = 1
    for count in range(1, most + 1):
        rows = np.flatnonzero(inexact.sum(axis=1) == count)
        which = np.nonzero(inexact[rows])[1].reshape(-1, count)
        place[rows] = used + np.arange(len(rows))
        real = np.ones((len(rows), 1))
        if not len(rows):
            rows, which, real = place[:1] * 0, np.arange(count)[None], np.zeros((1, 1))
        used += len(rows)
        data |= {f"rows_{count}": rows, f"which_{count}": which, f"real_{count}": real}
    return data


def log_in_intervals(
    data: Tensors, lower: Vector, upper: Vector, covariance: Matrix, most: int
) -> Tensor:
    """log P(the inexact values lie in their intervals), as (row, class).

    The ends, as residuals from their means, and the `covariance` are given the row's exact values.
    """
    lowers, uppers = pt.stack(lower), pt.stack(upper)
    shape = data["place"].shape[0], 2
    spread = pt.stack([pt.stack([pt.broadcast_to(c, shape) for c in row]) for row in covariance])
    chances = [pt.zeros((1, 2))]
    for count in range(1, most + 1):
        rows = data[f"rows_{count}"]
        real = data[f"real_{count}"][:, 0, None]
        which = [data[f"which_{count}"][:, n] for n in range(count)]
        among = [[real * spread[v, w, rows] for w in which] for v in which]
        for n in range(count):
            among[n][n] += 1 - real
        below, above = ([real * ends[v, rows] for v in which] for ends in (lowers, uppers))
        chances.append(log_between(below, above, among))
    return pt.concatenate(chances)[data["place"]]
