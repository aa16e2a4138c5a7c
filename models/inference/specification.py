"""What a design's model provides to the sampler and the mode finder."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np
import pandas as pd

from ...studies.registry import design_module
from ...studies.study import Array, Design, Parameters, Study, check_study
from ..priors import Chosen, Priors, read_priors
from .climbing import Peak
from .likelihood import Likelihood

# Model variables by name. Any leading axes, such as (draw,), run through.
Values = dict[str, Array]
Compiled = TypeVar("Compiled")
Support = tuple[Array | float, Array | float] | Literal["simplex"]


class Labelling(NamedTuple):
    """Class `profiles` (draw, class, result), their `order` by rule, and the classes `free`."""

    profiles: Array
    order: Array
    free: Array


class Posterior(NamedTuple):
    """Pooled draws in the study's terms, each unit's class probabilities, and interval tails."""

    parameters: Parameters
    class_probability: Array
    tails: tuple[float, float]
    # The free variables at evenly spaced draws.
    values: Values | None = None

    def summarise(self, draws: Array) -> dict[str, Array]:
        """The median and the interval, over the leading axis."""
        limits = np.quantile(draws, [0.5, *self.tails], axis=0)
        return dict(zip(("estimate", "lower", "upper"), limits, strict=True))


class Integrator(Protocol):
    """Modes and likelihoods with some random effects integrated out."""

    def integrate(self, x: Array, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """The marginal log-likelihood at x from `count` draws, and its standard error."""

    def highest(self, starts: list[Array], rng: np.random.Generator, aim: float | None) -> Peak:
        """The highest mode that the starts lead to, with more of them until `aim` is passed."""


class Specification(ABC, Generic[Design]):
    """One design's model, bound to a study and its priors."""

    # The range of each free variable that is not simply real.
    supports: Mapping[str, Support]
    # Potentials that only fix the labels, where `relabelled` does that after sampling.
    unsampled: tuple[str, ...] = ("likelihood",)
    # The variable that a mode must integrate out numerically, if any.
    random_effects: ClassVar[str | None] = None
    low_rank = False
    target_accept = 0.85
    mode_starts = 10
    # How many may be tried where a higher mode is known to exist.
    most_starts = 400
    # The simplices that are chances in a mixture, which `Graph.rebalanced` can climb.
    mixture_weights: tuple[str, ...] = ()
    # Whether draws are so dear that the default run is not repeated.
    costly = False
    # The largest subject scale that the quadrature nodes are spaced for.
    resolution = 2.0

    def __init__(self, study: Design, priors: Priors | None) -> None:
        self.study = study
        self.priors = Chosen(read_priors(priors, self.prior_names(), self.signed_names()))

    def __getstate__(self) -> dict[str, Any]:
        """A copy may differ, and compiled code cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_density"}

    @abstractmethod
    def prior_names(self) -> list[str]:
        """The probabilities that take a prior."""

    def signed_names(self) -> list[str]:
        """The quantities that a prior can confine to positive values."""
        return []

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        """The prior of each quantity that takes one."""
        names = self.prior_names()
        return {n: p.quantiles(shares) for n, p in zip(names, self.priors.of(names), strict=True)}

    def prior_draws(self, name: str, sample: Any) -> Array:
        """The posterior draws of what has the prior called `name`."""
        if name in self.study.quantities:
            return np.asarray(sample.quantities[:, list(self.study.quantities).index(name)])
        return np.asarray(
            sample.parameters[name.partition("[")[0]][:, self.prior_names().index(name)]
        )

    @abstractmethod
    def default_priors(self) -> dict[str, str]:
        """The other priors, in words."""

    @abstractmethod
    def build(self) -> Any:
        """The PyMC model, whose observed variable comes from `likelihood`."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood:
        """The observations, unit by unit."""

    def density(self, compile_it: Callable[[Self], Compiled]) -> Compiled:
        """The compiled model, made once."""
        if "_density" not in vars(self):
            self._density: Any = compile_it(self)
        return cast(Compiled, self._density)

    @abstractmethod
    def start(self, number: int, rng: np.random.Generator) -> Values:
        """A value for every free variable. Start 0 is central, and the sampler jitters it."""

    def bold_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """A mode that was found, with some of its values taken from a fresh start."""
        share, off_boundary = rng.choice([0.03, 0.1, 0.3, 0.6]), 10 ** rng.uniform(-2.5, -0.5)
        values = {}
        for name, fresh in self.start(int(rng.integers(1, 100)), rng).items():
            shape = np.shape(fresh)
            if self.supports.get(name) == "simplex":
                shape = (*shape[:-1], 1)
            weight = np.where(rng.random(shape) < share, 1, off_boundary)
            kept = mode[name] if name in self.supports else np.clip(mode[name], -6, 6)
            values[name] = weight * fresh + (1 - weight) * kept
        return values

    @abstractmethod
    def parameters(self, values: Values) -> Parameters:
        """The study's parameters, from the free variables."""

    def unit_counts(self) -> Array:
        """How many subjects each unit stands for."""
        return self.likelihood.counts

    def labelling(self, parameters: Parameters) -> Labelling | None:
        """What tells the classes of some draws apart, if the model lets them swap."""
        return None

    def reordered(self, values: Values, order: Array) -> Values:
        """Draws with their classes in an `order` (draw, class)."""
        return values

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        """The model's deterministic variables that the draws keep, each with its dimensions."""
        return {}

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
        """Bounds on the quantities, if neither data nor priors determine some of them."""
        return None

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        """The design's own tables."""
        return {}

    def resolving(self, scale: float) -> Self:
        """The same model with quadrature nodes for another subject scale."""
        finer = copy(self)
        finer.resolution = scale
        vars(finer).pop("likelihood", None)
        return finer


def specify(study: Study, priors: Priors | None = None) -> Specification[Any]:
    """The specification of the study's design."""
    module = design_module("models", check_study(study).design)
    specification: Specification[Any] = module.specification(study, priors)
    return specification
