"""The steps in which an assay is recorded, and the interval that each record stands for.

A titre of 160 in a doubling series stands for 160 to 320, and a whole score of 6 for 5.5 to 6.5.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...mixture.scales import ABOVE, ABSENT, BELOW, EXACT
from ...study import Array
from ...tags import saved_as

# With no flag, values are taken as exact unless the number that are distinct lies between these.
FEWEST_TO_RECOGNISE = 4
MOST_DISTINCT = 30
FACTORS = (10, 5, 4, 10**0.5, 3, 2, 2**0.5)
# In steps: the error of floating point, and that of writing a dilution of 0.125 as 0.12.
SLACK = 1e-4
NOMINAL = 0.07


@saved_as("ValueStep")
@dataclass(frozen=True)
class Step:
    """A grid of the values that can be recorded.

    Attributes
    ----------
    size
        The rounding, or the dilution factor. It is 0 for exact values, which have no grid.
    origin
        Any one point of the grid.
    nominal
        The dilutions that are written short of some digits, as 0.12 is for 0.125.
    """

    size: float = 0.0
    dilution: bool = False
    origin: float = 1.0
    nominal: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return self.size > 0

    def __str__(self) -> str:
        if self.dilution:
            return f"in a {self.size:.3g}-fold dilution series"
        return f"rounded to the nearest {self.size:g}" if self else "exact"

    def position(self, values: ArrayLike) -> Array:
        """How many steps some values lie above the origin."""
        values = np.asarray(values, dtype=float)
        if not self.dilution:
            return np.asarray((values - self.origin) / self.size)
        with np.errstate(divide="ignore"):
            steps = np.log(values.clip(0) / self.origin) / np.log(self.size)
        nominal = np.isclose(values[..., None], self.nominal, rtol=1e-9, atol=0).any(axis=-1)
        return np.asarray(np.where(nominal, steps.round(), steps))

    def at(self, position: ArrayLike) -> Array:
        """The inverse of `position`."""
        steps = np.asarray(position, dtype=float)
        if not self.dilution:
            return np.asarray(self.origin + self.size * steps)
        with np.errstate(over="ignore"):
            return np.asarray(self.origin * self.size**steps)

    @property
    def overhang(self) -> float:
        """How much of a record's step lies above the record."""
        return 1.0 if self.dilution else 0.5

    def top(self, values: ArrayLike) -> Array:
        """The true value below which the record is at most each of some `values`."""
        if not self:
            return np.asarray(values)
        return self.at(np.floor(self.position(values) + SLACK) + self.overhang)

    def bottom(self, values: ArrayLike) -> Array:
        """The true value above which the record is at least each of some `values`."""
        if not self:
            return np.asarray(values)
        return self.at(np.ceil(self.position(values) - SLACK) + self.overhang - 1)

    def recorded(self, true: ArrayLike) -> Array:
        """What is recorded of some true values."""
        if not self:
            return np.asarray(true)
        return self.at(np.floor(self.position(true) + 1 - self.overhang))

    def next(self, values: ArrayLike, side: ArrayLike) -> Array:
        """The records just above some others, where the `side` is 1, or else just below."""
        if not self:
            return np.asarray(np.nextafter(values, np.multiply(side, np.inf)))
        return self.at(self.position(values) + side)

    def holds(self, values: Array, tolerance: float = SLACK) -> Array:
        """A mask of the values that lie on the grid."""
        if not self:
            return np.ones(values.shape, dtype=bool)
        position = self.position(values)
        return np.isclose(position, position.round(), rtol=0, atol=tolerance)

    def through(self, points: Array, counts: Array) -> "Step":
        """The grid through the most of some distinct values; in a tie, through the greatest."""
        if not (self and len(points)):
            return self
        commonest = points[np.argsort(-counts, kind="stable")[:MOST_DISTINCT]].tolist()
        grids = [replace(self, origin=origin) for origin in sorted(commonest, reverse=True)]
        grid = max(grids, key=lambda grid: grid.holds(points).sum())
        nominal = points[self.dilution & grid.holds(points, NOMINAL) & ~grid.holds(points)]
        return replace(grid, nominal=tuple(nominal.tolist()))


def read_step(text: str) -> Step:
    """A step as --steps spells it."""
    if text == "none":
        return Step()
    dilution = text[:1] in ("x", "X", "×")
    try:
        size = float(text[dilution:])
    except ValueError:
        size = np.nan
    if not dilution < size < np.inf:
        raise InputError(
            "--steps takes a dilution factor above 1 such as x2, a rounding such as 1 or 0.1, or "
            f"none; not '{text}'."
        )
    return Step(size, dilution)


def recognised(points: Array, counts: Array) -> Step:
    """The step that some distinct values show, with how many subjects have each."""
    if not FEWEST_TO_RECOGNISE <= len(points) <= MOST_DISTINCT or counts.max() < 2:
        return Step()
    titres, weights = points[points > 0], counts[points > 0]
    for factor in FACTORS if points[1] >= 0 else ():
        series = Step(float(factor), dilution=True).through(titres, weights)
        held = series.holds(titres)
        steps = len(np.unique(series.position(titres[held]).round()))
        # A slip of the pen must not hide a series. The reader then names it.
        if (
            steps >= max(FEWEST_TO_RECOGNISE, 0.75 * len(titres))
            and weights @ held >= 0.9 * weights.sum()
        ):
            return series
    gaps = np.diff(points)
    rounding = Step(float(f"{gaps.min():.6g}")).through(points, counts)
    # A few values with many digits lie on a fine grid too, but seldom side by side.
    crowded = np.median(gaps) < 1.6 * rounding.size
    return rounding if crowded and rounding.holds(points).all() else Step()


def intervals(measured: Array, status: Array, steps: Sequence[Step], least: Array) -> Array:
    """The true values that some records (row, value) allow, as (lower and upper, row, value).

    A lower end at or below the `least` (value,) that the transformation takes is open.
    """
    lower = np.column_stack([step.bottom(x) for step, x in zip(steps, measured.T, strict=True)])
    upper = np.column_stack([step.top(x) for step, x in zip(steps, measured.T, strict=True)])
    lower = np.where(np.isin(status, (BELOW, ABSENT)) | (lower <= least), -np.inf, lower)
    upper = np.where(np.isin(status, (ABOVE, ABSENT)), np.inf, upper)
    return np.array([lower, upper])


def censored(measured: Array, status: Array, limits: Array) -> tuple[Array, Array]:
    """The values and their status, with any at or beyond the `limits` (2, value) censored there."""
    lower, upper = limits
    below = np.isin(status, (EXACT, BELOW)) & (measured <= lower)
    above = np.isin(status, (EXACT, ABOVE)) & (measured >= upper)
    measured = np.select([below, above, status == ABSENT], [lower, upper, 1.0], measured)
    return measured, np.select([below, above], [BELOW, ABOVE], status).astype(np.int8)


def as_reported(
    true: Array, absent: Array, steps: Sequence[Step], limits: Array
) -> tuple[Array, Array]:
    """What a laboratory reports of true values (row, value): the records, and their status."""
    columns = []
    for step, values, (lower, upper) in zip(steps, true.T, limits.T, strict=True):
        beyond = [values <= step.top(lower), values >= step.bottom(upper)]
        columns.append(np.select(beyond, [lower, upper], step.recorded(values)))
    return censored(np.column_stack(columns), np.where(absent, ABSENT, EXACT), limits)
