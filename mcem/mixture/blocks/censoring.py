"""What censored values may have been, given a class and the subject's exact values.

A censored value is a normal variable cut off at its limit. A Gauss rule stands for it: a few
points, with weights that give them the same moments.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr

from ....studies.study import Array

GRID, GRID_WEIGHTS = leggauss(64)
# A normal's density is negligible this many SDs out.
FAR = 9.0
# The points for a subject's last censored value, and for earlier ones by how many there are.
LAST_POINTS = 4
EARLIER_POINTS = {1: 20, 2: 12}


def tail_rule(limit: Array, points: int) -> tuple[Array, Array]:
    """The Gauss rule for a standard normal above each `limit` (...), by Golub and Welsch (1969).

    Returns
    -------
    nodes, weights : (..., point)
    """
    lower = np.maximum(limit, -FAR)[..., None]
    width = FAR**2 / (np.hypot(lower.clip(0), FAR) + lower.clip(0)) - lower.clip(max=0)
    excess = width * (GRID + 1) / 2
    density = GRID_WEIGHTS * np.exp(-lower * excess - excess**2 / 2)
    density /= density.sum(axis=-1, keepdims=True)

    # The recurrence of the polynomials that are orthonormal under that density.
    jacobi = np.zeros((*limit.shape, points, points))
    polynomial = np.ones_like(density)
    earlier = np.zeros_like(density)
    for n in range(points):
        centre = (density * polynomial**2) @ GRID
        following = (GRID - centre[..., None]) * polynomial - earlier
        norm = np.sqrt((density * following**2).sum(axis=-1, keepdims=True))
        jacobi[..., n, n] = centre
        if n + 1 < points:
            jacobi[..., n + 1, n] = norm[..., 0]
        earlier = norm * polynomial
        polynomial = following / norm
    roots, vectors = np.linalg.eigh(jacobi)
    return lower + width * (roots + 1) / 2, vectors[..., 0, :] ** 2


def beyond_limits(limits: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """Centred normal values that all exceed their limits, taken one after another.

    Parameters
    ----------
    limits : (censored value, row)
    covariance : (censored value, censored value)

    Returns
    -------
    log_chance : (row,)
        That they all do.
    values : (censored value, row, node)
    weights : (row, node)
        The chance of each node, given that they do.
    """
    count, rows = limits.shape
    root = np.linalg.cholesky(covariance)
    standard = np.empty((0, rows, 1))
    log_weights = np.zeros((rows, 1))
    for n in range(count):
        so_far = np.einsum("v,vrn->rn", root[n, :n], standard)
        limit = (limits[n][:, None] - so_far) / root[n, n]
        points = LAST_POINTS if n == count - 1 else EARLIER_POINTS[count - 1]
        nodes, weights = tail_rule(limit, points)
        log_weights = (log_weights + log_ndtr(-limit))[..., None] + np.log(weights.clip(1e-300))
        log_weights = log_weights.reshape(rows, -1)
        standard = np.concatenate([standard.repeat(points, axis=2), nodes.reshape(1, rows, -1)])
    log_chance = np.logaddexp.reduce(log_weights, axis=1)
    values = np.einsum("wv,vrn->wrn", root, standard)
    return log_chance, values, np.exp(log_weights - log_chance[:, None])
