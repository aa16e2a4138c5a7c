"""Tests that share a probit subject effect (Qu, Tan and Kutner 1996).

P(test k positive | class d, b) = Phi(a[d, k] + sigma[d] b). The E-step draws the class as
before, with b integrated out by the quadrature that the rater designs use.
"""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtri

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import MAX_SCALE, MISSING, Array, Parameters, collapse
from ...engine.estimator import Solution
from ...engine.newton import LEAST_DAMPING, Box, Expansion, maximise, newton_step
from ...engine.quadrature import LEAST_SCALE, subject_nodes
from ...engine.smooth import Point
from .independent import IndependentTests
from .kernels import Rows

INNER_STARTS = 8


class SharedEffect(IndependentTests):
    """theta gains sigma for the healthy and the diseased; accuracy is averaged over b."""

    def __init__(self, study: LatentClass, **options: Any) -> None:
        super().__init__(study, **options)
        lower, upper, reach = self.box
        self.box = Box(
            np.r_[lower, LEAST_SCALE, LEAST_SCALE],
            np.r_[upper, MAX_SCALE, MAX_SCALE],
            np.r_[reach, 0.2, 0.2],
        )
        self.scales = np.arange(len(self.box.lower)) >= len(lower)
        self.default_starts = INNER_STARTS + min(4 * self.tests, 40)
        self._distinct = _distinct_results(self.rows)
        self._latest: tuple[bytes, Any] = (b"", None)

    def unpack(self, theta: Array) -> Parameters:
        return super().unpack(theta) | {"sigma": theta[..., -2:]}

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        thetas = np.array([point.theta for point in super().starts(count, rng)])
        thetas[:, -2:] = rng.uniform(0.3, 1.2, (count, 2))
        if count > INNER_STARTS:
            # This model often peaks where one test is perfect, which inner starts seldom reach.
            # So make each perfect in turn: at the best inner maximum, then at random starts.
            refits = [self.refit(theta, self.rows) for theta in thetas[:INNER_STARTS]]
            thetas[INNER_STARTS:][: 2 * self.tests] = max(refits, key=lambda found: found[1])[0]
            for turn, theta in enumerate(thetas[INNER_STARTS:]):
                theta[turn % (2 * self.tests)] = 1 - 1e-6
        return [Point(theta.clip(self.box.lower, self.box.upper)) for theta in thetas]

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        # The search has already tried each test as perfect, and its maxima are starts too.
        return super().restarts(solution, min(count, 2))

    def _by_class(self, theta: Array, rows: Rows) -> tuple[Array, Array, list[Array], Array]:
        """log P(row, class), its gradient (row, class, theta), and its curvature by pattern."""
        key, latest = theta.tobytes(), self._latest  # Another thread may replace it.
        if rows is self.rows and latest[0] == key:
            return latest[1]  # type: ignore[no-any-return]
        results, pattern = self._distinct if rows is self.rows else _distinct_results(rows)
        logit = rows.basis @ theta[self.coefficients]
        log_joint = np.c_[log_expit(-logit), log_expit(logit)]
        gradient = np.zeros((len(logit), 2, len(theta)))
        curvatures = []
        for state in (0, 1):
            own = self._own(state)
            correct = np.where(results == MISSING, 0, np.where(results == state, 1.0, -1.0))
            value, slope, curvature = _class_likelihood(correct, theta[own[:-1]], theta[own[-1]])
            log_joint[:, state] += np.where(rows.truth == 1 - state, -np.inf, value[pattern])
            gradient[:, state, own] = slope[pattern]
            gradient[:, state, self.coefficients] = (state - expit(logit))[:, None] * rows.basis
            curvatures.append(curvature)
        found = log_joint, gradient, curvatures, pattern
        if rows is self.rows:
            self._latest = key, found
        return found

    def _own(self, state: int) -> Array:
        """Where a class's accuracies and its sigma sit in theta."""
        accuracies = np.arange(self.tests) + (1 - state) * self.tests
        return np.append(accuracies, len(self.box.lower) - 2 + state)

    def classify(self, theta: Array, rows: Rows | None = None) -> tuple[float, Array]:
        rows = rows or self.rows
        log_joint = self._by_class(theta, rows)[0]
        total = np.logaddexp(*log_joint.T)
        return float(rows.counts @ total), np.exp(log_joint - total[:, None])

    def louis(
        self, theta: Array, split: Array, rows: Rows | None = None
    ) -> tuple[Array, Array, Array]:
        rows = rows or self.rows
        _, gradient, curvatures, pattern = self._by_class(theta, rows)
        weights = rows.counts[:, None] * split
        complete = np.zeros((len(theta), len(theta)))
        for state, curvature in enumerate(curvatures):
            totals = np.bincount(pattern, weights[:, state], len(curvature))
            complete[np.ix_(self._own(state), self._own(state))] = -np.tensordot(
                totals, curvature, 1
            )
        prevalence = expit(rows.basis @ theta[self.coefficients])
        spread = rows.counts * prevalence * (1 - prevalence)
        complete[self.coefficients, self.coefficients] = rows.basis.T * spread @ rows.basis
        contrast = gradient[:, 1] - gradient[:, 0]
        missing = contrast.T * (weights[:, 0] * split[:, 1]) @ contrast
        return np.tensordot(weights, gradient, 2), complete - missing, missing

    def score(self, theta: Array, split: Array) -> Array:
        return np.tensordot(self.counts[:, None] * split, self._by_class(theta, self.rows)[1], 2)

    def m_step(self, theta: Array, split: Array) -> Array:
        """One Newton step on the complete-data likelihood (Lange 1995)."""
        score, observed, missing = self.louis(theta, split)
        return newton_step(theta, score, observed + missing, self.box, LEAST_DAMPING)[0]

    def _expand_rows(self, theta: Array, rows: Rows) -> Expansion:
        log_likelihood, split = self.classify(theta, rows)
        return Expansion(log_likelihood, *self.louis(theta, split, rows)[:2])

    def refit(self, theta: Array, rows: Rows) -> tuple[Array, float, bool]:
        start = np.r_[theta[:-2], theta[-2:].clip(0.2, 3)]
        return maximise(self._expand_rows, rows, start, self.box, 1e-6)


def _distinct_results(rows: Rows) -> tuple[Array, Array]:
    first, pattern, _ = collapse(rows.results, rows.counts)
    return rows.results[first], pattern


def _class_likelihood(correct: Array, accuracy: Array, sigma: float) -> tuple[Array, Array, Array]:
    """log P(pattern | class), with its gradient and Hessian in (accuracy..., sigma).

    `correct` (pattern, test) is 1 for the right result, -1 for the wrong one, 0 for none.
    """
    tests = len(accuracy)
    nodes, log_weights = subject_nodes(sigma, tests, span=8.0)
    z, root = ndtri(accuracy), np.sqrt(1 + sigma**2)
    index = z * root + sigma * nodes[:, None]  # (node, test)
    right, wrong = (correct > 0).astype(float), (correct < 0).astype(float)
    log_right, log_wrong = log_ndtr(index), log_ndtr(-index)
    log_joint = right @ log_right.T + wrong @ log_wrong.T + log_weights
    peak = log_joint.max(axis=1, keepdims=True)
    posterior = np.exp(log_joint - peak)
    total = posterior.sum(axis=1, keepdims=True)
    posterior /= total

    # Derivatives in the index, with shape (pattern, node, test), then the chain rule.
    log_density = -(index**2 + np.log(2 * np.pi)) / 2
    slope = right[:, None] * np.exp(log_density - log_right)
    slope -= wrong[:, None] * np.exp(log_density - log_wrong)
    bend = -slope * (index + slope)
    stretch = np.sqrt(2 * np.pi) * np.exp(z**2 / 2)  # dz / d accuracy
    by_accuracy, by_sigma = root * stretch, z * sigma / root + nodes[:, None]
    scores = np.dstack([slope * by_accuracy, (slope * by_sigma).sum(axis=-1)])
    weighted = posterior[..., None] * scores
    gradient = weighted.sum(axis=1)
    hessian = weighted.transpose(0, 2, 1) @ scores - gradient[:, :, None] * gradient[:, None]

    def mean(values: Array) -> Array:
        return np.asarray((posterior[:, None] @ values)[:, 0])

    own = np.arange(tests)
    hessian[:, own, own] += mean(bend * by_accuracy**2 + slope * by_accuracy * z * stretch)
    cross = mean(bend * by_accuracy * by_sigma + slope * stretch * sigma / root)
    hessian[:, own, -1] += cross
    hessian[:, -1, own] += cross
    hessian[:, -1, -1] += mean(bend * by_sigma**2 + slope * z / root**3).sum(axis=-1)
    return (peak + np.log(total))[:, 0], gradient, hessian
