"""The chance of a pattern given the class, for the fit check and the identification check.

Neither engine uses this: each derives its own.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from ...study import Array, Parameters

NODES = 61


def components(parameters: Parameters) -> tuple[Array, Array]:
    """Positive rates (component, test), and each class's weights (class, component).

    Within a component the tests are independent. A subject effect splits each class into many.
    """
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]])
    if "sigma" not in parameters:
        return rates, np.eye(2)
    nodes, by_node = hermegauss(NODES)
    sigma = parameters["sigma"][:, None, None]
    index = ndtri(rates)[:, None] * np.sqrt(1 + sigma**2) + sigma * nodes[:, None]
    return ndtr(index).reshape(2 * NODES, -1), np.kron(np.eye(2), by_node / by_node.sum())


def pattern_chance(if_negative: Array, if_positive: Array, rates: Array) -> Array:
    """The mean product of the tests' weights (row, test), with shape (row, component).

    Weights of 0 and 1 pick out a pattern, and two 1s sum a missing result out.
    """
    chance = np.ones((len(if_negative), len(rates)))
    for negative, positive, rate in zip(if_negative.T, if_positive.T, rates.T, strict=True):
        chance *= negative[:, None] + (positive - negative)[:, None] * rate
    return chance
