"""Finding where a profile likelihood falls to its cut-off, over every ridge.

The likelihood is maximised less a penalty that draws the quantity towards a target. Each such
refit is a point of the profile. The target's `offset` from the estimate is then adjusted until the
root of the likelihood ratio reaches z.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...studies.study import Array

MOST_RIDGES = 6
MOST_REFITS = 40
# The likelihood never falls far enough if this many refits all lie inside the interval, or if one
# does under this much penalty. A greater one would drown the log-likelihood in rounding error.
MOST_INSIDE = 20
MOST_PENALTY = 1e9


class Refit(NamedTuple):
    """A point of the profile.

    Attributes
    ----------
    theta : (parameter,)
    value
        The quantity there.
    fall
        How far the log-likelihood lies below its maximum.
    objective
        The log-likelihood less the penalty.
    offset
        Of the penalty's target.
    """

    theta: Array
    value: float
    fall: float
    objective: float
    offset: float = 0.0

    @property
    def root(self) -> float:
        """The root of the likelihood ratio statistic."""
        return float(np.sqrt(2 * max(self.fall, 0)))


def _along_one_ridge(
    refit: Callable[[Array, float], Refit],
    origin: Refit,
    offset: float,
    end: float,
    z: float,
    precision: float,
    at_end: float,
) -> Refit | None:
    """The point where one ridge reaches the cut-off, or None if it reaches `end` first."""
    side = np.sign(end - origin.value)
    inside = origin
    outside = None
    for attempt in range(MOST_REFITS):
        found = refit(inside.theta, offset)
        if found.root < z and side * (end - found.value) < at_end:
            return None
        if abs(found.root - z) < precision:
            return found._replace(value=_interpolated(inside, found, z, end, side))
        if found.root > z:
            outside = found
        else:
            inside = found

        if outside is None:
            if attempt + 1 == MOST_INSIDE or origin.objective - found.objective > MOST_PENALTY:
                break
            # A plateau just short of the cut-off must not use up the attempts.
            offset *= min(3.0, max((z / max(found.root, 1e-9)) ** 1.5, 0.5 * attempt))
        elif outside.offset - inside.offset < precision / 2 * outside.offset:
            break  # The refit jumps between two maxima here: take the wider limit.
        else:  # False position, with every fourth step a bisection.
            share = (z - inside.root) / (outside.root - inside.root) if attempt % 4 < 3 else 0.5
            offset = inside.offset + (outside.offset - inside.offset) * min(max(share, 0.02), 0.98)
    return outside


def _interpolated(inside: Refit, near: Refit, z: float, end: float, side: float) -> float:
    """Go the rest of the way to z along the straight line through two points."""
    rest = np.clip((z - near.root) / max(near.root - inside.root, 1e-9), -0.2, 0.2)
    value = float(near.value + rest * (near.value - inside.value))
    return min(value, end) if side > 0 else max(value, end)


def find_limit(
    refit: Callable[[Array, float], Refit],
    other_ridges: Callable[[Refit], Iterable[Refit]],
    origin: Refit,
    *,
    end: float,
    z: float,
    offset: float,
    precision: float,
    at_end: float,
) -> float:
    """The limit between a maximum and the end of the quantity's range.

    Parameters
    ----------
    refit : start, offset -> Refit
    other_ridges : Refit -> Refits
        The refits under the same penalty from other starts. If one ends higher, the search goes
        on from there.
    origin
        The maximum to start from.
    offset
        The first to try.
    precision
        That of z.
    at_end
        A quantity this near to the end of its range has reached it.
    """
    if abs(end - origin.value) < at_end:
        return end
    side = np.sign(end - origin.value)
    limit = origin.value
    margin = min(2.5 * precision, 0.1)
    for _ in range(MOST_RIDGES):
        found = _along_one_ridge(refit, origin, offset, end, z, precision, at_end)
        if found is None:
            return end
        limit = max(limit, found.value) if side > 0 else min(limit, found.value)
        for other in other_ridges(found):
            if other.objective > found.objective + margin and other.fall < z**2 / 2:
                origin = other
                offset = 1.1 * other.offset
                break
        else:
            break
    return float(limit)
