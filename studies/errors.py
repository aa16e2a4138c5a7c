"""How goldless refuses input and reports trouble."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .tags import saved_as


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause."""


class WorkerLostError(RuntimeError):
    """A process that did part of the work is gone. The message says what is kept."""


class GoldlessWarning(UserWarning):
    """The Python warning raised for each `Notice` of a result."""


@saved_as("Notice")
@dataclass(frozen=True)
class Notice:
    """One warning on a result: a stable `code` and a plain `message`."""

    code: str
    message: str


def announce(notices: Iterable[Notice]) -> None:
    """Raise each notice as a warning at the line that called the public function."""
    for notice in notices:
        warnings.warn(f"[{notice.code}] {notice.message}", GoldlessWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def plural(count: float, noun: str) -> str:
    """A count with its noun."""
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,.0f} {noun}{ending}"


def unknown(what: str, name: str, choices: Sequence[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest as a suggestion."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    return InputError(
        f"There is no {what} '{name}'.{hint} Available: {listing(choices, 12) or 'none'}."
    )


def whole_number(value: object, name: str, least: int) -> int:
    """Check an option that counts something."""
    number = value.__index__() if hasattr(value, "__index__") else None
    if number is None or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(number)
