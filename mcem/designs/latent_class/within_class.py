"""The chance of each row's results within one class, with its first two derivatives.

`right` and `wrong` (row, test) count results. `accuracy` is (row, test), or (1, test) if it is the
same for all. Derivatives run over the tests' accuracies, and then the covariances or the scales.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ....studies.designs.latent_class.dependence import Sets, linked, members
from ....studies.study import Array
from ...engine.quadrature import subject_nodes


class Chance(NamedTuple):
    """All in units of exp(log_unit), so that a chance of 0 has finite derivatives."""

    log_unit: Array
    value: Array
    gradient: Array
    hessian: Array


def _outer(one: Array, other: Array) -> Array:
    return np.asarray(one[:, :, None] * other[:, None])


def with_covariances(
    right: Array, wrong: Array, accuracy: Array, pairs: Sets, covariance: Array
) -> Chance:
    """Each covariance adds to the concordant cells of its pair, and takes from the others.

    Groups of pairs with no test in common are independent of each other.
    """
    (rows, tests), size = right.shape, right.shape[1] + len(pairs)
    slope, bend = np.zeros((2, rows, size))
    slope[:, :tests] = right / accuracy - wrong / (1 - accuracy)
    bend[:, :tests] = -right / accuracy**2 - wrong / (1 - accuracy) ** 2
    every = np.arange(size)

    def product_of(chosen: Iterable[int]) -> tuple[Array, Array]:
        mask = np.zeros(size)
        mask[list(chosen)] = 1
        hessian = _outer(slope * mask, slope * mask)
        hessian[:, every, every] += bend * mask
        return slope * mask, hessian

    value = np.ones(rows)
    gradient, hessian = product_of(set(range(tests)).difference(*pairs))
    for group in linked(pairs):
        own_tests, own = members(pairs, group), np.ones(rows)
        own_gradient, own_hessian = product_of(own_tests)
        for n in group:
            unit = slope[:, pairs[n][0]] * slope[:, pairs[n][1]]
            rest, rest_hessian = product_of(set(own_tests) - set(pairs[n]))
            own += covariance[n] * unit
            own_gradient += covariance[n] * unit[:, None] * rest
            own_hessian += covariance[n] * unit[:, None, None] * rest_hessian
            own_gradient[:, tests + n] = unit
            own_hessian[:, tests + n] = own_hessian[:, :, tests + n] = unit[:, None] * rest
        hessian = own[:, None, None] * hessian + value[:, None, None] * own_hessian
        hessian += _outer(gradient, own_gradient) + _outer(own_gradient, gradient)
        gradient, value = own[:, None] * gradient + value[:, None] * own_gradient, own * value
    log_unit = (right * np.log(accuracy) + wrong * np.log1p(-accuracy)).sum(axis=1)
    return Chance(log_unit, value, gradient, hessian)


def _probit_terms(index: Array, accuracy: Array) -> list[Array]:
    """log Phi(x), log Phi(-x), phi(x) / Phi(x) and phi(x) / Phi(-x), at x = `index`.

    Parameters
    ----------
    index : (row, node, test)
    accuracy : (row, test)
        With covariates, many rows still share a test's accuracy, and so its costly terms.
    """
    rows, _, tests = index.shape
    x = index
    if rows > 1:
        keys = (accuracy + 2 * np.arange(tests)).ravel()
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        x = index[first // tests, :, first % tests]
    log_right, log_wrong = log_ndtr(x), log_ndtr(-x)
    log_density = -(x**2 + np.log(2 * np.pi)) / 2
    terms = [log_right, log_wrong, np.exp(log_density - log_right), np.exp(log_density - log_wrong)]
    if rows > 1:
        terms = [term[place.reshape(rows, tests)].transpose(0, 2, 1) for term in terms]
    return terms


def with_effect(
    right: Array, wrong: Array, accuracy: Array, loading: Array, scales: Array
) -> Chance:
    """P(right | b) = Phi(z sqrt(1 + sigma²) + sigma b), with b integrated out (Qu et al. 1996).

    `loading` (test, scale) says which of the `scales` is each test's sigma.
    """
    tests, sigma = right.shape[1], loading @ scales
    nodes, log_weights = subject_nodes(
        sigma.max(), int((right + wrong).sum(axis=1).max()), span=8.0
    )
    z, root = ndtri(accuracy)[:, None], np.sqrt(1 + sigma**2)
    index = z * root + sigma * nodes[:, None]  # (row, node, test)
    right, wrong = right[:, None], wrong[:, None]
    log_right, log_wrong, up, down = _probit_terms(index, accuracy)
    log_joint = (right * log_right + wrong * log_wrong).sum(axis=-1) + log_weights
    peak = log_joint.max(axis=1)
    weight = np.exp(log_joint - peak[:, None])

    # Derivatives in the index, and then the chain rule.
    slope = right * up - wrong * down
    bend = -right * (up * (index + up)) - wrong * (down * (down - index))
    stretch = np.sqrt(2 * np.pi) * np.exp(z**2 / 2)  # dz / d accuracy
    by_accuracy, by_sigma = root * stretch, z * sigma / root + nodes[:, None]
    scores = np.dstack([slope * by_accuracy, (slope * by_sigma) @ loading])
    weighted = weight[..., None] * scores
    hessian = weighted.transpose(0, 2, 1) @ scores

    def summed(values: Array) -> Array:
        return np.asarray((weight[:, None] @ values)[:, 0])

    own, rest = np.arange(tests), np.arange(tests, tests + len(scales))
    hessian[:, own, own] += summed(bend * by_accuracy**2 + slope * (by_accuracy * z * stretch))
    cross = (
        summed(bend * (by_accuracy * by_sigma) + slope * (stretch * sigma / root))[..., None]
        * loading
    )
    hessian[:, :tests, tests:] += cross
    hessian[:, tests:, :tests] += cross.transpose(0, 2, 1)
    hessian[:, rest, rest] += summed(bend * by_sigma**2 + slope * (z / root**3)) @ loading
    return Chance(peak, weight.sum(axis=1), weighted.sum(axis=1), hessian)
