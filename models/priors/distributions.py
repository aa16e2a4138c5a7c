"""The distributions that a prior can be. Each prints as text that reads back as itself."""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import betainc, expit, logit

from ...studies.errors import InputError
from ...studies.options import as_number
from ...studies.study import Array
from ..tensors import Tensor

Limits = tuple[float, float]
# A widened prior has a quarter of the information, and so about twice the SD.
WIDER = 2.0
# What the description of a prior begins with, if it was given as a PyMC distribution.
SAVED_AS = "PyMC "


class Prior(ABC):
    """A distribution of one number."""

    # The belief that it was made from, if any, in words.
    belief = ""

    @property
    @abstractmethod
    def limits(self) -> Limits:
        """Its support."""

    @abstractmethod
    def _log_density(self, value: Tensor) -> Tensor:
        """At a PyTensor value inside the limits."""

    @abstractmethod
    def below(self, value: float) -> float:
        """The distribution function."""

    @abstractmethod
    def quantiles(self, shares: Array) -> Array:
        """The values below which these shares of it lie."""

    @abstractmethod
    def _widened(self, within: Limits) -> "Prior":
        """The same belief, held less firmly, of a quantity with this range."""

    @property
    def _spelt(self) -> str:
        """As text, to every digit."""
        return str(self)


@dataclass(frozen=True)
class Standard(Prior):
    """A distribution that SciPy and PyMC both have, with PyMC's name and parameters."""

    _name: ClassVar[str]
    # The fields that must be above 0.
    _positive: ClassVar[tuple[str, ...]] = ("sd",)

    def __post_init__(self) -> None:
        for field in self._positive:
            if as_number(getattr(self, field), self._name) <= 0:
                raise InputError(f"A {self._name} prior needs its {field} above 0, unlike {self}.")

    @abstractmethod
    def _in_scipy(self) -> Any:
        """A frozen distribution."""

    def dist(self) -> Tensor:
        """An unnamed PyMC variable."""
        import pymc as pm

        return getattr(pm, type(self).__name__).dist(*astuple(self))

    @property
    def _spelt(self) -> str:
        return f"{self._name}({', '.join(map(repr, astuple(self)))})"

    def __str__(self) -> str:
        return self._spelt

    @property
    def limits(self) -> Limits:
        lower, upper = self._in_scipy().support()
        return float(lower), float(upper)

    def _log_density(self, value: Tensor) -> Tensor:
        import pymc as pm

        return pm.logp(self.dist(), value)

    def below(self, value: float) -> float:
        return float(self._in_scipy().cdf(value))

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(self._in_scipy().ppf(shares))


def _weakened(shape: float) -> float:
    """A shape whose excess over 1 counts for less, so that the mode stays where it is."""
    return min(shape, 1 + (shape - 1) / WIDER**2)


@dataclass(frozen=True)
class Beta(Standard):
    """A Beta(alpha, beta) prior for a probability."""

    _name = "beta"
    _positive = ("alpha", "beta")

    alpha: float
    beta: float

    def __str__(self) -> str:
        return f"Beta({self.alpha:.4g}, {self.beta:.4g})"

    @property
    def limits(self) -> Limits:
        return 0.0, 1.0

    def _in_scipy(self) -> Any:
        return stats.beta(self.alpha, self.beta)

    def _widened(self, within: Limits) -> "Beta":
        return Beta(_weakened(self.alpha), _weakened(self.beta))

    @classmethod
    def from_belief(
        cls,
        most_likely: float,
        *,
        above: float | None = None,
        below: float | None = None,
        sure: float = 0.95,
    ) -> "Beta":
        """The Beta with mode `most_likely` that has probability `sure` above (or below) a value."""
        limit = below if above is None else above
        if limit is None or (above is not None and below is not None):
            raise InputError("A belief needs one of `above` and `below`.")
        if not (0 <= most_likely <= 1 and 0 < limit < 1 and 0 < sure < 1):
            raise InputError("A belief's values and its sureness must lie between 0 and 1.")

        def shape(log_weight: float) -> tuple[float, float]:
            weight = float(np.exp(log_weight))
            return 1 + weight * most_likely, 1 + weight * (1 - most_likely)

        def excess(log_weight: float) -> float:
            share_below = float(betainc(*shape(log_weight), limit))
            return (share_below if above is None else 1 - share_below) - sure

        # The strongest prior that fits: weaker ones can fit too, by being nearly flat.
        grid = np.linspace(-5, 16, 85)
        short = [point for point in grid if excess(point) < 0]
        if not short or short[-1] == grid[-1]:
            raise InputError(
                f"No Beta prior is most likely {most_likely:g} and {sure:.0%} sure to be "
                f"{'below' if above is None else 'above'} {limit:g}. The most likely value must "
                "lie on the sure side, and the belief must say more than a flat prior does."
            )
        prior = cls(*shape(brentq(excess, short[-1], grid[-1])))
        side = "below" if above is None else "above"
        words = f"most likely {most_likely:g}, {100 * sure:g}% sure it is {side} {limit:g}"
        object.__setattr__(
            prior, "belief", words
        )  # It is no field, since equal priors may differ in it.
        return prior


UNIFORM = Beta(1, 1)


@dataclass(frozen=True)
class Uniform(Standard):
    """Flat over a range."""

    _name = "uniform"

    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not -np.inf < self.lower < self.upper < np.inf:
            raise InputError(f"A prior's range must rise, unlike {self.lower:g} to {self.upper:g}.")

    @property
    def limits(self) -> Limits:
        return self.lower, self.upper

    def _in_scipy(self) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)

    def _widened(self, within: Limits) -> Prior:
        return confined(Uniform(*_stretched(self.limits, within)), *within)


@dataclass(frozen=True)
class Normal(Standard):
    """By its mean and SD."""

    _name = "normal"

    mean: float
    sd: float

    def _in_scipy(self) -> Any:
        return stats.norm(self.mean, self.sd)

    def _widened(self, within: Limits) -> Self:
        return replace(self, sd=WIDER * self.sd)


@dataclass(frozen=True)
class LogNormal(Normal):
    """A positive number whose logarithm is normal."""

    _name = "log-normal"

    def _in_scipy(self) -> Any:
        return stats.lognorm(self.sd, scale=np.exp(self.mean))


@dataclass(frozen=True)
class LogitNormal(Normal):
    """A probability whose logit is normal."""

    _name = "logit-normal"

    @property
    def limits(self) -> Limits:
        return 0.0, 1.0

    def below(self, value: float) -> float:
        return super().below(logit(value))

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(expit(super().quantiles(shares)))


@dataclass(frozen=True)
class HalfNormal(Standard):
    """The size of a normal variable with mean 0."""

    _name = "half-normal"

    sd: float

    def _in_scipy(self) -> Any:
        return stats.halfnorm(scale=self.sd)

    def _widened(self, within: Limits) -> "HalfNormal":
        return HalfNormal(WIDER * self.sd)


@dataclass(frozen=True)
class Gamma(Standard):
    """By its shape and rate, as in JAGS."""

    _name = "gamma"
    _positive = ("shape", "rate")

    shape: float
    rate: float

    def _in_scipy(self) -> Any:
        return stats.gamma(self.shape, scale=1 / self.rate)

    def _widened(self, within: Limits) -> "Gamma":
        return Gamma(_weakened(self.shape), self.rate / WIDER ** (2 if self.shape > 1 else 1))


@dataclass(frozen=True)
class Truncated(Prior):
    """Another prior, confined to a range. `confined` makes one."""

    whole: Prior
    lower: float
    upper: float

    def __str__(self) -> str:
        return f"{self.whole._spelt} between {self.lower!r} and {self.upper!r}"

    @property
    def limits(self) -> Limits:
        return self.lower, self.upper

    def __post_init__(self) -> None:
        object.__setattr__(self, "belief", self.whole.belief)

    @property
    def mass(self) -> float:
        """The share of the whole that is kept."""
        return self.whole.below(self.upper) - self.whole.below(self.lower)

    def _log_density(self, value: Tensor) -> Tensor:
        return self.whole._log_density(value) - np.log(self.mass)

    def below(self, value: float) -> float:
        kept = self.whole.below(value) - self.whole.below(self.lower)
        return float(np.clip(kept / self.mass, 0, 1))

    def quantiles(self, shares: Array) -> Array:
        return self.whole.quantiles(self.whole.below(self.lower) + self.mass * shares)

    def _widened(self, within: Limits) -> Prior:
        return confined(self.whole._widened(within), *_stretched(self.limits, within))


def _stretched(limits: Limits, within: Limits) -> Limits:
    """A wider range about the same middle. What one end cannot take goes to the other."""
    lower, upper = limits
    extra = (WIDER - 1) * (upper - lower)
    if np.isinf(extra):  # A one-sided range says only what the sign is.
        return limits
    down = min(lower - within[0], max(extra / 2, extra - (within[1] - upper)))
    return round(lower - down, 12), round(min(within[1], upper + extra - down), 12)


def confined(prior: Prior, lower: float, upper: float) -> Prior:
    """The prior, given that the value lies in a range."""
    if not lower < upper:
        raise InputError(f"A prior's range must rise, unlike {lower:g} to {upper:g}.")
    kept = max(lower, prior.limits[0]), min(upper, prior.limits[1])
    if kept[0] >= kept[1] or prior.below(kept[1]) - prior.below(kept[0]) < 1e-9:
        raise InputError(f"{prior} has next to no weight between {lower:g} and {upper:g}.")
    if isinstance(prior, Uniform) or prior == UNIFORM:
        return UNIFORM if kept == (0, 1) else Uniform(*kept)
    if kept == prior.limits:
        return prior
    return Truncated(prior.whole if isinstance(prior, Truncated) else prior, *kept)


@dataclass(frozen=True)
class Logarithm(Prior):
    """The prior that one on a ratio implies for its logarithm."""

    ratio: Prior

    @property
    def limits(self) -> Limits:
        with np.errstate(divide="ignore"):
            lower, upper = np.log(self.ratio.limits)
        return lower, upper

    def _log_density(self, value: Tensor) -> Tensor:
        return self.ratio._log_density(np.exp(value)) + value

    def below(self, value: float) -> float:
        return self.ratio.below(np.exp(value))

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(np.log(self.ratio.quantiles(shares).clip(1e-300)))

    def _widened(self, within: Limits) -> "Logarithm":
        return Logarithm(self.ratio._widened((0, np.inf)))


@dataclass(frozen=True)
class OnPrecision(Prior):
    """The prior of an SD, when one is given for its precision, 1 / SD²."""

    precision: Prior

    def __post_init__(self) -> None:
        if self.precision.limits[0] < 0:
            raise InputError(f"A precision is above 0, and {self.precision} is not.")

    def __str__(self) -> str:
        return f"precision ({self.precision._spelt})"

    @property
    def limits(self) -> Limits:
        with np.errstate(divide="ignore"):
            upper, lower = np.power(self.precision.limits, -0.5)
        return float(lower), float(upper)

    def _log_density(self, value: Tensor) -> Tensor:
        return self.precision._log_density(1 / value**2) + np.log(2) - 3 * np.log(value)

    def below(self, value: float) -> float:
        return 1 - self.precision.below(value**-2) if value > 0 else 0.0

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(self.precision.quantiles(1 - shares).clip(1e-300) ** -0.5)

    def _widened(self, within: Limits) -> "OnPrecision":
        return OnPrecision(self.precision._widened((0, np.inf)))


@dataclass(frozen=True)
class Dirichlet:
    """A prior for shares that sum to 1."""

    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.weights) < 2 or min(self.weights) <= 0:
            raise InputError(f"A Dirichlet prior needs two or more numbers above 0, not {self}.")

    def __str__(self) -> str:
        return f"dirichlet({', '.join(map(repr, self.weights))})"

    def margins(self) -> list[Beta]:
        """The prior of each share."""
        return [Beta(weight, sum(self.weights) - weight) for weight in self.weights]

    def _widened(self, within: Limits) -> "Dirichlet":
        """The same belief, held less firmly."""
        return Dirichlet(tuple(map(_weakened, self.weights)))


@dataclass(frozen=True)
class OfCovariance:
    """A covariance's bounds depend on the accuracies, so it takes one of the two priors below."""

    name: str

    def __str__(self) -> str:
        return self.name


# Uniform between 0 and the upper bound, given the accuracies.
POSITIVE = OfCovariance("positive")
# A constant density wherever no cell is negative. It favours accuracies that leave wide bounds.
FLAT = OfCovariance("flat")
