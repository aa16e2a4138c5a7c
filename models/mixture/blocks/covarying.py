"""Binary tests that covary in pairs (Vacek 1985; Dendukuri and Joseph 2001).

    P(results | class) = P(results if independent) (1 + sum over pairs  covariance z_j z_k)

Here z is 1 / accuracy for a right result, and -1 / (1 - accuracy) for a wrong one. Each group of
linked tests has a factor of its own. A covariance is uniform between the bounds that the accuracies
allow, so the variable is its place between them.

In the additive form, each term is also multiplied by 1 / (2 P(result)) for each other test. A flat
prior is constant over the covariances and not over their places, so it adds the log Jacobian of the
map from one to the other.
"""

from itertools import product
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, softmax

from ....studies.accuracy import ACCURACY
from ....studies.mixture.covarying import redraw_linked
from ....studies.mixture.dependence import ADDITIVE, JointTable
from ....studies.study import MISSING, Array, Parameters
from ...inference.specification import Values
from ...tensors import Tensor
from ..part import STATES, Outcomes, Request, Subjects, Tensors, dimension
from .binary import BinaryTests, log_bernoulli
from .covarying_text import CovaryingText


class CovaryingTests(CovaryingText, BinaryTests):
    """Each record is one set of linked tests."""

    has_ridges = True

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.shape = len(self.states), len(self.groups) * len(self.pairs)
        # Indicators (pair, record).
        self.in_record = np.column_stack([np.isin(range(len(self.pairs)), r.own) for r in records])
        self.supports = {"covariance_place": (0.0, 1.0)}

    def variables(self, earlier: Tensors) -> Tensors:
        taken = "pair" in pm.modelcontext(None).coords  # By the pairs of some continuous values.
        labels = [
            f"{label};{group}" if group else label for group in self.groups for label in self.labels
        ]
        pair = dimension("test_pair" if taken else "pair", labels)
        state = dimension("covarying_state", [STATES[state] for state in self.states])
        place = pm.Uniform("covariance_place", 0, 1, dims=(state, pair))
        covariance, log_jacobian = self.covariances(earlier, place, pt)
        if self.flat:
            pm.Potential("flat_covariance", log_jacobian)
        return {"covariance": covariance}

    def _in_group(self, parameters: Tensors, state: int, group: int, xp: ModuleType) -> Tensor:
        """Every test's accuracy (..., test) in one class, at the covariates of one group."""
        accuracy = parameters[ACCURACY[1 - state]]
        for regression, position in self.regressions:
            if regression.state == state:
                covariates = regression.basis[self.record.like[group], 1:]
                shift = (parameters["slopes"][..., position] * covariates).sum(axis=-1)
                own = np.arange(self.every_test.fixed.shape[1]) == regression.test
                ratio = xp.exp(shift.clip(-30, 30)[..., None] * own)
                accuracy = accuracy * ratio / (1 - accuracy + accuracy * ratio)
        return xp.minimum(accuracy, 1 - 1e-12)

    def covariances(
        self, parameters: Tensors, place: Tensor, xp: ModuleType
    ) -> tuple[Tensor, Tensor]:
        """The covariances (..., class, group and pair), and the log Jacobian (...) of their map.

        Each is at a `place` from 0 to 1 between its bounds. `xp` is PyTensor for the model, and
        NumPy for draws.
        """
        pairs = len(self.pairs)
        positive = self.positive.reshape(self.shape)
        by_class = []
        log_jacobian = 0.0
        for n, state in enumerate(self.states):
            by_group = []
            for group in range(len(self.groups)):
                own = slice(group * pairs, (group + 1) * pairs)
                right = self._in_group(parameters, state, group, xp)
                value, stretch = self._between_bounds(
                    right, place[..., n, own], positive[n, own], xp
                )
                by_group.append(value)
                log_jacobian = log_jacobian + xp.log(stretch).sum(axis=-1)
            by_class.append(xp.concatenate(by_group, axis=-1))
        return xp.stack(by_class, axis=-2), log_jacobian

    def _between_bounds(
        self, right: Tensor, place: Tensor, positive: Array, xp: ModuleType
    ) -> tuple[Tensor, Tensor]:
        """One group's covariances (..., pair) in one class, and how far each place is stretched.

        Where pairs overlap, their own bounds are not enough. The values of linked pairs are then
        scaled together, so that the edge of their box of bounds lands where some pattern's chance
        is 0. That scaling is the same along any ray from 0, so it multiplies each one's stretch.
        """
        first, second = np.array(self.pairs).T
        a = right[..., first]
        b = right[..., second]
        room = self._of_others(2 * xp.minimum(right, 1 - right), xp)
        most = room * xp.minimum(a * (1 - b), b * (1 - a))
        least = -room * xp.minimum(a * b, (1 - a) * (1 - b))
        lowest = least * (1.0 - positive)
        value = lowest + (most - lowest) * place
        scaling = 1.0
        for record, members in zip(self.records, self.in_record.T, strict=True):
            if all(len(table.pairs) == 1 for table in record.tables):
                continue
            losses = [self._loss(table, value, right, xp) for table in record.tables]
            worst = xp.max(xp.concatenate(losses, axis=-1), axis=-1)
            worst_alone = xp.maximum(value / most, value / least)[..., record.own].max(axis=-1)
            shrink = (worst_alone + 1e-12) / (worst + 1e-12)
            scaling = scaling * (1 + (shrink[..., None] - 1) * members)
        return value * scaling, (most - lowest) * scaling

    def _of_others(self, factors: Tensor, xp: ModuleType) -> Tensor:
        """In the additive form, the product (..., pair) of the other tests' `factors`; else 1."""
        if self.record.form != ADDITIVE:
            return 1.0
        others = np.array([[k not in pair for k in self.tests] for pair in self.pairs])
        return xp.exp((xp.log(factors + 1e-300)[..., None, :] * others).sum(axis=-1))

    def _loss(self, table: JointTable, value: Tensor, right: Tensor, xp: ModuleType) -> Tensor:
        """The share (..., cell) of its chance under independence that each cell loses."""
        cells = np.array(list(product((0.0, 1.0), repeat=len(table.tests))))
        accuracy = right[..., None, np.array(table.tests)]
        z = _z(cells, 1 - cells, accuracy)
        first, second = np.array(
            [[table.tests.index(k) for k in self.pairs[n]] for n in table.pairs]
        ).T
        evened = self._of_others(_evened(cells, 1 - cells, accuracy), xp)
        covariance = value[..., None, np.array(table.pairs)]
        return -(covariance * z[..., first] * z[..., second] * evened).sum(axis=-1)

    def covariates(self) -> list[Array]:
        return [*super().covariates(), self.record.group]

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        data = super().tally(outcomes, context)
        return data | {"covariance_group": self.record.group[data["context"]]}

    def given_class(
        self, data: Tensors, parameters: Tensors, state: int, right: Tensor, wrong: Tensor
    ) -> Tensor:
        accuracy = self.accuracy(parameters, state, data["context"], pt)
        independent = log_bernoulli(right, wrong, accuracy[..., None])[:, 0]
        if state not in self.states:
            return independent
        by_group = parameters["covariance"][self.states.index(state)].reshape((-1, len(self.pairs)))
        covariance = by_group[data["covariance_group"]]
        first, second = np.array([[self.tests.index(k) for k in pair] for pair in self.pairs]).T
        z = _z(right, wrong, accuracy)
        evened = self._of_others(_evened(right, wrong, accuracy), pt)
        factor = 1 + (covariance * z[:, first] * z[:, second] * evened) @ (1.0 * self.in_record)
        return independent + pt.log(pt.maximum(factor, 1e-14)).sum(axis=1)

    def draw_right(self, subjects: Subjects, parameters: Parameters, accuracy: Array) -> Array:
        context, state, rng = subjects
        every = self.every_test
        first_column = every.test_of.searchsorted(range(every.fixed.shape[1]))
        run = every.results[context][:, first_column] != MISSING
        right = np.zeros(run.shape, dtype=bool)
        right[:, self.tests] = rng.random(accuracy.shape) < accuracy
        covariance = parameters["covariance"].reshape(len(self.states), len(self.groups), -1)
        for (n, group), record in product(np.ndindex(covariance.shape[:2]), self.records):
            rows = (state == self.states[n]) & (self.record.group[context] == group)
            own = right[rows]
            given = self._in_group(parameters, self.states[n], group, np), covariance[n, group]
            redraw_linked(own, run[rows], record.tables, self.pairs, *given, rng)
            right[rows] = own
        return right[:, every.test_of[self.columns]]

    def start(self, number: int, rng: np.random.Generator) -> Values:
        logits = rng.normal(-0.5, number > 0, self.shape)
        return {"covariance_place": expit(logits)}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        return {"covariance": self.covariances(earlier, values["covariance_place"], np)[0]}

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        """A covariance's bounds vary with the accuracies, so its prior is simulated."""
        rng = np.random.default_rng(0)
        size = 20_000
        accuracy = {}
        for name, known in zip(ACCURACY, self.every_test.fixed, strict=True):
            priors = self.priors.of(self.study.per_test(name))
            drawn = np.column_stack([prior.quantiles(rng.random(size)) for prior in priors])
            accuracy[name] = np.where(np.isnan(known), drawn, known)
        accuracy["slopes"] = np.zeros(max((at.stop for _, at in self.regressions), default=0))
        values, log_jacobian = self.covariances(accuracy, rng.random((size, *self.shape)), np)
        weights = softmax(log_jacobian * self.flat)
        quantiles = np.quantile(
            values.reshape(size, -1), shares, axis=0, weights=weights, method="inverted_cdf"
        )
        return dict(zip(self.names, quantiles.T, strict=True))


def _z(right: Tensor, wrong: Tensor, accuracy: Tensor) -> Tensor:
    """It is 0 for a test that was not run, which sums that test out."""
    return right / accuracy - wrong / (1 - accuracy)


def _evened(right: Tensor, wrong: Tensor, accuracy: Tensor) -> Tensor:
    """One half over the chance of a result. It is 1 for a test that was not run."""
    return right / (2 * accuracy) + wrong / (2 * (1 - accuracy)) + (1 - right - wrong)


block = CovaryingTests
