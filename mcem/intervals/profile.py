"""Profile-likelihood intervals, for any design and any function of its parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import dger

from ...studies.interval_rules import HORIZON, MOST_PROFILES
from ...studies.quantities import RANGES, Kind
from ...studies.study import LEAST_SHARE, Array, Study
from ..engine.bounds import Bounds
from ..engine.newton import Expansion, Optimum, maximise
from ..engine.parametrisation import Parametrisation, Smooth, linear
from ..engine.solution import Solution, delta_se
from .ridges import Refit, find_limit

# The penalty's curvature, in multiples of the profile's own.
PENALTY_WEIGHT = 30.0
# A standard error is trusted as a guide to the limits up to this size.
LARGEST_SE: dict[Kind, float] = {
    "probability": 0.1,
    "difference": 0.1,
    "covariance": 0.03,
    "scale": 0.5,
}
# Fresh starts at each limit: for a likelihood that looks regular, and for any other.
FEW_RESTARTS = 2
MANY_RESTARTS = 8
# With so many rows, a regular likelihood is all but quadratic, and a refit is dear.
MANY_ROWS = 20_000


class Interval(NamedTuple):
    """Two limits."""

    lower: float
    upper: float


class Adjustment(Protocol):
    """Something that is added to the log-likelihood before it is maximised."""

    def applied(self, here: Expansion, theta: Array) -> Expansion:
        """The sum, with its derivatives."""


class Penalty(NamedTuple):
    """weight × (function(theta) - target)² / 2, which is taken from the log-likelihood.

    A function may also give several values with their Jacobian. Their squares are then summed.
    """

    function: Callable[[Array], tuple[Any, Array]]
    target: float
    weight: float

    def applied(self, here: Expansion, theta: Array) -> Expansion:
        """The penalised log-likelihood, with the Gauss-Newton curvature of the penalty."""
        value, gradient = self.function(theta)
        distance = value - self.target
        if gradient.ndim > 1:
            return Expansion(
                here.log_likelihood - self.weight * distance @ distance / 2,
                here.score - self.weight * distance @ gradient,
                here.information + self.weight * gradient.T @ gradient,
            )
        return Expansion(
            here.log_likelihood - self.weight * distance**2 / 2,
            here.score - self.weight * distance * gradient,
            dger(self.weight, gradient, gradient, a=here.information.T).T,  # Adds weight g g'.
        )


# Maximises a penalised log-likelihood from a start, to a tolerance.
Maximiser = Callable[[Array, float, Penalty], Optimum]


def by_newton(expand: Callable[[Array], Expansion], bounds: Bounds) -> Maximiser:
    """The maximiser for a log-likelihood whose derivatives `expand` gives."""

    def maximiser(start: Array, tolerance: float, penalty: Penalty) -> Optimum:
        return maximise(lambda at: penalty.applied(expand(at), at), start, bounds, tolerance)

    return maximiser


@dataclass(frozen=True, kw_only=True)
class Surface:
    """A log-likelihood, and what is known of its ridges.

    Attributes
    ----------
    maxima
        The local maxima as (theta, log-likelihood), the highest first.
    starts
        Other points from which to search again at a limit.
    most_maxima
        How many of the other maxima to search from at a limit, the most promising first.
    drawn_back : theta -> theta or None
        The point moved back from where the quantities have no slope, or None if it is not there.
    admissible : theta -> bool
        Whether a point has its classes in the standard order.
    tolerance
        The gain in log-likelihood at which a refit stops.
    near_end
        A quantity that can come this near to an end of its range has that end as its limit.
    horizon
        A coefficient that can be this large has no limit.
    """

    maximise: Maximiser
    maxima: Sequence[tuple[Array, float]]
    starts: Sequence[Array] = ()
    most_maxima: int = 12
    drawn_back: Callable[[Array], Array | None] = lambda theta: None
    admissible: Callable[[Array], bool] = lambda theta: True
    tolerance: float = 1e-5
    near_end: float = 0.0
    horizon: float = np.inf


class Likelihood(NamedTuple):
    """What it takes to profile, or to hold, functions that a design does not know of.

    Attributes
    ----------
    surface
        Makes one for each profile.
    z
        The cut-off for the root of the likelihood ratio.
    quantities : theta, positions -> values (position,), Jacobian (position, parameter)
    standard_error : gradient (parameter,) -> float
    model
        What theta means, if it is short enough to be differenced.
    most_profiles
        How many of them are quick enough for one table.
    """

    surface: Callable[[], Surface]
    z: float
    quantities: Callable[[Array, Array], tuple[Array, Array]]
    standard_error: Callable[[Array], float]
    model: Parametrisation | None = None
    most_profiles: int = 0


def by_parametrisation(
    surface: Callable[[], Surface],
    z: float,
    model: Parametrisation,
    solution: Solution,
    most_profiles: int = MOST_PROFILES,
) -> Likelihood:
    """The `Likelihood` of a design whose quantities are differenced."""

    def quantities(theta: Array, positions: Array) -> tuple[Array, Array]:
        return model.differentiate(lambda at: model.quantities(at)[..., positions], theta)

    def standard_error(gradient: Array) -> float:
        return float(delta_se(gradient, solution.covariance))

    return Likelihood(surface, z, quantities, standard_error, model, most_profiles)


def restarts_needed(study: Study, solution: Solution, rows: int) -> int:
    """How many fresh starts to try at each limit, for a likelihood with so many rows."""
    vague = (solution.se[study._headline_positions] > 0.1).any()
    if vague or solution.other_maxima or solution.irregular.any():
        return MANY_RESTARTS
    return FEW_RESTARTS - (rows > MANY_ROWS)


def profile_interval(
    surface: Surface, function: Smooth, kind: Kind, z: float, se: float, individuals: float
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
    """
    if kind == "real":
        gradient = function(surface.maxima[0][0])[1]
        se = min(se, 5 * np.abs(gradient).max())
    else:
        se = min(max(se, 0.5 / individuals), LARGEST_SE[kind])
    least, most = RANGES[kind]
    # Even at a level of 99.9%, one event puts the lower limit above this.
    at_end = min(LEAST_SHARE, 1e-3 / individuals)
    return Interval(*(_limit(surface, function, end, z, se, at_end) for end in (least, most)))


def _limit(
    surface: Surface, function: Smooth, end: float, z: float, se: float, at_end: float
) -> float:
    """The limit that lies towards `end`. A value within `at_end` of that has reached it."""
    highest = surface.maxima[0][1]
    maxima = [Refit(t, function(t)[0], highest - reached, reached) for t, reached in surface.maxima]
    side = np.sign(end - maxima[0].value)
    plausible = [maximum for maximum in maxima if maximum.fall < z**2 / 2]
    origin = max(plausible, key=lambda maximum: side * maximum.value)
    furthest = end - side * max(surface.near_end - at_end, 0)
    distance_to_end = max(abs(end - origin.value), at_end)
    if np.isinf(end):
        unit = np.abs(function(origin.theta)[1]).max()
        furthest = side * min(max(side * origin.value, 0) + HORIZON * unit, surface.horizon)
        distance_to_end = 2 * z * se
    if side * (furthest - origin.value) < 0:
        return end

    def maximum_from(start: Array, offset: float, tolerance: float) -> Refit:
        # A target beyond the end must pull harder as it recedes, so the weight stops falling.
        weight = PENALTY_WEIGHT * (z / min(offset, max(distance_to_end, se))) ** 2
        penalty = Penalty(function, origin.value + side * offset, weight)
        theta, objective, _ = surface.maximise(start, tolerance, penalty)
        value = function(theta)[0]
        log_likelihood = objective + weight * (value - penalty.target) ** 2 / 2
        return Refit(theta, value, highest - log_likelihood, objective, offset)

    def refit(start: Array, offset: float) -> Refit:
        starts = [theta for theta in (start, surface.drawn_back(start)) if theta is not None]
        refits = [maximum_from(theta, offset, surface.tolerance) for theta in starts]
        return max(refits, key=lambda found: found.objective)

    def other_ridges(found: Refit) -> Iterator[Refit]:
        def expected_fall(maximum: Refit) -> float:
            return maximum.fall + ((found.value - maximum.value) / se) ** 2 / 2

        others = sorted((other for other in maxima if other is not origin), key=expected_fall)
        starts = [other.theta for other in others[: surface.most_maxima]]
        for start in (*starts, *surface.starts):
            drawn_back = surface.drawn_back(start)
            start = start if drawn_back is None else drawn_back
            other = maximum_from(start, found.offset, max(2e-4, 3 * surface.tolerance))
            if surface.admissible(other.theta):
                yield other

    limit = find_limit(
        refit,
        other_ridges,
        origin,
        end=furthest,
        z=z,
        offset=z * se * (1 + 1 / PENALTY_WEIGHT),
        precision=max(2e-3, 10 * surface.tolerance),
        at_end=at_end,
    )
    return end if limit == furthest else limit


def quantity_interval(
    surface: Surface,
    model: Parametrisation,
    solution: Solution,
    index: int,
    z: float,
    function: Smooth | None = None,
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
    if kind != "ratio":
        return profile_interval(surface, function, kind, z, se, individuals)
    shares = np.array(profile_interval(surface, function, "probability", z, se, individuals))
    with np.errstate(divide="ignore"):
        return Interval(*(shares / (1 - shares)))


def bounded_quantity(model: Parametrisation, index: int, thetas: Array) -> Array:
    """A quantity at theta (..., parameter). A ratio r becomes r / (1 + r), which stays finite."""
    values = model.quantities(thetas)[..., index]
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
