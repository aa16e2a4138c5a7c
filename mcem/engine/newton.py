"""Damped Newton steps inside a box, for accelerated MCEM, profiles and refits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...studies.study import Array
from .compiled import also_in_kernels, kernel

LEAST_DAMPING = 1e-6
MOST_DAMPING = 1e6
# Added to the diagonal that scales the damping, so that a flat direction is damped too.
DIAGONAL_FLOOR = 0.01
# Probabilities stay this far inside [0, 1], where every logarithm and score is finite.
EDGE = 1e-9


class Box(NamedTuple):
    """Bounds on the parameters, and how far one step may move each."""

    lower: Array
    upper: Array
    reach: Array


class Expansion(NamedTuple):
    """A log-likelihood, its gradient and its negative Hessian."""

    log_likelihood: float
    score: Array
    information: Array


@kernel
def solve_positive_definite(matrix: Array, vector: Array, size: int) -> bool:
    """Overwrite `vector` with the solution, or return False if the matrix is not definite.

    LAPACK reports that case by an exception, which costs a kernel more than the solve does.
    """
    for j in range(size):
        if not matrix[j, j] > 0:
            return False
        for i in range(j + 1, size):
            factor = matrix[j, i] / matrix[j, j]
            if factor != 0:
                vector[i] -= factor * vector[j]
                for k in range(i, size):
                    matrix[i, k] -= factor * matrix[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            vector[j] -= matrix[j, k] * vector[k]
        vector[j] /= matrix[j, j]
    return True


@kernel
def newton_step(
    theta: Array, score: Array, information: Array, box: Box, damping: float
) -> tuple[Array, float, float]:
    """The next point, the gain that the quadratic model predicts, and the damping it needed.

    A parameter that the step would carry out of the box is held at the wall, and the others are
    solved for again.
    """
    size = len(theta)
    matrix, vector = np.empty((size, size)), np.empty(size)
    target, free = theta.copy(), np.empty(size, dtype=np.int64)
    while damping < MOST_DAMPING:
        count = 0
        for j in range(size):
            target[j] = theta[j]
            pressed = theta[j] >= box.upper[j] if score[j] > 0 else theta[j] <= box.lower[j]
            if not pressed:
                free[count] = j
                count += 1
        solved = True
        while solved and count:
            for a in range(count):
                j = free[a]
                target[j] = theta[j]
            for a in range(count):
                j = free[a]
                vector[a] = score[j]
                for k in range(size):
                    vector[a] -= information[j, k] * (target[k] - theta[k])
                for b in range(a, count):
                    matrix[a, b] = information[j, free[b]]
                matrix[a, a] += damping * (abs(information[j, j]) + DIAGONAL_FLOOR)
            solved = solve_positive_definite(matrix, vector, count)
            if not solved or _advance(theta, vector, free, count, box, target) == count:
                break
            count -= 1
        gain = 0.0
        for j in range(size):
            pull = score[j]
            for k in range(size):
                pull -= 0.5 * information[j, k] * (target[k] - theta[k])
            gain += pull * (target[j] - theta[j])
        if solved and gain >= 0:
            return target, gain, damping
        damping = max(4 * damping, 1e-3)
    return theta.copy(), 0.0, damping


@kernel
def _advance(theta: Array, step: Array, free: Array, count: int, box: Box, target: Array) -> int:
    """Take the step; drop from `free` the first parameter to meet a wall. Returns how many stay."""
    first, least = -1, 1.0
    for a in range(count):
        j = free[a]
        reach = box.reach[j] + 0.25 * abs(theta[j])
        move = min(max(step[a], -reach), reach)
        target[j] = min(max(theta[j] + move, box.lower[j]), box.upper[j])
        if target[j] != theta[j] + step[a] and (target[j] - theta[j]) / step[a] < least:
            first, least = a, (target[j] - theta[j]) / step[a]
    if first < 0:
        return count
    for a in range(first, count - 1):
        free[a] = free[a + 1]
    return count - 1


@also_in_kernels
def maximise_by(
    newton_step: Callable[..., tuple[Array, float, float]],
    expand: Callable[[Array, Any], Expansion],
    data: Any,
    theta: Array,
    box: Any,
    tolerance: float,
) -> tuple[Array, float, bool]:
    """Climb until the gain left is below `tolerance`. Returns the point, its value, and success."""
    here = expand(theta, data)
    damping, converged = LEAST_DAMPING, False
    for _ in range(300):
        target, gain, damping = newton_step(theta, here.score, here.information, box, damping)
        if gain < tolerance and (
            damping == LEAST_DAMPING
            or newton_step(theta, here.score, here.information, box, LEAST_DAMPING)[1]
            < 100 * tolerance
        ):
            converged = True
            break
        if damping >= MOST_DAMPING:
            break
        there = expand(target, data)
        if there.log_likelihood >= here.log_likelihood:
            theta, here = target, there
            damping = damping / 10 if damping > 1e-3 else max(damping / 100, LEAST_DAMPING)
        else:
            damping = max(8 * damping, 1e-2)
    return theta, here.log_likelihood, converged
