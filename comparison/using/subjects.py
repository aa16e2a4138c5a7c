"""What each design hands over of some new subjects, and what their readers share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...studies.errors import InputError, Notice, listing
from ...studies.reading.coding import code
from ...studies.reading.columns import Reading, Source
from ...studies.reading.table import Table
from ...studies.study import MISSING, Array, Parameters, Study

TWO_CLASSES = ("healthy", "diseased")


class Subjects(NamedTuple):
    """New subjects. Those with the same results and covariates form a pattern.

    Attributes
    ----------
    pattern : (row,)
        That of each row of the `table`, or MISSING if it can have no prediction.
    joint : parameters, patterns -> (..., pattern, class)
        P(class, results), in any unit for each pattern.
    undetermined : (pattern,)
        A mask of those that the fit says nothing of.
    """

    table: Table
    classes: Sequence[str]
    pattern: Array
    joint: Callable[[Parameters, Array], Array]
    undetermined: Array | bool = False


def open_table(study: Study, data: Source, wanted: Sequence[object], given: Reading) -> Table:
    """Read new data with the fit's own codes for results, unless others are `given`."""
    reading: dict[str, Any] = {"missing": study.options.get("missing")}
    if not (given.get("positive") or given.get("negative")):
        flags = study.options.get("negative"), study.options.get("positive")
        reading["negative"], reading["positive"] = study.codes or flags
    reading |= {name: value for name, value in given.items() if value is not None}
    names = [str(name) for name in wanted if name]
    return Table(data, names, reading, optional=True)  # type: ignore[arg-type]


def present(table: Table, tests: Sequence[str]) -> list[str]:
    """The tests that have a column. The rest count as not run, with a warning."""
    found = [test for test in tests if test in table]
    if not found:
        raise InputError(
            f"The new data have no column for any of {listing(tests, 12)}. They have "
            f"{listing(table.headers, 12)}."
        )
    if absent := [test for test in tests if test not in found]:
        message = (
            f"The new data have no column for {listing(absent)}, so those results count as missing."
        )
        table.warnings.append(Notice("absent-test", message))
    return found


def read_categories(table: Table, column: str, categories: Sequence[str]) -> Array:
    """Each row's place among the `categories`, or MISSING. Any other is refused by name."""
    position = {code(label): k for k, label in enumerate(categories)}
    labels = table.value_labels(column)
    where, texts = table.distinct(column)
    unknown = MISSING - 1
    places = [
        position.get(code(labels.get(code(text), text)), position.get(code(text), unknown))
        for text in texts
    ]
    found = np.where(np.array(texts) == "", MISSING, places)[where]
    problem = f"is not among the fit's categories: {listing(categories, 20)}."
    table.refuse(
        column, found == unknown, f"{problem} If it means no result, list it in --missing."
    )
    return np.asarray(found)


def note_blank_rows(table: Table, pattern: Array) -> None:
    """Warn of the rows that get no prediction."""
    if (blank := pattern == MISSING).any():
        message = (
            f"{blank.sum():,} of {len(blank):,} rows have no prediction, because a covariate is "
            f"missing: row {listing(table.rows[blank])}."
        )
        table.warnings.append(Notice("no-prediction", message))


def like_subjects(owner: Array, kind: Array, other: Array) -> tuple[Array, Array]:
    """Patterns of subjects who have the same results, in any order.

    Parameters
    ----------
    owner, kind : (result,)
        Whose each result is, and a number for what it is.
    other : (subject,)
        A number for whatever else sets a subject apart.

    Returns
    -------
    first : (pattern,)
        One subject of each.
    pattern : (subject,)
    """
    order = np.lexsort((kind, owner))
    results = np.split(kind[order], np.searchsorted(owner[order], np.arange(1, len(other))))
    keys = [f"{rest} {own.tolist()}" for rest, own in zip(other, results, strict=True)]
    pattern = pd.factorize(np.array(keys, dtype=object))[0]
    return np.unique(pattern, return_index=True)[1], pattern


def tally(owner: Array, kind: Array, shape: tuple[int, int]) -> Any:
    """A sparse matrix (subject, kind) of how often each subject has each kind of result."""
    return sparse.csr_array((np.ones(len(owner)), (owner, kind)), shape)


def summed(tallies: Any, values: Array, axis: int) -> Array:
    """`values` with one axis, of kinds, turned into one of subjects by their sparse `tallies`."""
    moved = np.moveaxis(values, axis, 0)
    totals = tallies @ moved.reshape(len(moved), int(np.prod(moved.shape[1:])))
    return np.asarray(np.moveaxis(totals.reshape(-1, *moved.shape[1:]), 0, axis))
