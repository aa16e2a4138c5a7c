"""A quicker twin of `shared_effect.with_effect`, for a class whose rows all have the same accuracy.

At each node, a row's log chance and its slopes are then linear in its results. So the rows can be
summed before the parameters enter, and no array has an axis for each of rows, nodes and tests.
"""

import numpy as np
from scipy.special import ndtri

from ....studies.study import Array
from ...engine.compiled import kernel
from ...engine.quadrature import effect_nodes, probit_terms
from ..accuracy import SummedChance

# The least log share of a row at a node, which keeps the sums clear of slow subnormal numbers.
NEGLIGIBLE = -200.0


@kernel
def _second_moments(features: Array, weights: Array) -> Array:
    """Sum features (row, feature) times themselves, under each node's `weights` (row, node)."""
    rows, size = features.shape
    nodes = weights.shape[1]
    sums = np.zeros((size, size, nodes))
    for i in range(rows):
        for f in range(size):
            if features[i, f] == 0:
                continue
            for g in range(f, size):
                product = features[i, f] * features[i, g]
                if product != 0:
                    for n in range(nodes):
                        sums[f, g, n] += product * weights[i, n]
    moments = np.empty((nodes, size, size))
    for n in range(nodes):
        for f in range(size):
            for g in range(size):
                moments[n, f, g] = sums[min(f, g), max(f, g), n]
    return moments


def _products_of_slopes(
    counts: tuple[Array, Array], rates: tuple[Array, Array], weights: Array
) -> Array:
    """Sum each two tests' slopes' product over the rows, as (node, test, test).

    Parameters
    ----------
    counts : (row, test)
        Of each test's likelier result, and of its rarer one.
    rates : (node, test)
        The slope that one such result gives.
    weights : (row, node)
    """
    likely, rare = counts
    of_likely, of_rare = rates
    # A slope is that of a full set of likely results, corrected for rare and for absent ones.
    # These features are mostly 0, and beside a boundary nothing vast is subtracted.
    tested = likely + rare
    full = tested.max(axis=0)
    absent = full - tested
    incomplete = absent.any(axis=0)
    features = np.hstack([np.ones((len(rare), 1)), rare, absent[:, incomplete]])
    each_test = np.eye(len(full))
    by_feature = np.hstack(
        [
            (full * of_likely)[:, None],
            each_test * (of_rare - of_likely)[:, None],
            each_test[incomplete] * -of_likely[:, None],
        ]
    )
    moments = _second_moments(features, weights)
    return np.asarray(by_feature.transpose(0, 2, 1) @ moments @ by_feature)


def with_common_accuracy(
    right: Array, wrong: Array, accuracy: Array, loading: Array, scales: Array
) -> SummedChance:
    """As `with_effect`, whose names these are, for an `accuracy` of shape (1, test)."""
    tests = right.shape[1]
    sigma = loading @ scales
    nodes, log_weights = effect_nodes(right + wrong, sigma)
    z = ndtri(accuracy[0])
    total_sd = np.sqrt(1 + sigma**2)
    index = z * total_sd + sigma * nodes[:, None]  # (node, test)
    log_right, log_wrong, ratio_right, ratio_wrong = probit_terms(index)
    log_joint = right @ log_right.T + wrong @ log_wrong.T + log_weights
    log_unit = log_joint.max(axis=1)
    log_joint -= log_unit[:, None]
    joint = np.exp(np.maximum(log_joint, NEGLIGIBLE))

    z_by_accuracy = np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    by_accuracy = total_sd * z_by_accuracy
    by_sigma = z * sigma / total_sd + nodes[:, None]

    def integrated_slope(rate: Array) -> Array:
        return np.asarray(
            right * (joint @ (rate * ratio_right)) - wrong * (joint @ (rate * ratio_wrong))
        )

    gradient = np.hstack([integrated_slope(by_accuracy), integrated_slope(by_sigma) @ loading])

    def hessian(weights: Array) -> Array:
        weighted = joint * weights[:, None]
        rights = weighted.T @ right * ratio_right
        wrongs = weighted.T @ wrong * ratio_wrong
        slope = rights - wrongs
        usual = z > 0
        second = _products_of_slopes(
            (np.where(usual, right, wrong), np.where(usual, wrong, right)),
            (
                np.where(usual, ratio_right, -ratio_wrong),
                np.where(usual, -ratio_wrong, ratio_right),
            ),
            weighted,
        )
        each = np.arange(tests)
        second[:, each, each] -= rights * (ratio_right + index) + wrongs * (ratio_wrong - index)

        # From the index to the parameters, by the chain rule.
        slope = slope.sum(axis=0)
        half_way = second * by_sigma[:, None]
        twice_accuracy = second.sum(axis=0) * np.outer(by_accuracy, by_accuracy)
        twice_accuracy[each, each] += slope * by_accuracy * z * z_by_accuracy
        both = half_way.sum(axis=0) * by_accuracy[:, None]
        both[each, each] += slope * z_by_accuracy * sigma / total_sd
        twice_sigma = np.einsum("nk,nkl->kl", by_sigma, half_way)
        twice_sigma[each, each] += slope * z / total_sd**3
        upper = np.hstack([twice_accuracy, both @ loading])
        lower = loading.T @ np.hstack([both.T, twice_sigma @ loading])
        return np.vstack([upper, lower])

    return SummedChance(log_unit, joint.sum(axis=1), gradient, hessian)
