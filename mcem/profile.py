"""Profile-likelihood limits for any function of the parameters."""

from collections.abc import Callable

import numpy as np

from ..studies.study import Array
from .newton import Box, Expansion, maximise

ROOT_TOLERANCE = 2e-3
AT_THE_END = 1e-6
# The penalty's curvature, in multiples of the profile's own.
STIFFNESS = 30.0


def follow_profile(
    point: Callable[[float], tuple[float, float]],
    estimate: float,
    end: float,
    z: float,
    push: float,
) -> float:
    """Push a quantity from `estimate` towards `end` until the likelihood ratio reaches z².

    `point(push)` refits under a push of that strength, and returns the quantity and the fall in
    log-likelihood. Every such refit lies on the profile.
    """
    if abs(end - estimate) < AT_THE_END:
        return end
    inside, outside = (0.0, 0.0, estimate), None
    for attempt in range(40):
        value, fall = point(push)
        root = np.sqrt(2 * max(fall, 0))
        if abs(root - z) < ROOT_TOLERANCE:
            return value
        if root > z:
            outside = (push, root, value)
        elif abs(end - value) < AT_THE_END:
            return end
        else:
            inside = (push, root, value)
        if outside is None:
            if attempt > 15:
                return end  # The likelihood never falls far enough.
            push *= min(3.0, (z / max(root, 1e-9)) ** 1.5)
        elif outside[0] - inside[0] < 1e-3 * outside[0]:
            break  # The refit jumps between two maxima here: take the wider limit.
        else:
            share = (z - inside[1]) / (outside[1] - inside[1]) if attempt % 4 < 3 else 0.5
            push = inside[0] + (outside[0] - inside[0]) * min(max(share, 0.02), 0.98)
    return end if outside is None else outside[2]


def penalised_limit(
    expand: Callable[[Array], Expansion],
    quantity: Callable[[Array], tuple[float, Array]],
    theta: Array,
    box: Box,
    *,
    end: float,
    z: float,
    width: float,
) -> float:
    """One limit for `quantity`, which returns a value and its gradient.

    A spring pulls the quantity towards a target. `width` is a guess at its standard error.
    """
    top, estimate = expand(theta).log_likelihood, quantity(theta)[0]
    side = np.sign(end - estimate)
    path = {0.0: theta}

    def sprung(at: Array, spring: tuple[float, float]) -> Expansion:
        target, stiffness = spring
        here, (value, gradient) = expand(at), quantity(at)
        stretch = value - target
        return Expansion(
            here.log_likelihood - stiffness * stretch**2 / 2,
            here.score - stiffness * stretch * gradient,
            here.information + stiffness * np.outer(gradient, gradient),
        )

    def point(push: float) -> tuple[float, float]:
        start = path[max(known for known in path if known <= push)]
        spring = (estimate + side * push, STIFFNESS * (z / push) ** 2)
        found, penalised, _ = maximise(sprung, spring, start, box, 1e-5)
        value = quantity(found)[0]
        path[push] = found
        return value, top - penalised - spring[1] * (value - spring[0]) ** 2 / 2

    return follow_profile(point, estimate, end, z, z * width * (1 + 1 / STIFFNESS))
