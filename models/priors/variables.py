"""A model's free variables, each marked with what the sampler must know of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ...studies.study import Array
from ..tensors import Tensor
from .distributions import Prior

Support = tuple[Array | float, Array | float] | Literal["simplex"]
# A range with one end is closed this many units beyond the prior's median.
FAR = 100.0


@dataclass(frozen=True)
class Mark:
    """What a variable says of itself, where its design's specification does not.

    Attributes
    ----------
    stands_for
        The design's own variable, whose start and support it takes.
    role
        A "spread" is an SD between groups or raters, and a "member" is drawn with one.
    priors
        Each entry's prior in words, where they are not all of one PyMC distribution.
    """

    start: Array | None = None
    support: Support | None = None
    stands_for: str | None = None
    role: Literal["prior", "spread", "member"] = "prior"
    priors: tuple[str, ...] = ()

    def value(self, name: str, values: Mapping[str, Array]) -> Array:
        """The variable's value among some `values`, or else its own start."""
        return np.asarray(values.get(name, values.get(str(self.stands_for), self.start)))


def marked(variable: Tensor, mark: Mark) -> Tensor:
    """The variable, with its mark."""
    variable.tag.mark = mark
    return variable


def mark_of(variable: Tensor) -> Mark:
    """A variable's mark, which may be blank."""
    mark: Mark = getattr(variable.tag, "mark", Mark())
    return mark


def adjustable(name: str, adjusted: bool, make: Callable[[str], Tensor]) -> Tensor:
    """A variable by `make(name)`. If it is to be `adjusted`, the result will have its name."""
    if not adjusted:
        return make(name)
    variable = make(f"unadjusted_{name}")
    own = mark_of(variable)
    return marked(variable, Mark(support=own.support, stands_for=name, priors=own.priors))


def numbered(count: int) -> list[str]:
    """Labels for things that have no names."""
    return [str(n + 1) for n in range(count)]


def labelled(name: str, labels: Sequence[str]) -> str:
    """A new dimension of the current model, for the variable called `name`."""
    pm.modelcontext(None).add_coord(f"{name}_label", list(labels))
    return f"{name}_label"


def replaced(values: Tensor, chosen: Array, new: Tensor) -> Tensor:
    """`values` with `new` in the places along the first axis that the mask `chosen` marks."""
    source = np.where(chosen, len(chosen) + chosen.cumsum() - 1, np.arange(len(chosen)))
    return pt.concatenate([values, new])[source]


def joint_prior(name: str, priors: Sequence[Prior], dims: str | None, unit: Tensor = 1.0) -> Tensor:
    """One variable whose entries are independent, each with its own kind of prior.

    The variable is the quantity over its `unit`, so that a step of 1 is a sensible one.
    """
    shape = (len(priors),) if dims else ()

    def quantiles(shares: Array) -> Array:
        columns = zip(priors, shares.reshape(-1, len(priors)).T, strict=True)
        values = np.column_stack([prior.quantiles(levels) for prior, levels in columns])
        return np.asarray(values.reshape(shares.shape) / unit)

    median = quantiles(np.full(shape, 0.5))
    lower, upper = np.array([prior.limits for prior in priors]).T.reshape(2, *shape) / unit
    one_sided = np.isinf(lower) != np.isinf(upper)
    lower = np.where(one_sided & np.isinf(lower), median - FAR, lower)
    upper = np.where(one_sided & np.isinf(upper), median + FAR, upper)

    def logp(value: Tensor, median: Tensor) -> Tensor:
        quantity = value * unit
        entries = [quantity[..., n] for n in range(len(priors))] if dims else [quantity]
        terms = [prior._log_density(entry) for prior, entry in zip(priors, entries, strict=True)]
        log_density = (pt.stack(terms, axis=-1) if dims else terms[0]) + np.log(unit)
        return pt.where((value >= lower) & (value <= upper), log_density, -np.inf)

    bounded = np.isfinite(lower).any()
    variable = pm.CustomDist(
        name,
        median,
        logp=logp,
        random=lambda median, rng, size: quantiles(np.asarray(rng.random(size or shape))),
        support_point=lambda rv, size, median: median,
        default_transform=Interval(bounds_fn=lambda *inputs: (lower, upper)) if bounded else None,
        dims=dims,
        class_name="Priors",
    )
    units = np.broadcast_to(unit, len(priors))
    words = tuple(
        str(prior) if size == 1 else f"{prior} / {size:.4g}"
        for prior, size in zip(priors, units, strict=True)
    )
    # The data usually lie far nearer to 0 than a vague prior's median need be.
    return marked(variable, Mark(start=median.clip(-3, 3), support=(lower, upper), priors=words))
