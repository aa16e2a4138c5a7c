"""The latent classes. `prevalence` gives two of them their priors, and `shares` any number."""

from abc import abstractmethod

import numpy as np
import pytensor.tensor as pt

from ...studies.study import MISSING, Array, Parameters
from ..tensors import Tensor
from .classes_text import ClassesText
from .part import Outcomes, Part, Tensors

# The log chance of a class that a known state rules out.
IMPOSSIBLE = -1e4
# Log odds are kept within this, so that no chance is rounded to 0.
MOST_LOG_ODDS = 150.0


class Classes(ClassesText, Part):
    """With clusters, its parameters must include the `log_odds` (pattern,) of the second class."""

    @abstractmethod
    def log_probability(self, data: Tensors, parameters: Tensors) -> Tensor:
        """log P(class), as (row, class), where there are no clusters."""

    @abstractmethod
    def of_one_class(self, draws: tuple[int, ...]) -> Parameters:
        """Its constant parameters at some `draws`, where one class leaves it no variable."""

    @abstractmethod
    def central_log_odds(self, parameters: Parameters) -> Array:
        """Each pattern's log odds of the second class in the median cluster, at one draw."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, parameters: Parameters, context: Array, shift: Array | float
    ) -> Array:
        """A class for each subject, whose cluster adds a `shift` to the log odds."""

    def covariates(self) -> list[Array]:
        members = self.record.members
        basis = self.record.basis if members is None else members.reshape(len(members), -1)
        return [basis, self.record.outside, self.record.sizes]

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        if (self.record.known == MISSING).all():
            return {}
        known = outcomes.get("state", self.record.known[context, None])
        return {"ruled_out": IMPOSSIBLE * ((known != MISSING) & (known != np.arange(self.count)))}


def pooled_log_odds(log_odds: Tensor, size: Tensor) -> Tensor:
    """Those that a pool of `size` individuals holds a diseased one: 1 - (1 - p)^size."""
    minus_log_healthy = size * pt.softplus(log_odds)
    return minus_log_healthy + pt.log(-pt.expm1(-minus_log_healthy))
