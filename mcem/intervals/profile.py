"""Profile-likelihood limits for any function of the parameters, over every ridge."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...studies.study import RANGES, Array, Kind
from ..engine.newton import Box, Expansion
from ..engine.region import Region, maximise

AT_THE_END = 1e-6
# The penalty's curvature, in multiples of the profile's own.
STIFFNESS = 30.0
# A coefficient that can go this many units of theta past 0 and its estimate has no limit.
HORIZON = 50.0
MOST_RIDGES = 6


class Refit(NamedTuple):
    """A point on a ridge: the quantity, the fall in log-likelihood, and the pushed objective."""

    state: Any
    value: float
    fall: float
    objective: float


# Maximises from a state under a push of some strength; None if it ends where none may.
Pushed = Callable[[Any, float], Refit | None]


def _walk(
    refit: Pushed, home: Refit, since: float, push: float, end: float, z: float, precision: float
) -> tuple[float, Refit | None]:
    """Push along one ridge until the likelihood ratio reaches z². None stands for `end`."""

    def root(point: Refit) -> float:
        return float(np.sqrt(2 * max(point.fall, 0)))

    side, inside, outside = np.sign(end - home.value), (since, home), None
    for attempt in range(40):
        found = refit(inside[1].state, push)
        if found is None or (root(found) < z and side * (end - found.value) < AT_THE_END):
            return push, None
        if abs(root(found) - z) < precision:
            last = inside[1]  # Go the rest of the way along the straight line from there.
            rest = np.clip((z - root(found)) / max(root(found) - root(last), 1e-9), -0.2, 0.2)
            value = found.value + rest * (found.value - last.value)
            return push, found._replace(
                value=min(value, end) if end > home.value else max(value, end)
            )
        if root(found) > z:
            outside = push, found
        else:
            inside = push, found
        if outside is None:
            if attempt > 18:
                break  # The likelihood never falls far enough.
            # A plateau just short of the cut-off must not use up the attempts.
            push *= min(3.0, max((z / max(root(found), 1e-9)) ** 1.5, 0.5 * attempt))
        elif outside[0] - inside[0] < precision / 2 * outside[0]:
            break  # The refit jumps between two maxima here: take the wider limit.
        else:
            low, high = root(inside[1]), root(outside[1])
            share = (z - low) / (high - low) if attempt % 4 < 3 else 0.5
            push = inside[0] + (outside[0] - inside[0]) * min(max(share, 0.02), 0.98)
    return outside or (push, None)


def follow_profile(
    refit: Pushed,
    home: Refit,
    *,
    end: float,
    z: float,
    push: float,
    elsewhere: Callable[[Refit, float], Iterable[Refit | None]],
    precision: float = 2e-3,
) -> float:
    """The limit between `home` and `end`.

    A walk finds where one ridge falls to the cut-off. `elsewhere` then refits under that same push
    from other starts. If one ends higher, the walk goes on from it. `precision` is that of z.
    """
    if abs(end - home.value) < AT_THE_END:
        return end
    side, since, limit = np.sign(end - home.value), 0.0, home.value
    for _ in range(MOST_RIDGES):
        push, found = _walk(refit, home, since, push, end, z, precision)
        if found is None:
            return end
        limit = side * max(side * limit, side * found.value)
        higher = (
            other
            for other in elsewhere(found, push)
            if other
            and other.objective > found.objective + min(2.5 * precision, 0.1)
            and other.fall < z**2 / 2
        )
        if (better := next(higher, None)) is None:
            break
        home, since, push = better, push, 1.1 * push
    return float(limit)


@dataclass(frozen=True, kw_only=True)
class Surface:
    """A log-likelihood in a box, and what is known of its ridges.

    peaks: the local maxima as (theta, log-likelihood), the highest first.
    starts: other places from which to search again at a limit.
    loosen: a point drawn back from where the quantities have no slope, or None if it is not there.
    admissible: whether a point has its classes in the standard order.
    tolerance: the gain in log-likelihood at which a refit stops.
    most_restarts: how many other maxima to search from at a limit, the most promising first.
    maximise: in place of `expand`, a design's own maximiser of (start, tolerance, quantity, spring)
    """

    expand: Callable[[Array], Expansion] | None = None
    box: Box | Region
    peaks: Sequence[tuple[Array, float]]
    starts: Sequence[Array] = ()
    loosen: Callable[[Array], Array | None] = lambda theta: None
    admissible: Callable[[Array], bool] = lambda theta: True
    tolerance: float = 1e-5
    most_restarts: int = 12
    maximise: Callable[..., tuple[Array, float, bool]] | None = None


def penalised_limit(
    surface: Surface,
    quantity: Callable[[Array], tuple[float, Array]],
    *,
    end: float,
    z: float,
    width: float,
) -> float:
    """One limit for `quantity`, which returns a value and its gradient.

    A spring pulls the quantity towards a target. `width` is a guess at its standard error.
    """
    top = surface.peaks[0][1]
    peaks = [Refit(t, quantity(t)[0], top - height, height) for t, height in surface.peaks]
    side = np.sign(end - peaks[0].value)
    home = max((p for p in peaks if p.fall < z**2 / 2), key=lambda peak: side * peak.value)
    room, horizon = max(abs(end - home.value), AT_THE_END), end
    if np.isinf(end):
        unit = np.abs(quantity(home.state)[1]).max()
        room, horizon = 2 * z * width, side * (max(side * home.value, 0) + HORIZON * unit)

    def sprung(at: Array, spring: tuple[float, float]) -> Expansion:
        assert surface.expand
        target, stiffness = spring
        here, (value, gradient) = surface.expand(at), quantity(at)
        stretch = value - target
        return Expansion(
            here.log_likelihood - stiffness * stretch**2 / 2,
            here.score - stiffness * stretch * gradient,
            here.information + stiffness * np.outer(gradient, gradient),
        )

    def climb(start: Array, push: float, tolerance: float) -> Refit:
        # A target beyond the end must pull harder as it recedes, so the spring stops softening.
        spring = (home.value + side * push, STIFFNESS * (z / min(push, max(room, width))) ** 2)
        if surface.maximise:
            found, objective, _ = surface.maximise(start, tolerance, quantity, spring)
        else:
            found, objective, _ = maximise(sprung, spring, start, surface.box, tolerance)
        value = quantity(found)[0]
        return Refit(
            found, value, top - objective - spring[1] * (value - spring[0]) ** 2 / 2, objective
        )

    def refit(start: Array, push: float) -> Refit:
        starts = [s for s in (start, surface.loosen(start)) if s is not None]
        return max(
            (climb(s, push, surface.tolerance) for s in starts), key=lambda found: found.objective
        )

    def elsewhere(found: Refit, push: float) -> Iterator[Refit]:
        def promise(peak: Refit) -> float:
            return float(peak.fall + (side * (found.value - peak.value) / width) ** 2 / 2)

        rivals = sorted((peak for peak in peaks if peak is not home), key=promise)
        for start in (*(peak.state for peak in rivals[: surface.most_restarts]), *surface.starts):
            loose = surface.loosen(start)
            other = climb(start if loose is None else loose, push, max(2e-4, 3 * surface.tolerance))
            if surface.admissible(other.state):
                yield other

    push = z * width * (1 + 1 / STIFFNESS)
    precision = max(2e-3, 10 * surface.tolerance)
    limit = follow_profile(
        refit, home, end=horizon, z=z, push=push, elsewhere=elsewhere, precision=precision
    )
    return end if limit == horizon else limit


def both_limits(
    surface: Surface,
    quantity: Callable[[Array], tuple[float, Array]],
    kind: Kind,
    z: float,
    width: float,
) -> tuple[float, float]:
    """The lower and the upper limit."""
    lower, upper = (
        penalised_limit(surface, quantity, end=end, z=z, width=width) for end in RANGES[kind]
    )
    return lower, upper
