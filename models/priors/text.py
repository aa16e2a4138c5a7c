"""A prior in words: by its parameters, as JAGS spells it, or as practitioners state a belief."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...studies.errors import InputError
from .distributions import (
    FLAT,
    POSITIVE,
    SAVED_AS,
    UNIFORM,
    Beta,
    Dirichlet,
    Gamma,
    HalfNormal,
    LogitNormal,
    LogNormal,
    Normal,
    OfCovariance,
    OnPrecision,
    Prior,
    Uniform,
    confined,
)

NUMBER = r"([+-]?(?:\d*\.?\d+(?:e[+-]?\d+)?%?|inf))"
BY_PARAMETERS = r"([a-z][a-z _-]*?) ?\( ?(?:c ?\()?([^()]*)\)? ?\)"
CONFINED = rf"(.*?)[\s,;]*(?:truncated )?between {NUMBER} and {NUMBER}"
CONFINED_IN_JAGS = rf"(.*\)) ?[ti] ?\( ?{NUMBER}? ?, ?{NUMBER}? ?\)"
BY_BELIEF = (
    rf"(?:most likely\s*)?{NUMBER}[\s,;]*(?:{NUMBER} sure(?: that)?(?: it is)?\s*)?"
    rf"(above|below|>|<)\s*{NUMBER}"
)


def _sd(precision: float) -> float:
    if precision <= 0:
        raise InputError(f"JAGS's second number is a precision above 0, not {precision:g}.")
    return float(precision**-0.5)


# Each spelling's parameters, and what makes a prior of them. Those of JAGS begin with d.
SPELLINGS: dict[str, tuple[str, Callable[..., Prior]]] = {
    "beta": ("alpha, beta", Beta),
    "uniform": ("lower, upper", Uniform),
    "normal": ("mean, SD", Normal),
    "halfnormal": ("SD", HalfNormal),
    "lognormal": ("mean, SD", LogNormal),
    "logitnormal": ("mean, SD", LogitNormal),
    "gamma": ("shape, rate", Gamma),
    "exponential": ("rate", lambda rate: Gamma(1.0, rate)),
    "dbeta": ("alpha, beta", Beta),
    "dunif": ("lower, upper", Uniform),
    "dnorm": ("mean, precision", lambda mean, precision: Normal(mean, _sd(precision))),
    "dlnorm": ("mean, precision", lambda mean, precision: LogNormal(mean, _sd(precision))),
    "dgamma": ("shape, rate", Gamma),
    "dexp": ("rate", lambda rate: Gamma(1.0, rate)),
}
DIRICHLETS = ("dirichlet", "ddirch", "ddirich")


def _number(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _by_parameters(name: str, arguments: str) -> Prior | Dirichlet | None:
    name = re.sub("[ _-]", "", name)
    texts = [text.strip() for text in arguments.split(",")]
    if not all(re.fullmatch(NUMBER, text) and "inf" not in text for text in texts):
        return None
    values = [_number(text) for text in texts]
    if name in DIRICHLETS:
        return Dirichlet(tuple(values))
    if name not in SPELLINGS:
        return None
    if name == "halfnormal" and len(values) == 2 and values[0] == 0:
        values = values[1:]  # Papers often write its mean too.
    parameters, make = SPELLINGS[name]
    if len(values) != len(parameters.split(",")):
        raise InputError(f"Write {name}({parameters}), not {name}({arguments}).")
    return make(*values)


def _confined(whole: Prior | Dirichlet, lower: str | None, upper: str | None) -> Prior:
    if isinstance(whole, Dirichlet):
        raise InputError("A Dirichlet prior cannot be truncated. Give one share its own prior.")
    ends = _number(lower) if lower else -np.inf, _number(upper) if upper else np.inf
    if whole.limits == (0, 1) and any(np.isfinite(end) and not 0 <= end <= 1 for end in ends):
        raise InputError(
            f"The range of {whole} must rise within 0 to 1, unlike {lower} to {upper}."
        )
    return confined(whole, *ends)


def parse(prior: Any) -> Prior | Dirichlet:
    """The prior that some text describes."""
    text = " ".join(str(prior).lower().replace("−", "-").split())
    if text.startswith(SAVED_AS.lower()):
        raise InputError(f"The prior {prior} was saved by name only. Fit again with it.")
    if found := re.fullmatch(r"precision \((.*)\)|precision (?!\()(.*)", text):
        return OnPrecision(_confined(parse(found[1] or found[2]), None, None))
    if found := re.fullmatch(CONFINED, text) or re.fullmatch(CONFINED_IN_JAGS, text):
        return _confined(parse(found[1]) if found[1] else UNIFORM, found[2], found[3])
    if (found := re.fullmatch(BY_PARAMETERS, text)) and (made := _by_parameters(*found.groups())):
        return made
    if found := re.fullmatch(BY_BELIEF, text):
        side = "above" if found[3] in ("above", ">") else "below"
        belief = {side: _number(found[4]), "sure": _number(found[2] or "95%")}
        return Beta.from_belief(_number(found[1]), **belief)
    raise InputError(
        f"Cannot read the prior '{prior}'. Write 'beta(9, 1)', 'uniform(0.8, 1)', "
        "'logit-normal(2, 0.5)', 'normal(0, 1)', 'half-normal(1)', 'log-normal(0, 1)', "
        "'gamma(2, 2)', 'dirichlet(8, 1, 1)', JAGS's spelling of one, or 'most likely 0.90, 95% "
        "sure it is above 0.80'. To truncate one, add 'between 0.5 and 1'. For a prior on the "
        "precision of an SD, write 'precision gamma(2, 0.5)'."
    )


def of_covariance(prior: Any) -> OfCovariance | None:
    """The prior of a covariance that some text names, if any."""
    text = "".join(str(prior).lower().replace("−", "-").split())
    if re.fullmatch(r"positive|>=?0|d?unif(orm)?\(0,(1|max|upper)\)", text):
        return POSITIVE
    return FLAT if re.fullmatch(r"flat|d?unif(orm)?\(-1,1\)", text) else None
