"""Binary tests that share a normal subject effect (Qu, Tan and Kutner 1996)."""

import numpy as np
from scipy.special import ndtri

from ....studies.mixture.structure import SharedEffect, Structure
from ....studies.study import Array
from ...engine.quadrature import effect_nodes, probit_terms
from ..accuracy import BinaryTests, Chance
from ..layout import Layout
from ..part import Density, scale_parameter
from .shared_effect_twin import with_common_accuracy


class TestsWithEffect(BinaryTests):
    """Within a class, the results are independent given the effect, which is integrated out."""

    def __init__(self, record: SharedEffect, structure: Structure, layout: Layout) -> None:
        super().__init__(record.tests, structure, layout)
        self.loading = record.loading
        self.scales = layout.add(scale_parameter("sigma", record.loading.shape[2], max_step=0.2))

    def density(self, theta: Array, state: int) -> Density:
        accuracy = self.accuracy(theta, state)
        predictors = self.predictors[state]
        right, wrong = self.right[state], self.right[1 - state]
        arguments = right, wrong, accuracy, self.loading[state], theta[self.scales]
        if predictors.is_logit.any():
            return self.by_chain_rule(
                with_effect(*arguments), accuracy, state, self.scales[None], np.zeros(1, dtype=int)
            )
        positions = np.concatenate([predictors.positions, self.scales])
        return with_common_accuracy(*arguments).as_density(positions)


block = TestsWithEffect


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
