"""The chance of a pattern given the class.

It serves the checks, combinations of tests and predictions. Each engine derives its likelihood
without it.
"""

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, softmax

from ..study import Array, Parameters
from .data import Patterns
from .dependence import linked, members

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


def class_chance(
    study: Patterns,
    parameters: Parameters,
    if_negative: Array,
    if_positive: Array,
    pattern: Array,
    shifts: Array | None = None,
) -> Array:
    """`pattern_chance` (..., row, class) under the whole model, at each `pattern`'s covariates.

    It is for the median site, unless `shifts` (row, class, test) move the logits of accuracy.
    """
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=-2)
    batch = rates.shape[:-2]
    rates = rates[..., None, :, :]
    if study.regressions:
        rates = rates.repeat(len(pattern), axis=-3)
    for regression, coefficients in zip(
        study.regressions, study.accuracy_coefficients(parameters), strict=True
    ):
        rates[..., regression.state, regression.test] = expit(
            (2 * regression.state - 1) * coefficients @ regression.basis[pattern].T
        )
    if shifts is not None:
        rates = expit(logit(rates) + shifts * np.array([[-1], [1]]))
    rates = rates[..., study.test_of].clip(1e-12, 1 - 1e-12)
    if study.random_effect:
        sigma = np.einsum("dks,...s->...dk", study.loading, parameters["sigma"])
        sigma = sigma[..., None, :, None, study.test_of]  # (..., row, class, node, column)
        index = ndtri(rates)[..., None, :] * np.sqrt(1 + sigma**2) + sigma * NODES[:, None]
        at_nodes = ndtr(index).reshape(*rates.shape[:-2], 2 * len(NODES), -1)
        by_node = pattern_chance(if_negative, if_positive, at_nodes)
        return np.asarray(by_node.reshape(*by_node.shape[:-1], 2, len(NODES)) @ WEIGHTS)

    def of(columns: list[int]) -> Array:
        return pattern_chance(if_negative[:, columns], if_positive[:, columns], rates[..., columns])

    column = study.test_of.searchsorted
    covariance = np.zeros((*batch, 2, len(study.pairs)))
    covariance[..., list(study.covarying), :] = parameters.get("covariance", 0)
    chance = of(
        [c for c, test in enumerate(study.test_of) if all(test not in p for p in study.pairs)]
    )
    for group in linked(study.pairs):
        tests = members(study.pairs, group)
        table = of([int(column(test)) for test in tests])
        for n in group:
            contrast = (if_positive - if_negative)[:, column(study.pairs[n])].prod(axis=1)
            rest = of([int(column(t)) for t in tests if t not in study.pairs[n]])
            table = table + contrast[:, None] * covariance[..., None, :, n] * rest
        chance *= table
    return chance


def rows_at_a_time(study: Patterns, parameters: Parameters) -> int:
    """How many rows `class_chance` can take within a bounded memory."""
    numbers = 2 * parameters["sensitivity"].size * (len(NODES) if study.random_effect else 1)
    return max(1, 10_000_000 // numbers)
