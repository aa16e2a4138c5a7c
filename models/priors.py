"""Beta priors, by their parameters or as practitioners state them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from scipy.optimize import brentq
from scipy.special import betainc

from ..studies.errors import InputError, unknown
from ..studies.options import as_number
from ..studies.study import Array

NUMBER = r"(\d*\.?\d+(?:e[+-]?\d+)?%?)"
BY_PARAMETERS = rf"beta\(\s*{NUMBER}\s*,\s*{NUMBER}\s*\)"
BY_BELIEF = (
    rf"(?:most likely\s*)?{NUMBER}[\s,;]*(?:{NUMBER} sure(?: that)?(?: it is)?\s*)?"
    rf"(above|below|>|<)\s*{NUMBER}"
)


@dataclass(frozen=True)
class Beta:
    """A Beta(alpha, beta) prior for a probability."""

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        if min(as_number(self.alpha, "Beta"), as_number(self.beta, "Beta")) <= 0:
            raise InputError(f"A Beta prior needs two numbers above 0, not {self}.")

    def __str__(self) -> str:
        return f"Beta({self.alpha:.4g}, {self.beta:.4g})"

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
Priors = Mapping[str, Beta | tuple[float, float] | str]


def _as_beta(prior: object) -> Beta:
    def number(text: str) -> float:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)

    if isinstance(prior, Beta):
        return prior
    if isinstance(prior, tuple | list) and len(prior) == 2:
        return Beta(*(as_number(value, "Beta") for value in prior))
    text = " ".join(str(prior).lower().split())
    if found := re.fullmatch(BY_PARAMETERS, text):
        return Beta(*map(number, found.groups()))
    if found := re.fullmatch(BY_BELIEF, text):
        side = "above" if found[3] in ("above", ">") else "below"
        belief = {side: number(found[4]), "sure": number(found[2] or "95%")}
        return Beta.from_belief(number(found[1]), **belief)
    raise InputError(
        f"Cannot read the prior '{prior}'. Write 'beta(9, 1)' or "
        "'most likely 0.90, 95% sure it is above 0.80'."
    )


def read_priors(priors: Priors | None, names: Sequence[str]) -> dict[str, Beta]:
    """Check priors against the `names` that take one. `sensitivity` alone means every test's."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must map names to priors, as in {'sensitivity[t1]': (9, 1)}.")
    chosen: dict[str, Beta] = {}
    for name, prior in sorted((priors or {}).items(), key=lambda item: "[" in item[0]):
        matches = [known for known in names if name in (known, known.partition("[")[0])]
        if not matches:
            raise unknown("Beta prior for", name, names)
        chosen |= dict.fromkeys(matches, _as_beta(prior))
    return chosen


class Chosen(dict[str, Beta]):
    """The user's priors by name, and the variables that follow them."""

    def shapes(self, names: Sequence[str]) -> Array:
        """The Beta parameters of `names`, with shape (2, name)."""
        priors = [self.get(name, UNIFORM) for name in names]
        return np.array([[p.alpha for p in priors], [p.beta for p in priors]], dtype=float)

    def probability(self, variable: str, names: Sequence[str], dims: str | None = None) -> Any:
        """A variable with an entry for each of `names`: Beta(1, 1), unless a prior was given."""
        shapes = self.shapes(names)
        shapes = pm.Data(
            f"{variable.removeprefix('free_')}_prior", shapes if dims else shapes[:, 0]
        )
        return pm.Beta(variable, shapes[0], shapes[1], dims=dims)
