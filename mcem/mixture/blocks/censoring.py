"""What values that are known only to lie in intervals may have been, given a class.

Such a value is a truncated normal variable. A Gauss rule stands for it: a few points, with weights
that give them the same moments. A censored value's interval has an open end.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr

from ....studies.study import Array

# The grids from which a rule is worked out, by whether its interval is closed.
GRIDS = {False: leggauss(64), True: leggauss(32)}
# A normal's density is negligible this many SDs out.
FAR = 9.0
# The score is quadratic in a value, so its variance needs four moments, and three points match
# five. The values before a subject's last need more, by how many they are and whether closed.
LAST_POINTS = 3
EARLIER_POINTS = {(1, False): 20, (2, False): 12, (1, True): 10, (2, True): 6}


def interval_rule(lower: Array, upper: Array, points: int) -> tuple[Array, Array, Array]:
    """The Gauss rule for a standard normal in each interval (...), by Golub and Welsch (1969).

    Returns
    -------
    log_chance : (...)
        Of the interval.
    nodes, weights : (..., point)
    """
    grid, grid_weights = GRIDS[bool(np.isfinite(upper - lower).all())]
    # The normal is symmetric, so each interval is reflected to lie mostly above 0.
    side = np.where(lower + upper < 0, -1.0, 1.0)
    near, far = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    log_tail = log_ndtr(-near)
    log_chance = log_tail + np.log(-np.expm1(log_ndtr(-far) - log_tail).clip(max=-1e-300))

    start = np.maximum(near, -FAR)[..., None]
    negligible = FAR**2 / (np.hypot(start.clip(0), FAR) + start.clip(0)) - start.clip(max=0)
    width = np.minimum(far[..., None] - start, negligible)
    excess = width * (grid + 1) / 2
    density = grid_weights * np.exp(-excess * (start + excess / 2))
    density /= density.sum(axis=-1, keepdims=True)

    # The recurrence of the polynomials that are orthonormal under that density.
    jacobi = np.zeros((*lower.shape, points, points))
    polynomial = np.ones_like(density)
    earlier = np.zeros_like(density)
    for n in range(points):
        centre = (density * polynomial**2) @ grid
        jacobi[..., n, n] = centre
        if n + 1 < points:
            following = (grid - centre[..., None]) * polynomial - earlier
            norm = np.sqrt((density * following**2).sum(axis=-1, keepdims=True))
            jacobi[..., n + 1, n] = norm[..., 0]
            earlier = norm * polynomial
            polynomial = following / norm
    roots, vectors = np.linalg.eigh(jacobi)
    nodes = side[..., None] * (start + width * (roots + 1) / 2)
    return log_chance, nodes, vectors[..., 0, :] ** 2


def within_intervals(ends: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """Centred normal values that all lie in their intervals, taken one after another.

    Parameters
    ----------
    ends : (lower and upper, value, row)
    covariance : (value, value)

    Returns
    -------
    log_chance : (row,)
        That they all do.
    values : (value, row, node)
    weights : (row, node)
        The chance of each node, given that they do.
    """
    _, count, rows = ends.shape
    root = np.linalg.cholesky(covariance)
    standard = np.empty((0, rows, 1))
    log_weights = np.zeros((rows, 1))
    for n in range(count):
        so_far = np.einsum("v,vrn->rn", root[n, :n], standard)
        lower, upper = (ends[:, n, :, None] - so_far) / root[n, n]
        closed = bool(np.isfinite(ends[:, n]).all())
        points = LAST_POINTS if n == count - 1 else EARLIER_POINTS[count - 1, closed]
        log_chance, nodes, weights = interval_rule(lower, upper, points)
        log_weights = (log_weights + log_chance)[..., None] + np.log(weights.clip(1e-300))
        log_weights = log_weights.reshape(rows, -1)
        standard = np.concatenate([standard.repeat(points, axis=2), nodes.reshape(1, rows, -1)])
    log_chance = np.logaddexp.reduce(log_weights, axis=1)
    values = np.einsum("wv,vrn->wrn", root, standard)
    return log_chance, values, np.exp(log_weights - log_chance[:, None])
