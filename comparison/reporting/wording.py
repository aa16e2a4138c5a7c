"""A report's blocks in a reader's words. Their frames, and so the CSV files, keep the keys."""

from dataclasses import replace

import pandas as pd

from ...studies.labels import labels_of
from ...studies.results.display import without_noise
from ...studies.results.fit import METHODS
from ...studies.study import Study
from ..results.labels import group_named, in_sentence, named
from ..results.words import CRITERIA, HEADINGS, capital, prose, quantity_label
from .blocks import Advice, Block, Equation, Items, Script, Table, Text
from .formats import flat

NAMED_BY_KEY = ("name", "estimand", "quantity")
NAMED_BY_USER = (
    *("test", "tests", "rater", "first", "second", "group", "stratum", "site", "cluster"),
    *("Test", "Tests", "Rater", "Site"),
)


def _heading(key: str) -> str:
    return capital(HEADINGS.get(key, key.replace("_", " ") if key.isidentifier() else key))


def _labelled(cell: str, study: Study | None) -> str:
    """A name, a group, or a pair of names."""
    if cell in labels_of(study) or "=" not in cell:
        return labels_of(study).get(cell) or ":".join(
            named(part, study) for part in cell.split(":")
        )
    return group_named(cell, study) or cell


def _table(table: Table, study: Study | None) -> pd.DataFrame:
    shown = without_noise(flat(table.frame if table.shown is None else table.shown))
    if labels_of(study):
        for column in shown.columns.intersection(NAMED_BY_USER):
            shown[column] = [_labelled(str(cell), study) for cell in shown[column]]
        for column in shown.select_dtypes(exclude=["number", "bool"]).columns.difference(
            NAMED_BY_KEY
        ):
            shown[column] = shown[column].map(
                lambda cell: in_sentence(cell, study) if isinstance(cell, str) else cell
            )
        shown = shown.rename(columns=lambda key: named(key, study) if table.labelled else key)
    if table.labelled:
        return shown
    for column in shown.columns.intersection(NAMED_BY_KEY):
        shown[column] = [quantity_label(name, study) for name in shown[column]]
    for column, words in (("method", METHODS), ("criterion", CRITERIA)):
        if column in shown:
            shown[column] = [words.get(key, key) for key in shown[column]]
    return shown.rename(columns=lambda key: _heading(str(key)))


def worded(block: Block, study: Study | None) -> Block:
    """The block as it is shown."""
    if isinstance(block, Script):
        return block
    if isinstance(block, Advice):
        return block  # It speaks of what is typed, and so keeps the names.
    if isinstance(block, Text):
        return (
            block
            if block.style in ("code", "verbatim")
            else replace(block, text=prose(block.text, study))
        )
    if isinstance(block, Items):
        return (
            block
            if block.numbered
            else replace(block, items=[prose(item, study) for item in block.items])
        )
    if isinstance(block, Equation):
        symbols = {symbol: in_sentence(words, study) for symbol, words in block.symbols.items()}
        return replace(block, symbols=symbols)
    if isinstance(block, Table):
        block = replace(block, shown=_table(block, study))
    return replace(block, caption=prose(block.caption, study))
