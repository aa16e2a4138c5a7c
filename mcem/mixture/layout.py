"""The vector theta, which holds each part's parameters in turn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...studies.interval_rules import LogPrior, UnitPrior, flat
from ...studies.study import Array, Parameters
from ..engine.bounds import INSIDE, Bounds, Constraints

Start = Callable[[bool, np.random.Generator], Array]


def unchanged(values: Array) -> Array:
    """For a parameter that theta holds as it is."""
    return values


def uniform(lower: float, upper: float, size: int, central: float | None = None) -> Start:
    """Random starting values; or, for the central start, any `central` one."""

    def start(is_central: bool, rng: np.random.Generator) -> Array:
        if is_central and central is not None:
            return np.full(size, central)
        return rng.uniform(lower, upper, size)

    return start


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameter:
    """One of a study's parameters, and how theta holds it.

    Attributes
    ----------
    name, size
        Its key among the study's parameters, and how many entries of theta it takes.
    lower, upper, max_step
        For those entries, as in `Bounds`: one number for all, or one for each.
    value : entries (..., size) -> parameter
    entries : parameter -> entries
        The inverse of `value`.
    reported : entries (..., size) -> parameter
        As a result shows it, if that differs from `value` on a boundary.
    start : central, rng -> parameter
        Where a search may start. By default the entries start at 0.
    shrunk : parameter -> parameter
        An estimate drawn back from any boundary that could trap a refit.
    unit_prior
        Its prior when it is integrated out of a cluster's or a site's own interval. No estimate of
        a parameter uses it.
    is_scale
        Whether it is a random effect's SD. The likelihood is even in one, so has no slope at 0.
    """

    name: str
    size: int
    lower: Array | float
    upper: Array | float
    max_step: Array | float
    value: Callable[[Array], Array] = unchanged
    entries: Callable[[Array], Array] = unchanged
    reported: Callable[[Array], Array] | None = None
    start: Start | None = None
    shrunk: Callable[[Array], Array] = unchanged
    unit_prior: UnitPrior = flat
    is_scale: bool = False


class Layout:
    """Each part adds its parameters as it is made, and the layout is read only after that.

    Attributes
    ----------
    positions
        Where each parameter lies in theta, by its name.
    edge
        How far inside 0 and 1 a probability stays.
    constraints
        Any that parts add to the box of bounds.
    """

    def __init__(self, least_share: float) -> None:
        self.least_share = least_share
        self.edge = INSIDE * least_share
        self.size = 0
        self.positions: dict[str, Array] = {}
        self.constraints: list[Constraints] = []
        self._parameters: list[tuple[Parameter, slice]] = []

    def add(self, parameter: Parameter) -> Array:
        """Make room for a parameter, unless another part has, and return its positions."""
        if parameter.name not in self.positions:
            self.positions[parameter.name] = self.size + np.arange(parameter.size)
            self._parameters.append((parameter, slice(self.size, self.size + parameter.size)))
            self.size += parameter.size
        return self.positions[parameter.name]

    @cached_property
    def bounds(self) -> Bounds:
        """Where theta may lie."""
        lower, upper, max_step = np.empty((3, self.size))
        for parameter, place in self._parameters:
            lower[place] = parameter.lower
            upper[place] = parameter.upper
            max_step[place] = parameter.max_step
        constraints = _together(self.constraints) if self.constraints else None
        return Bounds(lower, upper, max_step, constraints, self.least_share)

    @cached_property
    def scales(self) -> Array:
        """A mask of the random effects' SDs."""
        mask = np.zeros(self.size, dtype=bool)
        for parameter, place in self._parameters:
            mask[place] = parameter.is_scale
        return mask

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from theta (..., parameter)."""
        return {each.name: each.value(theta[..., place]) for each, place in self._parameters}

    def reported(self, theta: Array) -> Parameters:
        """The same as a result shows them, with a probability on the boundary as 0 or 1."""
        return {
            each.name: (each.reported or each.value)(theta[..., place])
            for each, place in self._parameters
        }

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, held within the bounds."""
        theta = np.empty(self.size)
        for parameter, place in self._parameters:
            theta[place] = parameter.entries(parameters[parameter.name]).ravel()
        return self.bounds.project(theta)

    def start(self, central: bool, rng: np.random.Generator) -> Parameters:
        """Each parameter's own start."""
        return {
            each.name: each.start(central, rng) if each.start else each.value(np.zeros(each.size))
            for each, _ in self._parameters
        }

    def unit_prior(self, theta: Array) -> LogPrior:
        """Each parameter's own, as (parameter,). A fixed one has none."""
        pieces = [each.unit_prior(theta[place]) for each, place in self._parameters]
        return LogPrior(*np.where(self.bounds.free, np.hstack(pieces), 0))

    def off_zero(self, theta: Array) -> Array | None:
        """The point with every scale where it has a slope, or None if they all have."""
        at_zero = self.scales & (theta < 0.02)
        return np.where(at_zero, 0.2, theta) if at_zero.any() else None

    def shrunk(self, parameters: Parameters) -> Parameters:
        """An earlier estimate, drawn back from any boundary that could trap a refit."""
        return {each.name: each.shrunk(parameters[each.name]) for each, _ in self._parameters}


def _together(several: list[Constraints]) -> Constraints:
    """Constraints on different parameters, as one set."""

    def evaluate(theta: Array) -> tuple[Array, Array]:
        values, jacobians = zip(*(each.evaluate(theta) for each in several), strict=True)
        return np.concatenate(values), np.vstack(jacobians)

    def restore(theta: Array) -> Array:
        for each in several:
            theta = each.restore(theta)
        return theta

    return several[0] if len(several) == 1 else Constraints(evaluate, restore)
