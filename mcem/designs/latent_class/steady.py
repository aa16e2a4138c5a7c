"""P(Y | class) for the tests whose accuracy does not vary by site."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....studies.study import Array
from ...engine.bounds import INSIDE
from .extensions import Data, p_results

# The most numbers that the short way for independent tests may hold.
SMALL = 200_000


class Steady(NamedTuple):
    """P(Y | class) for the tests that do not vary, in units of exp(log_unit).

    Attributes
    ----------
    log_unit : (sort,)
    chance : (class, sort)
    scores : (sort, class, parameter)
        Of its logarithm.
    information : subjects (class, sort) -> (parameter, parameter)
        The complete-data information, were each class to have so many.
    """

    log_unit: Array
    chance: Array
    scores: Array
    information: Callable[[Array], Array]


def steady_tests(data: Data, pattern: Array) -> Callable[[Array], Steady]:
    """The function of theta, for these patterns."""
    layout = data.layout
    study = layout.study
    row = data.row[pattern]
    possible = data.possible[pattern].T
    if study.dependence != "none" or len(row) * layout.tests * layout.size > SMALL:
        return partial(_in_general, data, row, possible)
    positions = np.array([layout.accuracy_of(state) for state in (0, 1)])
    directions = np.repeat(np.eye(layout.size)[positions][:, None], len(row), axis=1)
    for regression, terms in zip(study.regressions, layout.regressions, strict=True):
        directions[regression.state, :, regression.test][:, terms] = regression.basis[pattern]
    right = np.array([data.negative[row], data.positive[row]])
    is_logit = np.isin(positions, layout.logits)[:, None]
    return partial(_independent, right, directions, is_logit, possible, INSIDE * study._least_share)


def _independent(
    right: Array, directions: Array, is_logit: Array, possible: Array, edge: float, theta: Array
) -> Steady:
    """Each test's results are Bernoulli.

    Parameters
    ----------
    right : (class, sort, test)
    directions : (class, sort, test, parameter)
        This @ theta is each accuracy, or its logit where it `is_logit`.
    possible : (class, sort)
    """
    wrong = right[::-1]
    held = directions @ theta
    accuracy = np.where(is_logit, expit(held), held).clip(edge, 1 - edge)
    error = 1 - accuracy
    log_chance = (right * np.log(accuracy) + wrong * np.log(error)).sum(axis=-1)
    log_chance = np.where(possible, log_chance, -np.inf)
    log_unit = log_chance.max(axis=0)
    slope = np.where(is_logit, right * error - wrong * accuracy, right / accuracy - wrong / error)
    scores = (slope[:, :, None] @ directions)[:, :, 0]

    def information(subjects: Array) -> Array:
        of_logit = (right + wrong) * accuracy * error
        weights = np.where(is_logit, of_logit, right / accuracy**2 + wrong / error**2)
        flat = directions.reshape(-1, len(theta))
        return np.asarray(flat.T * (subjects[..., None] * weights).ravel() @ flat)

    return Steady(log_unit, np.exp(log_chance - log_unit), scores.transpose(1, 0, 2), information)


def _in_general(data: Data, row: Array, possible: Array, theta: Array) -> Steady:
    by_class = [p_results(theta, data, state) for state in (0, 1)]
    log_units = np.where(possible, [chance.log_unit[row] for chance in by_class], -np.inf)
    log_unit = log_units.max(axis=0)
    value = np.array([chance.value[row] for chance in by_class]).clip(1e-30)
    scores = np.array([chance.gradient[row] for chance in by_class]) / value[..., None]

    def information(subjects: Array) -> Array:
        total = np.zeros((len(theta), len(theta)))
        for state, chance in enumerate(by_class):
            total += scores[state].T * subjects[state] @ scores[state]
            weights = np.bincount(row, subjects[state] / value[state], len(chance.value))
            total -= chance.hessian(weights)
        return total

    chance = np.exp(log_units - log_unit) * value
    return Steady(log_unit, chance, scores.transpose(1, 0, 2), information)
