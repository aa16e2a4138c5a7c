"""Priors, by their parameters or as practitioners state them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv

from ..studies.errors import InputError, unknown
from ..studies.options import as_number
from ..studies.study import Array
from .distributions import NUMBER, FromPyMC, LogitNormal, Positive, Prior, Truncated, joint_prior

BY_PARAMETERS = rf"(beta|uniform|logit[ _-]?normal) ?\(\s*{NUMBER}\s*,\s*{NUMBER}\s*\)"
CONFINED = rf"(.*?)[\s,;]*(?:truncated )?between {NUMBER} and {NUMBER}"
BY_BELIEF = (
    rf"(?:most likely\s*)?{NUMBER}[\s,;]*(?:{NUMBER} sure(?: that)?(?: it is)?\s*)?"
    rf"(above|below|>|<)\s*{NUMBER}"
)


@dataclass(frozen=True)
class Beta(Prior):
    """A Beta(alpha, beta) prior for a probability."""

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        if min(as_number(self.alpha, "Beta"), as_number(self.beta, "Beta")) <= 0:
            raise InputError(f"A Beta prior needs two numbers above 0, not {self}.")

    def __str__(self) -> str:
        return f"Beta({self.alpha:.4g}, {self.beta:.4g})"

    def dist(self) -> Any:
        return pm.Beta.dist(self.alpha, self.beta)

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(betaincinv(self.alpha, self.beta, shares))

    def below(self, value: float) -> float:
        """The distribution function."""
        return float(betainc(self.alpha, self.beta, value))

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
        return cls(*shape(brentq(excess, short[-1], grid[-1])))


UNIFORM = Beta(1, 1)
# A `Beta`, its two parameters, text, or a PyMC distribution.
Priors = Mapping[str, Any]


def _number(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _confined(whole: Any, lower: float, upper: float) -> Any:
    if isinstance(whole, Truncated):
        whole, lower, upper = whole.whole, max(lower, whole.lower), min(upper, whole.upper)
    return whole if (lower, upper) == (0, 1) else Truncated(whole, lower, upper)


def _as_prior(prior: object) -> Any:
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, pt.TensorVariable):
        return FromPyMC.of(prior)
    if isinstance(prior, tuple | list) and len(prior) == 2:
        return Beta(*(as_number(value, "Beta") for value in prior))
    text = " ".join(str(prior).lower().replace("−", "-").split())
    if text.startswith("pymc "):
        raise InputError(f"The prior {prior} was saved by name only. Fit again with it.")
    if found := re.fullmatch(CONFINED, text):
        return _confined(_as_prior(found[1] or UNIFORM), _number(found[2]), _number(found[3]))
    if found := re.fullmatch(BY_PARAMETERS, text):
        values = _number(found[2]), _number(found[3])
        if found[1] == "uniform":
            return _confined(UNIFORM, *values)
        return Beta(*values) if found[1] == "beta" else LogitNormal(*values)
    if found := re.fullmatch(BY_BELIEF, text):
        side = "above" if found[3] in ("above", ">") else "below"
        belief = {side: _number(found[4]), "sure": _number(found[2] or "95%")}
        return Beta.from_belief(_number(found[1]), **belief)
    raise InputError(
        f"Cannot read the prior '{prior}'. Write 'beta(9, 1)', 'uniform(0.8, 1)', "
        "'logit-normal(2, 0.5)' or 'most likely 0.90, 95% sure it is above 0.80', and to truncate "
        "one, add 'between 0.5 and 1'."
    )


def _as_sign(name: str, prior: object) -> Positive:
    text = "".join(str(prior).lower().split())
    if not re.fullmatch(r"positive|>=?0|uniform\(0,(1|max|upper)\)", text):
        raise InputError(
            f"The prior for {name} is uniform between its bounds, or 'positive', not '{prior}'."
        )
    return Positive()


def read_priors(
    priors: Priors | None, names: Sequence[str], signed: Sequence[str] = ()
) -> dict[str, Any]:
    """Check priors against the `names` that take one, and those that take only a sign.

    `sensitivity` alone means every test's, and `covariance[t1:t2]` that of both classes.
    """
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must map names to priors, as in {'sensitivity[t1]': (9, 1)}.")
    chosen: dict[str, Any] = {}
    for name, prior in sorted((priors or {}).items(), key=lambda item: "[" in item[0]):
        if matches := [known for known in names if name in (known, known.partition("[")[0])]:
            chosen |= dict.fromkeys(matches, _as_prior(prior))
        elif matches := [n for n in signed if name in (n, n.partition("[")[0], f"{n[:-3]}]")]:
            chosen |= dict.fromkeys(matches, _as_sign(name, prior))
        else:
            raise unknown("prior for", name, [*names, *signed])
    return chosen


class Chosen(dict[str, Any]):
    """The user's priors by name, and the variables that follow them."""

    def of(self, names: Sequence[str]) -> list[Any]:
        """The prior of each name."""
        return [self.get(name, UNIFORM) for name in names]

    def shapes(self, names: Sequence[str]) -> Array:
        """The Beta parameters of `names`, with shape (2, name)."""
        for name, prior in zip(names, self.of(names), strict=True):
            if not isinstance(prior, Beta):
                raise InputError(f"In this design, {name} takes only a Beta prior, not {prior}.")
        return np.array([[p.alpha, p.beta] for p in self.of(names)], dtype=float).T

    def support(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The lower and upper limits of each name; for a single one, as numbers."""
        lower, upper = np.array([prior.limits for prior in self.of(names)]).T
        return lower.squeeze(), upper.squeeze()

    def probability(self, variable: str, names: Sequence[str], dims: str | None = None) -> Any:
        """A variable with an entry for each of `names`: Beta(1, 1), unless a prior was given."""
        if not all(isinstance(prior, Beta) for prior in self.of(names)):
            return joint_prior(variable, self.of(names), dims)
        shapes = self.shapes(names) if dims else self.shapes(names)[:, 0]
        shapes = pm.Data(f"{variable.removeprefix('free_')}_prior", shapes)
        return pm.Beta(variable, shapes[0], shapes[1], dims=dims)

    def as_settings(self, names: Sequence[str] = ()) -> dict[str, Any]:
        """Beta priors by their parameters, for `names` too, and any others in words."""
        every = dict.fromkeys(names, UNIFORM) | self
        betas = {name: [p.alpha, p.beta] for name, p in every.items() if isinstance(p, Beta)}
        stated = {
            n: p if isinstance(p, str) else str(p) for n, p in every.items() if n not in betas
        }
        return {"priors": betas} | ({"stated_priors": stated} if stated else {})
