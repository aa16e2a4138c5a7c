"""What the sampler and the mode finder need of a mixture model, gathered from its parts."""

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm

from ...studies.quantities import MAX_SCALE
from ...studies.study import Array, Design, Parameters
from ..inference.specification import Posterior, Specification, Values
from ..priors import Priors
from ..priors.chosen import Chosen
from .likelihood import Mixture
from .part import Request, Tensors
from .parts import Parts
from .specification_text import STEEPNESS as STEEPNESS
from .specification_text import MixtureText
from .tables import level_tables, nested_class_probability


class MixtureModel(MixtureText[Design], Specification[Design]):
    """A design adds its rule for the classes' labels, and its search for starts."""

    # As in `Request`.
    for_mode = False
    ignores_priors = False
    priors: Chosen

    def __init__(self, study: Design, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        self.supports = {}
        if self.priors.pooled:
            self.target_accept = 0.9
        for part in self.parts.every:
            self.supports |= part.supports
            part.tune(self)

    def build(self) -> pm.Model:
        with pm.Model() as model:
            parameters = self.parts.variables()
            self.label_classes(parameters)
            self.likelihood.observe(**parameters)
        return model

    @abstractmethod
    def label_classes(self, parameters: Tensors) -> None:
        """Add any prior that keeps the classes' labels from switching."""

    @cached_property
    def parts(self) -> Parts:
        """Those of the study's structure."""
        options = self.resolution, self.for_mode, self.ignores_priors
        return Parts(Request(self.study, self.priors, *options))

    @cached_property
    def likelihood(self) -> Mixture:
        return Mixture(self.parts)

    def __getstate__(self) -> dict[str, Any]:
        """A copy may differ, and so makes its own parts."""
        state = super().__getstate__()
        return {name: state[name] for name in state if name not in ("parts", "likelihood")}

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        quantiles = super().prior_quantiles(shares)
        for part in self.parts.every:
            quantiles |= part.prior_quantiles(shares)
        return quantiles

    def start(self, number: int, rng: np.random.Generator) -> Values:
        values: Values = {}
        for part in self.parts.every:
            values |= part.start(number, rng)
        return values

    def parameters(self, values: Values) -> Parameters:
        parameters: Parameters = {}
        if self.parts.structure.classes.count == 1:
            name, one = next(iter(self.parts.blocks[0].start(0, np.random.default_rng(0)).items()))
            draws = values[name].shape[: values[name].ndim - one.ndim]
            parameters = self.parts.classes.of_one_class(draws)
        for part in self.parts.every:
            parameters |= part.parameters(values, parameters)
        return parameters

    def integrated(self) -> Self:
        if self.for_mode or not self.parts.sites:
            return self
        other = copy(self)
        other.for_mode = True
        return other

    def flat(self) -> Specification[Design]:
        if not any(part.uses_quadrature for part in self.parts.every):
            return super().flat()
        # With sites the search makes do with few nodes, and `finer` follows it.
        resolution = Specification.resolution if self.parts.sites else MAX_SCALE
        model = type(self)(self.study, {}).resolving(resolution)
        model.for_mode = model.ignores_priors = True
        return model

    def finer(self) -> Self | None:
        return self.resolving(MAX_SCALE) if self.parts.sites else None

    def class_probability(self, by_unit: Array, values: Values) -> Array:
        return nested_class_probability(self, values) if self.likelihood.nested else by_unit

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        return level_tables(self, self.parts, posterior)
