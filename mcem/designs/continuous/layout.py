"""Where each parameter of a continuous study lies in theta."""

from typing import NamedTuple

import numpy as np

from ....studies.designs.continuous.spikes import is_spike
from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.scales import LEAST_SD, MOST_POWER
from ....studies.quantities import names_of
from ....studies.study import Array, Parameters
from ...engine.bounds import INSIDE, as_bounds
from ...engine.parametrisation import Parametrisation
from ..latent_class.layout import LARGEST_COEFFICIENT

# In SDs of all the values. Only a class that is wholly censored drifts so far.
FAR = 1e3
MOST_CORRELATION = 0.9999


class Normal(NamedTuple):
    """One class's parameters on the standardised scale, or their positions in theta.

    Attributes
    ----------
    mean, log_sd : (value,)
    correlation : (pair,)
    power : (value,)
        Empty, but for Box-Cox.
    """

    mean: Array
    log_sd: Array
    correlation: Array
    power: Array


class _Meaning(Parametrisation):
    def fixed_quantities(self, theta: Array) -> Array:
        """What follows from the normals is never fixed, though far out in a tail it seems so."""
        assert isinstance(self.study, Continuous)
        of_values = np.isin(self.names, names_of(self.study.of_values))
        return np.asarray(super().fixed_quantities(theta) & ~of_values)


class Layout:
    """The layout of one study's theta. What the classes share has one position.

    Attributes
    ----------
    coefficients : (coefficient,)
    rates : (class, test)
        The positions of each test's chance of a positive result.
    normals
        Those of each class's `Normal`.
    """

    def __init__(self, study: Continuous) -> None:
        self.study = study
        values = len(study.values)
        rows: list[tuple[float, float, float]] = []

        def block(count: int, lower: float, upper: float, step: float) -> Array:
            rows.extend([(lower, upper, step)] * count)
            return np.arange(len(rows) - count, len(rows))

        def by_class(shared: bool, count: int, lower: float, upper: float, step: float) -> Array:
            healthy = block(count, lower, upper, step)
            return np.stack([healthy, healthy if shared else block(count, lower, upper, step)])

        edge = INSIDE * study._least_share
        largest = 0 if study.single else LARGEST_COEFFICIENT
        self.coefficients = block(study.basis.shape[1], -largest, largest, 1.0)
        self.rates = by_class(study.single, len(study.tests), edge, 1 - edge, 0.1)
        self.means = by_class(study.single, values, -FAR, FAR, 0.5)
        shared = study.shares_spread
        self.log_sds = by_class(shared, values, np.log(LEAST_SD), np.log(FAR), 0.5)
        pairs = len(study.value_pairs)
        self.correlations = by_class(shared, pairs, -MOST_CORRELATION, MOST_CORRELATION, 0.2)
        self.powers = block(values * study.scale.has_power, -MOST_POWER, MOST_POWER, 0.3)
        self.normals = [
            Normal(self.means[d], self.log_sds[d], self.correlations[d], self.powers)
            for d in (0, 1)
        ]

        known = np.stack([1 - study.fixed[1], study.fixed[0]]).clip(edge, 1 - edge)
        for position, rate in zip(self.rates.ravel(), known.ravel().tolist(), strict=True):
            if np.isfinite(rate):
                rows[position] = (rate, rate, 0.1)
        self.size = len(rows)
        self.bounds = as_bounds(rows, study._least_share)
        self.parametrisation = _Meaning(study, self.bounds, self.unpack, self.reported)

    def normal(self, theta: Array, state: int) -> Normal:
        """One class's parameters."""
        return Normal(*(theta[positions] for positions in self.normals[state]))

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from theta (..., parameter)."""
        scale = self.study.scale
        parameters = {
            "coefficients": theta[..., self.coefficients],
            "sensitivity": theta[..., self.rates[1]],
            "specificity": 1 - theta[..., self.rates[0]],
            "mean": scale.centre + scale.spread * theta[..., self.means],
            "sd": scale.spread * np.exp(theta[..., self.log_sds]),
            "correlation": theta[..., self.correlations],
        }
        return parameters | ({"power": theta[..., self.powers]} if scale.has_power else {})

    def reported(self, theta: Array) -> Parameters:
        """The same, with an accuracy on the boundary as exactly 0 or 1."""
        parameters = self.unpack(theta)
        for name, known in zip(("sensitivity", "specificity"), self.study.fixed, strict=True):
            parameters[name] = np.where(
                np.isnan(known), self.bounds.rounded(parameters[name]), known
            )
        return parameters

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, within the bounds."""
        scale = self.study.scale
        theta = np.empty(self.size)
        theta[self.coefficients] = parameters["coefficients"]
        theta[self.rates] = 1 - parameters["specificity"], parameters["sensitivity"]
        theta[self.means] = (parameters["mean"] - scale.centre) / scale.spread
        theta[self.log_sds] = np.log(parameters["sd"] / scale.spread)
        theta[self.correlations] = parameters["correlation"]
        theta[self.powers] = parameters.get("power", ())
        return self.bounds.project(theta)

    def backwards(self, theta: Array) -> bool:
        """Whether the classes are the wrong way round."""
        return self.study.is_backwards(self.unpack(theta))

    def oriented(self, theta: Array) -> Array:
        """The point, or its mirror image if that has the classes in their standard order."""
        if self.study.symmetric and self.backwards(theta):
            return self.pack(self.study.mirrored(self.unpack(theta)))
        return theta

    def admissible(self, theta: Array) -> bool:
        """Whether a maximum is interior, with classes that can be put in order."""
        study = self.study
        parameters = self.unpack(theta)
        if is_spike(study, parameters, study.prevalence(parameters).item()):
            return False
        return study.symmetric or not study.is_backwards(parameters)
