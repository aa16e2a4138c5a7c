"""How a result shows itself in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import NamedTuple

import pandas as pd

from ..errors import Notice, in_python
from .numbers import number
from .ranking import warning_lines

DECIMALS = 4
# These columns are in standard errors or in subjects, whatever the scale of the data, or have a
# range of their own. So a distance below NEGLIGIBLE from a whole number is only rounding error.
STANDARDISED = {"pull", "prior_pull", "shift", "moved", "distance", "z", "residual", "expected"}
NEGLIGIBLE = 5e-5


def without_noise(table: pd.DataFrame) -> pd.DataFrame:
    """The table with whole numbers for what is all but whole in its standardised columns."""
    table = table.copy()
    for key in table.select_dtypes("float").columns:
        if (key[-1] if isinstance(key, tuple) else key) in STANDARDISED:
            whole = table[key].round() + 0.0  # Not -0.
            table[key] = table[key].mask((table[key] - whole).abs() < NEGLIGIBLE, whole)
    return table


def _cells(table: pd.DataFrame, missing: str) -> pd.DataFrame:
    """Each number as text, with enough digits to tell the ends of its row's interval apart."""
    cells = without_noise(table).astype(object)
    for position, key in enumerate(table.columns):
        if not pd.api.types.is_float_dtype(table.dtypes.iloc[position]):
            continue
        *engine, name = key if isinstance(key, tuple) else (key,)
        beside = table[engine[0]] if engine else table
        widths = [0.0] * len(table)
        if name in ("estimate", "lower", "upper") and {"lower", "upper"} <= set(beside):
            widths = list(beside["upper"] - beside["lower"])
        cells.iloc[:, position] = [
            missing if pd.isna(value) else number(value, DECIMALS, width=width, plain=True)
            for value, width in zip(cells.iloc[:, position], widths, strict=True)
        ]
    return cells


def _in_mixed_column(value: float) -> str:
    return number(value, DECIMALS, plain=True)


def as_text(table: pd.DataFrame) -> str:
    """A table for a terminal."""
    return str(_cells(table, "-").to_string(float_format=_in_mixed_column, na_rep="-"))


class Summary(NamedTuple):
    """A title, a table, and the lines that follow it. An `opening` comes before the table."""

    title: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    opening: tuple[str, ...] = ()

    @property
    def lines(self) -> list[str]:
        """The notes, then the warnings."""
        return [*self.notes, *warning_lines(self.warnings, in_python)]

    def __str__(self) -> str:
        body = self.table.rename_axis(index=[None] * self.table.index.nlevels)
        return "\n".join([self.title, *self.opening, as_text(body), *self.lines])


class Displayed(ABC):
    """A result that prints as its summary."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        summary = self._summary()
        table = _cells(summary.table, "–").to_html(
            float_format=_in_mixed_column, na_rep="–", index_names=False
        )
        lines = "".join(f"<p>{escape(line)}</p>" for line in summary.lines)
        title = f"<p><b>{escape(summary.title)}</b></p>"
        title += "".join(f"<p>{escape(line)}</p>" for line in summary.opening)
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{lines}</div>'
