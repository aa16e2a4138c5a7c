"""The quadratic programme inside a Newton step.

Both solvers maximise  score'd - d'(information + damping D)d / 2  over the allowed moves d, where D
is the information's diagonal (Marquardt 1963). Each returns the new point, and False if the damped
matrix is not positive definite.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from ...studies.study import Array
from .bounds import Bounds
from .compiled import kernel

# Added to the diagonal that scales the damping, so that a flat direction is damped too.
DIAGONAL_FLOOR = 0.01
# A large parameter may move by this share of itself, besides its `max_step`.
RELATIVE_STEP = 0.25


@kernel
def factorise(matrix: Array) -> bool:
    """Overwrite the upper triangle by Gaussian elimination, and say whether it is definite.

    LAPACK reports that case by an exception, which costs a kernel more than the solve does.
    """
    size = len(matrix)
    for j in range(size):
        if not matrix[j, j] > 0:
            return False
        for i in range(j + 1, size):
            multiplier = matrix[j, i] / matrix[j, j]
            if multiplier != 0:
                for k in range(np.uintp(i), np.uintp(size)):
                    matrix[i, k] -= multiplier * matrix[j, k]
    return True


@kernel
def solve_factorised(factor: Array, vector: Array) -> None:
    """Overwrite `vector` with the solution of the system that `factorise` reduced."""
    size = len(vector)
    for j in range(size):
        scaled = vector[j] / factor[j, j]
        for i in range(np.uintp(j + 1), np.uintp(size)):
            vector[i] -= factor[j, i] * scaled
    for j in range(size - 1, -1, -1):
        rest = vector[j]
        for k in range(np.uintp(j + 1), np.uintp(size)):
            rest -= factor[j, k] * vector[k]
        vector[j] = rest / factor[j, j]


@kernel
def box_step(
    theta: Array, score: Array, information: Array, bounds: Bounds, damping: float
) -> tuple[Array, bool]:
    """An active-set method: hold the first parameter to meet a bound there, and solve again."""
    target = theta.copy()
    free = np.empty(len(theta), dtype=np.int64)
    size = 0
    for j in range(len(theta)):
        blocked = theta[j] >= bounds.upper[j] if score[j] > 0 else theta[j] <= bounds.lower[j]
        if not blocked:
            free[size] = j
            size += 1

    factor = np.empty((size, size))
    move = np.empty(size)
    for a in range(size):
        move[a] = score[free[a]]
        for b in range(a, size):
            factor[a, b] = information[free[a], free[b]]
        factor[a, a] += damping * (abs(factor[a, a]) + DIAGONAL_FLOOR)
    if not factorise(factor):
        return target, False
    solve_factorised(factor, move)

    held = np.zeros(size, dtype=np.bool_)
    columns = np.empty((size, size))
    for count in range(size):
        first = -1
        least_share = 1.0
        for a in range(size):
            j = free[a]
            if held[a]:
                continue
            longest = bounds.max_step[j] + RELATIVE_STEP * abs(theta[j])
            shortened = min(max(move[a], -longest), longest)
            target[j] = min(max(theta[j] + shortened, bounds.lower[j]), bounds.upper[j])
            if target[j] != theta[j] + move[a] and (target[j] - theta[j]) / move[a] < least_share:
                first = a
                least_share = (target[j] - theta[j]) / move[a]
        if first < 0:
            break
        held[first] = True
        _condition(factor, columns, count, first, target[free[first]] - theta[free[first]], move)
    return target, True


@kernel
def _condition(
    factor: Array, columns: Array, count: int, held: int, value: float, move: Array
) -> None:
    """Solve again with move[held] = value, as one conditions a normal distribution.

    `columns` keeps the scaled covariances with the `count` parameters that were held before.
    """
    column = columns[count]
    for a in range(len(move)):
        column[a] = a == held
    solve_factorised(factor, column)
    for earlier in range(count):
        overlap = columns[earlier, held]
        for a in range(len(move)):
            column[a] -= overlap * columns[earlier, a]
    variance = max(column[held], 1e-300)
    shift = (value - move[held]) / variance
    scale = 1 / np.sqrt(variance)
    for a in range(len(move)):
        move[a] += shift * column[a]
        column[a] *= scale


def constrained_step(
    theta: Array, score: Array, information: Array, bounds: Bounds, damping: float
) -> tuple[Array, bool]:
    """The same problem with the curved constraints too, each replaced by its tangent plane."""
    assert bounds.constraints
    free = np.flatnonzero(bounds.free)
    values, jacobian = bounds.constraints.evaluate(theta)
    box = bounds.lower, bounds.upper, bounds.max_step
    scale, normals, slack = _limits_on_move(theta, information, free, values, jacobian, *box)
    curvature = information.take(free, axis=0).take(free, axis=1) / scale / scale[:, None]
    curvature.flat[:: len(free) + 1] += damping

    # Across an active constraint, the likelihood need not curve downwards.
    active = normals[slack < bounds.near]
    across = active.T @ active
    for weight in (0, 3, 300) if len(active) else (0,):
        root, failed = lapack.dpotrf(curvature + weight * across)
        if not failed:
            target = theta.copy()
            target[free] += _least_distance(root, score[free] / scale, normals, slack) / scale
            return bounds.project(target), True
    return theta, False


@kernel
def _limits_on_move(
    theta: Array,
    information: Array,
    free: Array,
    values: Array,
    jacobian: Array,
    lower: Array,
    upper: Array,
    max_step: Array,
) -> tuple[Array, Array, Array]:
    """Every limit on a move of the `free` parameters, as  normals @ (scale × move) >= -slack.

    Returns
    -------
    scale : (free,)
    normals : (limit, free)
        Of length 1: the constraints', the lower bounds' and then the upper bounds'.
    slack : (limit,)
    """
    size, curved = len(free), len(values)
    scale = np.empty(size)
    normals = np.zeros((curved + 2 * size, size))
    slack = np.empty(len(normals))
    for a in range(size):
        j = free[a]
        scale[a] = np.sqrt(abs(information[j, j]) + DIAGONAL_FLOOR)
        longest = max_step[j] + RELATIVE_STEP * abs(theta[j])
        normals[curved + a, a] = 1.0
        slack[curved + a] = min(theta[j] - lower[j], longest) * scale[a]
        normals[curved + size + a, a] = -1.0
        slack[curved + size + a] = min(upper[j] - theta[j], longest) * scale[a]
    for c in range(curved):
        squares = 0.0
        for a in range(size):
            normals[c, a] = jacobian[c, free[a]] / scale[a]
            squares += normals[c, a] ** 2
        length = max(np.sqrt(squares), 1e-300)
        slack[c] = max(values[c], 0.0) / length
        for a in range(size):
            normals[c, a] /= length
    return scale, normals, slack


def _least_distance(root: Array, slope: Array, normals: Array, slack: Array) -> Array:
    """Maximise slope'd - |root d|²/2 where normals d >= -slack (Lawson and Hanson 1974)."""
    inverse = lapack.dtrtri(root)[0]
    solution = inverse.T @ slope
    rotated = normals @ inverse
    violation = -slack - rotated @ solution
    if violation.max() > 0:
        from scipy.optimize import nnls  # Slow to import, and seldom needed.

        length = np.sqrt(np.einsum("lp,lp->l", rotated, rotated)) + 1e-300
        size = np.sqrt(solution @ solution)
        system = np.concatenate([rotated.T, violation[None] / size]) / length
        aim = np.zeros(len(system))
        aim[-1] = 1
        with suppress(RuntimeError):  # If it does not settle, projection cuts the step short.
            residual = system @ nnls(system, aim)[0] - aim
            solution = solution - size * residual[:-1] / min(residual[-1], -1e-12)
    return np.asarray(inverse @ solution)
