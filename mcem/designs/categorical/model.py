"""A categorical study's steps, bound to its data.

theta holds the logits of every class but the first, and then a weight for each class and cell.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....studies.designs.categorical.study import Categorical
from ....studies.relabelling import matching_order
from ....studies.study import Array, Parameters
from ...engine.bounds import Bounds
from ...engine.newton import Expansion
from ...engine.parametrisation import Parametrisation
from ...engine.steps import Information, Steps
from . import algorithm, kernels, louis

MOST_LOGIT = 25.0
# Beyond these, in multiplications: the information matrix, and then the default profiles.
MOST_INFORMATION = 2e11
MOST_PROFILING = 2e9
# The same two limits, in parameters.
MOST_PARAMETERS = 1500
MOST_PROFILED = 200


class Model:
    """One study's data, and the algorithm's functions of the vector theta.

    Attributes
    ----------
    logits
        How many of theta those are.
    large
        Whether the information matrix is too large to form.
    can_profile
        Whether profiles are quick enough to be the default.
    """

    def __init__(self, study: Categorical) -> None:
        self.study = study
        self.results = study.results
        self.data = kernels.data_of(study)
        self.logits = (study.classes - 1) * study.basis.shape[1]
        size = self.logits + study.classes * self.results.size
        is_logit = np.arange(size) < self.logits
        self.bounds = Bounds(
            lower=np.where(is_logit, -MOST_LOGIT, self.data.edge),
            upper=np.where(is_logit, MOST_LOGIT, 2.0),
            max_step=np.where(is_logit, 2.0, 0.5),
            near=study._least_share,
        )
        self.parametrisation = Parametrisation(study, self.bounds, self.unpack, self.reported)
        work = len(study.counts) * size**2
        self.large = size > MOST_PARAMETERS or work > MOST_INFORMATION
        self.can_profile = not self.large and size <= MOST_PROFILED and work * size < MOST_PROFILING

    def blocks(self, theta: Array) -> tuple[Array, Array]:
        """The logits (..., class, term), and the weights (..., class, cell)."""
        batch = theta.shape[:-1]
        logit = np.zeros((*batch, self.study.classes, self.study.basis.shape[1]))
        logit[..., 1:, :] = theta[..., : self.logits].reshape(logit[..., 1:, :].shape)
        return logit, theta[..., self.logits :].reshape(*batch, self.study.classes, -1)

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from theta (..., parameter)."""
        logit, weights = self.blocks(theta)
        return {"logit": logit, "p_result": self.results.normalised(weights)}

    def reported(self, theta: Array) -> Parameters:
        """The same, with a chance on the boundary as exactly 0."""
        logit, weights = self.blocks(theta)
        p_result = self.results.normalised(weights * (weights > self.bounds.near / 10))
        return {"logit": logit, "p_result": p_result}

    def pack(self, logit: Array, p_result: Array) -> Array:
        """The inverse of `unpack`, held within the bounds."""
        return self.bounds.project(np.r_[(logit[1:] - logit[0]).ravel(), p_result.ravel()])

    def _reordered(self, theta: Array, order_of: Callable[[Array], Array]) -> Array:
        logit, p_result = self.unpack(theta).values()
        order = order_of(p_result)
        return theta if (np.diff(order) > 0).all() else self.pack(logit[order], p_result[order])

    def oriented(self, theta: Array) -> Array:
        """The point with its classes in their standard order."""
        return self._reordered(theta, self.study.class_order)

    def matched(self, theta: Array, pivot: Parameters) -> Array:
        """The point with its classes in the order that is nearest to the pivot's."""
        study = self.study
        profiles = study.class_profiles(pivot["p_result"])
        return self._reordered(
            theta, lambda p: matching_order(study.class_profiles(p), profiles, study.free_classes)
        )

    def _for_kernels(self, theta: Array) -> tuple[Array, Array]:
        logit, p_result = self.unpack(theta).values()
        return logit, np.ascontiguousarray(p_result.T)

    def likelihood(self, theta: Array) -> tuple[float, Array]:
        """The log-likelihood, and the posterior (pattern, class)."""
        return kernels.likelihood(*self._for_kernels(theta), self.data)

    def m_step(self, theta: Array, imputed: Array) -> Array:
        """The theta that the imputed classes favour."""
        logit, chance = kernels.m_step(self.blocks(theta)[0], imputed, self.data)
        return self.pack(logit, chance.T)

    def _tally(self, imputed: Array) -> algorithm.Tally:
        members, results = kernels.tally(imputed, self.data)
        return algorithm.Tally(members, results.T)

    def score(self, theta: Array, imputed: Array) -> Array:
        """The complete-data score."""
        return algorithm.score(*self.blocks(theta), self.study, self._tally(imputed))

    def information(self, theta: Array, posterior: Array) -> Information:
        """Louis's matrices."""
        at = louis.blocks(theta, self.data)
        missing = louis.missing_information(at, posterior, self.data)
        return Information(*louis.score_and_information(at, posterior, self.data, missing), missing)

    def expand(self, theta: Array) -> Expansion:
        """The log-likelihood with its exact derivatives."""
        return louis.expand(theta, self.data)

    def steps(self) -> Steps:
        """All of those, for the machinery."""
        e_step = partial(algorithm.e_step, self.study.counts)
        return Steps(
            self.bounds, self.likelihood, e_step, self.m_step, self.score, self.information
        )

    def squarem(
        self, theta: Array, tolerance: float, cycles: int, counts: Array | None = None
    ) -> tuple[Array, float, float]:
        """Extrapolated exact EM: the point reached, its log-likelihood, and the gap left."""
        data = self.data if counts is None else self.data._replace(counts=counts)
        logit, chance = self._for_kernels(theta)
        logit, chance, log_likelihood, gap = kernels.squarem(logit, chance, data, tolerance, cycles)
        return self.pack(logit, chance.T), log_likelihood, gap
