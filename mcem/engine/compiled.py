"""Compilation of the hot loops, cached across processes."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from ...studies.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])
# Reordering sums lets loops vectorise; the other fast-math licences would break inf and NaN.
FAST_MATH = {"reassoc", "contract"}
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": FAST_MATH}


def _cache_for(function: Callable[..., object]) -> object:
    """Numba's cache, under a name that changes with any of the source that is compiled.

    Its own watches only the file of the function that is called, so it would run old code after an
    upgrade. It would also stop a fit at a damaged file, or at one that it cannot write.
    """
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):  # type: ignore[misc]
        def _open(self) -> None:
            """This waits for the first call, by when all that the function calls is defined."""
            key = fingerprint(function, repr(OPTIONS | {"fastmath": sorted(FAST_MATH)}))
            self._name = f"{self._impl.filename_base}.{key}"
            self._cache_file = IndexDataCacheFile(self.cache_path, self._name, key)

        def load_overload(self, signature: object, context: object) -> object:
            try:
                self._open()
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
                self._open()
                super().save_overload(signature, compiled)
                for file in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
                    if not file.name.startswith(self._name):
                        file.unlink()

    return Cache(function)


def kernel(function: Function) -> Function:
    """Compile on first use. Numba caches beside the source, or else in the user's cache folder."""
    compiled = numba.njit(**OPTIONS)(function)
    # Neither place can be written, or the private classes have moved.
    with suppress(RuntimeError, ImportError):
        compiled._cache = _cache_for(function)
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
        function.compiled_as = twin  # type: ignore[attr-defined]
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
