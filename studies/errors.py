"""How goldless refuses input and reports trouble."""

import difflib
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

from .tags import added, saved_as

# The least share of letters that two names have in common, if one is a slip for the other.
NEAR = 0.75


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause.

    Attributes
    ----------
    column
        The column whose values are at fault, if it is known.
    """

    column: str | None = None


class WorkerLostError(RuntimeError):
    """A process that did part of the work is gone. The message says what is kept."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the results that had `finished` by then, each under a label."""

    def __init__(self, message: str, finished: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.finished = finished or {}


@contextmanager
def keeping(finished: Callable[[], Mapping[str, Any]]) -> Iterator[None]:
    """Let a Ctrl-C carry the results that have `finished`, so that a caller can save them."""
    try:
        yield
    except KeyboardInterrupt as stop:
        later = stop.finished if isinstance(stop, Interrupted) else {}
        raise Interrupted(str(stop), {**finished(), **later}) from stop


class GoldlessWarning(UserWarning):
    """The Python warning raised for each `Notice` of a result."""


@saved_as("Option")
@dataclass(frozen=True)
class Option:
    """An option that a remedy names: its keyword in Python, and perhaps the value to give it."""

    name: str
    value: str | float | bool | None = None


@saved_as("Command")
@dataclass(frozen=True)
class Command:
    """A command that a remedy names, such as "choose"."""

    name: str


# Words, between which stand the options and commands that each interface spells in its own way.
Remedy = Sequence[str | Option | Command]
Spelling = Callable[[Option | Command], str]


def in_terminal(part: Option | Command) -> str:
    """An option or a command as it is typed in a terminal."""
    if isinstance(part, Command):
        return f"goldless {part.name}"
    flag = "prior" if part.name == "priors" else part.name.replace("_", "-")
    if part.value is None or part.value is True:
        return f"--{flag}"
    return f"--no-{flag}" if part.value is False else f"--{flag} {shlex.quote(str(part.value))}"


def in_python(part: Option | Command) -> str:
    """An option or a command as it is written in Python."""
    if isinstance(part, Command):
        return f"comparison.{part.name}()"
    if part.name == "engine":
        return "mcem.fit()" if part.value == "mcem" else "models.fit()"
    return f"`{part.name}`" if part.value is None else f"{part.name}={part.value!r}"


def spelled(remedy: Remedy, spell: Spelling) -> str:
    """A remedy in the words of one interface."""
    return "".join(part if isinstance(part, str) else spell(part) for part in remedy)


@saved_as("Notice")
@dataclass(frozen=True)
class Notice:
    """One warning on a result.

    Attributes
    ----------
    code
        A name that never changes.
    message
        What was found, in words that a report can print: no flag, and no advice.
    remedy
        What to do about it, if anything. `str(notice)` gives it after the message.
    model
        Which model it concerns, in a result that has several.
    """

    code: str
    message: str
    remedy: Remedy = added("")
    model: str = added("")

    def _worded(self, spell: Spelling) -> str:
        return f"{self.message} {spelled(self.remedy, spell)}".rstrip()

    def _of(self, source: str) -> "Notice":
        """The same warning, which says whose it is."""
        return replace(self, message=f"{source}: {self.message}")

    def _of_model(self, label: str) -> "Notice":
        return replace(self._of(label), model=label)

    def __str__(self) -> str:
        return self._worded(in_python)


def announce(notices: Iterable[Notice]) -> None:
    """Raise each notice as a warning at the line that called the public function."""
    for notice in notices:
        warnings.warn(f"[{notice.code}] {notice}", GoldlessWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def plural(count: float, noun: str) -> str:
    """A count with its noun."""
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,.0f} {noun}{ending}"


def nearest(name: str, choices: Iterable[str]) -> str | None:
    """The choice that a name is a slip for, if one is near to it and nearer than the rest."""

    def likeness(choice: str) -> float:
        typed, meant = name.casefold(), choice.casefold()
        if min(len(typed), len(meant)) >= 4 and (
            meant.startswith(typed) or typed.startswith(meant)
        ):
            return NEAR
        # A long stem in common, as in sensitivity[a] and sensitivity[z], makes nothing near.
        parts = zip_longest(typed.strip("-").split("["), meant.strip("-").split("["), fillvalue="")
        return min(difflib.SequenceMatcher(None, *pair).ratio() for pair in parts)

    ranked = sorted(((likeness(choice), choice) for choice in set(choices)), reverse=True)
    (best, choice), (second, _) = [*ranked, (0.0, ""), (0.0, "")][:2]
    return choice if best >= NEAR and best > second else None


def unknown(what: str, name: str, choices: Sequence[str]) -> InputError:
    """The error for a name that is not among `choices`, with any that is near as a suggestion."""
    near = nearest(name, choices)
    hint = f" Did you mean '{near}'?" if near else ""
    return InputError(
        f"There is no {what} '{name}'.{hint} Available: {listing(choices, 12) or 'none'}."
    )


def whole_number(value: object, name: str, least: int) -> int:
    """Check an option that counts something."""
    number = value.__index__() if hasattr(value, "__index__") else None
    if number is None or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(number)
