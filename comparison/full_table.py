"""Every complete pattern of results, for judging a model when some results are missing."""

from itertools import product

import numpy as np

from ..studies.rules.rule import Rule
from ..studies.study import MISSING, Array, collapse


def _saturated(fits: Array, totals: Array, table: Array) -> Array:
    """The table that makes some incomplete patterns likeliest, by EM from a start.

    EM crawls where few subjects are verified, so its steps are extrapolated (Varadhan and Roland
    2008).
    """

    def em_step(at: Array) -> Array:
        return np.asarray(at * (totals / (fits @ at) @ fits))

    def log_likelihood(at: Array) -> float:
        return float(totals @ np.log(fits @ at))

    table = em_step(table)
    reached = log_likelihood(table)
    for _ in range(200):
        once = em_step(table)
        twice = em_step(once)
        step = once - table
        bend = twice - 2 * once + table
        reach = max(1, np.sqrt(step @ step / (bend @ bend + 1e-30)))
        leap = em_step(np.maximum(table + 2 * reach * step + reach**2 * bend, twice / 10))
        table = max(leap, twice, key=log_likelihood)
        before = reached
        reached = log_likelihood(table)
        if reached - before < 1e-4:
            break
    return table


class FullTable:
    """A cell is a complete pattern. Repeats that differ only in their order share one.

    Attributes
    ----------
    cells : (cell, column)
    orders : (cell,)
        How many orders of the repeats each cell stands for.
    """

    def __init__(self, sizes: list[int], test_of: Array) -> None:
        self.test_of = test_of
        self._ordered = np.array(list(product(*map(range, sizes))))
        arranged = self._arranged(self._ordered)
        first, self._cell_of, self.orders = collapse(arranged, np.ones(len(arranged)))
        self.cells = arranged[first]

    def _arranged(self, rows: Array) -> Array:
        """Each test's results from the highest to the lowest, and then its gaps."""
        keys = self.test_of * (rows.max() + 2) - rows
        return np.take_along_axis(rows, np.argsort(keys, axis=1, kind="stable"), axis=1)

    def _fits(self, patterns: Array) -> Array:
        """The chance (pattern, cell) that a cell's results, in random order, show each pattern."""
        rows = patterns[:, None]
        fits = 1.0 * ((rows == self._ordered) | (rows == MISSING)).all(axis=2)
        if len(self.cells) == len(self._ordered):
            return np.asarray(fits)
        starts = (self.orders.cumsum() - self.orders).astype(int)
        summed = np.add.reduceat(fits[:, np.argsort(self._cell_of)], starts, axis=1)
        return np.asarray(summed / self.orders)

    def filled(self, patterns: Array, counts: Array, expected: Array) -> tuple[Array, float]:
        """The full table that best explains some patterns, by EM, and its G² against `expected`.

        Any testing rule has the same likelihood under both tables, so it cancels from G².
        """
        first, _, totals = collapse(patterns, counts)
        fits = self._fits(patterns[first])
        complete = (patterns != MISSING).all()
        table = (
            totals @ (fits > 0) if complete else _saturated(fits, totals, expected.clip(0) + 0.01)
        )
        return table, float(2 * totals @ np.log(fits @ table / (fits @ expected).clip(1e-300)))

    def possible(
        self, rule: Rule, observed: Array, pattern: Array, expected: Array
    ) -> tuple[Array, Array, int]:
        """The patterns that a study can record, their expected counts, and how many are free.

        Parameters
        ----------
        observed : (kind, column)
            The results of one `pattern` of each kind that `kinds_of_subject` gives.
        expected : (kind, cell)
            The counts that each kind would have, were every test run.
        """
        kind, order = np.nonzero((expected / self.orders)[:, self._cell_of])
        source, rows, chance = rule.every_outcome(
            self._ordered[order], observed[kind], pattern[kind]
        )
        cell = self._cell_of[order[source]]
        rows = self._arranged(rows)
        counts = chance * expected[kind[source], cell] / self.orders[cell]
        first, _, totals = collapse(rows, counts)
        fits = self._fits(rows[first])[:, expected.any(axis=0)]
        return rows[first], totals, int(np.linalg.matrix_rank(fits.T @ fits, hermitian=True)) - 1

    def counted(self, rows: Array, patterns: Array, counts: Array) -> Array:
        """How many subjects have each of some distinct `rows`."""
        both = np.r_[rows, self._arranged(patterns)]
        _, position, totals = collapse(both, np.r_[np.zeros(len(rows)), counts])
        return np.asarray(totals[position[: len(rows)]])


def kinds_of_subject(rule: Rule, observed: Array, pattern: Array) -> tuple[Array, Array]:
    """Group some patterns by all but their results: one of each kind, and each one's kind."""
    masks = [
        condition.patterns[pattern]
        for step in rule.steps
        for condition in step.conditions
        if condition.patterns is not None
    ]
    keys = np.column_stack([rule.kept_gaps(observed[pattern]), *masks])
    first, kind, _ = collapse(keys, np.ones(len(keys)))
    return pattern[first], kind
