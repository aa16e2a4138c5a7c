"""A hash of all the code that goes into a compiled function, by which both engines cache it."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# A compiler copies these into the code, from whichever module they were imported.
CONSTANTS = (bool, int, float, complex, str, np.generic)


@cache
def fingerprint(function: Callable[..., object], options: str = "") -> str:
    """Sixteen characters that change with anything that `function` can reach by name.

    That is the code of each function of its own package that it calls, at any depth, the fields
    of each record, and the value of each constant. They are read from memory, since a file may
    have been replaced since it was imported.
    """
    package = function.__module__.partition(".")[0]
    described = [options, *_described(function, package, set())]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _described(item: Any, package: str, seen: set[object]) -> Iterator[object]:
    """Plain values that say what an item is, and what it uses."""
    item = getattr(item, "py_func", item)  # A Numba function, as the Python that it came from.
    used: list[object] = []
    if isinstance(item, CONSTANTS):
        yield item
    elif isinstance(item, np.ndarray):
        yield item.tolist()
    elif isinstance(item, tuple):
        used = list(item)
    elif isinstance(item, CodeType):
        yield item.co_code, item.co_names, item.co_varnames
        used = list(item.co_consts)
    elif isinstance(item, FunctionType | type) and item not in seen:
        seen.add(item)
        yield item.__module__, item.__qualname__, getattr(item, "_fields", ())
        if item.__module__.partition(".")[0] == package:
            used = list(inspect.get_annotations(item).values())
            used += _used_by(item, package) if isinstance(item, FunctionType) else []
    for part in used:
        yield from _described(part, package, seen)


def _used_by(function: FunctionType, package: str) -> list[object]:
    """Its code, the things that the code names, its defaults, and any twin that stands for it."""
    names = sorted(set(_names_in(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in used:  # The list grows, so that a module within a module is searched too.
        if isinstance(module, ModuleType) and module.__name__.partition(".")[0] == package:
            members = [vars(module)[name] for name in names if name in vars(module)]
            used += [m for m in members if not (isinstance(m, ModuleType) and _among(m, used))]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    twin = getattr(function, "compiled_as", None)
    return [function.__code__, *used, function.__defaults__, twin]


def _among(item: object, items: list[Any]) -> bool:
    return any(item is other for other in items)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
