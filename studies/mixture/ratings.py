"""Ragged results: each pattern's list of cells."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..study import MISSING, Array, collapse


class Results:
    """Pattern i holds `cells[starts[i]:starts[i + 1]]`. Test j has `sizes[j]` cells in a row."""

    def __init__(self, starts: Array, cells: Array, sizes: Array) -> None:
        self.starts = starts
        self.cells = cells
        self.sizes = sizes
        self.size = int(sizes.sum())
        self.lengths = np.diff(starts)
        self.first = sizes.cumsum() - sizes
        # Each cell's test, and its place among that test's categories.
        self.test = np.repeat(np.arange(len(sizes)), sizes)
        self.category = np.arange(self.size) - self.first[self.test]

    def _tallied(self, columns: Array, width: int) -> Any:
        shape = len(self.lengths), width
        matrix = sparse.csr_array((np.ones(len(columns)), columns, self.starts), shape, copy=True)
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def by_cell(self) -> Any:
        """How often each pattern has each cell."""
        return self._tallied(self.cells, self.size)

    @cached_property
    def by_test(self) -> Any:
        """How many results each pattern has from each test."""
        return self._tallied(self.test[self.cells], len(self.sizes))

    def totals(self, values: Array) -> Array:
        """Values (..., cell) summed within each test."""
        return np.add.reduceat(values, self.first, axis=-1)

    def normalised(self, weights: Array) -> Array:
        """Weights (..., cell) scaled to sum to 1 within each test."""
        return np.asarray(weights / self.totals(weights)[..., self.test])

    def of(self, patterns: Array) -> tuple[Array, Array]:
        """The results of some patterns: for each, its place in `patterns` and its cell."""
        lengths = self.lengths[patterns]
        owner = np.repeat(np.arange(len(patterns)), lengths)
        offset = self.starts[patterns] - (lengths.cumsum() - lengths)
        return owner, self.cells[offset[owner] + np.arange(len(owner))]

    def draw(self, chance: Array, classes: Array, tests: Array, rng: np.random.Generator) -> Array:
        """A cell for each result of a test in a class, from `chance` (class, cell)."""
        left = rng.random(len(tests))
        cell = self.first[tests]
        last = cell + self.sizes[tests] - 1
        for _ in range(self.sizes.max() - 1):
            left -= chance[classes, cell]
            cell = cell + ((left > 0) & (cell < last))
        return np.asarray(cell)


def patterns_of(
    subject: Array, cell: Array, counts: Array, **columns: Array | None
) -> tuple[dict[str, Any], Array]:
    """Merge like subjects, in an order that does not depend on the input's.

    Returns the data fields of `Categorical`, and each subject's pattern. `subject` and `cell` run
    over the results, and the rest over the subjects. Those with a count of 0 have no pattern. The
    `columns` are the other fields that like subjects share, such as `truth`.
    """
    shared = {name: values for name, values in columns.items() if values is not None}
    cell = cell[np.argsort(subject * (cell.max(initial=0) + 1) + cell, kind="stable")]
    lengths = np.bincount(subject, minlength=len(counts))
    begins = lengths.cumsum() - lengths
    pattern = np.full(len(counts), MISSING)
    blocks = []
    examples = []
    done = 0
    for length in np.unique(lengths[counts > 0]):
        who = np.flatnonzero((lengths == length) & (counts > 0))
        block = cell[begins[who, None] + np.arange(length)]
        keys = np.column_stack([block, *(values[who] for values in shared.values())])
        first, position, _ = collapse(keys, counts[who])
        pattern[who] = done + position
        done = done + len(first)
        blocks.append(block[first].ravel())
        examples.append(who[first])
    example = np.concatenate(examples)
    fields = {
        "starts": np.r_[0, lengths[example].cumsum()],
        "cells": np.concatenate(blocks).astype(np.int64),
        "counts": np.bincount(pattern[counts > 0], counts[counts > 0]),
    }
    return fields | {name: values[example] for name, values in shared.items()}, pattern
