"""How a result shows itself in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import Notice
from .ranking import ranked

SEPARATED = 8.0


def has_no_finite_estimate(row: pd.Series) -> bool:
    """Whether an estimate is only the large number at which a search towards infinity stopped."""
    endless = row["upper"] == np.inf if row["estimate"] > 0 else row["lower"] == -np.inf
    large = SEPARATED < abs(row["estimate"]) < np.inf
    return bool(endless and large and np.isnan(row.get("se", 0)))


def shown_estimates(table: pd.DataFrame) -> pd.Series:
    """A table's estimates, with infinity in place of any such number."""
    estimates = table["estimate"].astype(float)
    large = table[estimates.abs() > SEPARATED]
    infinite = [name for name, row in large.iterrows() if has_no_finite_estimate(row)]
    return estimates.mask(estimates.index.isin(infinite), np.copysign(np.inf, estimates))


class Summary(NamedTuple):
    """A title, a table, and the lines that follow it. An `opening` comes before the table."""

    title: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    opening: tuple[str, ...] = ()

    @property
    def lines(self) -> list[str]:
        """The notes, then the warnings, the gravest first."""
        warnings = (f"Warning [{n.code}]: {n.message}" for n in ranked(self.warnings))
        return [*self.notes, *warnings]

    def __str__(self) -> str:
        body = self.table.rename_axis(index=[None] * self.table.index.nlevels)
        text = body.to_string(float_format="{:.4f}".format, na_rep="-")
        return "\n".join([self.title, *self.opening, text, *self.lines])


class Displayed(ABC):
    """A result that prints as its summary."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        summary = self._summary()
        table = summary.table.to_html(float_format="{:.4f}".format, na_rep="–", index_names=False)
        lines = "".join(f"<p>{escape(line)}</p>" for line in summary.lines)
        title = f"<p><b>{escape(summary.title)}</b></p>"
        title += "".join(f"<p>{escape(line)}</p>" for line in summary.opening)
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{lines}</div>'
