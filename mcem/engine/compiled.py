"""Compilation of the hot loops, cached across processes."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
# Reordering sums lets loops vectorise; the other fast-math licences would break inf and NaN.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use. Numba caches beside the source, or else in the user's cache folder."""
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # Neither place can be written.
        return cast(Function, numba.njit(**OPTIONS)(function))


def also_in_kernels(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels inline it too."""
    return cast(Function, register_jitable(inline="always")(function))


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
