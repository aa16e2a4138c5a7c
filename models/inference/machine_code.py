"""C functions made by Numba, kept on disk as object code so that a later run compiles nothing.

A file's name is a hash of all that shaped its code, so changed source or an upgrade looks for
another file. It begins with its own checksum, so a damaged one is made again. It is written under
another name and then renamed, so two runs at once never see half of it.
"""

import ctypes
import hashlib
import logging
import os
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba

from ...studies.errors import InputError
from ...studies.quiet import quietly
from ...studies.results.outputs import atomic

LIBRARIES = ("goldless", "llvmlite", "numba", "numpy", "scipy")
MOST_FILES = 200
CHECKSUM = hashlib.sha256().digest_size


class MachineCode(NamedTuple):
    """A function's address, and the object that keeps it in memory."""

    address: int
    owner: Any

    def callable(self, arguments: int) -> Any:
        """The function for Python to call with so many addresses. It releases the GIL."""
        return ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + arguments))(self.address)


_loaded: dict[str, MachineCode] = {}


def cache_folder() -> Path:
    """GOLDLESS_CACHE_DIR, or else a folder in Numba's cache if that is set, or in the user's."""
    from platformdirs import user_cache_path

    if chosen := os.environ.get("GOLDLESS_CACHE_DIR"):
        return Path(chosen)
    shared = os.environ.get("NUMBA_CACHE_DIR")
    return Path(shared, "goldless") if shared else user_cache_path("goldless")


@cache
def _environment() -> str:
    """The versions, the processor, and the source of the machinery."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    processor = numba.config.CPU_NAME, numba.config.CPU_FEATURES, llvm.get_host_cpu_name()
    with suppress(RuntimeError):  # Some systems do not say.
        processor += (llvm.get_host_cpu_features().flatten(),)  # type: ignore[assignment]
    versions = [metadata.version(name) for name in LIBRARIES]
    return repr(
        (sys.version, platform.platform(), processor, versions, hashlib.sha256(source).hexdigest())
    )


def _link(stored: bytes) -> MachineCode:
    """Load object code in an engine of its own, where its names can clash with no others."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)  # The runtime that the code calls.
    name, _, code = stored.partition(b"\n")
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return MachineCode(engine.get_function_address(name.decode()), engine)


def _object_code(function: Any) -> bytes | None:
    """None if the code holds an address of this process."""
    library = function._library
    if library.has_dynamic_globals:
        return None
    return bytes(
        function.native_name.encode() + b"\n" + library.serialize_using_object_code()[2][0]
    )


def _read(name: str) -> MachineCode | None:
    with suppress(OSError, RuntimeError):  # The second is for a user with no home.
        content = (cache_folder() / name).read_bytes()
        if hashlib.sha256(name.encode() + content[CHECKSUM:]).digest() == content[:CHECKSUM]:
            return _link(content[CHECKSUM:])
    return None


def _write(name: str, stored: bytes) -> None:
    with suppress(
        OSError, RuntimeError, InputError
    ):  # Without a cache, a later run is only slower.
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic(folder / name) as scratch:
            scratch.write_bytes(hashlib.sha256(name.encode() + stored).digest() + stored)
        for old in sorted(folder.glob("*.code"), key=os.path.getmtime)[:-MOST_FILES]:
            old.unlink()


@cache
def _say_compiling() -> None:
    logging.getLogger("goldless").warning("Compiling for the sampler; later runs reuse the result.")


def machine_code(identity: str, make: Callable[[], Any]) -> MachineCode:
    """The `numba.cfunc` that `make` returns, from memory or disk if this `identity` is there."""
    from numba.core.compiler_lock import global_compiler_lock  # Private, so only a tape needs it.

    name = hashlib.sha256((_environment() + identity).encode()).hexdigest() + ".code"
    with global_compiler_lock:  # The code that is made keeps no state, so threads may share it.
        if name not in _loaded:
            found = _read(name)
            if found is None:
                _say_compiling()
                with quietly():  # Numba's notes on speed.
                    function = make()
                found = MachineCode(function.address, function)
                if (stored := _object_code(function)) is not None:
                    _write(name, stored)
            _loaded[name] = found
        return _loaded[name]
