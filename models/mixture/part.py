"""What each part of a mixture model provides: its priors, its likelihood and its draws."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ...studies.study import Array, Parameters
from ..inference.specification import Specification, Values
from ..priors.chosen import Chosen
from ..priors.variables import Support
from ..tensors import Tensor
from .part_text import STATES as STATES
from .part_text import BlockText, PartText
from .part_text import Request as Request

# The model's parameters, or a part's data, by name.
Tensors = dict[str, Tensor]
# What was observed, as tables (row, column) by name.
Outcomes = dict[str, Array]


class Subjects(NamedTuple):
    """Those who get new outcomes: the `context` and the class of each, as (subject,)."""

    context: Array
    state: Array
    rng: np.random.Generator


class Part(PartText, ABC):
    """The classes, the binary tests' accuracies, a block or a level.

    A row of the data has a `context`: the study's pattern whose covariates it has.
    """

    priors: Chosen
    # Whether its likelihood depends on the request's `resolution`.
    uses_quadrature = False
    # Whether it trades off against prevalence and accuracy, along ridges that slow the sampler.
    has_ridges = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # The range, finite at both ends, of each of its variables that is not simply real.
        self.supports: dict[str, Support] = {}

    @abstractmethod
    def variables(self, earlier: Tensors) -> Tensors:
        """Add its priors to the current model, and give the parameters that follow from them.

        `earlier` has the parameters of the parts that were added before it.
        """

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """A value for each of its variables. Start 0 is central."""
        return {}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        """Its share of the study's parameters, from some draws of the variables."""
        return {}

    def tune(self, model: Specification[Any]) -> None:
        """Change any settings of the sampler or the mode finder that would not suit it."""
        if self.has_ridges:
            model.low_rank = True
            model.target_accept = 0.95
            model.mode_starts = 20

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        """Those of any priors that must be simulated."""
        return {}

    def outcomes(self) -> Outcomes:
        """Its own tables (pattern, column), which become columns of the observed variable."""
        return {}

    def covariates(self) -> list[Array]:
        """All else (pattern, ...) that its likelihood depends on."""
        return []

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        """The data that its likelihood needs of some rows."""
        return {}

    def own(self, data: Tensors) -> Tensors:
        """Its `tally`, from that of the whole model, with what all parts share."""
        prefix = self.prefixed("")
        return data | {
            key.removeprefix(prefix): data[key] for key in data if key.startswith(prefix)
        }

    def prefixed(self, key: str) -> str:
        """What an entry of its `tally` is called in that of the whole model."""
        return f"{type(self).__name__}_{key}"


class Block(BlockText, Part):
    """One kind of test."""

    @property
    def columns_are(self) -> str:
        """What the observed variable's columns are called, if this is the first block."""
        return "result"

    @abstractmethod
    def log_density(self, data: Tensors, parameters: Tensors) -> Tensor:
        """log P(its outcomes | class), as (row, class), from its `tally`."""

    @abstractmethod
    def draw(self, subjects: Subjects, parameters: Parameters) -> Outcomes:
        """New outcomes, with a row for each of the `subjects`."""


def dimension(name: str, labels: Sequence[str]) -> str:
    """Give the current model a labelled dimension."""
    pm.modelcontext(None).add_coord(name, list(labels))
    return name
