"""The scale on which each class's values are normal, and what is known of each value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import boxcox, exp10, inv_boxcox

from ..study import Array, Parameters
from ..tags import added, saved_as

# How a value was reported. One that is EXACT may still have been rounded to a step.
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


def centres(intervals: Array) -> Array:
    """A point for each interval (lower and upper, ...): its middle, its one end, or else 1."""
    finite = np.isfinite(intervals)
    ends = finite.sum(axis=0)
    return np.where(ends, np.where(finite, intervals, 0).sum(axis=0) / ends.clip(1), 1.0)


@saved_as("ValueScale")
@dataclass(frozen=True, kw_only=True, eq=False)
class Scale:
    """Each value's transformation. Engines work on (transformed - centre) / spread.

    Box-Cox is taken in its normalised form, g ((y / g)^power - 1) / power, where g is the geometric
    mean. Means and SDs then keep their size as the power changes (Box and Cox 1964).

    Attributes
    ----------
    transform, mixed
        The first value's, and each one's if they differ. Read them as `transforms`.
    centre, spread, geometric_mean : (value,)
        The last is NaN but for Box-Cox.
    """

    transform: str
    centre: Array
    spread: Array
    geometric_mean: Array
    mixed: tuple[str, ...] = added(())

    @classmethod
    def of(cls, transforms: Sequence[str], intervals: Array, counts: Array) -> "Scale":
        """The scale for values that lie in `intervals` (lower and upper, row, value)."""
        weights = counts[:, None] * np.isfinite(intervals).any(axis=0)
        points = np.where(weights > 0, centres(intervals), 1)
        plain = np.column_stack([FUNCTIONS[t][0](points[:, v]) for v, t in enumerate(transforms)])
        mean = np.average(plain, axis=0, weights=weights)
        sd = np.sqrt(np.average((plain - mean) ** 2, axis=0, weights=weights))
        powered = np.array(transforms) == BOX_COX
        pivot = np.exp(np.where(powered, mean, np.nan))
        return cls(
            transform=transforms[0],
            mixed=tuple(transforms) if len(set(transforms)) > 1 else (),
            centre=np.where(powered, 0, mean),
            spread=np.where(powered, pivot * sd, sd),
            geometric_mean=pivot,
        )

    @cached_property
    def transforms(self) -> tuple[str, ...]:
        """Each value's transformation."""
        return self.mixed or (self.transform,) * len(self.centre)

    @cached_property
    def powered(self) -> list[int]:
        """The values that have a Box-Cox power, in the order of the parameter `power`."""
        return [value for value, transform in enumerate(self.transforms) if transform == BOX_COX]

    @property
    def least(self) -> Array:
        """What each value must exceed."""
        return np.array([LEAST[transform] for transform in self.transforms])

    def forward(self, measured: Array, parameters: Parameters, value: int) -> Array:
        """Points (point,) of one value, as (..., point) on the transformed scale."""
        if value not in self.powered:
            return self.plain(measured, value)
        pivot = self.geometric_mean[value]
        power = parameters["power"][..., [self.powered.index(value)]]
        return np.asarray(pivot * boxcox(measured / pivot, power))

    def to_plain(self, transformed: Array, parameters: Parameters, value: int) -> Array:
        """Transformed points (..., point) on a scale with no parameter: for Box-Cox, the log."""
        if value not in self.powered:
            return transformed
        pivot = self.geometric_mean[value]
        power = parameters["power"][..., [self.powered.index(value)]]
        # A normal has a tail that no positive value reaches. It goes to the nearest end.
        ratio = np.nan_to_num(inv_boxcox(transformed / pivot, power), nan=-1)
        ratio = np.where(ratio < 0, np.where(power > 0, 0, np.inf), ratio)
        return np.asarray(np.log(pivot * ratio.clip(1e-30, 1e30)))

    def from_plain(self, plain: Array, value: int) -> Array:
        """The same points in the assay's own units."""
        with np.errstate(over="ignore"):
            return np.asarray(FUNCTIONS[self.transforms[value]][1](plain))

    def plain(self, measured: Array, value: int) -> Array:
        """The inverse of `from_plain`."""
        return np.asarray(FUNCTIONS[self.transforms[value]][0](measured))

    def back(self, transformed: Array, parameters: Parameters, value: int) -> Array:
        """The inverse of `forward`."""
        return self.from_plain(self.to_plain(transformed, parameters, value), value)

    def prepared(self, measured: Array) -> Array:
        """Values (..., value) for an engine: standardised or, for Box-Cox, as log(y / g).

        The open end of an interval stays infinite.
        """
        finite = np.isfinite(measured)
        prepared = np.where(finite, measured, 1.0)
        for value in range(len(self.centre)):
            points = prepared[..., value]
            if value in self.powered:
                points[...] = np.log(points / self.geometric_mean[value])
            else:
                points[...] = (self.plain(points, value) - self.centre[value]) / self.spread[value]
        return np.where(finite, prepared, measured)

    def log_slope(self, measured: Array, value: int) -> Array:
        """The log Jacobian at each point. Box-Cox has a parameter, so a likelihood includes its."""
        transform = self.transforms[value]
        if transform in ("none", BOX_COX):
            return np.zeros_like(measured)
        if transform == "log1p":
            return np.asarray(-np.log1p(measured))
        return np.asarray(-np.log(measured * (np.log(10) if transform == "log10" else 1)))
