"""The pieces of a report. The page and the exports are made from the same ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ...studies.errors import Remedy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In a paragraph, this stands for the number of a table or a figure, which is not yet known.
SEE = "\ufffc"


@dataclass(frozen=True)
class Text:
    """A paragraph. `style` is "", "code", "verbatim", "warning" or a verdict.

    `see` names the table or figure that each `SEE` in the text stands for.
    """

    text: str
    lead: str = ""
    style: str = ""
    see: Sequence[str] = ()


@dataclass(frozen=True)
class Advice:
    """A box of what to do next: the one place, besides commands, in which a report has flags."""

    steps: Sequence[Remedy]
    title: str = "What to do next"


@dataclass(frozen=True)
class Items:
    """A list. On a page, one with a `fold` is closed, and shows only those words."""

    items: Sequence[str]
    fold: str = ""
    # Such a list is of references, which are never reworded.
    numbered: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A table. `name` is its file's stem, and `shown` is how the page words it, if differently."""

    name: str
    caption: str
    frame: pd.DataFrame
    shown: pd.DataFrame | None = None
    # The page cuts a longer table short. Exports hold all of it.
    most_rows: int = 140
    # Whether the headings are already a reader's, as when they are the user's own labels.
    labelled: bool = False
    # Whether other tables show all that this one holds, so that it is only exported.
    hidden: bool = False
    # Whether the first column is shown as headings, each above the rows that share it.
    banded: bool = False
    number: int = 0


@dataclass(frozen=True)
class Figure:
    """A grid of panels, each drawn by a function of its axes. `height` is a panel's, in inches."""

    name: str
    caption: str
    panels: Sequence[Callable[["Axes"], object]]
    height: float = 2.9
    columns: int = 2
    # Whether the panels have the same rows, which are then labelled only on the left.
    shared_rows: bool = False
    number: int = 0


@dataclass(frozen=True)
class Equation:
    """Some `lines` of LaTeX under one number, after the sentence that leads into them.

    `symbols` maps each symbol's LaTeX to its meaning, which like the lead is plain text.
    """

    lead: str
    lines: Sequence[str]
    symbols: Mapping[str, str]
    number: int = 0


@dataclass(frozen=True)
class Script:
    """A program, which is shown and exported exactly as it is. `name` is its file's."""

    name: str
    source: str


Block = Text | Advice | Items | Table | Figure | Equation | Script


def first_of(shown: int, total: int) -> str:
    """What a caption says of figures that are left out, if any are."""
    if total <= shown:
        return ""
    return f" These are the first {shown} of {total:,}; the exported tables hold all."


class Section(NamedTuple):
    """A heading and what stands under it."""

    title: str
    blocks: Sequence[Block]
