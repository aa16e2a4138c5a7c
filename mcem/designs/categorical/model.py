"""The categorical model: the order of its classes, and how large it is."""

from functools import cached_property

import numpy as np

from ....studies.designs.categorical.study import Categorical
from ....studies.interval_rules import (
    MOST_INFORMATION,
    MOST_PARAMETERS,
    MOST_PROFILED,
    MOST_PROFILING,
)
from ....studies.study import Array, Parameters
from ...mixture.blocks import categorical_twin
from ...mixture.model import Model


class CategoricalModel(Model):
    """theta holds the logits of every class but the first, and then the confusion matrices.

    Attributes
    ----------
    logits
        How many of theta those are.
    large
        Whether the information matrix is too large to form.
    can_profile
        Whether profiles are quick enough to be the default.
    """

    study: Categorical

    def __init__(self, study: Categorical, compiled: bool = True) -> None:
        super().__init__(study, compiled=compiled)
        self.results = study.results
        self.logits = len(self.layout.positions["logit"])
        size = self.layout.size
        work = len(study.counts) * size**2
        self.large = size > MOST_PARAMETERS or work > MOST_INFORMATION
        self.can_profile = not self.large and size <= MOST_PROFILED and work * size < MOST_PROFILING

    @cached_property
    def _ratings(self) -> categorical_twin.Data:
        return categorical_twin.data_of(self.results, self.parts.structure, self.layout.edge)

    @cached_property
    def _central(self) -> Parameters:
        return self.layout.start(True, np.random.default_rng(0))

    def pack(self, logit: Array, p_result: Array, **others: Array) -> Array:
        """The inverse of `unpack`. Any other parameter that is not given is at its start."""
        return self.layout.pack(self._central | {"logit": logit, "p_result": p_result} | others)

    def matched(self, theta: Array, pivot: Parameters | None) -> Array:
        """The point with its classes in the order that is nearest to the pivot's."""
        parameters = self.unpack(theta)
        ordered = self.study.oriented(parameters, pivot)
        return theta if ordered is parameters else self.pack(**ordered)

    def oriented(self, theta: Array) -> Array:
        """The point with its classes in their standard order."""
        return self.matched(theta, None)

    # These three are for a start or a rough refit, and so pass over any clusters.

    def posterior(self, theta: Array) -> Array:
        """Of each pattern's class, as (pattern, class)."""
        parameters = self.unpack(theta)
        chance = np.ascontiguousarray(parameters["p_result"].T)
        return categorical_twin.likelihood(parameters["logit"], chance, self._ratings)[1]

    def m_step(self, theta: Array, imputed: Array) -> Array:
        """The theta that the imputed classes (pattern, class) favour."""
        parameters = self.unpack(theta)
        logit, chance = categorical_twin.m_step(parameters["logit"], imputed, self._ratings)
        return self.pack(**parameters | {"logit": logit, "p_result": chance.T})

    def squarem(
        self, theta: Array, tolerance: float, cycles: int, counts: Array | None = None
    ) -> tuple[Array, float, float]:
        """Extrapolated exact EM: the point reached, its log-likelihood, and the gap left."""
        data = self._ratings if counts is None else self._ratings._replace(counts=counts)
        parameters = self.unpack(theta)
        chance = np.ascontiguousarray(parameters["p_result"].T)
        logit, chance, log_likelihood, gap = categorical_twin.squarem(
            parameters["logit"], chance, data, tolerance, cycles
        )
        return self.pack(**parameters | {"logit": logit, "p_result": chance.T}), log_likelihood, gap

    def p_class(self, theta: Array) -> Array:
        return self.posterior(theta) if self.twin else super().p_class(theta)
