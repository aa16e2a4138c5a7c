"""The ratings of each subject, with the class summed out."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from ....studies.designs.categorical.study import Categorical
from ....studies.study import MISSING, Array, input_order
from ...inference.likelihood import Likelihood
from ...tensors import Tensor

RULED_OUT = -1e4


class Ratings(Likelihood):
    """A slot is a test; or, where ratings are repeated or sparse, a subject's next rating."""

    def __init__(self, study: Categorical) -> None:
        self.study = study
        self.counts = study.counts
        self.classes = study.classes
        results = study.results
        owner, cell = results.of(np.arange(len(self.counts)))
        slot = results.test[cell]
        if results.by_test.max() > 1 or results.by_test.nnz < np.prod(results.by_test.shape) / 2:
            slot = np.arange(len(cell)) - study.starts[owner]
            self.dims = ("subject", "rating")
        else:
            self.dims = "subject", "rater"
        self.outcomes = np.full((len(self.counts), slot.max() + 1), MISSING, dtype=np.int8)
        self.outcomes[owner, slot] = results.category[cell]
        self.test = np.zeros(self.outcomes.shape, dtype=np.int32)
        self.test[owner, slot] = results.test[cell]
        if study._rule:  # A prediction may fill a slot that is empty here, so each needs its test.
            table = study._rating_table
            given = table.rating != MISSING
            borrowed = table.filled(np.arange(len(self.counts)), np.random.default_rng(0))
            self.test = table.rater[np.where(given, table.rating, borrowed)]
            self.outcomes = np.where(given, results.category[cell][table.rating], MISSING)
            self.outcomes = self.outcomes.astype(np.int8)
            if self.test.shape[1] != len(study.tests) or not table.regular.all():
                self.dims = "subject", "rating"

    @cached_property
    def units(self) -> Array:
        return input_order(self.study.rows, self.counts)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        study = self.study
        known = self.study.known[unit, None]
        cell = study.results.first[self.test[unit]] + outcomes
        return {
            "cell": np.where(outcomes == MISSING, study.results.size, cell),
            "group": study.group[unit] * (study.classes > 1),
            "allowed": RULED_OUT * ((known != MISSING) & (known != np.arange(study.classes))),
        }

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        # The last row is for no result.
        log_chance = pt.concatenate([pt.log(parameters["chance"].T), pt.zeros((1, self.classes))])
        results = log_chance[data["cell"]].sum(axis=1)
        return parameters["log_share"][data["group"]] + data["allowed"] + results

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        study = self.study
        units = self.units
        bounds = np.exp(parameters["log_share"]).cumsum(axis=1)[
            study.group[units] * (study.classes > 1), :-1
        ]
        state = (rng.random((len(units), 1)) > bounds).sum(axis=1)
        state = np.where(study.known[units] == MISSING, state, study.known[units])
        tests = self.test[units]
        cell = study.results.draw(
            parameters["chance"], state.repeat(tests.shape[1]), tests.ravel(), rng
        )
        cell = cell.reshape(tests.shape)
        kept = self.outcomes[units] != MISSING
        if study._rule:
            kept = study.as_recorded(cell, state, units, rng)[:, :-1]
        return np.where(kept, study.results.category[cell], MISSING)
