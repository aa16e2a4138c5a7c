"""The chance of each row's results within one class, with its first two derivatives.

Derivatives run over the tests' accuracies, and then over the covariances or the scales.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ....studies.mixture.dependence import Sets, linked, members
from ....studies.study import Array
from ...engine.quadrature import LEAST_SCALE, normal_nodes


class Chance(NamedTuple):
    """P(results | class), in units of exp(log_unit) so that a chance of 0 has finite derivatives.

    Attributes
    ----------
    log_unit, value : (row,)
    gradient : (row, parameter)
    hessian : (row, parameter, parameter)
    """

    log_unit: Array
    value: Array
    gradient: Array
    hessian: Array


def _outer(one: Array, other: Array) -> Array:
    return np.asarray(one[:, :, None] * other[:, None])


def with_covariances(
    right: Array, wrong: Array, accuracy: Array, pairs: Sets, covariance: Array
) -> Chance:
    """Each covariance adds to its pair's concordant cells, and takes from the others (Vacek 1985).

    Groups of pairs with no test in common are independent of each other. The unit is the chance
    under independence.

    Parameters
    ----------
    right, wrong : (row, test)
        How many of a test's results agree with the class, and how many do not.
    accuracy : (row, test), or (1, test) if it is the same for all
    covariance : (pair,)
    """
    rows, tests = right.shape
    size = tests + len(pairs)
    diagonal = np.arange(size)
    # The first two derivatives of the log chance under independence.
    slope = np.zeros((rows, size))
    slope[:, :tests] = right / accuracy - wrong / (1 - accuracy)
    curvature = np.zeros((rows, size))
    curvature[:, :tests] = -right / accuracy**2 - wrong / (1 - accuracy) ** 2

    def independent(chosen: Iterable[int]) -> tuple[Array, Array]:
        """The gradient and Hessian of some tests' product, in units of that product."""
        mask = np.zeros(size)
        mask[list(chosen)] = 1
        hessian = _outer(slope * mask, slope * mask)
        hessian[:, diagonal, diagonal] += curvature * mask
        return slope * mask, hessian

    value = np.ones(rows)
    gradient, hessian = independent(set(range(tests)).difference(*pairs))
    for group in linked(pairs):
        linked_tests = members(pairs, group)
        factor = np.ones(rows)
        factor_gradient, factor_hessian = independent(linked_tests)
        for n in group:
            first, second = pairs[n]
            per_covariance = slope[:, first] * slope[:, second]
            rest_gradient, rest_hessian = independent(set(linked_tests) - {first, second})
            factor += covariance[n] * per_covariance
            factor_gradient += covariance[n] * per_covariance[:, None] * rest_gradient
            factor_hessian += covariance[n] * per_covariance[:, None, None] * rest_hessian
            factor_gradient[:, tests + n] = per_covariance
            factor_hessian[:, tests + n] = per_covariance[:, None] * rest_gradient
            factor_hessian[:, :, tests + n] = per_covariance[:, None] * rest_gradient
        # The product rule.
        hessian = factor[:, None, None] * hessian + value[:, None, None] * factor_hessian
        hessian += _outer(gradient, factor_gradient) + _outer(factor_gradient, gradient)
        gradient = factor[:, None] * gradient + value[:, None] * factor_gradient
        value = factor * value
    log_unit = (right * np.log(accuracy) + wrong * np.log1p(-accuracy)).sum(axis=1)
    return Chance(log_unit, value, gradient, hessian)


def probit_terms(x: Array) -> list[Array]:
    """log Phi(x), log Phi(-x), phi(x) / Phi(x) and phi(x) / Phi(-x)."""
    log_right = log_ndtr(x)
    log_wrong = log_ndtr(-x)
    log_density = -(x**2 + np.log(2 * np.pi)) / 2
    return [log_right, log_wrong, np.exp(log_density - log_right), np.exp(log_density - log_wrong)]


def _distinct_terms(index: Array, accuracy: Array) -> list[Array]:
    """`probit_terms`, which are costly, worked out once for the rows that share an accuracy.

    Parameters
    ----------
    index : (row, node, test)
    accuracy : (row, test)
    """
    rows, _, tests = index.shape
    keys = (accuracy + 2 * np.arange(tests)).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    terms = probit_terms(index[first // tests, :, first % tests])
    return [term[inverse.reshape(rows, tests)].transpose(0, 2, 1) for term in terms]


def effect_nodes(tested: Array, sigma: Array) -> tuple[Array, Array]:
    """The nodes and log weights, for rows with so many results (row, test).

    A result tells of the effect in proportion to its test's sigma squared.
    """
    largest = max(sigma.max(), LEAST_SCALE)
    return normal_nodes(largest, (tested @ (sigma / largest) ** 2).max(), span=8.0)


def with_effect(
    right: Array, wrong: Array, accuracy: Array, loading: Array, scales: Array
) -> Chance:
    """P(right | b) = Phi(z sqrt(1 + sigma²) + sigma b), with b integrated out (Qu et al. 1996).

    Phi(z) is then the accuracy averaged over b.

    Parameters
    ----------
    right, wrong : (row, test)
        How many of a test's results agree with the class, and how many do not.
    accuracy : (row, test), or (1, test) if it is the same for all
    loading : (test, scale)
        Which of the `scales` is each test's sigma.
    """
    tests = right.shape[1]
    sigma = loading @ scales
    nodes, log_weights = effect_nodes(right + wrong, sigma)
    z = ndtri(accuracy)[:, None]
    total_sd = np.sqrt(1 + sigma**2)
    index = z * total_sd + sigma * nodes[:, None]  # (row, node, test)
    log_right, log_wrong, ratio_right, ratio_wrong = _distinct_terms(index, accuracy)
    right = right[:, None]
    wrong = wrong[:, None]
    log_joint = (right * log_right + wrong * log_wrong).sum(axis=-1) + log_weights
    log_unit = log_joint.max(axis=1)
    joint = np.exp(log_joint - log_unit[:, None])

    def integral(values: Array) -> Array:
        return np.asarray((joint[:, None] @ values)[:, 0])

    # The derivatives of log_joint in the index, and those of the index in the parameters.
    slope = right * ratio_right - wrong * ratio_wrong
    curvature = -right * (ratio_right * (ratio_right + index))
    curvature -= wrong * (ratio_wrong * (ratio_wrong - index))
    z_by_accuracy = np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    by_accuracy = total_sd * z_by_accuracy
    by_sigma = z * sigma / total_sd + nodes[:, None]

    scores = np.dstack([slope * by_accuracy, (slope * by_sigma) @ loading])
    weighted = joint[..., None] * scores
    hessian = weighted.transpose(0, 2, 1) @ scores
    twice_accuracy = curvature * by_accuracy**2 + slope * (by_accuracy * z * z_by_accuracy)
    twice_sigma = curvature * by_sigma**2 + slope * (z / total_sd**3)
    both = curvature * (by_accuracy * by_sigma) + slope * (z_by_accuracy * sigma / total_sd)
    cross = integral(both)[..., None] * loading
    of_tests = np.arange(tests)
    of_scales = tests + np.arange(len(scales))
    hessian[:, of_tests, of_tests] += integral(twice_accuracy)
    hessian[:, of_scales, of_scales] += integral(twice_sigma) @ loading
    hessian[:, :tests, tests:] += cross
    hessian[:, tests:, :tests] += cross.transpose(0, 2, 1)
    return Chance(log_unit, joint.sum(axis=1), weighted.sum(axis=1), hessian)
