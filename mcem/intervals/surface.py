"""A log-likelihood as a profile sees it: how to maximise it under a penalty, and from where."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import dger

from ...studies.interval_rules import MOST_PROFILES
from ...studies.study import Array, Study
from ..engine.bounds import Bounds
from ..engine.newton import Expansion, Optimum, maximise
from ..engine.parametrisation import Parametrisation
from ..engine.solution import Solution, delta_se

# Fresh starts at each limit: for a likelihood that looks regular, and for any other.
FEW_RESTARTS = 2
MANY_RESTARTS = 8
# With so many rows, a regular likelihood is all but quadratic, and a refit is dear.
MANY_ROWS = 20_000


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
    is_quick
        Whether refits cost so little that every profile can try all those starts.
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
    is_quick: bool = False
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
