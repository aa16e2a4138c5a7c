"""Binary results that covary in pairs."""

from itertools import product

import numpy as np

from ..study import Array
from .dependence import ADDITIVE, JointTable, Sets


def _chances(cells: Array, table: JointTable, pairs: Sets, accuracy: Array, values: Array) -> Array:
    """The chance of each of the table's `cells`, in which True is a right result."""
    margins = np.where(cells, accuracy[table.tests], 1 - accuracy[table.tests])
    chances = margins.prod(axis=1)
    shares = np.full(cells.shape, 0.5) if table.form == ADDITIVE else margins
    for n in table.pairs:
        in_pair = np.isin(table.tests, pairs[n])
        sign = (2 * cells[:, in_pair] - 1).prod(axis=1)
        chances += values[n] * sign * shares[:, ~in_pair].prod(axis=1)
    return np.asarray(chances)


def redraw_linked(
    right: Array,
    run: Array,
    tables: list[JointTable],
    pairs: Sets,
    accuracy: Array,
    covariance: Array,
    rng: np.random.Generator,
) -> float:
    """Redraw one linked group's results within one class, and return the least chance of a cell.

    A subject's first table is one that holds the tests that they took. Each other table's tests
    are drawn given those that it shares, in case a testing rule calls for them.

    Parameters
    ----------
    right, run : (subject, test)
        Whether each result is right, which is changed in place, and whether the test was run.
    accuracy : (test,)
    covariance : (pair,)
    """
    first = np.argmax([run[:, table.tests].sum(axis=1) for table in tables], axis=0)
    drawn = np.zeros(right.shape, dtype=bool)
    least = 1.0
    for leading, (n, table) in product((True, False), enumerate(tables)):
        rows = np.flatnonzero((first == n) == leading)
        cells = np.array(list(product((False, True), repeat=len(table.tests))))
        chances = _chances(cells, table, pairs, accuracy, covariance)
        least = min(least, chances.min())
        position = np.ix_(rows, table.tests)
        if leading:
            right[position] = rng.choice(
                cells, len(rows), p=chances.clip(0) / chances.clip(0).sum()
            )
        else:
            clash = (drawn[position][:, None] & (right[position][:, None] != cells)).any(axis=2)
            reached = (chances.clip(1e-15) * ~clash).cumsum(axis=1)
            right[position] = cells[(rng.random((len(rows), 1)) * reached[:, -1:] > reached).sum(1)]
        drawn[position] = True
    return float(least)
