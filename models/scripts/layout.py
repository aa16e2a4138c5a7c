"""Lines of code that stay within the page."""

import re
import textwrap
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ...studies.study import Array
from .expressions import number

WIDTH = 100
# A space at which a line may break.
BREAK = re.compile(r"(?<=,) | (?=[-+*/] )")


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
    """A long formula, broken before its operators or after its commas."""
    return filled(_pieces(formula, WIDTH - len(indent)), indent)


def _pieces(formula: str, room: int) -> list[str]:
    """Parts that each fit a line. It is cut where it holds least tightly, as between terms."""
    tightness = {}
    for space in BREAK.finditer(formula):
        before = formula[: space.start()]
        round_, square = (before.count(pair[0]) - before.count(pair[1]) for pair in ("()", "[]"))
        depth = round_ + 3 * square  # An array's indices should stay together.
        tightness[space.start()] = (depth, not before.endswith(","), formula[space.end()] in "*/")
    if len(formula) < room or not tightness:
        return [formula]
    loosest = min(tightness.values())
    cuts = [-1, *(place for place in tightness if tightness[place] == loosest), len(formula)]
    parts = [formula[first + 1 : last] for first, last in pairwise(cuts)]
    return [piece for part in parts for piece in _pieces(part, room)]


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
