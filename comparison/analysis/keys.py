"""The keys of an analysis file: which there are, and what kind of value each takes."""

import datetime
import inspect
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from ...studies.errors import InputError, listing, nearest
from ...studies.reading.columns import Reading
from ...studies.registry import reader

# A key with the tables that hold it, such as ("models", "covarying", "dependent").
Key = tuple[str, ...]
Kinds = tuple[type, ...]

MCEM: dict[str, Kinds] = {
    "interval": (str,),
    "starts": (int,),
    "e_step": (str,),
    "iterations": (int,),
    "algorithm": (str,),
    "mc_size": (int,),
    "resamples": (int,),
}
PYMC: dict[str, Kinds] = {
    "default_priors": (str,),
    "draws": (int,),
    "tune": (int,),
    "chains": (int,),
    "target_accept": (float,),
    "backend": (str,),
}
SETTINGS: dict[str, Kinds] = {"level": (float,), **MCEM, **PYMC}
TABLES = ("study", "priors", "models", "prior_sets", "set_aside")
TOP: dict[str, Kinds] = {
    "format": (int,),
    "design": (str,),
    "data": (str,),
    "seed": (int,),
    "report": (str,),
    "leave_out": (str,),
    "engine": (str,),
    "vary_priors": (bool,),
    **SETTINGS,
    **dict.fromkeys(TABLES, (dict,)),
}
IN_WORDS = {
    str: "text in quotation marks",
    list: "a list in square brackets",
    dict: "a table",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
}


class PlanError(InputError):
    """A fault in an analysis, with the `key` at which it lies; or with none, if it lacks one."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(message)
        self.key = key


def _kinds(annotation: Any) -> Kinds:
    """What TOML can give a keyword that has this type in Python."""
    origin = get_origin(annotation)
    if origin in (Union, UnionType):
        return tuple(dict.fromkeys(kind for one in get_args(annotation) for kind in _kinds(one)))
    if origin is not None:
        return (dict,) if issubclass(origin, Mapping) else (list,)
    return () if annotation is NoneType else (annotation,)


def study_keywords(design: str) -> dict[str, Kinds]:
    """The keywords of a design's function."""
    parameters = inspect.signature(reader(design)).parameters.values()
    own = {one.name: one.annotation for one in parameters if one.kind is one.KEYWORD_ONLY}
    return {name: _kinds(hint) for name, hint in (own | get_type_hints(Reading)).items()}


def needed_keywords(design: str) -> list[str]:
    """Those that have no default."""
    parameters = inspect.signature(reader(design)).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is p.empty]


def unknown_key(key: Key, known: Collection[str]) -> PlanError:
    """The error for a key that is not `known` in its table, with the nearest that is."""
    *tables, name = key
    where = f" in [{'.'.join(tables)}]" if tables else ""
    closest = get_close_matches(name.casefold(), known, n=1, cutoff=0)
    if near := nearest(name, known):
        hint = f"Did you mean '{near}'?"
    else:
        hint = f"The nearest is '{closest[0]}'. The keys are {listing(known, len(known))}."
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


def checked_value(key: Key, value: Any, kinds: Kinds) -> Any:
    """The value as one of the `kinds`. A number will do for a name, such as that of a sheet."""
    value = _plain(value, key)
    if isinstance(value, bool):
        if bool in kinds:
            return value
    elif isinstance(value, kinds) or (isinstance(value, int) and float in kinds):
        return value
    elif isinstance(value, int | float) and str in kinds:
        return str(value)
    wanted = " or ".join(IN_WORDS[kind] for kind in kinds)
    found = next(words for kind, words in reversed(IN_WORDS.items()) if isinstance(value, kind))
    raise PlanError(key, f"'{key[-1]}' takes {wanted}, not {found}.")
