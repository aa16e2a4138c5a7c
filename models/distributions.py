"""Priors for a probability. Each can give its PyMC distribution, and draws of its own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pytensor.compile.mode import Mode
from scipy.special import expit, logit, ndtr, ndtri

from ..studies.errors import InputError
from ..studies.study import Array

NUMBER = r"([+-]?\d*\.?\d+(?:e[+-]?\d+)?%?)"


class Prior(ABC):
    """A distribution between `lower` and `upper`."""

    @property
    def limits(self) -> tuple[float, float]:
        """Its support."""
        return 0.0, 1.0

    @abstractmethod
    def dist(self) -> Any:
        """An unnamed PyMC variable."""

    @abstractmethod
    def quantiles(self, shares: Array) -> Array:
        """The values below which these shares of it lie."""


@dataclass(frozen=True)
class LogitNormal(Prior):
    """A probability whose logit is normal."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        if self.sd <= 0:
            raise InputError(f"A logit-normal prior needs an SD above 0, not {self.sd:g}.")

    def __str__(self) -> str:
        return f"logit-normal({self.mean!r}, {self.sd!r})"

    def dist(self) -> Any:
        return pm.LogitNormal.dist(mu=self.mean, sigma=self.sd)

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(expit(self.mean + self.sd * ndtri(shares)))

    def below(self, value: float) -> float:
        """The distribution function."""
        return float(ndtr((logit(value) - self.mean) / self.sd))


@dataclass(frozen=True)
class Truncated(Prior):
    """Another prior, confined to a range."""

    whole: Any
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not 0 <= self.lower < self.upper <= 1:
            raise InputError(
                f"A prior's range must rise within 0 to 1, unlike {self.lower:g} to {self.upper:g}."
            )
        if self.mass < 1e-9:
            raise InputError(
                f"{self.whole} has next to no weight between {self.lower:g} and {self.upper:g}."
            )

    def __str__(self) -> str:
        shapes = getattr(self.whole, "alpha", None), getattr(self.whole, "beta", None)
        if shapes == (1, 1):
            return f"uniform({self.lower!r}, {self.upper!r})"
        whole = self.whole if shapes[0] is None else f"beta({shapes[0]!r}, {shapes[1]!r})"
        return f"{whole} between {self.lower!r} and {self.upper!r}"

    @property
    def limits(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def mass(self) -> float:
        """The share of the whole that is kept."""
        return float(self.whole.below(self.upper) - self.whole.below(self.lower))

    def dist(self) -> Any:
        return self.whole.dist()  # `joint_prior` cuts it to the limits.

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(self.whole.quantiles(self.whole.below(self.lower) + self.mass * shares))


class Positive:
    """For a covariance: uniform between 0 and the upper bound that the accuracies allow."""

    def __str__(self) -> str:
        return "positive"


class FromPyMC(str, Prior):
    """A user's own distribution. It is saved as its description, since a file holds no code."""

    variable: Any

    @classmethod
    def of(cls, variable: Any) -> Self:
        """Check that it is one number on the unit interval."""
        try:
            pm.logp(variable, 0.5)
            own = [
                np.asarray(p.eval(mode=PLAIN)).tolist()
                for p in variable.owner.inputs[2:]
                if p.type.ndim == 0
            ]
        except Exception:  # PyMC refuses in several ways.
            raise InputError("A PyMC prior must have a logp, as pm.Beta.dist(9, 1) does.") from None
        name = type(variable.owner.op).__name__.removesuffix("RV")
        prior = cls(f"PyMC {name}({', '.join(f'{value:.4g}' for value in own)})")
        prior.variable = variable
        if (
            variable.ndim
            or np.isfinite(prior._log_density(np.array([-0.01, -1e-6, 1 + 1e-6, 1.01]))).any()
        ):
            raise InputError(
                f"{prior} must be one number between 0 and 1. pm.Truncated.dist can confine it."
            )
        return prior

    def _log_density(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(pm.logp(self.variable, values).eval(mode=PLAIN))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """A fine grid, and the distribution function on it."""
        grid = np.sin(np.linspace(0, np.pi / 2, 8001)) ** 2
        mass = np.nan_to_num(np.exp(self._log_density((grid[1:] + grid[:-1]) / 2))) * np.diff(grid)
        return grid, np.r_[0, mass.cumsum()] / mass.sum()

    @cached_property
    def limits(self) -> tuple[float, float]:
        grid, ends = self._table[0][1:-1], []
        for _ in range(2):  # Each end in turn, to within 1e-11.
            within = np.flatnonzero(np.isfinite(self._log_density(grid)))[0]
            fine = np.linspace(grid[within - 1], grid[within], 4000) if within else None
            ends.append(
                round(grid[0]) if fine is None else fine[np.isfinite(self._log_density(fine))][0]
            )
            grid = grid[::-1]
        return float(ends[0]), float(ends[1])

    def dist(self) -> Any:
        return self.variable

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(np.interp(shares, *self._table[::-1]))


PLAIN = Mode("py", "fast_compile")


def joint_prior(name: str, priors: Sequence[Prior], dims: str | None) -> Any:
    """One variable whose entries are independent, each with its own kind of prior."""
    shape = (len(priors),) if dims else ()
    lower, upper = np.array([prior.limits for prior in priors]).T.reshape(2, *shape)

    def logp(value: Any, median: Any) -> Any:
        entries = [value[..., n] for n in range(len(priors))] if dims else [value]
        terms = [
            pm.logp(p.dist(), entry) - np.log(getattr(p, "mass", 1))
            for p, entry in zip(priors, entries, strict=True)
        ]
        return pt.where(
            (value >= lower) & (value <= upper),
            pt.stack(terms, axis=-1) if dims else terms[0],
            -np.inf,
        )

    def quantiles(shares: Array) -> Array:
        columns = zip(priors, shares.reshape(-1, len(priors)).T, strict=True)
        return np.column_stack([prior.quantiles(own) for prior, own in columns]).reshape(
            shares.shape
        )

    return pm.CustomDist(
        name,
        quantiles(np.full(shape, 0.5)),
        logp=logp,
        random=lambda median, rng, size: quantiles(np.asarray(rng.random(size or shape))),
        support_point=lambda rv, size, median: median,
        default_transform=Interval(bounds_fn=lambda *inputs: (lower, upper)),
        dims=dims,
        class_name="Priors",
    )
