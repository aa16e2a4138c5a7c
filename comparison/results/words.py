"""A reader's words for what the code calls by key."""

from collections.abc import Sequence


def plural(count: float, noun: str) -> str:
    """A count with its noun."""
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,.0f} {noun}{ending}"


def in_words(items: Sequence[str]) -> str:
    """Items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
