"""A PyTensor graph, with its data filled in, as a list of instructions for `interpreter`.

PyTensor's own back ends compile each model, which takes half a minute or more. A tape takes
milliseconds to record. Whatever depends on the data alone is worked out once, by PyTensor, and an
operation that only moves values about moves their places instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant

from ...studies.study import Array
from . import interpreter as code

MOVES = {
    *("AdvancedSubtensor", "AdvancedSubtensor1", "Alloc", "DimShuffle"),
    *("JoinDims", "Reshape", "Split", "SplitDims", "Subtensor"),
}
# The run-time checks are among these: parameters are valid by construction.
UNCHANGED = {
    *("Assert", "CheckAndRaise", "CheckParameterValue", "DisconnectedGrad", "ScalarFromTensor"),
    *("SpecifyShape", "TensorFromScalar", "ViewOp"),
}
SCALAR_CODES = {
    **{"Add": code.ADD, "Sub": code.SUB, "Mul": code.MUL, "TrueDiv": code.DIV, "Pow": code.POW},
    **dict.fromkeys(("Maximum", "ScalarMaximum", "OR"), code.MAXIMUM),
    **dict.fromkeys(("Minimum", "ScalarMinimum", "AND"), code.MINIMUM),
    **{"LT": code.LT, "LE": code.LE, "EQ": code.EQ, "Exp": code.EXP, "Expm1": code.EXPM1},
    **{"Log": code.LOG, "Log1p": code.LOG1P, "Sqrt": code.SQRT, "Abs": code.ABS},
    **{"Sigmoid": code.SIGMOID, "Softplus": code.SOFTPLUS, "GammaLn": code.LOG_GAMMA},
    **{"Erfc": code.ERFC, "Erfcinv": code.ERFCINV},
}
# PyTensor's Python code takes these one element at a time.
WHOLE_ARRAYS: dict[str, Callable[..., Array]] = {
    "Softplus": partial(np.logaddexp, 0),
    "Clip": np.clip,
}


class Positions(NamedTuple):
    """Where each element of a value that depends on the parameters lies in the work space."""

    at: Array


Value = Positions | Array


def _shape(value: Value) -> tuple[int, ...]:
    return np.shape(value.at if isinstance(value, Positions) else value)


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    if at_once := WHOLE_ARRAYS.get(type(getattr(node.op, "scalar_op", None)).__name__):
        with np.errstate(all="ignore"):
            return [np.asarray(at_once(*inputs), dtype=node.outputs[0].dtype)]
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


def _keeps_values(cast: Any) -> bool:
    """The tape holds every value as a float, so it can only skip a cast that changes none."""
    return bool(np.can_cast(cast.inputs[0].dtype, cast.outputs[0].dtype, "safe"))


class Tape:
    """Records as variables are asked for. The first `inputs` positions are filled by the caller.

    With `shortcuts`, a hand-written `Loop` stands in for each graph that is marked as equal to one.
    """

    def __init__(self, inputs: int, shortcuts: bool = True) -> None:
        self.shortcuts = shortcuts
        self.size = inputs
        self.rows = list[list[int]]()
        self.kept = list[Any]()

    def _new(self, shape: tuple[int, ...]) -> Positions:
        self.size += math.prod(shape)
        return Positions(np.arange(self.size - math.prod(shape), self.size).reshape(shape))

    def _constant(self, array: Any, kind: type = float) -> int:
        self.kept.append(np.array(array, dtype=kind, order="C"))
        return -int(self.kept[-1].ctypes.data)

    def _record(
        self, operation: int, shape: tuple[int, ...], sizes: Sequence[int], *operands: int
    ) -> Positions:
        first = self.size
        out = self._new(shape)
        self.rows.append([operation, first, *[*sizes, 0, 0][:3], *[*operands, -8, 0][:4]])
        return out

    def in_order(self, value: Value) -> int:
        """Where the elements lie side by side, once they have been gathered if they did not."""
        if not isinstance(value, Positions):
            return self._constant(value)
        flat = value.at.ravel()
        if (np.diff(flat) != 1).any():
            flat = self._record(
                code.GATHER, flat.shape, flat.shape, 0, 1, self._constant(flat, np.int64), 1
            ).at
        return int(flat[0]) if flat.size else 0

    def placed(self, value: Value) -> Positions:
        """A value in the work space, even if it is constant."""
        return value if isinstance(value, Positions) else self.each(code.COPY, value)

    def each(self, operation: int, *values: Any) -> Positions:
        """An operation on each element, with broadcasting."""
        shape = np.broadcast_shapes(*map(_shape, values))
        operands = []
        for value in values:
            single = math.prod(_shape(value)) == 1
            if not single and isinstance(value, Positions):
                value = Positions(np.broadcast_to(value.at, shape))
            elif not single:
                value = np.broadcast_to(value, shape)
            operands += [self.in_order(value), int(not single)]
        operands += operands[:2] * (len(values) == 1)
        return self._record(operation, shape, [math.prod(shape)], *operands)

    def value(self, variable: Any, known: dict[Any, Value]) -> Value:
        """Record what a variable needs. `known` starts with the parameters' places."""
        if variable not in known:
            if isinstance(variable, Constant):
                known[variable] = variable.data
            elif isinstance(variable, SharedVariable):
                known[variable] = variable.get_value(borrow=True)
            elif self.shortcuts and (shortcut := getattr(variable.tag, "shortcut", None)):
                known[variable] = self._call(
                    shortcut[0], [self.value(v, known) for v in shortcut[1]]
                )
            else:
                known.update(
                    zip(variable.owner.outputs, self._node(variable.owner, known), strict=False)
                )
        return known[variable]

    def _node(self, node: Any, known: dict[Any, Value]) -> Sequence[Value]:
        op = node.op
        name = type(node.op).__name__
        if name in UNCHANGED:
            return [self.value(node.inputs[0], known)]
        if name == "Shape" and None not in node.inputs[0].type.shape:
            # PyMC 5 asks the shape of a mixture's components, which have no value to record.
            return [np.array(node.inputs[0].type.shape, dtype=int)]
        inputs = [self.value(item, known) for item in node.inputs]
        if hasattr(op, "fgraph") and hasattr(op, "inner_inputs"):
            inner = dict(zip(op.inner_inputs, inputs, strict=True))
            return [self.value(output, inner) for output in op.inner_outputs]
        if not any(isinstance(item, Positions) for item in inputs):
            return _perform(node, inputs)
        first = inputs[0]
        if name in ("Shape", "Shape_i"):
            return _perform(node, [np.broadcast_to(0.0, _shape(first))])
        if name in MOVES and not any(isinstance(item, Positions) for item in inputs[1:]):
            moved = _perform(node, [self.placed(first).at, *inputs[1:]])
            return [Positions(np.asarray(positions).astype(int)) for positions in moved]
        if name in ("Join", "MakeVector"):
            axis = inputs[: int(name == "Join" and node.inputs[0].ndim == 0)]
            parts = [self.placed(item).at for item in inputs[len(axis) :]]
            return [Positions(_perform(node, [*axis, *parts])[0].astype(int))]
        if name == "Elemwise":
            if type(op.scalar_op).__name__ == "Cast" and not _keeps_values(node):
                raise _unsupported(f"Cast to {node.outputs[0].dtype}")
            return [self._scalar(type(op.scalar_op).__name__, inputs)]
        return [self._array(type(getattr(op, "core_op", op)).__name__, op, inputs)]

    def _scalar(self, name: str, inputs: list[Any]) -> Value:
        each = self.each
        first = inputs[0]
        if name in SCALAR_CODES:
            return (
                reduce(partial(each, SCALAR_CODES[name]), inputs)
                if inputs[1:]
                else each(SCALAR_CODES[name], first)
            )
        match name, inputs:
            case "Cast" | "Identity", _:
                return first  # type: ignore[no-any-return]
            case "Second", [_, second]:
                shape = np.broadcast_shapes(*map(_shape, inputs))
                varies = isinstance(second, Positions)
                return (
                    Positions(np.broadcast_to(second.at, shape))
                    if varies
                    else np.broadcast_to(second, shape)
                )
            case "Switch", [condition, yes, no]:
                otherwise = (
                    each(code.EQ, condition, 0)
                    if isinstance(condition, Positions)
                    else condition == 0
                )
                return each(
                    code.ADD, each(code.KEEP_IF, yes, condition), each(code.KEEP_IF, no, otherwise)
                )
            case "Clip", [_, lower, upper]:
                return each(code.MINIMUM, each(code.MAXIMUM, first, lower), upper)
            case "GT" | "GE", [_, second]:
                return each(code.LT if name == "GT" else code.LE, second, first)
            case "NEQ" | "Invert", _:
                return each(code.EQ, each(code.EQ, *inputs) if inputs[1:] else first, 0)
            case "Neg", _:
                return each(code.MUL, first, -1)
            case "Sqr" | "Reciprocal", _:
                return each(code.POW, first, 2 if name == "Sqr" else -1)
            case "IsInf", _:
                return each(code.EQ, each(code.ABS, first), np.inf)
            case "IsNan", _:
                return each(code.EQ, each(code.EQ, first, first), 0)
            case "Erf", _:
                return each(code.SUB, 1, each(code.ERFC, first))
            case "Log1mexp", _:
                return each(code.LOG, each(code.MUL, each(code.EXPM1, first), -1))
        raise _unsupported(name)

    def _array(self, name: str, op: Any, inputs: list[Any]) -> Value:
        first = inputs[0]
        shape = _shape(inputs[0])
        if name in ("Sum", "Max", "Any", "All"):
            axes = range(len(shape)) if op.axis is None else op.axis
            kept = tuple(length for axis, length in enumerate(shape) if axis not in axes)
            rows = Positions(np.moveaxis(first.at, axes, range(-len(axes), 0)))
            if name == "All":
                rows = self.each(code.EQ, rows, 0)
            sizes = math.prod(kept), math.prod(shape[axis] for axis in axes)
            found = self._record(
                code.ROW_SUM if name == "Sum" else code.ROW_MAX, kept, sizes, self.in_order(rows), 1
            )
            return self.each(code.EQ, found, 0) if name == "All" else found
        if name == "CumOp" and op.mode == "add":
            axis = op.axis or 0
            rows = np.moveaxis(first.at, axis, -1)
            sizes = math.prod(rows.shape[:-1]), rows.shape[-1]
            found = self._record(code.CUMSUM, rows.shape, sizes, self.in_order(Positions(rows)), 1)
            return Positions(np.moveaxis(found.at, -1, axis))
        if name == "Dot" and len(shape) == len(other := _shape(inputs[1])) == 2:
            operands = self.in_order(first), 1, self.in_order(inputs[1]), 1
            return self._record(
                code.MATMUL, (shape[0], other[1]), (shape[0], other[1], other[0]), *operands
            )
        if (
            name.startswith("AdvancedIncSubtensor")
            and len(inputs) == 3
            and not op.set_instead_of_inc
        ):
            index = np.arange(math.prod(shape)).reshape(shape)[inputs[2]]
            added = Positions(np.broadcast_to(self.placed(inputs[1]).at, index.shape))
            operands = self.in_order(added), 1, self._constant(index, np.int64), 1
            return self.each(
                code.ADD,
                first,
                self._record(code.SCATTER, shape, (index.size, math.prod(shape)), *operands),
            )
        raise _unsupported(name)

    def _call(self, loop: Any, inputs: list[Value]) -> Positions:
        """Hand some inputs to a `Loop`, and return the first of its outputs."""
        table = []
        for n, item in enumerate(inputs):
            whole = not isinstance(item, Positions) and np.asarray(item).dtype.kind == "i"
            if n < loop.varying:
                table += [self.in_order(self.placed(item)), *_shape(item)]
            else:
                table += [-self._constant(item, np.int64 if whole else float), *_shape(item)]
        outputs = []
        for shape in loop.shapes(*map(_shape, inputs)):
            table += [self.size, *shape]
            outputs.append(self._new(shape))
        self._record(code.CALL, (0,), (loop.code().address, -self._constant(table, np.int64)), 0, 0)
        return outputs[0]


def _unsupported(name: str) -> NotImplementedError:
    return NotImplementedError(f"it lacks the operation {name}")
