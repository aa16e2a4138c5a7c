"""Newton steps inside a box that curved walls may cut further."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...studies.study import Array
from .newton import DIAGONAL_FLOOR, MOST_DAMPING, Box, Expansion, maximise_by, newton_step

TOUCHING = 1e-6


class Region(NamedTuple):
    """`walls` gives values that must not be negative, and their Jacobian (wall, parameter).

    `retract` brings a point of the box back inside the walls.
    """

    lower: Array
    upper: Array
    reach: Array
    walls: Callable[[Array], tuple[Array, Array]]
    retract: Callable[[Array], Array]


def inside(theta: Array, box: Box | Region) -> Array:
    """A nearby point that is allowed."""
    theta = theta.clip(box.lower, box.upper)
    return box.retract(theta) if isinstance(box, Region) else theta


def step_within(
    theta: Array, score: Array, information: Array, box: Box | Region, damping: float
) -> tuple[Array, float, float]:
    """`newton_step` for either kind of bounds. Walls make each step a quadratic programme."""
    if not isinstance(box, Region):
        return newton_step(theta, score, information, box, damping)
    free = box.lower < box.upper
    scale = np.sqrt(np.abs(information.diagonal()[free]) + DIAGONAL_FLOOR)
    curvature = information[free][:, free] / np.outer(scale, scale)
    room, normals = box.walls(theta)
    reach, axes = (box.reach + 0.25 * np.abs(theta))[free], np.eye(len(scale))
    room = np.r_[
        room.clip(0),
        np.minimum((theta - box.lower)[free], reach),
        np.minimum((box.upper - theta)[free], reach),
    ]
    normals = np.vstack([normals[:, free], axes, -axes]) / scale
    length = np.linalg.norm(normals, axis=1).clip(1e-300)
    room, normals = room / length, normals / length[:, None]
    # Across a wall that the point presses on, the likelihood need not curve downwards.
    pressed = normals[room < TOUCHING]
    while damping < MOST_DAMPING:
        for stiffness in (0, 3, 300)[: 3 if len(pressed) else 1]:
            root, failed = lapack.dpotrf(
                curvature + damping * axes + stiffness * pressed.T @ pressed
            )
            if not failed:
                break
        if not failed:
            target = theta.copy()
            target[free] += _least_distance(root, score[free] / scale, normals, room) / scale
            target = inside(target, box)
            gain = (score - information @ (target - theta) / 2) @ (target - theta)
            if gain > -1e-10:
                return target, max(float(gain), 0.0), damping
        damping = max(4 * damping, 1e-3)
    return theta.copy(), 0.0, damping


def _least_distance(root: Array, slope: Array, normals: Array, room: Array) -> Array:
    """Maximise slope'd - |root d|²/2 where normals d >= -room (Lawson and Hanson 1974)."""
    inverse = lapack.dtrtri(root)[0]
    free, turned = inverse.T @ slope, normals @ inverse
    excess = -room - turned @ free
    if excess.max() > 0:
        length, size = np.linalg.norm(turned, axis=1).clip(1e-300), np.linalg.norm(free)
        system = np.vstack([turned.T, excess / size]) / length
        aim = np.eye(len(system))[-1]
        with suppress(RuntimeError):  # If it does not settle, `inside` cuts the step short.
            from scipy.optimize import nnls  # Slow to import, and seldom needed.

            residual = system @ nnls(system, aim)[0] - aim
            free = free - size * residual[:-1] / min(residual[-1], -1e-12)
    return np.asarray(inverse @ free)


def maximise(
    expand: Callable[[Array, Any], Expansion],
    data: Any,
    theta: Array,
    box: Box | Region,
    tolerance: float,
) -> tuple[Array, float, bool]:
    """Climb until the gain left is below `tolerance`. Returns the point, its value, and success."""
    return maximise_by(step_within, expand, data, theta, box, tolerance)
