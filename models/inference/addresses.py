"""Raw memory and C functions, from inside code that Numba compiles."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

WORD = ir.IntType(64)


def _pointer_of(kind: Any) -> Any:
    def typed(context: Any, address: Any) -> Any:
        def build(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], target.get_value_type(kind))

        return kind(numba.int64), build

    return intrinsic(typed)


pointer = _pointer_of(numba.types.voidptr)
floats = _pointer_of(numba.types.CPointer(numba.float64))
integers = _pointer_of(numba.types.CPointer(numba.int64))


@intrinsic  # type: ignore[untyped-decorator]
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of integers."""
    count = len(arguments)

    def build(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        function = builder.inttoptr(given[0], ir.FunctionType(WORD, [WORD] * count).as_pointer())
        return builder.call(function, [builder.extract_value(given[1], n) for n in range(count)])

    return numba.int64(address, arguments), build


def c_function(function: Callable[..., int], arguments: int) -> Any:
    """Compile a function of so many integers or addresses."""
    return numba.cfunc(numba.int64(*[numba.int64] * arguments), error_model="numpy")(function)
