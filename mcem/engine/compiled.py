"""Compilation of the hot loops, cached across processes."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
# Reordering sums lets loops vectorise; the other fast-math licences would break inf and NaN.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def _forgiving_cache(function: Callable[..., object]) -> object:
    """Numba's own cache would stop a fit at a damaged file, or at one that it cannot write."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class ForgivingCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, signature: object, context: object) -> object:
            try:
                # Numba's method first imports all that compiling needs, which takes half a second.
                # Code that is already compiled needs only the runtime.
                rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:  # Unpickling can fail in any way.
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: object, compiled: object) -> None:
            with suppress(Exception):
                super().save_overload(signature, compiled)

    return ForgivingCache(function)


def kernel(function: Function) -> Function:
    """Compile on first use. Numba caches beside the source, or else in the user's cache folder."""
    compiled = numba.njit(**OPTIONS)(function)
    # Neither place can be written, or the private class has moved.
    with suppress(RuntimeError, ImportError):
        compiled._cache = _forgiving_cache(function)
    return cast(Function, compiled)


def also_in_kernels(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it too."""
    return cast(Function, register_jitable(function))


def inlined_in_kernels(function: Function) -> Function:
    """The same for a function that takes another, or that an inner loop calls."""
    return cast(Function, register_jitable(inline="always")(function))


def in_kernels_use(twin: Callable[..., object]) -> Callable[[Function], Function]:
    """Leave a function as plain Python, and have kernels call the kernel `twin` in its place."""

    def register(function: Function) -> Function:
        overload(function, strict=False)(lambda *types: lambda *values: twin(*values))
        return function

    return register


@cache
def _say_compiling() -> None:
    logging.getLogger("goldless").warning("Compiling the estimator; later runs reuse the result.")


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Numba raises this event only when its cache has no entry."""

    def on_start(self, compiling: Any) -> None:
        if str(compiling.data["dispatcher"].py_func.__module__).startswith("goldless.mcem"):
            _say_compiling()

    def on_end(self, compiling: Any) -> None:
        """Nothing to report."""


event.register("numba:compile", _CompileListener())
