"""The scale on which each class's values are normal, and what is known of each value."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, exp10, inv_boxcox

from ..study import Array, Parameters
from ..tags import saved_as

# What is known of a value.
BELOW, EXACT, ABOVE, ABSENT = -1, 0, 1, 2
# No SD goes below this share of that of all the values.
LEAST_SD = 1e-5
BOX_COX = "box-cox"
# Each transformation and its inverse. Box-Cox has those of its power 0.
FUNCTIONS = {
    "none": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "log10": (np.log10, exp10),
    "log1p": (np.log1p, np.expm1),
    BOX_COX: (np.log, np.exp),
}
# What a value must exceed.
LEAST = {"none": -np.inf, "log": 0.0, "log10": 0.0, "log1p": -1.0, BOX_COX: 0.0}
MOST_POWER = 2.0


@saved_as("ValueScale")
@dataclass(frozen=True, kw_only=True, eq=False)
class Scale:
    """A transformation. Engines work on (transformed - centre) / spread, whatever the units.

    Box-Cox is taken in its normalised form, g ((y / g)^power - 1) / power, where g is the geometric
    mean. Means and SDs then keep their size as the power changes (Box and Cox 1964).

    Attributes
    ----------
    centre, spread, geometric_mean : (value,)
    """

    transform: str
    centre: Array
    spread: Array
    geometric_mean: Array

    @classmethod
    def of(cls, transform: str, measured: Array, weights: Array) -> "Scale":
        """The scale for some values (row, value), each with its weight or else 0."""
        plain = FUNCTIONS[transform][0](np.where(weights > 0, measured, 1))
        mean = np.average(plain, axis=0, weights=weights)
        sd = np.sqrt(np.average((plain - mean) ** 2, axis=0, weights=weights))
        if transform != BOX_COX:
            return cls(transform=transform, centre=mean, spread=sd, geometric_mean=mean * np.nan)
        pivot = np.exp(mean)
        return cls(transform=transform, centre=0 * mean, spread=pivot * sd, geometric_mean=pivot)

    @property
    def has_power(self) -> bool:
        """Whether a power is estimated."""
        return self.transform == BOX_COX

    def forward(self, measured: Array, parameters: Parameters, value: int) -> Array:
        """Points (point,) of one value, as (..., point) on the transformed scale."""
        if not self.has_power:
            return np.asarray(FUNCTIONS[self.transform][0](measured))
        pivot = self.geometric_mean[value]
        return np.asarray(pivot * boxcox(measured / pivot, parameters["power"][..., [value]]))

    def to_plain(self, transformed: Array, parameters: Parameters, value: int) -> Array:
        """Transformed points (..., point) on a scale with no parameter: for Box-Cox, the log."""
        if not self.has_power:
            return transformed
        pivot = self.geometric_mean[value]
        power = parameters["power"][..., [value]]
        # A normal has a tail that no positive value reaches. It goes to the nearest end.
        ratio = np.nan_to_num(inv_boxcox(transformed / pivot, power), nan=-1)
        ratio = np.where(ratio < 0, np.where(power > 0, 0, np.inf), ratio)
        return np.asarray(np.log(pivot * ratio.clip(1e-30, 1e30)))

    def from_plain(self, plain: Array) -> Array:
        """The same points in the assay's own units."""
        with np.errstate(over="ignore"):
            return np.asarray(FUNCTIONS[self.transform][1](plain))

    def plain(self, measured: Array) -> Array:
        """The inverse of `from_plain`."""
        return np.asarray(FUNCTIONS[self.transform][0](measured))

    def prepared(self, measured: Array) -> Array:
        """Values (..., value) for an engine: standardised or, for Box-Cox, as log(y / g)."""
        if self.has_power:
            return np.asarray(np.log(measured / self.geometric_mean))
        return np.asarray((self.plain(measured) - self.centre) / self.spread)

    def log_slope(self, measured: Array) -> Array:
        """The log Jacobian at each value. Box-Cox has a parameter, so a likelihood includes its."""
        if self.transform in ("none", BOX_COX):
            return np.zeros_like(measured)
        if self.transform == "log1p":
            return np.asarray(-np.log1p(measured))
        return np.asarray(-np.log(measured * (np.log(10) if self.transform == "log10" else 1)))
