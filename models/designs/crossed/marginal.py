"""The mode with the rater effects integrated out, from the model's own graph.

A variational bound with a few fixed draws scouts the maxima. Its curvature then shapes an
importance sampler, whose estimate of the marginal density is maximised in turn.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, ndtri, softmax
from scipy.stats import qmc

from ....studies.designs.crossed.study import NORMAL, mixture_parts
from ....studies.progress import Progress
from ....studies.study import Array
from ...inference.climbing import Peak, climb
from ...inference.graph import Graph
from ...inference.specification import Specification

BATCHES = 16
FINALISTS = 3
FRESH_STARTS = 10
STEP = 1e-4


class Draws(NamedTuple):
    """Effects (draw, rater) and the log density by which each is divided."""

    effects: Array
    log_density: Array


class Marginal:
    """A vector x holds the parameters, then a centre for the effects."""

    def __init__(self, specification: Specification[Any], prior_weight: float) -> None:
        self.specification, self.prior_weight = specification, prior_weight
        self.graph = Graph(specification, prior_weight)
        self._graphs: dict[float, Graph] = {}
        self.size = self.graph.places["rater_effect"].start
        self.raters = self.graph.places["rater_effect"].stop - self.size

    def _fit_nodes(self, x: Array, margin: float) -> None:
        scale = margin * max(self.graph.values(x)["sigma"].max(), 0.5)
        scale = 1.25 ** math.ceil(math.log(scale, 1.25))  # A few grids serve every point.
        if scale not in self._graphs:
            self._graphs[scale] = Graph(self.specification.resolving(scale), self.prior_weight)
        self.graph = self._graphs[scale]

    def _normal_shape(self, x: Array) -> Array:
        """The same point with normal rater effects."""
        values = self.graph.values(x)
        return self.graph.vector(values | {"rater_mixture": NORMAL})

    def _laplace(self, x: Array) -> tuple[Array, Array]:
        """The effects' conditional mode and precision, were their prior normal."""
        x = self._normal_shape(x)

        def given(effects: Array) -> tuple[float, Array]:
            found = self.graph(np.r_[x[: self.size], effects])
            return float(found.objective), found.gradient[self.size :]

        mode = climb(given, x[self.size :], tolerance=1e-6, steps=200)[0]
        slope = given(mode)[1]
        precision = np.array([slope - given(mode + step)[1] for step in STEP * np.eye(self.raters)])
        strength, axes = np.linalg.eigh((precision + precision.T) / (2 * STEP))
        return mode, axes * strength.clip(1) @ axes.T

    def _joint(self, theta: Array, effects: Array) -> tuple[Array, Array]:
        points = np.empty((len(effects), self.size + self.raters))
        points[:, : self.size], points[:, self.size :] = theta, effects
        return self.graph.many(points)[:2]

    def _bound(self, x: Array, offsets: Array) -> tuple[float, Array]:
        """The variational bound, up to a constant. The last entry of x stretches the offsets."""
        offsets = offsets * np.exp(np.clip(x[-1], -5, 5))
        values, slopes = self._joint(x[: self.size], x[self.size : -1] + offsets)
        by_stretch = (slopes[:, self.size :] * offsets).sum(axis=1).mean() + self.raters
        return values.mean() + self.raters * x[-1], np.r_[slopes.mean(axis=0), by_stretch]

    def _offsets(self, precision: Array, rng: np.random.Generator) -> Array:
        signs = rng.choice([-1.0, 1.0], self.raters)
        offset = np.linalg.cholesky(np.linalg.inv(precision)) @ signs
        return np.stack([offset, -offset])

    def scout(self, x: Array, rng: np.random.Generator) -> Array:
        """A point near a maximum."""
        for tolerance in (1e-4, 1e-5):
            self._fit_nodes(x, 1.5)
            mode, precision = self._laplace(x)
            offsets = self._offsets(precision, rng)
            start = np.r_[x[: self.size], mode, 0]
            bound = partial(self._bound, offsets=offsets)
            x = climb(bound, start, tolerance=tolerance, steps=150)[0][:-1]
        return x

    def _draw(
        self, x: Array, mode: Array, precision: Array, count: int, rng: np.random.Generator
    ) -> Draws:
        """Scrambled Sobol points in `BATCHES` independent batches, each point with its mirror."""
        half = [
            qmc.Sobol(2 * self.raters, rng=rng).random(count // BATCHES // 2)
            for _ in range(BATCHES)
        ]
        uniform = np.concatenate([np.r_[points, 1 - points] for points in half]).clip(
            1e-9, 1 - 1e-9
        )
        noise = ndtri(uniform[:, : self.raters])
        weights, means, sd = mixture_parts(self.graph.values(x).get("rater_mixture", NORMAL))

        # Given each rater's part of the mixture, the approximate posterior is normal.
        covariance = np.linalg.inv(precision + (sd**-2 - 1) * np.eye(self.raters))
        pull, root = precision @ mode, np.linalg.cholesky(covariance)
        chance = _part_chances(covariance, pull, weights, means / sd**2, means**2 / sd**2, rng)
        upper = uniform[:, self.raters :] < chance
        effects = (pull + means[upper.astype(int)] / sd**2) @ covariance + noise @ root.T
        log_density = -(noise**2 / 2 + np.log(root.diagonal() * np.sqrt(2 * np.pi))).sum(axis=1)
        if sd < 1:  # The parts are auxiliary: trade their proposal for their posterior.
            odds = np.diff(np.log(weights) - (effects[..., None] - means) ** 2 / (2 * sd**2))[
                ..., 0
            ]
            ratio = np.where(upper, chance / expit(odds), (1 - chance) / expit(-odds))
            log_density += np.log(ratio).sum(axis=1)
        return Draws(effects, log_density)

    def integrate(self, x: Array, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """The marginal log-likelihood at x, and its standard error."""
        self._fit_nodes(x, 1.5)
        draws = self._draw(x, *self._laplace(x), count, rng)
        logs = self._joint(x[: self.size], draws.effects)[0] - draws.log_density
        logs -= self.prior_weight * self.graph(x).log_prior
        return float(logsumexp(logs) - np.log(count)), _batch_error(logs)

    def refine(self, x: Array, count: int, rng: np.random.Generator) -> Peak:
        """One round of maximising with fixed draws."""
        self._fit_nodes(x, 1.5)
        size, (mode, precision) = self.size, self._laplace(x)
        draws = self._draw(x, mode, precision, count, rng)
        centre = draws.effects.mean(axis=0)
        follow, axes = self._geometry(np.r_[x[:size], centre, 0], self._offsets(precision, rng))

        def terms(whitened: Array) -> tuple[Array, Array]:
            *drift, stretch = follow @ whitened
            offsets = (draws.effects - centre) * np.exp(stretch)
            values, slopes = self._joint(x[:size] + axes @ whitened, centre + drift + offsets)
            by_stretch = (slopes[:, size:] * offsets).sum(axis=1) + self.raters
            slopes = slopes[:, :size] @ axes + np.c_[slopes[:, size:], by_stretch] @ follow
            return values + self.raters * stretch - draws.log_density, slopes

        latest: list[tuple[Array, Array, Array]] = []

        def marginal(whitened: Array) -> tuple[float, Array]:
            if not latest or (latest[0][0] != whitened).any():
                latest[:] = [(whitened.copy(), *terms(whitened))]
            _, logs, slopes = latest[0]
            return float(logsumexp(logs) - np.log(count)), softmax(logs) @ slopes

        before = marginal(np.zeros(size))[0]
        whitened, height, _ = climb(marginal, np.zeros(size), tolerance=2e-5, steps=15, reach=1.5)
        gradient = marginal(whitened)[1]
        _, logs, slopes = latest[0]
        x = np.r_[x[:size] + axes @ whitened, centre + (follow @ whitened)[:-1]]
        by_batch = (
            (softmax(logs)[:, None] * (slopes - gradient)).reshape(BATCHES, -1, size).sum(axis=1)
        )
        scatter = x + np.c_[by_batch @ axes.T, np.zeros((BATCHES, self.raters))]
        log_likelihood = height - self.prior_weight * float(self.graph(x).log_prior)
        noise = float((by_batch**2).sum())
        gain = height - before
        return Peak(x, height, log_likelihood, gain < 0.01 + 4 * noise, _batch_error(logs), scatter)

    def _geometry(self, x: Array, offsets: Array) -> tuple[Array, Array]:
        """Axes that whiten the parameters, and how the effects' centre and spread follow each."""
        size = self.size
        slope = self._bound(x, offsets)[1]
        curvature = np.array(
            [slope - self._bound(x + step, offsets)[1] for step in STEP * np.eye(len(x))]
        )
        curvature = (curvature + curvature.T) / (2 * STEP)
        strength, turn = np.linalg.eigh(curvature[size:, size:])
        follow = -turn / np.abs(strength).clip(1) @ turn.T @ curvature[size:, :size]
        paths = np.vstack([np.eye(size), follow])
        strength, turn = np.linalg.eigh(paths.T @ curvature @ paths)
        axes = turn / np.sqrt(np.abs(strength) + 10)
        return follow @ axes, axes

    def settle(self, x: Array, count: int, rounds: int, rng: np.random.Generator) -> Peak:
        """Refine with fresh draws until a round gains no more than its noise."""
        for _ in range(rounds):
            peak = self.refine(x, count, rng)
            x = peak.x
            if peak.converged:
                break
        return peak

    def _with_new_class(self, best: Array, start: Array, rng: np.random.Generator) -> Array:
        """Rival maxima mostly differ in one class, so swap one for a start's and keep the rest."""
        values, fresh = self.graph.values(best), self.graph.values(start)
        old, new = rng.integers(len(values["sigma"]), size=2)
        for name in ("prevalence", "profile", "sigma", "tau"):
            values[name] = 0.9 * values[name] + 0.1 * fresh[name]  # Off any boundary.
            values[name][old] = fresh[name][new]
        return self.graph.vector(values)

    def highest(self, starts: list[Array], rng: np.random.Generator) -> Peak:
        """Scout from every start, and finish the leaders."""
        mixed = "rater_mixture" in self.graph.places
        scouted, heights = list[Array](), list[float]()
        progress = Progress("Mode", "starts", len(starts))
        for number, start in enumerate(starts):
            if number >= FRESH_STARTS and number % 3 and "prevalence" in self.graph.places:
                start = self._with_new_class(scouted[int(np.argmax(heights))], start, rng)
            scouted.append(x := self.scout(start, rng))
            height = self.integrate(x, 128 if mixed else 32, rng)[0]
            heights.append(height + self.prior_weight * float(self.graph(x).log_prior))
            progress.tick(height, finished=1)
        leaders: list[int] = []
        for n in np.argsort(heights)[::-1]:
            rival = not leaders or (
                heights[leaders[-1]] - heights[n] > 0.1 and heights[leaders[0]] - heights[n] < 2
            )
            if rival and len(leaders) < FINALISTS:
                leaders.append(int(n))
        rough = [self.settle(scouted[n], 128 if mixed else 32, 6, rng) for n in leaders]
        best = max(rough, key=lambda peak: peak.height)
        peak = self.settle(best.x, 1024 if mixed else 256, 5, rng)
        # The draws that were climbed on flatter the peak, so fresh ones measure it.
        log_likelihood, error = self.integrate(peak.x, 2048, rng)
        return peak._replace(log_likelihood=log_likelihood, error=error)


def _batch_error(logs: Array) -> float:
    shares = softmax(logs).reshape(BATCHES, -1).sum(axis=1)
    return float(shares.std(ddof=1) * np.sqrt(BATCHES))


def _part_chances(
    covariance: Array,
    pull: Array,
    weights: Array,
    pulls: Array,
    costs: Array,
    rng: np.random.Generator,
) -> Array:
    """Each rater's chance of the upper part, by Gibbs sampling of the normal approximation."""
    if pulls[0] == pulls[1]:
        return np.full(len(pull), 0.5)
    upper = rng.random((200, len(pull))) < weights[1]
    chances, jump = np.empty(upper.shape), pulls[1] - pulls[0]
    for _ in range(8):
        for j in range(len(pull)):
            upper[:, j] = False
            log_odds = jump * (
                (pull + pulls[upper.astype(int)]) @ covariance[j] + jump * covariance[j, j] / 2
            )
            chances[:, j] = expit(
                log_odds + np.log(weights[1] / weights[0]) - (costs[1] - costs[0]) / 2
            )
            upper[:, j] = rng.random(len(upper)) < chances[:, j]
    return np.asarray(chances.mean(axis=0).clip(0.004, 0.996))
