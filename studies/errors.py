"""How goldless refuses input and reports trouble."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from .tags import saved_as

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
