"""Binary tests that are independent given the class: equation 2 of Kang et al. (2013)."""

from functools import partial

import numpy as np

from ....studies.mixture.structure import Binary, Structure
from ....studies.study import Array
from ..accuracy import BinaryTests
from ..layout import Layout
from ..part import Density, Derivatives, Factor, Twin
from . import binary_twin


class IndependentTests(BinaryTests):
    """Each result is a Bernoulli trial, which is right with its test's accuracy."""

    def __init__(self, record: Binary, structure: Structure, layout: Layout) -> None:
        super().__init__(record.tests, structure, layout)

    def density(self, theta: Array, state: int) -> Density:
        accuracy = self.accuracy(theta, state)
        right = self.right[state]
        wrong = self.right[1 - state]
        log_chance = (right * np.log(accuracy) + wrong * np.log1p(-accuracy)).sum(axis=1)
        return Density(log_chance, partial(self._derivatives, accuracy, state))

    def _derivatives(self, accuracy: Array, state: int) -> Derivatives:
        """First in each accuracy or its logit, and then in the parameters, which are linear."""
        positions, test, design, is_logit = self.predictors[state]
        right = self.right[state]
        wrong = self.right[1 - state]
        error = 1 - accuracy
        score = right / accuracy - wrong / error
        weight = right / accuracy**2 + wrong / error**2
        if is_logit.any():
            score = np.where(is_logit, right * error - wrong * accuracy, score)
            weight = np.where(is_logit, (right + wrong) * accuracy * error, weight)

        def information(subjects: Array) -> Array:
            if len(design) == 1 and not is_logit.any():
                return np.diag(subjects @ weight)
            weighted = subjects[:, None] * weight[:, test] * design
            return np.asarray((weighted.T @ design) * (test[:, None] == test))

        return Derivatives(positions, (score[:, test] * design).T, information)

    def m_step(self, theta: Array, subjects: Array) -> tuple[Array, Array]:
        """An accuracy with no covariates is the share of right results among the imputed class."""
        positions = []
        values = []
        for state, predictors in enumerate(self.predictors):
            # The small counts keep a class that drew no subjects from dividing by zero.
            right = subjects[state] @ self.right[state] + 1e-12
            wrong = subjects[state] @ self.right[1 - state] + 1e-12
            has_closed_form = ~predictors.is_logit
            positions.append(predictors.positions[: len(self.tests)][has_closed_form])
            values.append((right / (right + wrong))[has_closed_form])
        return np.concatenate(positions), np.concatenate(values)

    def twin(self, others: list[Factor]) -> Twin | None:
        if others or not binary_twin.serves(self.structure):
            return None
        return binary_twin.twin(self.structure, self.layout)


block = IndependentTests
