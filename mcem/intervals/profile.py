"""Profile-likelihood intervals, for any design and any function of its parameters."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...studies.interval_rules import HORIZON
from ...studies.quantities import RANGES, Kind
from ...studies.study import LEAST_SHARE, Array
from ..engine.parametrisation import Parametrisation, Smooth, linear
from ..engine.solution import Solution, delta_se
from .ridges import Aim, Refit, find_limit
from .surface import Penalty, Surface

# The penalty's curvature, in multiples of the profile's own.
PENALTY_WEIGHT = 30.0
# A standard error is trusted as a guide to the limits up to this size.
LARGEST_SE: dict[Kind, float] = {
    "probability": 0.1,
    "difference": 0.1,
    "covariance": 0.03,
    "scale": 0.5,
}
# A profile that follows the headline's has other starts: so many of the points that those reached,
# and so many of the starts that most often led them to a higher ridge.
SHARED_POINTS = 2
PROVEN_STARTS = 4
# A maximum up to this far below the cut-off, in log-likelihood, may have a ridge that crosses it.
BELOW_CUT_OFF = 1.0
# Refits under one penalty are on the same ridge if they end this level.
SAME_RIDGE = 0.01
# A refit from another start stops at each of these tolerances in turn, and is given up there if
# it is still so far below the refit that it must beat.
STAGES = ((0.02, 1.0), (1e-3, 0.3), (3e-4, 0.0))


class Interval(NamedTuple):
    """Two limits."""

    lower: float
    upper: float


class Visit(NamedTuple):
    """A point that a profile reached, and the root of the likelihood ratio there.

    `start` is the fresh start or the other maximum that led there, if that widened the interval.
    """

    theta: Array
    root: float
    start: Array | None = None

    def projected(self, projection: Array) -> "Visit":
        """The same in a smaller model, whose theta is `projection` @ theta."""
        start = None if self.start is None else projection @ self.start
        return Visit(projection @ self.theta, self.root, start)


@dataclass(frozen=True)
class Visits:
    """What profiles learn from each other.

    The headline quantities' profiles search for other ridges from fresh starts. The points at their
    limits then outline the whole confidence region. The other profiles search from those, and from
    the starts that proved to lead to another ridge.

    Attributes
    ----------
    earlier
        The points that the headline's profiles reached, if this one follows them.
    reached
        This profile adds its own.
    """

    earlier: Sequence[Visit] = ()
    reached: list[Visit] = field(default_factory=list)


def profile_interval(
    surface: Surface,
    function: Smooth,
    kind: Kind,
    z: float,
    se: float,
    individuals: float,
    visits: Visits | None = None,
    of_many: Callable[[Array], Array] | None = None,
) -> Interval:
    """The values of a function at which the root of the likelihood ratio is below `z`.

    Parameters
    ----------
    function : theta -> value, gradient
    kind
        Decides the function's range. A ratio must first be put on another scale.
    se
        A guess at its standard error, which only shortens the search.
    individuals
        With no events, a limit lies near 2 over this.
    of_many : theta (point, parameter) -> (point,)
        The function's values alone, where those are much quicker.
    """
    if kind == "real":
        gradient = function(surface.maxima[0][0])[1]
        se = min(se, 5 * np.abs(gradient).max())
    else:
        se = min(max(se, 0.5 / individuals), LARGEST_SE[kind])
    least, most = RANGES[kind]
    # Even at a level of 99.9%, one event puts the lower limit above this.
    at_end = min(LEAST_SHARE, 1e-3 / individuals)
    highest = surface.maxima[0][1]
    maxima = [Refit(t, function(t)[0], highest - reached, reached) for t, reached in surface.maxima]
    visits = visits or Visits()
    points = np.array([visit.theta for visit in visits.earlier])
    there = of_many(points) if of_many and len(points) else [function(at)[0] for at in points]
    profile = _Profile(surface, function, z, se, at_end, maxima, visits, np.array(there))
    return Interval(_Limit(profile, least, -1).find(), _Limit(profile, most, 1).find())


@dataclass(frozen=True)
class _Profile:
    """One function's profile. A value within `at_end` of an end of its range has reached it."""

    surface: Surface
    function: Smooth
    z: float
    se: float
    at_end: float
    maxima: list[Refit]
    visits: Visits
    at_earlier: Array  # The function's value at each earlier visit.

    def record(self, found: Refit, start: Array | None = None) -> None:
        """Keep a point for later profiles, if it is on a ridge that comes near to the cut-off."""
        if found.root < 1.5 * self.z:
            self.visits.reached.append(Visit(found.theta, found.root, start))

    def other_starts(self, found: Refit, origin: Refit, side: float) -> list[Array]:
        """Points that may lead to a higher ridge than that of a limit which was `found`."""
        surface = self.surface

        def expected_fall(maximum: Refit) -> float:
            return maximum.fall + ((found.value - maximum.value) / self.se) ** 2 / 2

        others = sorted((other for other in self.maxima if other is not origin), key=expected_fall)
        if not surface.is_quick:
            others = [other for other in others if other.fall < self.z**2 / 2 + BELOW_CUT_OFF]
        earlier = self.visits.earlier
        is_thorough = surface.is_quick or not earlier
        starts = [other.theta for other in others[: surface.most_maxima if is_thorough else 1]]
        if is_thorough:
            starts += surface.starts
        starts = [back if (back := surface.drawn_back(at)) is not None else at for at in starts]
        if not is_thorough:
            proven = Counter(tuple(visit.start) for visit in earlier if visit.start is not None)
            starts += [np.array(start) for start, _ in proven.most_common(PROVEN_STARTS)]

        # A point beyond the cut-off counts as if it were drawn back to it.
        roots = np.array([max(visit.root, self.z) for visit in earlier])
        reach = side * (self.at_earlier - origin.value) / roots
        furthest = [earlier[n].theta for n in np.argsort(-reach)[:SHARED_POINTS]]
        return list({start.tobytes(): start for start in (*furthest, *starts)}.values())


class _Limit:
    """The search for the limit that lies towards an `end` of the range.

    Attributes
    ----------
    side
        -1 for the lower limit, and 1 for the upper.
    origin
        Of the maxima above the cut-off, the one that lies furthest to that side.
    last
        The latest refit along the ridge that is being followed.
    """

    def __init__(self, profile: _Profile, end: float, side: int) -> None:
        self.profile = profile
        self.surface = surface = profile.surface
        self.end = end
        self.side = side
        self.last: Refit | None = None
        plausible = [maximum for maximum in profile.maxima if maximum.root < profile.z]
        self.origin = origin = max(plausible, key=lambda maximum: side * maximum.value)

        furthest = end - side * max(surface.near_end - profile.at_end, 0)
        self.distance_to_end = max(abs(end - origin.value), profile.at_end)
        if np.isinf(end):
            unit = np.abs(profile.function(origin.theta)[1]).max()
            furthest = side * min(max(side * origin.value, 0) + HORIZON * unit, surface.horizon)
            self.distance_to_end = 2 * profile.z * profile.se
        self.furthest = furthest
        precision = max(2e-3, 10 * surface.tolerance)
        self.aim = Aim(origin.value, furthest, profile.z, precision, profile.at_end)

    def find(self) -> float:
        """The limit, or the end of the range if the likelihood never falls to the cut-off."""
        profile = self.profile
        if self.side * (self.furthest - self.origin.value) < 0:
            return self.end
        offset = profile.z * profile.se * (1 + 1 / PENALTY_WEIGHT)
        limit = find_limit(self._refit, self._other_ridges, self.origin, offset, self.aim)
        if limit != self.furthest:
            return limit
        if self.last is not None:
            profile.record(self.last)
        return self.end

    def _maximum_from(self, start: Array, offset: float, tolerance: float) -> Refit:
        """The maximum under a penalty that pulls the function so far from its origin."""
        profile = self.profile
        # A target beyond the end must pull harder as it recedes, so the weight stops falling.
        distance = min(offset, max(self.distance_to_end, profile.se))
        weight = PENALTY_WEIGHT * (profile.z / distance) ** 2
        penalty = Penalty(profile.function, self.origin.value + self.side * offset, weight)
        theta, objective, _ = self.surface.maximise(start, tolerance, penalty)
        value = profile.function(theta)[0]
        lag = self.side * (penalty.target - value)
        fall = profile.maxima[0].objective - objective - weight * lag**2 / 2
        return Refit(theta, value, fall, objective, offset, weight * lag)

    def _rival(self, start: Array, found: Refit) -> Refit:
        """A refit under the same penalty, which is given up once it is unlikely to end higher."""
        for tolerance, shortfall in (*STAGES, (0.0, np.inf)):
            other = self._maximum_from(start, found.offset, max(tolerance, self.surface.tolerance))
            start = other.theta
            if other.objective < found.objective - shortfall:
                break
        return other

    def _also_drawn_back(self, start: Array, found: Refit) -> Refit:
        """The better of a refit, and one whose start is drawn back from any boundary."""
        drawn_back = self.surface.drawn_back(start)
        refits = [found] if drawn_back is None else [found, self._rival(drawn_back, found)]
        return max(refits, key=lambda each: each.objective)

    def _refit(self, start: Array, offset: float) -> Refit:
        """The next point along a ridge."""
        found = self._maximum_from(start, offset, self.surface.tolerance)
        is_stuck = self.side * (found.value - self.origin.value) < offset / 2
        if is_stuck or start is self.origin.theta:
            found = self._also_drawn_back(start, found)
        self.last = found
        return found

    def _other_ridges(self, found: Refit) -> Iterator[Refit]:
        """Refits from other starts, under the penalty that gave a limit."""
        profile = self.profile
        profile.record(found)
        yield self._also_drawn_back(found.theta, found)
        for start in profile.other_starts(found, self.origin, self.side):
            other = self._rival(start, found)
            if self.surface.admissible(other.theta):
                if abs(other.objective - found.objective) > SAME_RIDGE:
                    profile.record(other, start if self.aim.improves(other, found) else None)
                yield other


def quantity_interval(
    surface: Surface,
    model: Parametrisation,
    solution: Solution,
    index: int,
    z: float,
    function: Smooth | None = None,
    visits: Visits | None = None,
) -> Interval:
    """The profile interval of one of a study's quantities.

    Parameters
    ----------
    index
        Its position among them.
    function
        The quantity with its gradient, where the design has a quicker way than differences.
    """
    kind = model.kinds[index]
    if kind == "difference" and np.isnan(solution.estimate[index]):
        return Interval(*RANGES[kind])
    function = function or by_differences(model, index, solution.theta)
    se = float(delta_se(function(solution.theta)[1], solution.covariance))
    individuals = model.study._individuals
    of_many = partial(bounded_quantity, model, index)
    scale: Kind = "probability" if kind == "ratio" else kind
    found = profile_interval(surface, function, scale, z, se, individuals, visits, of_many)
    if kind != "ratio":
        return found
    shares = np.array(found)
    with np.errstate(divide="ignore"):
        return Interval(*(shares / (1 - shares)))


def bounded_quantity(model: Parametrisation, index: int, thetas: Array) -> Array:
    """A quantity at theta (..., parameter). A ratio r becomes r / (1 + r), which stays finite."""
    values = model.study._estimand(model.unpack(thetas), index)
    return 1 - 1 / (1 + values) if model.kinds[index] == "ratio" else values


def by_differences(model: Parametrisation, index: int, theta: Array) -> Smooth:
    """A `bounded_quantity` with its gradient."""
    bounded = partial(bounded_quantity, model, index)

    def function(at: Array) -> tuple[float, Array]:
        value, gradient = model.differentiate(bounded, at)
        return float(value), gradient

    value, gradient = function(theta)
    is_a_parameter = np.count_nonzero(gradient) == 1 and value == theta[np.abs(gradient).argmax()]
    return linear(gradient.round()) if is_a_parameter else function
