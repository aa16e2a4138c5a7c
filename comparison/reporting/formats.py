"""Tables as text. Labels stay labels: nothing in a cell is read as markup or as a formula."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.results.numbers import number
from ...studies.results.outputs import is_formula
from .blocks import Table
from .latex import latex_text


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with any named index as ordinary columns."""
    named = [name for name in table.index.names if name is not None]
    return table.reset_index(allow_duplicates=True) if named else table


def as_text(column: pd.Series) -> pd.Series:
    """Values of one kind, as they are printed. Counts have no decimals."""
    if pd.api.types.is_bool_dtype(column):
        return column.map({True: "yes", False: "no"})
    if not pd.api.types.is_numeric_dtype(column):
        return column.astype(object).where(column.notna(), "–").map(str)
    size = column.abs()[np.isfinite(column)]
    decimals = 0 if (size == size.round()).all() else 3
    return column.astype(float).map(lambda value: number(value, decimals))


def readable(table: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """Headers, rows of rounded text, and which columns hold numbers."""
    columns = [column for _, column in flat(table).items()]
    numeric = [pd.api.types.is_numeric_dtype(column) for column in columns]
    rows = [list(row) for row in zip(*map(as_text, columns), strict=True)]
    return [str(column.name) for column in columns], rows, numeric


class Cells(NamedTuple):
    """A table as it is printed. `bands` has the heading that stands above some of the rows."""

    caption: str
    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    bands: dict[int, str]


def printed(table: Table) -> Cells:
    """The table for a page or for Word, cut short if it is long."""
    frame = table.frame if table.shown is None else table.shown
    caption = table.caption
    if len(frame) > table.most_rows:
        caption += f" The first {table.most_rows} of {len(frame):,} rows; an export holds them all."
    headers, rows, numeric = readable(frame.head(table.most_rows))
    if not table.banded:
        return Cells(caption, headers, rows, numeric, {})
    bands = {n: row[0] for n, row in enumerate(rows) if row[0] != (rows[n - 1][0] if n else "")}
    return Cells(caption, headers[1:], [row[1:] for row in rows], numeric[1:], bands)


def to_csv(table: pd.DataFrame, separator: str = ",") -> str:
    """Full precision. Text that a spreadsheet would run gets a leading apostrophe."""

    def defused(cell: object) -> object:
        return f"'{cell}" if is_formula(cell) else cell

    table = flat(table).rename(columns=defused)
    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(defused) for _, c in table.items()]
    return str(pd.concat(columns, axis=1).to_csv(index=False, sep=separator, lineterminator="\n"))


def to_markdown(table: pd.DataFrame) -> str:
    """A pipe table."""

    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(c.split())) for c in cells)
        return f"| {' | '.join(escaped)} |\n"

    headers, rows, numeric = readable(table)
    return "".join(map(line, [headers, ["--:" if right else "---" for right in numeric], *rows]))


def to_latex(table: pd.DataFrame) -> str:
    """A tabular that needs no package."""

    def line(cells: list[str]) -> str:
        signed = (re.sub(r"(?:(?<![\w\]-])|(?<=\de))-(?=[\d∞])", "−", cell) for cell in cells)
        return " & ".join(map(latex_text, signed)) + r" \\"

    headers, rows, numeric = readable(table)
    start = rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}"
    rule = r"\hline"
    return "\n".join([start, rule, line(headers), rule, *map(line, rows), rule, "\\end{tabular}\n"])
