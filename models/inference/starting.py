"""Where `pm.sample` starts on a model that a user has built.

A model's potential keeps its classes in order, but a chain that starts beyond it can settle on
mirrored labels. So each variable's support point, from which PyMC and nutpie start, is put on the
right side. `initval` would do that too, but `pm.compute_log_likelihood` and `pm.do` refuse it.
"""

from copy import copy
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from ...studies.study import Array
from ..priors.variables import mark_of
from ..tensors import Tensor
from .specification import Specification


class _WithStart(RandomVariable):  # type: ignore[misc]
    """Mixed into a variable's own kind, it changes nothing but the support point."""

    start: Array


class _Started(pm.Distribution):  # type: ignore[misc]
    """Defining this class is how PyMC learns of that support point."""

    rv_type = _WithStart

    def support_point(rv: Tensor, *parameters: Tensor) -> Tensor:
        return pt.as_tensor(rv.owner.op.start)


@cache
def _with_start(kind: type) -> type:
    return type(kind.__name__, (_WithStart, kind), {})


def started(specification: Specification[Any]) -> pm.Model:
    """The model, with each free variable's support point at the design's central start."""
    model = specification.build()
    central = specification.start(0, np.random.default_rng(0))
    for variable in model.free_RVs:
        mark = mark_of(variable)
        start = mark.value(variable.name, central)
        if isinstance(mark.support, tuple) and mark.start is not None:  # A prior may exclude it.
            lower, upper = mark.support
            start = np.where((lower < start) & (start < upper), start, mark.start)
        if isinstance(variable.owner.op, RandomVariable):
            operation = copy(variable.owner.op)
            kind: type = type(operation)
            operation.__class__ = _with_start(kind)
            operation.start = start
            variable.owner.op = operation
    return model
