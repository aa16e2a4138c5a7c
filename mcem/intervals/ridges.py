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
# From a root this near to z, the profile's slope shows the limit to within about its square.
NEARLY = 0.03
# So many refits of a ridge take their offsets from that slope, before safer rules take over.
BY_SLOPE = 4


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
    slope
        How fast the fall grows as the quantity moves on. It equals the pull of the penalty.
    """

    theta: Array
    value: float
    fall: float
    objective: float
    offset: float = 0.0
    slope: float = 0.0

    @property
    def root(self) -> float:
        """The root of the likelihood ratio statistic."""
        return float(np.sqrt(2 * max(self.fall, 0)))

    def rest(self, z: float) -> float:
        """How much further the quantity can move before the root is z, by Newton's method."""
        return (z - self.root) * self.root / self.slope if self.slope * self.root > 0 else np.inf


class Aim(NamedTuple):
    """The limit that is sought.

    Attributes
    ----------
    centre, end
        It lies between the quantity's value at a maximum and this end of its range.
    z, precision
        The root of the likelihood ratio there, and how closely that is met.
    at_end
        A quantity this near to the end of its range has reached it.
    """

    centre: float
    end: float
    z: float
    precision: float
    at_end: float

    @property
    def side(self) -> float:
        """1 for an upper limit, and -1 for a lower one."""
        return float(np.sign(self.end - self.centre))

    def improves(self, other: Refit, found: Refit) -> bool:
        """Whether a refit under the same penalty as one that was `found` leads to a wider limit."""
        margin = min(2.5 * self.precision, 0.1)
        return other.objective > found.objective + margin and other.root < self.z + NEARLY

    def from_nearby(self, found: Refit) -> float | None:
        """The limit, if a refit is so near to it that the profile is straight in between."""
        rest = found.rest(self.z)
        room = min(abs(found.value - self.centre), abs(self.end - found.value))
        if abs(found.root - self.z) < NEARLY and abs(rest) < NEARLY * room:
            return found.value + self.side * rest
        return None

    def between(self, inside: Refit, near: Refit) -> float:
        """The limit on the straight line through two points of the profile."""
        rest = np.clip((self.z - near.root) / max(near.root - inside.root, 1e-9), -0.2, 0.2)
        value = float(near.value + rest * (near.value - inside.value))
        return min(value, self.end) if self.side > 0 else max(value, self.end)


def _along_one_ridge(
    refit: Callable[[Array, float], Refit], origin: Refit, found: Refit, aim: Aim
) -> tuple[float, Refit] | None:
    """Where one ridge reaches the cut-off, and the refit there; or None if it reaches the end.

    The search starts from the maximum `origin`, and a refit that was already `found`.
    """
    z = aim.z
    inside = origin
    outside = None
    for attempt in range(MOST_REFITS):
        if found.root < z and aim.side * (aim.end - found.value) < aim.at_end:
            return None
        if (limit := aim.from_nearby(found)) is not None:
            return limit, found
        if abs(found.root - z) < aim.precision:
            return aim.between(inside, found), found
        if found.root > z:
            outside = found
        else:
            inside = found
        if outside and aim.side * (inside.value - outside.value) >= 0:
            outside = None  # That refit stopped short of its maximum, and so bounds nothing.

        if outside is None:
            if attempt + 1 == MOST_INSIDE or origin.objective - found.objective > MOST_PENALTY:
                break
        elif outside.offset - inside.offset < aim.precision / 2 * outside.offset:
            break  # The refit jumps between two maxima here: take the wider limit.
        found = refit(inside.theta, _next_offset(inside, outside, found, attempt, aim))
    return None if outside is None else (outside.value, outside)


def _next_offset(
    inside: Refit, outside: Refit | None, latest: Refit, attempt: int, aim: Aim
) -> float:
    """By Newton's method while that behaves, and then by steps that cannot fail."""
    z = aim.z
    moved = abs(latest.value - aim.centre)
    if attempt < BY_SLOPE and moved > latest.offset / 2:
        offset = latest.offset * (1 + latest.rest(z) / moved)
        if inside.offset < offset < (3 * inside.offset if outside is None else outside.offset):
            return offset
    if outside is None:
        # A plateau just short of the cut-off must not use up the attempts.
        return inside.offset * min(3.0, max((z / max(inside.root, 1e-9)) ** 1.5, 0.5 * attempt))
    # False position, with every fourth step a bisection.
    share = (z - inside.root) / (outside.root - inside.root) if attempt % 4 < 3 else 0.5
    return inside.offset + (outside.offset - inside.offset) * min(max(share, 0.02), 0.98)


def find_limit(
    refit: Callable[[Array, float], Refit],
    other_ridges: Callable[[Refit], Iterable[Refit]],
    origin: Refit,
    offset: float,
    aim: Aim,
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
    """
    if abs(aim.end - origin.value) < aim.at_end:
        return aim.end
    limit = origin.value
    found = refit(origin.theta, offset)
    for _ in range(MOST_RIDGES):
        crossing = _along_one_ridge(refit, origin, found, aim)
        if crossing is None:
            return aim.end
        reached, last = crossing
        limit = max(limit, reached) if aim.side > 0 else min(limit, reached)
        for other in other_ridges(last):
            if aim.improves(other, last):
                found = other
                break
        else:
            break
    return float(limit)
