"""What a design's model provides to the sampler and the mode finder."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import pymc as pm

from ...studies.registry import design_module
from ...studies.study import Array, Design, Parameters, Study, check_study
from ..priors import UNIFORM, Priors, read_priors
from .climbing import Peak

# Model variables by name. Any leading axes, such as (draw,), run through.
Values = dict[str, Array]
Support = tuple[Array | float, Array | float] | Literal["simplex"]


class Posterior(NamedTuple):
    """Pooled draws in the study's terms, each unit's class probabilities, and interval tails."""

    parameters: Parameters
    class_probability: Array
    tails: tuple[float, float]

    def summarise(self, draws: Array) -> dict[str, Array]:
        """The median and the interval, over the leading axis."""
        limits = np.quantile(draws, [0.5, *self.tails], axis=0)
        return dict(zip(("estimate", "lower", "upper"), limits, strict=True))


class Integrator(Protocol):
    """Modes and likelihoods with some random effects integrated out."""

    def integrate(self, x: Array, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """The marginal log-likelihood at x from `count` draws, and its standard error."""

    def highest(self, starts: list[Array], rng: np.random.Generator) -> Peak:
        """The highest mode that the starts lead to."""


class Specification(ABC, Generic[Design]):
    """One design's model, bound to a study and its priors.

    Everything that varies between like studies enters through `data`, so a model is compiled
    once. Each model has a Potential "likelihood" and a Deterministic "pointwise", with a value
    for each unit (a pattern or a subject).
    """

    # The range of each free variable that is not simply real.
    supports: ClassVar[dict[str, Support]]
    # The variable that a mode must integrate out numerically, if any.
    random_effects: ClassVar[str | None] = None
    low_rank = False
    target_accept = 0.85
    mode_starts = 10
    # Whether draws are so dear that the default run is short, and is not repeated.
    costly = False
    # The largest subject scale that the quadrature nodes are spaced for.
    resolution = 2.0

    def __init__(self, study: Design, priors: Priors | None) -> None:
        self.study = study
        self.priors = read_priors(priors, self.prior_names())

    @abstractmethod
    def prior_names(self) -> list[str]:
        """The probabilities that take a Beta prior."""

    @abstractmethod
    def default_priors(self) -> dict[str, str]:
        """The other priors, in words."""

    @abstractmethod
    def coords(self) -> dict[str, list[str]]:
        """The labels of the parameters' dimensions."""

    @abstractmethod
    def data(self) -> Values:
        """The observations and the priors' parameters."""

    def structure(self) -> tuple[object, ...]:
        """Whatever else changes the graph."""
        return ()

    @abstractmethod
    def define(self, data: dict[str, Any]) -> None:
        """Add the variables to the current `pm.Model`."""

    @abstractmethod
    def start(self, number: int, rng: np.random.Generator) -> Values:
        """A value for every free variable. Start 0 is central, and the sampler jitters it."""

    @abstractmethod
    def parameters(self, values: Values) -> Parameters:
        """The study's parameters, from the free variables."""

    @abstractmethod
    def unit_counts(self) -> Array:
        """How many subjects each entry of "pointwise" stands for."""

    def oriented(self, parameters: Parameters) -> Parameters | None:
        """A mode with its classes in their standard order, or None if it cannot be reported."""
        return parameters

    def marginal(self, prior_weight: float) -> Integrator | None:
        """What integrates the `random_effects` out, if there are any."""
        return None

    def flat(self) -> "Specification[Design]":
        """The model whose likelihood alone gives the flat-prior mode."""
        return self

    def undetermined(self, parameters: Parameters) -> tuple[Array, Array] | None:
        """Bounds on the quantities, if neither data nor priors determine them."""
        return None

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        """The design's own tables."""
        return {}

    def shapes(self, names: list[str]) -> Array:
        """The Beta parameters of `names`, with shape (2, name)."""
        priors = [self.priors.get(name, UNIFORM) for name in names]
        return np.array([[p.alpha for p in priors], [p.beta for p in priors]], dtype=float)

    def resolving(self, scale: float) -> Self:
        """The same model with quadrature nodes for another subject scale."""
        finer = copy(self)
        finer.resolution = scale
        return finer

    def key(self) -> str:
        """Equal for models that can share compiled code."""
        # PyTensor treats an axis of length 1 as broadcastable, which is part of the graph.
        single = [[length == 1 for length in np.shape(a)] for a in self.data().values()]
        return repr((type(self).__qualname__, self.coords(), self.structure(), single))

    def build(self) -> Any:
        """The PyMC model."""
        with pm.Model(coords=self.coords()) as model:
            self.define({name: pm.Data(name, array) for name, array in self.arrays().items()})
        return model

    def arrays(self) -> Values:
        """`data` in the two types that compiled code is given."""
        return {
            name: np.array(array, order="C", dtype="int32" if array.dtype.kind == "i" else float)
            for name, array in self.data().items()
        }


def beta_prior(name: str, shapes: Any, dims: str | None = None) -> Any:
    """A Beta variable whose two parameters are rows of data."""
    return pm.Beta(name, alpha=shapes[0], beta=shapes[1], dims=dims)


def specify(study: Study, priors: Priors | None = None) -> Specification[Any]:
    """The specification of the study's design."""
    module = design_module("models", check_study(study).design)
    specification: Specification[Any] = module.specification(study, priors)
    return specification
