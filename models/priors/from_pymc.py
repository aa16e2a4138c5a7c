"""A prior that the user gives as a PyMC distribution."""

from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i

from ...studies.errors import InputError
from ...studies.study import Array
from ..tensors import Tensor
from .distributions import SAVED_AS, WIDER, Limits, Prior

PLAIN = Mode("py", "fast_compile")


def _grid(within: Limits) -> Array:
    """Points across a quantity's range, closest together where a density may change fastest."""
    lower, upper = within
    if np.isfinite(upper):
        return np.asarray(lower + (upper - lower) * np.sin(np.linspace(0, np.pi / 2, 8001)) ** 2)
    return np.asarray(1e-4 * np.sinh(np.linspace(0 if lower == 0 else -20, 20, 40_001)))


def _is_random(graph: Tensor) -> bool:
    """Whether a value depends on a random generator, other than through a variable's shape."""
    pending = [graph]
    seen = set()
    while pending:
        variable = pending.pop()
        if isinstance(variable.type, RandomType):
            return True
        node = variable.owner
        if node and node not in seen and not isinstance(node.op, Shape | Shape_i):
            seen.add(node)
            pending += node.inputs
    return False


def _description(variable: Tensor) -> str:
    """The distribution's name and its parameters, with those of any that it is made from."""
    node = variable.owner
    parts = []
    for item in node.inputs:
        if not isinstance(item.type, pt.TensorType) or item.ndim:
            continue
        parts.append(_description(item) if _is_random(item) else f"{item.eval(mode=PLAIN):.4g}")
    operation = getattr(node.op, "scalar_op", node.op)
    return f"{type(operation).__name__.removesuffix('RV')}({', '.join(parts)})"


class FromPyMC(str, Prior):
    """It is saved as its description, since a file holds no code.

    Its density is raised to a `power`, and confined to the range `within`.
    """

    variable: Tensor
    within: Limits
    power = 1.0

    @classmethod
    def of(cls, variable: Tensor, within: Limits) -> Self:
        """Check that it is one number and, for a probability, on the unit interval."""
        try:
            log_density = pm.logp(variable, variable.type())
        except Exception:  # PyMC refuses in several ways.
            raise InputError("A PyMC prior must have a logp, as pm.Beta.dist(9, 1) does.") from None
        if _is_random(log_density):
            raise InputError(
                "A PyMC prior's parameters must be numbers, and one of these is itself random. For "
                "a hierarchy of your own, extend the model from models.build."
            )
        prior = cls(f"{SAVED_AS}{_description(variable)}")
        prior.variable = variable
        prior.within = within
        if variable.ndim:
            raise InputError(f"{prior} must be one number. For shares, write 'dirichlet(8, 1, 1)'.")
        if within == (0, 1) and prior._possible(np.array([-0.01, -1e-6, 1 + 1e-6, 1.01])).any():
            raise InputError(
                f"{prior} must be one number between 0 and 1. pm.Truncated.dist can confine it."
            )
        if not prior._possible(_grid(within)[1:-1]).any():
            raise InputError(f"{prior} has no weight between {within[0]:g} and {within[1]:g}.")
        return prior

    def _log_density(self, value: Tensor) -> Tensor:
        return self.power * pm.logp(self.variable, value)

    def _evaluated(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._log_density(values).eval(mode=PLAIN))

    def _possible(self, values: Array) -> Array:
        return np.asarray(np.isfinite(self._evaluated(values)))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """A fine grid, and the distribution function on it."""
        grid = _grid(self.within)
        mass = np.nan_to_num(np.exp(self._evaluated((grid[1:] + grid[:-1]) / 2))) * np.diff(grid)
        return grid, np.r_[0, mass.cumsum()] / mass.sum()

    @cached_property
    def limits(self) -> Limits:
        grid = self._table[0][1:-1]
        ends = []
        for end in self.within:  # Each in turn, to within 1e-11 for a probability.
            if first := np.flatnonzero(self._possible(grid))[0]:
                fine = np.linspace(grid[first - 1], grid[first], 4000)
                ends.append(fine[self._possible(fine)][0])
            else:
                ends.append(end)
            grid = grid[::-1]
        return float(ends[0]), float(ends[1])

    def below(self, value: float) -> float:
        return float(np.interp(value, *self._table))

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(np.interp(shares, *self._table[::-1]))

    def _widened(self, within: Limits) -> "FromPyMC":
        wider = FromPyMC(f"{self} to the power 1/{WIDER**2:g}")
        wider.variable = self.variable
        wider.within = self.within
        wider.power = 1 / WIDER**2
        return wider
