"""The chance of a pattern given the class, for the fit check and the identification check.

Neither engine uses this: each derives its own.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr, ndtri

from ...study import Array, Parameters
from .data import Patterns
from .dependence import linked, members

NODES = 61


def pattern_chance(if_negative: Array, if_positive: Array, rates: Array) -> Array:
    """The mean product of independent results' weights (row, column), as (row, component).

    Weights of 0 and 1 pick out a pattern, and two 1s sum a missing result out. `rates` are the
    chances of a positive result: (component, column), with or without a leading axis of rows.
    """
    chance = np.ones((len(if_negative), rates.shape[-2]))
    gain = if_positive - if_negative
    for k in np.flatnonzero((gain != 0).any(axis=0) | (if_negative != 1).any(axis=0)):
        chance *= if_negative[:, [k]] + gain[:, [k]] * rates[..., k]
    return chance


def class_chance(
    study: Patterns, parameters: Parameters, if_negative: Array, if_positive: Array, pattern: Array
) -> Array:
    """`pattern_chance` (row, class) under the whole model, at the covariates of each `pattern`."""
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]])[None]
    if study.regressions:
        rates = rates.repeat(len(pattern), axis=0)
    for regression, coefficients in zip(
        study.regressions, study.accuracy_coefficients(parameters), strict=True
    ):
        rates[:, regression.state, regression.test] = expit(
            (2 * regression.state - 1) * regression.basis[pattern] @ coefficients
        )
    rates = rates[..., study.test_of].clip(1e-12, 1 - 1e-12)
    if study.random_effect:
        nodes, weights = hermegauss(NODES)
        sigma = (study.loading @ parameters["sigma"])[:, None, study.test_of]
        index = ndtri(rates)[:, :, None] * np.sqrt(1 + sigma**2) + sigma * nodes[:, None]
        by_node = pattern_chance(
            if_negative, if_positive, ndtr(index).reshape(len(rates), 2 * NODES, -1)
        )
        return np.asarray(by_node.reshape(-1, 2, NODES) @ weights / weights.sum())

    def of(columns: list[int]) -> Array:
        return pattern_chance(if_negative[:, columns], if_positive[:, columns], rates[..., columns])

    column = study.test_of.searchsorted
    covariance = np.zeros((2, len(study.pairs)))
    covariance[list(study.covarying)] = parameters.get("covariance", 0)
    chance = of(
        [c for c, test in enumerate(study.test_of) if all(test not in p for p in study.pairs)]
    )
    for group in linked(study.pairs):
        tests = members(study.pairs, group)
        table = of([int(column(test)) for test in tests])
        for n in group:
            contrast = (if_positive - if_negative)[:, column(study.pairs[n])].prod(axis=1)
            table = table + np.outer(contrast, covariance[:, n]) * of(
                [int(column(t)) for t in tests if t not in study.pairs[n]]
            )
        chance *= table
    return chance
