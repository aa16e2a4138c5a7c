"""Keywords arrive as Python values or as the command's text; this accepts both."""

import math
import re
import shlex
from collections.abc import Container, Iterable, Mapping
from typing import Any

from .errors import InputError, listing

Names = str | Iterable[str]
Numbers = str | float | Iterable[str | float]
# An equals sign that is no part of a comparison such as <=.
ASSIGNS = r"(?<![<>!])="


def as_names(value: object) -> tuple[str, ...]:
    """Split comma-separated text, or pass a sequence through."""
    if value is None:
        return ()
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(",") if part.strip())
    if isinstance(value, Iterable):
        return tuple(str(item).strip() for item in value)
    return (str(value),)


def as_number(value: object, option: str) -> float:
    """One finite number."""
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{option} takes numbers, not '{value}'.")
    return number


def as_numbers(value: object, option: str) -> tuple[float, ...]:
    """Several finite numbers."""
    return tuple(as_number(item, option) for item in as_names(value))


def as_probability(value: object, option: str) -> float:
    """A probability above 0."""
    number = as_number(value, option)
    if not 0 < number <= 1:
        raise InputError(f"{option} must be above 0 and at most 1, not {value}.")
    return number


def splits(text: str) -> list[tuple[str, str]]:
    """Every way to read NAME=VALUE, from the shortest name to the longest."""
    signs = re.finditer("=", text)
    return [(text[: sign.start()].strip(), text[sign.end() :].strip()) for sign in signs]


def split_assignment(text: str, names: Container[str] = ()) -> tuple[str, str]:
    """NAME=VALUE, where either may hold = too. The name is blank if there is none.

    It is the longest of the `names` that fits, or else all before the last sign that `ASSIGNS`.
    """
    for name, value in reversed(splits(text)):
        if name and name in names:
            return name, value
    found = re.fullmatch(rf"(.*){ASSIGNS}(.*)", text, re.S)
    return (found[1].strip(), found[2].strip()) if found else ("", text)


def as_assignments(value: Mapping[str, object] | Names | None, option: str) -> dict[str, object]:
    """A mapping, or text of the form `name=value,name=value`."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, str):
        value = re.split(r",(?![^\[]*\])", value)  # A name may hold a comma within its brackets.
    pairs = [split_assignment(item) for item in as_names(value) if item]
    if any(not name for name, _ in pairs):
        raise InputError(f"{option} takes NAME=VALUE, as in specificity[culture]=1.")
    return dict(pairs)


def as_choice(value: str, option: str, choices: Iterable[str]) -> str:
    """One of a few words."""
    if value not in choices:
        raise InputError(f"{option} must be one of {listing(choices)}, not '{value}'.")
    return value


def as_level(value: float) -> float:
    """The level of an interval."""
    if not 0 < as_number(value, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, as in 0.95, not {value}.")
    return float(value)


def command(words: list[str], options: dict[str, Any]) -> str:
    """A goldless command line. An option whose value is a list is repeated."""
    flags = [
        f"--{name.replace('_', '-')}{'' if value is True else f'={shlex.quote(str(value))}'}"
        for name, values in options.items()
        for value in (values if isinstance(values, list) else [values])
        if value is not None
    ]
    return " ".join([shlex.join(["goldless", *words]), *flags])


def as_flag(value: object) -> object:
    """An option as the command would take it."""
    if isinstance(value, Mapping):
        return ",".join(
            f"{n}={item}" for n, items in value.items() for item in as_names(items) or [""]
        )
    return value if isinstance(value, str | int | float) else ",".join(as_names(value))
