"""The two ways to run a model's graph: PyTensor's compiler, and our tape.

Each takes the free variables end to end in one vector, and the prior's weight.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace

from ...studies.quiet import quietly
from ...studies.study import Array
from ..tensors import Tensor
from . import interpreter
from .tape import Positions, Tape, Value

# The step of the difference that checks a gradient, and the relative errors that pass.
STEP = 1e-4
DENSITY_TOLERANCE = 1e-5
GRADIENT_TOLERANCE = 1e-3

# PyTensor's rewriting of graphs keeps global state.
one_thread = threading.RLock()


class Equations(NamedTuple):
    """What a program works out.

    Attributes
    ----------
    inputs
        Where each free variable's entries lie in a point, which has `size` of them.
    totals : (3,)
        The objective, whose gradient is wanted; the log-likelihood; and the log prior.
    matrix
        Anything else that a caller may ask for.
    """

    inputs: dict[Tensor, Array]
    size: int
    weight: Tensor
    totals: Tensor
    matrix: Tensor


class Evaluation(NamedTuple):
    """The log density that is sampled or maximised, its gradient, and two of its parts."""

    objective: Array
    gradient: Array
    log_likelihood: Array
    log_prior: Array


class PyTensorProgram:
    """The graph as PyMC would compile it, through public interfaces alone."""

    def __init__(self, equations: Equations, point: Array) -> None:
        self._point = pt.dvector("point")
        self._weight = equations.weight
        parts = {
            variable: variable.type.filter_variable(self._point[at.ravel()].reshape(at.shape))
            for variable, at in equations.inputs.items()
        }
        outputs = [equations.totals, equations.matrix]
        self._totals, self._matrix = clone_replace(outputs, parts)
        self._example = point
        # A compiled function keeps its work space, so chains must take turns.
        self._running = threading.Lock()

    def _compiled(self, outputs: list[Tensor]) -> Callable[[Array, float], list[Array]]:
        with one_thread, quietly():
            function: Callable[[Array, float], list[Array]] = pm.compile(
                [self._point, self._weight], outputs, on_unused_input="ignore"
            )
            function(self._example, 1.0)  # Some back ends compile only now.
        return function

    @cached_property
    def _with_gradient(self) -> Callable[[Array, float], list[Array]]:
        with one_thread, quietly():
            gradient = pytensor.grad(self._totals[0], self._point, disconnected_inputs="ignore")
        return self._compiled([self._totals, gradient])

    @cached_property
    def _with_matrix(self) -> Callable[[Array, float], list[Array]]:
        return self._compiled([self._totals, self._matrix])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of the matrix."""
        with self._running:
            return self._with_matrix(self._example, 1.0)[1].shape

    def __call__(self, points: Array, weight: float, matrix: Array | None = None) -> Evaluation:
        """At each of `points`. Any `matrix` (point, ...) is filled, in place of the gradient."""
        totals = np.empty((len(points), 3))
        gradient = np.full(points.shape, np.nan)
        second = gradient if matrix is None else matrix
        with self._running, np.errstate(all="ignore"):
            function = self._with_gradient if matrix is None else self._with_matrix
            for n, point in enumerate(points):
                totals[n], second[n] = function(np.ascontiguousarray(point), float(weight))
        return Evaluation(totals[:, 0], gradient, totals[:, 1], totals[:, 2])


class TapeProgram:
    """The graph as a tape, for the one interpreter that is compiled once for every model."""

    def __init__(self, equations: Equations) -> None:
        size = equations.size
        tape = Tape(size + 1)
        known: dict[Tensor, Value] = {v: Positions(at) for v, at in equations.inputs.items()}
        known[equations.weight] = Positions(np.array(size))
        totals = tape.value(equations.totals, known)
        matrix = tape.placed(tape.value(equations.matrix, known))
        outputs = tape.in_order(totals), tape.in_order(matrix), matrix.at.size
        rows = np.array(tape.rows, dtype=np.int64)
        self.size = size
        self.shape = matrix.at.shape
        self.operations = tuple(row[0] for row in tape.rows)
        layout = len(rows), rows.ctypes.data, tape.size, size, *outputs
        # A sampler's chains run at once, so each of their calls takes a new work space. Calls from
        # Python take turns in one, since a large one costs more to allocate than to fill.
        self.header = np.array([*layout, 0], np.int64)
        self._space = np.empty(2 * tape.size)
        self._header_with_space = np.array([*layout, self._space.ctypes.data], np.int64)
        self._running = threading.Lock()
        self.code = interpreter.interpreter()
        self._kept = (rows, tape.kept)
        self._call = self.code.callable(6)

    def __call__(self, points: Array, weight: float, matrix: Array | None = None) -> Evaluation:
        """At each of `points`. Any `matrix` (point, ...) is filled, in place of the gradient."""
        # Each row holds a point, the weight, the gradient and the totals.
        work = np.empty((len(points), 2 * self.size + 4))
        work[:, : self.size] = points
        work[:, self.size] = weight
        table = self._header_with_space.ctypes.data
        start = work.ctypes.data
        stride = work.strides[0]
        after = 8 * self.size
        end = 16 * self.size + 8
        with self._running:
            for n in range(len(points)):
                row = start + n * stride
                address = 0 if matrix is None else matrix[n].ctypes.data
                self._call(row, row + after, table, row + after + 8, row + end, address)
        return Evaluation(work[:, -3], work[:, self.size + 1 : -3], work[:, -2], work[:, -1])


def _uncompiled(equations: Equations, point: Array) -> float:
    """The objective by each PyTensor operation's own Python code, which needs no compiling."""
    known: dict[Tensor, Value] = {v: np.asarray(point[at]) for v, at in equations.inputs.items()}
    known[equations.weight] = np.array(1.0)
    return float(Tape(0, shortcuts=False).value(equations.totals, known)[0])


def discrepancy(program: TapeProgram, equations: Equations, point: Array, other: Array) -> str:
    """How the tape differs from PyTensor at a point, and towards another; or "" if it agrees."""
    direction = other - point
    found = program(point[None], 1.0)
    density = _uncompiled(equations, point)
    if not np.isclose(found.objective[0], density, DENSITY_TOLERANCE, DENSITY_TOLERANCE):
        return f"its log density was {found.objective[0]:.6g} where PyTensor's was {density:.6g}"
    if not np.isfinite(density):  # A prior rules the point out, so it has no gradient.
        return ""
    # A forward difference is off by half the change in the slope, which the tape gives.
    ahead = point + STEP * direction
    terms = (found.gradient[0] + program(ahead[None], 1.0).gradient[0]) / 2 * direction
    slope = (_uncompiled(equations, ahead) - density) / STEP
    allowed = GRADIENT_TOLERANCE * np.abs(terms).sum() + 1e-12 * abs(density) / STEP
    if not abs(terms.sum() - slope) <= allowed:
        return f"its slope was {terms.sum():.6g} where PyTensor's was {slope:.6g}"
    return ""
