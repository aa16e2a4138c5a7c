"""Binary tests that covary in pairs (Vacek 1985; Dendukuri and Joseph 2001).

    P(results | class) = P(results if independent) (1 + sum over pairs  covariance z_j z_k)

Here z is 1 / accuracy for a right result, and -1 / (1 - accuracy) for a wrong one. Each group of
linked tests has a factor of its own. A covariance is uniform between the bounds that the accuracies
allow, so the variable is its place between them.
"""

from itertools import product
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

from ....studies.accuracy import ACCURACY
from ....studies.mixture.covarying import redraw_linked
from ....studies.mixture.dependence import JointTable
from ....studies.study import MISSING, Array, Parameters
from ...inference.specification import Values
from ...tensors import Tensor
from ..part import STATES, Request, Subjects, Tensors, dimension
from .binary import BinaryTests, log_bernoulli
from .covarying_text import CovaryingText


class CovaryingTests(CovaryingText, BinaryTests):
    """Each record is one group of linked tests."""

    has_ridges = True

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        # Indicators (pair, group).
        self.in_group = np.column_stack([np.isin(range(len(self.pairs)), r.own) for r in records])
        self.supports = {"covariance_place": (0.0, 1.0)}

    def variables(self, earlier: Tensors) -> Tensors:
        taken = "pair" in pm.modelcontext(None).coords  # By the pairs of some continuous values.
        pair = dimension("test_pair" if taken else "pair", self.labels)
        state = dimension("covarying_state", [STATES[state] for state in self.states])
        place = pm.Uniform("covariance_place", 0, 1, dims=(state, pair))
        return {"covariance": self.covariances(earlier, place, pt)}

    def covariances(self, accuracy: Tensors, place: Tensor, xp: ModuleType) -> Tensor:
        """The covariances (..., class, pair) at a `place` from 0 to 1 between their bounds.

        Where pairs overlap, their own bounds are not enough. A group's values are then drawn
        towards 0 in proportion, so that the edge of its box of bounds lands where some pattern's
        chance is 0. `xp` is PyTensor for the model, and NumPy for draws.
        """
        first, second = np.array(self.pairs).T
        positive = self.priors.among(self.names).reshape(-1, len(first))
        by_class = []
        for n, state in enumerate(self.states):
            right = xp.minimum(accuracy[ACCURACY[1 - state]], 1 - 1e-12)
            a = right[..., first]
            b = right[..., second]
            most = xp.minimum(a * (1 - b), b * (1 - a))
            least = -xp.minimum(a * b, (1 - a) * (1 - b))
            lowest = least * (1.0 - positive[n])
            value = lowest + (most - lowest) * place[..., n, :]
            for group, members in zip(self.records, self.in_group.T, strict=True):
                if all(len(table.pairs) == 1 for table in group.tables):
                    continue
                losses = [self._loss(table, value, a, b) for table in group.tables]
                worst = xp.max(xp.concatenate(losses, axis=-1), axis=-1)
                worst_alone = xp.maximum(value / most, value / least)[..., group.own].max(axis=-1)
                shrink = (worst_alone + 1e-12) / (worst + 1e-12)
                value = value * (1 + (shrink[..., None] - 1) * members)
            by_class.append(value)
        return xp.stack(by_class, axis=-2)

    def _loss(self, table: JointTable, value: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """The share (..., cell) of its chance under independence that each cell loses."""
        cells = np.array(list(product((0.0, 1.0), repeat=len(table.tests))))
        loss = 0.0
        for pair in table.pairs:
            j, k = (cells[:, table.tests.index(test)] for test in self.pairs[pair])
            both = _z(j, 1 - j, a[..., pair, None]) * _z(k, 1 - k, b[..., pair, None])
            loss = loss - value[..., pair, None] * both
        return loss

    def given_class(
        self, data: Tensors, parameters: Tensors, state: int, right: Tensor, wrong: Tensor
    ) -> Tensor:
        accuracy = self.accuracy(parameters, state, data["context"], pt)
        independent = log_bernoulli(right, wrong, accuracy[..., None])[:, 0]
        if state not in self.states:
            return independent
        covariance = parameters["covariance"][self.states.index(state)]
        first, second = np.array([[self.tests.index(k) for k in pair] for pair in self.pairs]).T
        z = _z(right, wrong, accuracy)
        factor = 1 + (covariance * z[:, first] * z[:, second]) @ (1.0 * self.in_group)
        return independent + pt.log(pt.maximum(factor, 1e-14)).sum(axis=1)

    def draw_right(self, subjects: Subjects, parameters: Parameters, accuracy: Array) -> Array:
        context, state, rng = subjects
        every = self.every_test
        first_column = every.test_of.searchsorted(range(every.fixed.shape[1]))
        run = every.results[context][:, first_column] != MISSING
        right = np.zeros(run.shape, dtype=bool)
        right[:, self.tests] = rng.random(accuracy.shape) < accuracy
        for (n, d), group in product(enumerate(self.states), self.records):
            of_class = right[state == d]
            given = parameters[ACCURACY[1 - d]], parameters["covariance"][n]
            redraw_linked(of_class, run[state == d], group.tables, self.pairs, *given, rng)
            right[state == d] = of_class
        return right[:, every.test_of[self.columns]]

    def start(self, number: int, rng: np.random.Generator) -> Values:
        logits = rng.normal(-0.5, number > 0, (len(self.states), len(self.pairs)))
        return {"covariance_place": expit(logits)}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        return {"covariance": self.covariances(earlier, values["covariance_place"], np)}

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        """A covariance's bounds vary with the accuracies, so its prior is simulated."""
        rng = np.random.default_rng(0)
        size = 20_000
        accuracy = {}
        for name, known in zip(ACCURACY, self.every_test.fixed, strict=True):
            priors = self.priors.of(self.study.per_test(name))
            drawn = np.column_stack([prior.quantiles(rng.random(size)) for prior in priors])
            accuracy[name] = np.where(np.isnan(known), drawn, known)
        place = rng.random((size, len(self.states), len(self.pairs)))
        values = self.covariances(accuracy, place, np).reshape(size, -1)
        return dict(zip(self.names, np.quantile(values, shares, axis=0).T, strict=True))


def _z(right: Tensor, wrong: Tensor, accuracy: Tensor) -> Tensor:
    """It is 0 for a test that was not run, which sums that test out."""
    return right / accuracy - wrong / (1 - accuracy)


block = CovaryingTests
