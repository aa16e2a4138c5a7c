"""Tests or raters with any number of categories, each with a confusion matrix in each class.

A cell is one category of one test. theta holds a weight for each class and cell, and the chances
are those weights scaled to sum to 1 within each test. Any chance can then reach 0.
"""

from functools import cached_property

import numpy as np

from ....studies.mixture.structure import Categories, Structure
from ....studies.study import Array
from ..layout import Layout, Parameter
from ..part import Density, Derivatives, Factor, Twin
from . import categorical_louis


class CategoricalTests(Factor):
    """The results are independent given the class (Dawid and Skene 1979).

    Attributes
    ----------
    positions : (class, cell)
    """

    def __init__(self, record: Categories, structure: Structure, layout: Layout) -> None:
        self.structure = structure
        self.layout = layout
        self.results = results = record.results
        shape = structure.classes.count, results.size

        def value(weights: Array) -> Array:
            return results.normalised(weights.reshape(*weights.shape[:-1], *shape))

        p_result = Parameter(
            name="p_result",
            size=shape[0] * shape[1],
            lower=layout.edge,
            upper=2.0,
            max_step=0.5,
            value=value,
            reported=lambda weights: value(weights * (weights > layout.least_share / 10)),
            start=lambda central, rng: value(rng.gamma(1.0, size=shape).ravel() + 0.01),
            shrunk=lambda chances: results.normalised(chances + 1e-3),
        )
        self.positions = layout.add(p_result).reshape(shape)

    def keys(self) -> Array:
        return np.asarray(self.results.by_cell.toarray())

    @cached_property
    def seen(self) -> Array:
        """How often each row has each cell, as (cell, row)."""
        return np.asarray(self.results.by_cell[self.rows.first].toarray().T)

    @cached_property
    def given(self) -> Array:
        """How many results each row has from each cell's test, as (cell, row)."""
        return np.asarray(self.results.totals(self.seen.T)[:, self.results.test].T)

    def density(self, theta: Array, state: int) -> Density:
        results = self.results
        positions = self.positions[state]
        weights = theta[positions]
        totals = results.totals(weights)[results.test]

        def information(subjects: Array) -> Array:
            by_cell = np.diag(self.seen @ subjects / weights**2)
            same_test = results.test[:, None] == results.test
            # The data leave each test's total free, so a curvature is added that holds it still.
            by_total = self.structure.counts.sum() - self.given @ subjects / totals**2
            return np.asarray(by_cell + same_test * by_total)

        def derivatives() -> Derivatives:
            scores = self.seen / weights[:, None] - self.given / totals[:, None]
            return Derivatives(positions, scores, information)

        return Density(np.log(weights / totals) @ self.seen, derivatives)

    def m_step(self, theta: Array, subjects: Array) -> tuple[Array, Array]:
        """Each chance is its cell's share of the test's results among the imputed class."""
        chances = self.results.normalised(subjects @ self.seen.T + 1e-200)
        return self.positions.ravel(), chances.ravel()

    def twin(self, others: list[Factor]) -> Twin | None:
        return None if others else categorical_louis.twin(self.results, self.structure, self.layout)


block = CategoricalTests
