"""One quantity across all the analyses of a study."""

import textwrap
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from ...studies.study import Study
from ..results.words import quantity_label
from . import style

# The rows are too close for a second line.
LONGEST_LABEL = 48


def across_analyses(
    estimates: pd.DataFrame, labels: list[str], name: str, study: Study, ax: Axes
) -> None:
    """A row for each of the `labels`, from `estimates` by engine, label and quantity."""
    of_name = estimates.xs(name, level=2)
    tables = {engine: of_name.loc[engine] for engine in of_name.index.unique(0)}
    style.dots(
        style.axes(ax),
        labels,
        style.by_engine(tables),
        LONGEST_LABEL,
        partial(style.shorten, length=LONGEST_LABEL),
    )
    for engine, table in tables.items():
        ax.axvline(table["estimate"].iloc[0], color=style.COLOUR[engine], linewidth=0.6, zorder=1)
    title = textwrap.fill(style.shorten(quantity_label(name, study), 60), 14)
    ax.set_title(title.replace("$", r"\$"), fontsize="small")
    ax.tick_params(labelsize="small")
    ax.locator_params(axis="x", nbins=3)
