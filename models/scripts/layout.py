"""Lines of code that stay within the page."""

import textwrap
from collections.abc import Iterable

import numpy as np

from ...studies.study import Array
from .expressions import number

WIDTH = 100
# What stands for a space at which a line must not break.
GLUE = "\0"


def comment(text: str, indent: str = "") -> list[str]:
    """A paragraph after #."""
    return textwrap.wrap(text, WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")


def filled(items: Iterable[str], indent: str) -> list[str]:
    """As many `items` on each line as will fit. None is broken."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) < WIDTH:
            lines[-1] += f" {item}"
        else:
            lines.append(indent + item)
    return lines


def listed(start: str, items: list[str], end: str, indent: str = "") -> list[str]:
    """A list between its `start` and its `end`, on one line if it fits."""
    line = f"{indent}{start}{', '.join(items)}{end}"
    if len(line) <= WIDTH:
        return [line]
    separated = [f"{item}," for item in items[:-1]] + items[-1:]
    return [indent + start, *filled(separated, indent + "    "), indent + end]


def broken(formula: str, indent: str) -> list[str]:
    """A long formula, broken before its operators, or else after its commas."""
    for mark in (" + ", " - ", " * ", " / "):
        formula = formula.replace(mark, f"{GLUE}{mark.lstrip()}")
    terms = formula.replace(", ", f",{GLUE}").split(GLUE)
    pieces = [""]
    for term in terms:  # An array's indices stay together.
        if pieces[-1].count("[") > pieces[-1].count("]"):
            pieces[-1] += f" {term}"
        else:
            pieces.append(term)
    return filled(pieces[1:], indent)


def numbers(values: Array) -> list[str]:
    """An array's entries, row by row. A matrix that is nearly singular needs more digits."""
    digits = 6
    if values.ndim == 2 and len(values) == values.shape[1]:
        digits += int(np.log10(min(np.linalg.cond(values), 1e10)))
    # Rounding error stands where a 0 belongs.
    noise = 1e-12 * np.abs(values).max(axis=-1, keepdims=True) if values.ndim == 2 else 0
    return [number(value, digits) for value in np.where(np.abs(values) < noise, 0, values).ravel()]


def is_evenly_spaced(values: Array) -> bool:
    """Whether a long vector is a grid, which its ends and its length describe."""
    return values.ndim == 1 and len(values) > 8 and np.ptp(np.diff(values)) < 1e-12 < np.ptp(values)
