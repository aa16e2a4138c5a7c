"""Tests or raters that each have a confusion matrix (Dawid and Skene 1979).

    P(ratings | class) = prod over ratings  confusion[class, rater, category]

Each row of a matrix is uniform Dirichlet, or else the raters are pooled: see `confusion`.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ....studies.study import MISSING, Array, Parameters
from ...inference.specification import Values
from ...tensors import Tensor
from .. import confusion
from ..part import Block, Outcomes, Request, Subjects, Tensors
from .categorical_text import RatingsText


class Slots(NamedTuple):
    """Each pattern's ratings side by side: their `category` and `test`, both (pattern, slot).

    A slot is a "rater"; or, where ratings are repeated or sparse, a subject's next "rating".
    """

    category: Array
    test: Array
    called: str


class Ratings(RatingsText, Block):
    """A cell is one category of one test, and the parameter `p_result` is (class, cell)."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.matrices = confusion.by_size(self.study)
        self.supports = dict.fromkeys(self.matrices, "simplex")

    def variables(self, earlier: Tensors) -> Tensors:
        return {"p_result": confusion.matrices(self.study, self.priors, earlier)}

    def log_density(self, data: Tensors, parameters: Tensors) -> Tensor:
        no_result = pt.zeros((1, self.structure.classes.count))
        log_chance = pt.concatenate([pt.log(parameters["p_result"].T), no_result])
        return log_chance[data["cell"]].sum(axis=1)

    def draw(self, subjects: Subjects, parameters: Parameters) -> Outcomes:
        context, state, rng = subjects
        tests = self.slots.test[context]
        states = state.repeat(tests.shape[1])
        cell = self.results.draw(parameters["p_result"], states, tests.ravel(), rng)
        cell = cell.reshape(tests.shape)
        kept = self.slots.category[context] != MISSING
        if self.study._rule:
            kept = self.study.as_recorded(cell, state, context, rng)[:, :-1]
        return {"ratings": np.where(kept, self.results.category[cell], MISSING)}

    @cached_property
    def slots(self) -> Slots:
        """The ragged results as a table."""
        results = self.results
        patterns = np.arange(len(results.lengths))
        owner, cell = results.of(patterns)
        if self.study._rule:  # A prediction may fill a slot that is empty here, so each has a test.
            table = self.study._rating_table
            given = table.rating != MISSING
            borrowed = table.filled(patterns, np.random.default_rng(0))
            test = table.rater[np.where(given, table.rating, borrowed)]
            category = np.where(given, results.category[cell][table.rating], MISSING)
            regular = test.shape[1] == len(results.sizes) and table.regular.all()
            called = "rater" if regular and self._fill_a_table else "rating"
            return Slots(category.astype(np.int8), test, called)
        in_turn = np.arange(len(cell)) - results.starts[owner]
        slot = results.test[cell] if self._fill_a_table else in_turn
        category = np.full((len(patterns), slot.max() + 1), MISSING, dtype=np.int8)
        category[owner, slot] = results.category[cell]
        test = np.zeros(category.shape, dtype=np.int32)
        test[owner, slot] = results.test[cell]
        return Slots(category, test, "rater" if self._fill_a_table else "rating")

    @property
    def _fill_a_table(self) -> bool:
        by_test = self.results.by_test
        return bool(by_test.max() <= 1 and by_test.nnz >= np.prod(by_test.shape) / 2)

    @property
    def columns_are(self) -> str:
        return self.slots.called

    def outcomes(self) -> Outcomes:
        return {"ratings": self.slots.category}

    def covariates(self) -> list[Array]:
        return [self.slots.test]

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        cell = self.results.first[self.slots.test[context]] + outcomes["ratings"].astype(int)
        return {"cell": np.where(outcomes["ratings"] == MISSING, self.results.size, cell)}

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """At first each class favours its own category, or what its known members show."""
        results = self.results
        classes = self.structure.classes
        favoured = np.linspace(0, 1, classes.count)[:, None] * (results.sizes[results.test] - 1)
        weights = 1 + 6.0 * (results.category == favoured.round())
        if number:
            weights = rng.gamma(weights if number % 4 == 1 else np.ones_like(weights)) + 0.05
        members = self.structure.counts * (classes.known == np.arange(classes.count)[:, None])
        return self.values(weights + (number % 2 == 0) * (members @ results.by_cell))

    def values(self, weights: Array) -> Values:
        """The matrices whose chances are in proportion to some `weights` (class, cell)."""
        chance = self.results.normalised(weights)
        return {name: chance[:, cells] for name, (_, cells) in self.matrices.items()}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        rows = [values[name].reshape(*values[name].shape[:-2], -1) for name in self.matrices]
        return {"p_result": np.concatenate(rows, axis=-1)[..., confusion.cell_order(self.study)]}


block = Ratings
