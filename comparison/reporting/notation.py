"""Symbols that several models share, as LaTeX with their meanings.

Only our own symbols and numbers go into LaTeX. A user's names go into the meanings, which are text.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...studies.reading.covariates import Covariates
from ..results.words import terms_in_words
from .blocks import Equation

LIKELIHOOD = {"L": "the likelihood"}
LOGIT = {r"\text{logit}": "the logarithm of the odds"}
NORMAL = {r"\text{N}": "the normal distribution, with its mean and variance"}
PROBIT = {r"\Phi": "the standard normal distribution function"}
PROBABILITY = {r"\text{P}": "a probability"}
ACCURACY_SYMBOLS = (r"\text{Se}", r"\text{Sp}")
TWO_STATES = "the true class: 0 if healthy, and 1 if diseased"


def indexed(symbol: str, indices: str) -> str:
    """The symbol, with a subscript if there are any indices."""
    return f"{symbol}_{{{indices}}}" if indices else symbol


def figure(value: float) -> str:
    """A number with every digit, and no exponent."""
    return np.format_float_positional(value, trim="-")


def sum_over_classes(count: int) -> str:
    """Classes are numbered from 0."""
    return rf"\sum\limits_{{d=0}}^{{{count - 1}}}"


def covariate_row(covariates: Covariates, whose: str = "subject") -> str:
    """The meaning of a row of a model matrix that has an intercept."""
    return f"a vector of 1 and the {whose}'s terms for {terms_in_words(covariates)}"


def in_order(equations: Iterable[Equation]) -> list[Equation]:
    """The equations numbered, with each symbol explained only where it first appears."""
    explained: set[tuple[str, str]] = set()
    found = []
    for number, equation in enumerate(equations, 1):
        new = dict(entry for entry in equation.symbols.items() if entry not in explained)
        explained.update(new.items())
        found.append(replace(equation, symbols=new, number=number))
    return found
