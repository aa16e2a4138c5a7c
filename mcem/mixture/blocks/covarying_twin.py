"""The compiled twin of `covarying.with_covariances`, whose names these are."""

import numpy as np

from ....studies.mixture.dependence import ADDITIVE, Sets
from ....studies.study import Array
from ...engine.compiled import kernel
from ..accuracy import Chance


def with_covariances(
    right: Array, wrong: Array, accuracy: Array, pairs: Sets, covariance: Array, form: str
) -> Chance:
    """P(results | class), in units of the chance that they would have under independence."""
    right, wrong, accuracy, covariance = map(
        np.ascontiguousarray, (right, wrong, accuracy, covariance)
    )
    of_pairs = np.array(pairs, dtype=int).reshape(-1, 2)
    return Chance(*_sum_of_terms(right, wrong, accuracy, of_pairs, covariance, form == ADDITIVE))


@kernel
def _sum_of_terms(
    right: Array, wrong: Array, accuracy: Array, pairs: Array, covariance: Array, evenly: bool
) -> tuple[Array, Array, Array, Array]:
    rows, tests = right.shape
    size = tests + len(pairs)
    log_unit, value = np.zeros(rows), np.zeros(rows)
    gradient, hessian = np.zeros((rows, size)), np.zeros((rows, size, size))
    log_each, slope, curvature = np.empty(tests), np.empty(tests), np.empty(tests)
    kept = np.empty(tests)
    for r in range(rows):
        for k in range(tests):
            own = accuracy[min(r, len(accuracy) - 1), k]
            log_each[k] = right[r, k] * np.log(own) + wrong[r, k] * np.log1p(-own)
            slope[k] = right[r, k] / own - wrong[r, k] / (1 - own)
            curvature[k] = -right[r, k] / own**2 - wrong[r, k] / (1 - own) ** 2
            log_unit[r] += log_each[k]

        for n in range(-1, len(pairs)):  # The first term is the chance under independence.
            kept[:] = 1.0
            term = 1.0
            if n >= 0:
                per_covariance = 1.0
                for k in range(tests):
                    if k == pairs[n, 0] or k == pairs[n, 1]:
                        per_covariance *= slope[k]
                        kept[k] = 0.0
                    elif evenly:
                        per_covariance *= 0.5 ** (right[r, k] + wrong[r, k]) / np.exp(log_each[k])
                        kept[k] = 0.0
                term = covariance[r, n] * per_covariance
                gradient[r, tests + n] = per_covariance
                for k in range(tests):
                    hessian[r, tests + n, k] = per_covariance * kept[k] * slope[k]
                    hessian[r, k, tests + n] = hessian[r, tests + n, k]
            value[r] += term
            for k in range(tests):
                gradient[r, k] += term * kept[k] * slope[k]
                for j in range(tests):
                    bend = slope[k] * slope[j] + (curvature[k] if j == k else 0.0)
                    hessian[r, k, j] += term * kept[k] * kept[j] * bend
    return log_unit, value, gradient, hessian
