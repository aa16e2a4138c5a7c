"""The keys of an analysis file: which there are, and what kind of value each takes."""

import datetime
import inspect
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from ...studies.errors import InputError, listing, nearest
from ...studies.reading.columns import Reading
from ...studies.registry import reader

# A key with the tables that hold it, such as ("models", "covarying", "dependent").
Key = tuple[str, ...]

MCEM: dict[str, Any] = {
    "interval": str,
    "starts": int,
    "e_step": str,
    "iterations": int,
    "algorithm": str,
    "mc_size": int,
    "resamples": int,
}
PYMC: dict[str, Any] = {
    "default_priors": str,
    "draws": int,
    "tune": int,
    "chains": int,
    "target_accept": float,
    "backend": str,
}
SETTINGS: dict[str, Any] = {"level": float, **MCEM, **PYMC}
TABLES = ("study", "priors", "models", "prior_sets", "set_aside")
TOP: dict[str, Any] = {
    "format": int,
    "design": str,
    "data": str,
    "seed": int,
    "report": str,
    "leave_out": str,
    "engine": str,
    "vary_priors": bool,
    **SETTINGS,
    **dict.fromkeys(TABLES, Mapping[str, object]),
}
IN_WORDS = {
    str: "text in quotation marks",
    list: "a list in square brackets",
    dict: "a table",
    float: "a number",
    bool: "true or false",
    int: "a whole number",
}


class PlanError(InputError):
    """A fault in an analysis, with the `key` at which it lies; or with none, if it lacks one."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(message)
        self.key = key


def study_keywords(design: str) -> dict[str, Any]:
    """The keywords of a design's function, with their types."""
    parameters = inspect.signature(reader(design)).parameters.values()
    own = {one.name: one.annotation for one in parameters if one.kind is one.KEYWORD_ONLY}
    return own | get_type_hints(Reading)


def needed_keywords(design: str) -> list[str]:
    """Those that have no default."""
    parameters = inspect.signature(reader(design)).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is p.empty]


def unknown_key(key: Key, known: Collection[str]) -> PlanError:
    """The error for a key that is not `known` in its table, with the nearest that is."""
    *tables, name = key
    where = f" in [{'.'.join(tables)}]" if tables else ""
    (closest,) = get_close_matches(name.casefold(), known, n=1, cutoff=0)
    if nearest(name, [closest]):
        hint = f"Did you mean '{closest}'?"
    else:
        hint = f"The nearest is '{closest}'. The keys are {listing(known, len(known))}."
    return PlanError(key, f"There is no key '{name}'{where}. {hint}")


def _plain(value: Any, key: Key) -> Any:
    """A value of the types that can be written back. A date is the text that spells it."""
    if isinstance(value, Mapping):
        return {str(name): _plain(item, key) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if not isinstance(value, str | int | float):
        raise PlanError(key, f"An analysis cannot hold {value!r}, which is given for '{key[-1]}'.")
    return value


def _alternatives(hint: Any) -> list[tuple[type, Any]]:
    """Each kind of value in TOML that suits a type, with the type of any items in it."""
    origin = get_origin(hint)
    if origin in (Union, UnionType):
        return [found for member in get_args(hint) for found in _alternatives(member)]
    if origin is not None and issubclass(origin, Iterable):
        return [(dict if issubclass(origin, Mapping) else list, get_args(hint)[-1])]
    return [(hint, None)] if hint in (*IN_WORDS, object) else []


def _conformed(value: Any, hint: Any) -> Any:
    """The value as that type, or else a TypeError. A number will do for a name."""
    alternatives = _alternatives(hint)
    kinds = {kind for kind, _ in alternatives}
    if object in kinds:
        return value
    for kind, of_items in alternatives:
        with suppress(TypeError):
            if kind is list and isinstance(value, list):
                return [_conformed(item, of_items) for item in value]
            if kind is dict and isinstance(value, dict):
                return {name: _conformed(item, of_items) for name, item in value.items()}
    own = _kind_of(value)
    if own not in (list, dict) and (own in kinds or (own is int and float in kinds)):
        return value
    if own in (int, float) and str in kinds:
        return str(value)
    raise TypeError


def _kind_of(value: Any) -> type:
    return next(kind for kind in IN_WORDS if isinstance(value, kind))


def checked_value(key: Key, given: Any, hint: Any) -> Any:
    """A value of the type that the library declares for it."""
    value = _plain(given, key)
    try:
        return _conformed(value, hint)
    except TypeError:
        kinds = list(dict.fromkeys(kind for kind, _ in _alternatives(hint)))
    if _kind_of(value) in kinds:
        raise PlanError(key, f"'{key[-1]}' holds an item of the wrong kind: {value}.")
    wanted = " or ".join(IN_WORDS[kind] for kind in kinds)
    raise PlanError(key, f"'{key[-1]}' takes {wanted}, not {IN_WORDS[_kind_of(value)]}.")
