"""The mode with the rater effects integrated out, from the model's own graph.

1. The proposal: a normal approximation to the effects' posterior, by Laplace's method.
2. The weights: the joint density of each draw, over the proposal's. Their mean is the marginal.
3. The score: the weighted mean of the joint density's gradient, on which the marginal is climbed.
4. The information: the curvature of a variational bound, which scales that climb.

The same bound, with one mirrored pair of draws, finds the maxima cheaply.

Shapes: theta (parameter,); effects and offsets (draw, rater); a point x is theta and then a centre
for the effects; slopes (draw, parameter + rater).
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from ....studies.designs.crossed.study import NORMAL
from ....studies.progress import Progress
from ....studies.study import Array
from ...inference.graph import Graph
from ...inference.optimising import Maximum, maximise
from ...inference.specification import Specification
from .proposal import BATCHES, Draws, batch_error, draw_effects

FINALISTS = 3
FRESH_STARTS = 10
BOLD_STARTS = 30
# The search goes on until the best maximum has been found this often, in at most so many rounds.
CONFIRMATIONS = 3
MOST_ROUNDS = 3
SAME_HEIGHT = 0.15
STEP = 1e-4
# A climb is tried within each of these standard errors, until it keeps this share of its draws.
REACHES = (1.5, 0.4, 0.1, 0.025)
KEPT_SHARE = 0.7


class Marginal:
    """The marginal density of one study."""

    def __init__(self, specification: Specification[Any], prior_weight: float) -> None:
        self.specification = specification
        self.prior_weight = prior_weight
        self.graph = Graph(specification, prior_weight)
        self._graphs: dict[float, Graph] = {}
        self.size = self.graph.slices["rater_effect"].start
        self.raters = self.graph.slices["rater_effect"].stop - self.size

    def _fit_nodes(self, x: Array) -> None:
        """Space the quadrature for the subject scale at x. A few grids serve every point."""
        scale = 1.3 * max(self.graph.values(x)["sigma"].max(), 0.5)
        scale = 1.3 ** math.ceil(math.log(scale, 1.3))
        if scale not in self._graphs:
            self._graphs[scale] = Graph(self.specification.resolving(scale), self.prior_weight)
        self.graph = self._graphs[scale]

    def _joint(self, theta: Array, effects: Array) -> tuple[Array, Array]:
        """The joint log density of each draw, and its slopes."""
        points = np.empty((len(effects), self.size + self.raters))
        points[:, : self.size] = theta
        points[:, self.size :] = effects
        return self.graph.many(points)[:2]

    def _laplace(self, x: Array) -> tuple[Array, Array]:
        """The effects' conditional mode and precision, were their prior normal."""
        theta = self.graph.vector(self.graph.values(x) | {"rater_mixture": NORMAL})[: self.size]

        def given(effects: Array) -> tuple[float, Array]:
            value, slopes = self._joint(theta, effects[None])
            return float(value[0]), slopes[0, self.size :]

        mode = maximise(given, x[self.size :], tolerance=1e-6, steps=200)[0]
        nearby = self._joint(theta, mode + STEP * np.eye(self.raters))[1][:, self.size :]
        precision = (given(mode)[1] - nearby) / STEP
        strength, axes = np.linalg.eigh((precision + precision.T) / 2)
        return mode, axes * strength.clip(1) @ axes.T

    def _proposal(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Draws, Array]:
        """Draws of the effects at x, and the precision that they follow."""
        self._fit_nodes(x)
        mode, precision = self._laplace(x)
        mixture = self.graph.values(x).get("rater_mixture", NORMAL)
        return draw_effects(mode, precision, mixture, count, rng), precision

    def _bound(self, x: Array, offsets: Array) -> tuple[float, Array]:
        """The variational bound, up to a constant. One more entry of x stretches the offsets."""
        theta = x[: self.size]
        centre = x[self.size : -1]
        stretch = x[-1]
        offsets = offsets * np.exp(np.clip(stretch, -5, 5))
        values, slopes = self._joint(theta, centre + offsets)
        by_stretch = (slopes[:, self.size :] * offsets).sum() / len(offsets) + self.raters
        return values.mean() + self.raters * stretch, np.append(slopes.mean(axis=0), by_stretch)

    def _mirrored_pair(self, precision: Array, rng: np.random.Generator) -> Array:
        signs = rng.choice([-1.0, 1.0], self.raters)
        offset = np.linalg.cholesky(np.linalg.inv(precision)) @ signs
        return np.stack([offset, -offset])

    def _information(self, x: Array, offsets: Array) -> tuple[Array, Array]:
        """Axes that whiten theta, and how the effects' centre and log spread follow each axis."""
        of_theta = slice(self.size)
        rest = slice(self.size, None)
        slope = self._bound(x, offsets)[1]
        nearby = np.array([self._bound(x + step, offsets)[1] for step in STEP * np.eye(len(x))])
        curvature = (slope - nearby) / STEP
        curvature = (curvature + curvature.T) / 2

        strength, turn = np.linalg.eigh(curvature[rest, rest])
        covariance = turn / np.abs(strength).clip(1) @ turn.T
        follow = -covariance @ curvature[rest, of_theta]
        paths = np.vstack([np.eye(self.size), follow])
        strength, turn = np.linalg.eigh(paths.T @ curvature @ paths)
        axes = turn / np.sqrt(np.abs(strength) + 10)
        return axes, follow @ axes

    def by_bound(self, x: Array, rng: np.random.Generator) -> Array:
        """A point near a maximum."""
        for tolerance in (1e-4, 1e-5):
            self._fit_nodes(x)
            mode, precision = self._laplace(x)
            bound = partial(self._bound, offsets=self._mirrored_pair(precision, rng))
            x = maximise(bound, np.r_[x[: self.size], mode, 0], tolerance=tolerance, steps=150)[0][
                :-1
            ]
        return x

    def integrate(self, x: Array, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """The marginal log-likelihood at x, and its standard error."""
        draws = self._proposal(x, count, rng)[0]
        log_weights = self._joint(x[: self.size], draws.effects)[0] - draws.log_density
        log_weights -= self.prior_weight * self.graph(x).log_prior
        return float(logsumexp(log_weights) - np.log(count)), batch_error(log_weights)

    def refine(self, x: Array, count: int, rng: np.random.Generator) -> Maximum:
        """One round of climbing the marginal, with fixed draws that move along with theta."""
        size = self.size
        theta = x[: self.size]
        draws, precision = self._proposal(x, count, rng)
        centre = draws.effects.mean(axis=0)
        axes, follow = self._information(
            np.r_[theta, centre, 0], self._mirrored_pair(precision, rng)
        )

        @lru_cache(1)
        def weights_and_scores(key: bytes) -> tuple[Array, Array]:
            step = np.frombuffer(key)
            *drift, stretch = follow @ step
            offsets = (draws.effects - centre) * np.exp(stretch)
            values, slopes = self._joint(theta + axes @ step, centre + drift + offsets)
            by_theta = slopes[:, :size]
            by_effects = slopes[:, size:]
            by_stretch = (by_effects * offsets).sum(axis=1) + self.raters
            scores = by_theta @ axes + np.c_[by_effects, by_stretch] @ follow
            return values + self.raters * stretch - draws.log_density, scores

        def marginal(step: Array) -> tuple[float, Array]:
            log_weights, scores = weights_and_scores(step.tobytes())
            return float(logsumexp(log_weights) - np.log(count)), softmax(log_weights) @ scores

        def effective_draws(step: Array) -> float:
            return float(1 / (softmax(weights_and_scores(step.tobytes())[0]) ** 2).sum())

        # A free climb can chase one lucky draw, and so rise while the true marginal falls.
        still = np.zeros(size)
        before = marginal(still)[0]
        fewest = KEPT_SHARE * effective_draws(still)
        for reach in REACHES:
            step, log_likelihood, _ = maximise(
                marginal, still, tolerance=2e-5, steps=15, reach=reach
            )
            if effective_draws(step) >= fewest:
                break
        x = np.r_[theta + axes @ step, centre + (follow @ step)[:-1]]

        # In whitened axes, each batch's error in the score is also its error in the estimate.
        log_weights, scores = weights_and_scores(step.tobytes())
        deviations = softmax(log_weights)[:, None] * (scores - marginal(step)[1])
        by_batch = deviations.reshape(BATCHES, -1, size).sum(axis=1)
        noise = float((by_batch**2).sum())
        return Maximum(
            x=x,
            log_density=log_likelihood,
            log_likelihood=log_likelihood - self.prior_weight * float(self.graph(x).log_prior),
            converged=log_likelihood - before < 0.01 + 4 * noise,
            error=noise / 2,  # The log density that the error in x is expected to cost.
            scatter=x + np.c_[by_batch @ axes.T, np.zeros((BATCHES, self.raters))],
        )

    def settle(self, x: Array, count: int, rounds: int, rng: np.random.Generator) -> Maximum:
        """Refine with fresh draws until a round gains no more than its noise."""
        for _ in range(rounds):
            peak = self.refine(x, count, rng)
            x = peak.x
            if peak.converged:
                break
        return peak

    def _with_new_class(self, best: Array, start: Array, rng: np.random.Generator) -> Array:
        """Rival maxima mostly differ in one class, so give one a start's values or a new scale."""
        values = self.graph.values(best)
        fresh = self.graph.values(start)
        old, new = rng.integers(len(values["sigma"]), size=2)
        rescaled = rng.random() < 0.5
        large = rng.choice(len(fresh["sigma"]), p=values["prevalence"])
        for name in ("prevalence", "profile", "sigma", "tau"):
            values[name] = 0.9 * values[name] + 0.1 * fresh[name]  # Off any boundary.
            if not rescaled:
                values[name][old] = fresh[name][new]
        if rescaled:
            values[str(rng.choice(["tau", "tau", "sigma"]))][large] = rng.uniform(2, 4)
            values["prevalence"][large] *= rng.uniform(0.3, 1)
        return self.graph.vector(values)

    def highest(self, starts: list[Array], rng: np.random.Generator, aim: float | None) -> Maximum:
        """Scout from every start, and from more while any `aim` is not met. Finish the leaders."""
        few = 128 if "rater_mixture" in self.graph.slices else 32
        borrows = len(starts) > FRESH_STARTS and "prevalence" in self.graph.slices
        short_runs = list[tuple[float, Array]]()
        progress = Progress("Posterior mode", "starts", 0)

        def short_run(start: Array, by_bound: bool = True) -> None:
            x = self.by_bound(start, rng) if by_bound else start
            if aim is not None:  # The bound's peak can lie well below the marginal's own.
                x = self.settle(x, few, 3 if by_bound else 8, rng).x
            reached = self.integrate(x, few, rng)[0]
            progress.tick(reached, finished=1)
            short_runs.append((reached + self.prior_weight * float(self.graph(x).log_prior), x))
            short_runs.sort(key=lambda found: -found[0])

        def times_found() -> int:
            return sum(short_runs[0][0] - reached < SAME_HEIGHT for reached, _ in short_runs)

        for _ in range(MOST_ROUNDS if borrows and aim is None else 1):
            progress.total += len(starts)
            for start in starts:
                number = len(short_runs)
                if borrows and number >= FRESH_STARTS and (number % 3 or number >= len(starts)):
                    leaders = _leaders(short_runs)
                    start = self._with_new_class(leaders[number // 3 % len(leaders)], start, rng)
                short_run(start)
            if times_found() >= CONFIRMATIONS:
                break
        for _ in range(BOLD_STARTS):
            if aim is None or short_runs[0][0] > aim:
                break
            progress.total += 1
            leader = self.graph.values(short_runs[0][1])
            start = self.graph.vector(self.specification.extra_start(leader, rng))
            short_run(
                start, by_bound="rater_mixture" not in leader
            )  # It takes the effects as normal.

        rough = [self.settle(x, few, 6, rng) for x in _leaders(short_runs)]
        peak = self.settle(max(rough, key=lambda peak: peak.log_density).x, 8 * few, 5, rng)
        # The draws that were climbed on flatter the peak, so fresh ones measure it.
        log_likelihood, error = self.integrate(peak.x, 2048, rng)
        return peak._replace(
            log_likelihood=log_likelihood,
            error=math.hypot(error, peak.error),
            starts=(times_found(), len(short_runs)),
        )


def _leaders(short_runs: list[tuple[float, Array]]) -> list[Array]:
    """The best point on each of the highest maxima, from points with the highest first."""
    kept = short_runs[:1]
    for log_likelihood, x in short_runs:
        if (
            kept[-1][0] - log_likelihood > SAME_HEIGHT
            and kept[0][0] - log_likelihood < 2
            and len(kept) < FINALISTS
        ):
            kept.append((log_likelihood, x))
    return [x for _, x in kept]
