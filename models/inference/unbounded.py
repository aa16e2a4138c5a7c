"""The density in the sampler's coordinates: logits, and stick-breaking for a simplex.

The change of variables is compiled once for all models, and calls the density by address.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.special import expit, logit

from ...studies.study import Array
from .addresses import c_function, call, floats, integers
from .density import Density
from .machine_code import MachineCode, machine_code
from .programs import TapeProgram
from .specification import Values

# The entries of the sampler's `context`, an array of addresses and sizes.
DENSITY, TABLE, SIZE, LOWER, UPPER, LENGTHS = range(6)


def finite_range(support: tuple[Any, Any]) -> tuple[Array, Array, Array]:
    """Which values have limits, the lower limit, and the width; 0 and 1 for the others."""
    bounded = np.isfinite(support[0])
    lower = np.where(bounded, support[0], 0)
    return bounded, lower, np.where(bounded, support[1], 1) - lower


def bounds(density: Density) -> tuple[Array, Array, Array]:
    """Each value's limits, infinite if it has none; and at a simplex's first, its length."""
    lower = np.full(density.size, -np.inf)
    upper = np.full(density.size, np.inf)
    lengths = np.zeros(density.size, dtype=np.int64)
    for name, position in density.slices.items():
        support = density.supports[name]
        shape = density.shapes[name]
        if support == "simplex":
            lengths[position][:: shape[-1]] = shape[-1]
        elif support is not None:
            lower[position], upper[position] = (
                np.broadcast_to(end, shape).ravel() for end in support
            )
    return lower, upper, lengths


def _transform(
    x: Any, values: Any, context: Any, slope: Any, gradient: Any, backward: bool
) -> float:
    """Fill `values` and return the log Jacobian; or, `backward`, turn `slope` into `gradient`."""
    size = context[SIZE]
    lower = floats(context[LOWER])
    upper = floats(context[UPPER])
    lengths = integers(context[LENGTHS])
    log_jacobian = 0.0
    position = 0
    free = 0
    while position < size:
        length = lengths[position]
        if length and backward:
            rest = values[position + length - 1]
            pull = slope[position + length - 1] * values[position + length - 1] + 1
            for k in range(length - 2, -1, -1):
                share = values[position + k] / (values[position + k] + rest)
                by_share = slope[position + k] * values[position + k] + 1
                gradient[free + k] = (1 - share) * by_share - share * pull
                rest = rest + values[position + k]
                pull = pull + by_share
        elif length:
            rest = 1.0
            for k in range(length - 1):
                odds = math.exp(x[free + k])
                rest /= 1 + odds
                values[position + k] = rest * odds
                log_jacobian += math.log(values[position + k])
            values[position + length - 1] = rest
            log_jacobian += math.log(rest)
        elif math.isinf(lower[position]):
            values[position] = x[free]
            if backward:
                gradient[free] = slope[position]
        else:
            width = upper[position] - lower[position]
            share = (
                (values[position] - lower[position]) / width
                if backward
                else 1 / (1 + math.exp(-x[free]))
            )
            if backward:
                gradient[free] = slope[position] * width * share * (1 - share) + 1 - 2 * share
            else:
                values[position] = lower[position] + width * share
                log_jacobian += math.log(share * (1 - share))
        position = position + max(length, 1)
        free = free + (length - 1 if length else 1)
    return log_jacobian


register_jitable(error_model="numpy")(_transform)


def _log_density(free: int, x_at: int, gradient_at: int, result_at: int, context_at: int) -> int:
    """As nutpie calls it: 0 is success, and above 0 a point to reject."""
    context = integers(context_at)
    x = floats(x_at)
    gradient = floats(gradient_at)
    size = context[SIZE]
    work = np.empty(2 * size + 4)  # The values, the prior's weight, the slopes, and the totals.
    at = np.int64(work.ctypes.data)
    weight = at + 8 * size
    slope = at + 8 * size + 8
    totals = at + 16 * size + 8
    log_jacobian = _transform(x, floats(at), context, floats(slope), gradient, free < 0)
    work[size] = 1.0
    call(context[DENSITY], (at, weight, context[TABLE], slope, totals, 0 * at))
    _transform(x, floats(at), context, floats(slope), gradient, free >= 0)
    floats(result_at)[0] = total = work[2 * size + 1] + log_jacobian
    for k in range(free):
        total += gradient[k]
    return 0 if math.isfinite(total) else 3


def _keep(free: int, kept: int, x_at: int, out_at: int, context_at: int) -> int:
    """What nutpie records of a draw: the point itself."""
    for k in range(free):
        floats(out_at)[k] = floats(x_at)[k]
    return 0


class Compiled(NamedTuple):
    """The functions that nutpie calls, and the addresses and sizes that they need."""

    log_density: MachineCode
    keep: MachineCode
    context: Array


class Unbounded:
    """One study's posterior as the sampler sees it."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self._bounds = bounds(density)
        self.size = density.size - int(np.count_nonzero(self._bounds[2]))

    def compiled(self) -> Compiled | None:
        """The same as C functions, if the tape runs the model."""
        program = self.density.program
        if not isinstance(program, TapeProgram):
            return None
        addresses = [array.ctypes.data for array in self._bounds]
        entries = [program.code.address, program.header.ctypes.data, program.size, *addresses]
        return Compiled(
            log_density=machine_code("unbounded", lambda: c_function(_log_density, 5)),
            keep=machine_code("keep", lambda: c_function(_keep, 5)),
            context=np.array(entries, dtype=np.int64),
        )

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density with its Jacobian, and its gradient, in plain NumPy."""
        values = self.values(x)
        found = self.density(self.density.flatten(values)[None], 1.0)
        total = found.objective[0]
        gradient = []
        for name, slope in self.density.by_variable(found.gradient[0]).items():
            value = values[name]
            support = self.density.supports[name]
            if support == "simplex":
                by_log = slope * value + 1
                later = by_log[..., ::-1].cumsum(axis=-1)[..., ::-1]
                taken = value / value[..., ::-1].cumsum(axis=-1)[..., ::-1]
                slope = (by_log - taken * later)[..., :-1]
                total += np.log(value).sum()
            elif support is not None:
                bounded, lower, width = finite_range(support)
                share = np.where(bounded, (value - lower) / width, 0.5)
                slope = np.where(
                    bounded, slope * width * share * (1 - share) + 1 - 2 * share, slope
                )
                total += (bounded * np.log(share * (1 - share))).sum()
            gradient.append(slope.ravel())
        return float(total), np.concatenate(gradient)

    def vector(self, values: Values) -> Array:
        """The sampler's point for one value of each variable."""
        parts = []
        for name, value in self.density.free(values).items():
            support = self.density.supports[name]
            if support == "simplex":
                value = value.clip(1e-3)
                value = np.log(value[..., :-1] / value[..., :0:-1].cumsum(axis=-1)[..., ::-1])
            elif support is not None:
                bounded, lower, width = finite_range(support)
                margin = self.density.specification.start_margin
                share = ((value - lower) / width).clip(margin, 0.99)
                value = np.where(bounded, logit(share), value)
            parts.append(value.ravel())
        return np.concatenate(parts)

    def values(self, x: Array) -> Values:
        """The free variables at points along the last axis."""
        values = {}
        used = 0
        for name, shape in self.density.shapes.items():
            support = self.density.supports[name]
            free = (*shape[:-1], shape[-1] - 1) if support == "simplex" else shape
            part = x[..., used : used + math.prod(free)].reshape(x.shape[:-1] + free)
            used += math.prod(free)
            if support == "simplex":
                whole = np.ones((*part.shape[:-1], 1))
                rest = np.concatenate([whole, expit(-part).cumprod(axis=-1)], axis=-1)
                part = rest * np.concatenate([expit(part), whole], axis=-1)
            elif support is not None:
                bounded, lower, width = finite_range(support)
                part = np.where(bounded, lower + width * expit(part), part)
            values[name] = part
        return values
