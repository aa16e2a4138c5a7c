"""The chance of a pattern given the class.

It serves the checks, combinations of tests and predictions. Each engine derives its likelihood
without it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, softmax

from ..study import Array, Parameters
from .data import Patterns
from .dependence import ADDITIVE
from .structure import Binary, Covarying, SharedEffect

# The trapezoid rule over a subject's effect.
NODES = np.linspace(-7, 7, 71)
WEIGHTS = softmax(-(NODES**2) / 2)


def pattern_chance(if_negative: Array, if_positive: Array, rates: Array) -> Array:
    """The mean product of independent results' weights (row, column), as (..., row, component).

    Weights of 0 and 1 pick out a pattern, and two 1s sum a missing result out. `rates` are the
    chances of a positive result: (..., row or 1, component, column).
    """
    chance = np.ones((*rates.shape[:-3], len(if_negative), rates.shape[-2]))
    gain = if_positive - if_negative
    for k in np.flatnonzero((gain != 0).any(axis=0) | (if_negative != 1).any(axis=0)):
        chance *= if_negative[:, [k]] + gain[:, [k]] * rates[..., k]
    return chance


class Columns(NamedTuple):
    """Some rows' binary results, with what the model expects of each result alone.

    Attributes
    ----------
    if_negative, if_positive : (row, column)
        The weights of `pattern_chance`.
    rates : (..., row or 1, class, column)
    test_of : (column,)
    group : (row,)
        Whose covariances each has.
    """

    if_negative: Array
    if_positive: Array
    rates: Array
    test_of: Array
    group: Array

    def of(self, tests: Sequence[int]) -> "Columns":
        """The columns of some tests."""
        chosen = np.isin(self.test_of, tests)
        negative, positive, rates, test_of = (array[..., chosen] for array in self[:4])
        return Columns(negative, positive, rates, test_of, self.group)

    def if_independent(self) -> Array:
        """Their chance (..., row, class), were they independent given the class."""
        return pattern_chance(self.if_negative, self.if_positive, self.rates)


def _binary(block: Binary, columns: Columns, parameters: Parameters) -> Array:
    return columns.if_independent()


def _covarying(block: Covarying, columns: Columns, parameters: Parameters) -> Array:
    """Each pair adds its covariance where the two agree, and subtracts it where they differ."""
    chance = columns.if_independent()
    first_of_group = len(block.pairs) * columns.group
    in_class = np.eye(2)[list(block.states)]
    for n in block.own:
        pair = columns.of(block.pairs[n])
        contrast = (pair.if_positive - pair.if_negative).prod(axis=1)
        others = columns.of([test for test in block.tests if test not in block.pairs[n]])
        if block.form == ADDITIVE:
            others = others._replace(rates=np.full(others.rates.shape[-2:], 0.5)[None])
        by_row = parameters["covariance"][..., first_of_group + n]
        covariance = np.swapaxes(by_row, -1, -2) @ in_class
        chance = chance + contrast[:, None] * covariance * others.if_independent()
    return chance


def _shared_effect(block: SharedEffect, columns: Columns, parameters: Parameters) -> Array:
    """The results are independent at each value of the subject's effect."""
    loading = block.loading[:, [block.tests.index(test) for test in columns.test_of]]
    sigma = np.einsum("dks,...s->...dk", loading, parameters["sigma"])
    sigma = sigma[..., None, :, None, :]  # (..., row, class, node, column)
    probit = ndtri(columns.rates)[..., None, :] * np.sqrt(1 + sigma**2) + sigma * NODES[:, None]
    rates = ndtr(probit).reshape(*columns.rates.shape[:-2], 2 * len(NODES), -1)
    by_node = pattern_chance(columns.if_negative, columns.if_positive, rates)
    return np.asarray(by_node.reshape(*by_node.shape[:-1], 2, len(NODES)) @ WEIGHTS)


# The chance (..., row, class) of a block's results, for each kind of block of binary tests.
CHANCES: dict[str, Callable[[Any, Columns, Parameters], Array]] = {
    Binary.kind: _binary,
    Covarying.kind: _covarying,
    SharedEffect.kind: _shared_effect,
}


def class_chance(
    study: Patterns,
    parameters: Parameters,
    if_negative: Array,
    if_positive: Array,
    pattern: Array,
    shifts: Array | None = None,
) -> Array:
    """`pattern_chance` (..., row, class) of all the binary tests, at each `pattern`'s covariates.

    It is for the median site, unless `shifts` (row, class, test) move the logits of accuracy.
    """
    rates = positive_rates(study, parameters, pattern, shifts)[..., study.test_of]
    columns = Columns(if_negative, if_positive, rates, study.test_of, study.covariance_of[pattern])
    chance = columns.of(study.varying).if_independent()  # These tests are in no block.
    for block in study.structure.blocks:
        if isinstance(block, Binary | Covarying | SharedEffect):  # Values are the caller's to add.
            chance *= CHANCES[block.kind](block, columns.of(block.tests), parameters)
    return chance


def positive_rates(
    study: Patterns, parameters: Parameters, pattern: Array, shifts: Array | None = None
) -> Array:
    """Each test's chance of a positive result, as (..., row or 1, class, test)."""
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=-2)
    rates = rates[..., None, :, :]
    if study.regressions:
        rates = rates.repeat(len(pattern), axis=-3)
    coefficients = study.accuracy_coefficients(parameters)
    for regression, on_basis in zip(study.regressions, coefficients, strict=True):
        log_odds = (2 * regression.state - 1) * on_basis @ regression.basis[pattern].T
        rates[..., regression.state, regression.test] = expit(log_odds)
    if shifts is not None:
        rates = expit(logit(rates) + shifts * np.array([[-1], [1]]))
    return np.asarray(rates.clip(1e-12, 1 - 1e-12))


def rows_at_a_time(study: Patterns, parameters: Parameters) -> int:
    """How many rows `class_chance` can take within a bounded memory."""
    draws = parameters["coefficients"][..., 0].size
    numbers = 2 * draws * max(1, len(study.tests)) * (len(NODES) if study.random_effect else 1)
    return max(1, 10_000_000 // numbers)
