"""Binary tests that are independent given the class (Kang et al. 2013, equation 2).

    P(results | class) = prod over tests  accuracy^right (1 - accuracy)^wrong

A test's accuracy is its sensitivity in the diseased, and its specificity in the healthy. Their
priors are in `accuracy`, since every block of binary tests shares them.
"""

from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ....studies.accuracy import ACCURACY
from ....studies.study import MISSING, Array, Parameters, collapse
from ...tensors import Tensor
from ..part import Block, Outcomes, Request, Subjects, Tensors
from .binary_text import BinaryText


class BinaryTests(BinaryText, Block):
    """Dependent tests extend this, with their own `given_class` and `draw_right`."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        # The columns of the results that are these tests', and each one's place among the tests.
        self.columns = np.flatnonzero(np.isin(self.every_test.test_of, self.tests))
        self.test_of = [self.tests.index(test) for test in self.every_test.test_of[self.columns]]
        self.regressions = [
            (regression, position)
            for regression, position in zip(
                self.every_test.regressions, self.study.slope_positions, strict=False
            )
            if regression.test in self.tests
        ]

    def variables(self, earlier: Tensors) -> Tensors:
        return {}

    def covariates(self) -> list[Array]:
        return [regression.basis for regression, _ in self.regressions]

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        """Rows with the same results and covariates are of one kind, and share their density."""
        tallies = replace(self.every_test, results=outcomes["results"]).tallies(self.tests)
        keys = np.column_stack([*tallies, *(table[context] for table in self.covariates())])
        first, kind, _ = collapse(keys, np.ones(len(keys)))
        negative, positive = tallies[:, first]
        return {"negative": negative, "positive": positive, "context": context[first], "kind": kind}

    def accuracy(self, parameters: Tensors, state: int, context: Tensor, xp: ModuleType) -> Tensor:
        """The chance of a right result in a class, as (row or 1, test).

        Any covariates act on its logit. `xp` is PyTensor for the model, and NumPy for draws.
        """
        central = parameters[ACCURACY[1 - state]]
        accuracy = central[np.array(self.tests)][None]
        for regression, position in self.regressions:
            if regression.state == state:
                shift = (regression.basis[:, 1:] @ parameters["slopes"][position])[context]
                odds = central[regression.test] / (1 - central[regression.test])
                odds = odds * xp.exp(shift.clip(-30, 30))
                rate = (odds / (1 + odds)).clip(1e-14, 1 - 1e-14)
                accuracy = xp.where(np.equal(self.tests, regression.test), rate[:, None], accuracy)
        return accuracy

    def log_density(self, data: Tensors, parameters: Tensors) -> Tensor:
        negative, positive = data["negative"], data["positive"]
        healthy = self.given_class(data, parameters, state=0, right=negative, wrong=positive)
        diseased = self.given_class(data, parameters, state=1, right=positive, wrong=negative)
        return pt.stack([healthy, diseased], axis=1)[data["kind"]]

    def given_class(
        self, data: Tensors, parameters: Tensors, state: int, right: Tensor, wrong: Tensor
    ) -> Tensor:
        """log P(results | class) (kind,), from the counts (kind, test) of right and wrong ones."""
        accuracy = self.accuracy(parameters, state, data["context"], pt)
        return log_bernoulli(right, wrong, accuracy[..., None])[:, 0]

    def draw(self, subjects: Subjects, parameters: Parameters) -> Outcomes:
        context, state, _ = subjects
        healthy, diseased = (self.accuracy(parameters, d, context, np) for d in (0, 1))
        accuracy = np.where(state[:, None], diseased, healthy)
        right = self.draw_right(subjects, parameters, accuracy)
        results = np.full((len(state), len(self.every_test.test_of)), MISSING)
        results[:, self.columns] = right == state[:, None]
        return {"results": results}

    def draw_right(self, subjects: Subjects, parameters: Parameters, accuracy: Array) -> Array:
        """Whether each result (subject, column) is right, given the `accuracy` (subject, test)."""
        return subjects.rng.random((len(accuracy), len(self.columns))) < accuracy[:, self.test_of]


def log_bernoulli(right: Tensor, wrong: Tensor, accuracy: Tensor) -> Tensor:
    """log P(independent results), as (row, node).

    Parameters
    ----------
    right, wrong : (row, test)
        How many results of each sort.
    accuracy : (row or 1, test, node)
    """
    if accuracy.type.shape[0] == 1:
        return right @ pt.log(accuracy[0]) + wrong @ pt.log1p(-accuracy[0])
    by_test = right[..., None] * pt.log(accuracy) + wrong[..., None] * pt.log1p(-accuracy)
    return by_test.sum(axis=1)


block = BinaryTests
