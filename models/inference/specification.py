"""What a design's model provides to the sampler and the mode finder."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np
import pandas as pd
import pymc as pm

from ...studies.errors import Notice
from ...studies.options import as_choice
from ...studies.registry import design_module
from ...studies.results.fit import POOLED, Fit, default_priors_of, given_priors
from ...studies.study import Array, Design, Parameters, Study, check_study
from ..priors import UNIFORM, Priors
from ..priors.chosen import Chosen
from ..priors.distributions import Dirichlet, Prior
from ..priors.stated import CURRENT, edition_of
from ..priors.variables import Support
from ..text import RESOLUTION, ModelText, checked
from .likelihood import Likelihood
from .optimising import Maximum

# Model variables by name. Any leading axes, such as (draw,), run through.
Values = dict[str, Array]
Compiled = TypeVar("Compiled")
# Among the draws: how their classes were reordered, if the free variables could not be.
CLASS_ORDER = "class_order"
AUTO, TAPE, PYTENSOR = BACKENDS = ("auto", "tape", "pytensor")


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

    def highest(self, starts: list[Array], rng: np.random.Generator, aim: float | None) -> Maximum:
        """The highest mode that the starts lead to, with more of them until `aim` is passed."""


class Specification(ModelText[Design]):
    """One design's model, bound to a study and its priors."""

    # The range of each free variable that is not simply real.
    supports: Mapping[str, Support]
    # Potentials that only fix the labels, where `relabelled` does that after sampling.
    unsampled: tuple[str, ...] = ("likelihood",)
    # The variable that a mode must integrate out numerically, if any.
    random_effects: ClassVar[str | None] = None
    low_rank = False
    target_accept = 0.85
    # A chain starts no nearer than this to the foot of a range, as a share of that range.
    start_margin = 0.01
    # For each chain, unless the user says.
    draws = 1000
    mode_starts = 10
    # How many may be tried where a higher mode is known to exist.
    most_starts = 400
    # The simplices that are chances in a mixture, which `Graph.rebalanced` can climb. If the graph
    # normalises one again, that subtracts its number of trials from its gradient. Each name maps to
    # that number, or to 0.
    mixture_weights: Mapping[str, float] = {}
    # The most draws at which LOO evaluates the `integrated` model.
    most_revisited = 10**9
    # Whether draws are so dear that the default run is not repeated.
    costly = False
    # The largest subject scale that the quadrature nodes are spaced for.
    resolution = RESOLUTION
    # What was asked to run the model.
    backend = AUTO
    # What to say if no mode may be reported.
    refusal = (
        "No start reached a mode in which tests are positive more often in the diseased class. "
        "Check the coding of the results and any fixed values."
    )

    # The learnt SDs at which a mode is sought. Left free, they would run to 0.
    held: Mapping[str, Array] = MappingProxyType({})
    priors: Chosen
    _kind_of_priors = Chosen

    def __getstate__(self) -> dict[str, Any]:
        """A copy may differ, and compiled code cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_density"}

    def identified(self) -> bool:
        """Whether the data identify the model, with what has an informative prior as known."""
        return not self.study.refusal()

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        """Of each number whose prior was given, or is uniform."""
        priors = dict.fromkeys(self.uniform_names(), UNIFORM) | self.priors
        for row in self.prior_targets() if self.priors else ():
            if isinstance(prior := priors.get(row.name), Dirichlet):
                priors |= zip(row.entries, prior.margins(), strict=True)
        return {n: p.quantiles(shares) for n, p in priors.items() if isinstance(p, Prior)}

    def prior_draws(self, name: str, sample: Any) -> Array:
        """The posterior draws of what has the prior called `name`."""
        return np.asarray(sample.quantities[:, sample.estimates.index.get_loc(name)])

    @abstractmethod
    def build(self) -> pm.Model:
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
        """A value for each of the design's variables. Start 0 is central."""

    def chain_starts(self, seed: int) -> Callable[[np.random.Generator], Values] | None:
        """What gives each chain its start, if noise about the central one will not do."""
        return None

    def cautions(self, values: Values, seed: int) -> list[Notice]:
        """Warnings about some draws that take this model's likelihood to find."""
        return []

    def extra_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """A mode that was found, with some of its values taken from a fresh start."""
        share = rng.choice([0.03, 0.1, 0.3, 0.6])
        off_boundary = 10 ** rng.uniform(-2.5, -0.5)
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

    def class_probability(self, by_unit: Array, values: Values) -> Array:
        """Each pattern's class probabilities at some draws. Most often a unit is a pattern."""
        return by_unit

    def labelling(self, parameters: Parameters) -> Labelling | None:
        """What tells the classes of some draws apart, if the model lets them swap."""
        return None

    def reordered(self, values: Values, order: Array) -> Values:
        """Draws with their classes in an `order` (draw, class)."""
        return values

    def stranded(self, parameters: Parameters) -> bool:
        """Whether a chain's draws break the usual rule for the classes' labels, or nearly do."""
        return False

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        """The model's deterministic variables that the draws keep, each with its dimensions."""
        return {}

    def oriented(self, parameters: Parameters) -> Parameters | None:
        """A mode with its classes in their standard order, or None if it cannot be reported."""
        return parameters

    def marginal(self, prior_weight: float) -> Integrator | None:
        """What integrates the `random_effects` out, if there are any."""
        return None

    def integrated(self) -> "Specification[Design]":
        """The same model for a mode or LOO, with any effects that it samples integrated out."""
        return self

    def finer(self) -> "Specification[Design] | None":
        """The same with more quadrature nodes, if a search makes do with too few for a verdict."""
        return None

    def flat(self) -> "Specification[Design]":
        """The model whose likelihood alone gives the flat-prior mode."""
        if not (self.priors or self.priors.pooled):
            return self
        return type(self)(self.study, {}).resolving(self.resolution)

    def holding(self, held: Mapping[str, Array]) -> Self:
        """The same model, for a mode at these values of its learnt SDs."""
        other = copy(self)
        other.held = held
        return other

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


def mean_of(values: Values) -> Values:
    """The mean of some draws; of the largest set whose free variables label the classes alike."""
    alike: Any = slice(None)
    if CLASS_ORDER in values:
        _, which, counts = np.unique(
            values[CLASS_ORDER], axis=0, return_inverse=True, return_counts=True
        )
        alike = which.ravel() == counts.argmax()
    return {name: draws[alike].mean(axis=0) for name, draws in values.items()}


def specify(
    study: Study,
    priors: Priors | None = None,
    defaults: str = POOLED,
    edition: int = CURRENT,
    backend: str = AUTO,
) -> Specification[Any]:
    """The specification of the study's design, under one `edition` of the priors."""
    module = design_module("models", check_study(study).design)
    specification: Specification[Any] = module.specification(
        study, *checked(priors, defaults), edition
    )
    specification.backend = as_choice(backend, "backend", BACKENDS)
    return specification


def backend_asked(posterior: Fit) -> str:
    """The back end that was asked for a posterior, and so for all that follows from it."""
    return str(posterior.settings.get("given", {}).get("backend") or AUTO)


def specification_of(posterior: Fit, priors: Priors | None = None) -> Specification[Any]:
    """The model that a posterior came from, or the same with other `priors`."""
    settings = posterior.settings
    return specify(
        posterior.study,
        given_priors(settings) if priors is None else priors,
        default_priors_of(settings),
        edition=edition_of(settings),
        backend=backend_asked(posterior),
    )
