"""The E-steps of designs whose missing datum is one yes or no per subject."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ...studies.study import Array, Design
from ..engine.driver import Schedule
from ..engine.estimator import Solution
from ..engine.newton import EDGE, Expansion
from ..engine.smooth import ON_THE_WALL, Expectation, Point
from .profiled import ProfiledEstimator

BERNOULLI_BUDGET = 200_000_000
BERNOULLI_BLOCK = 4_000_000


class TwoClassEstimator(ProfiledEstimator[Design]):
    """Rows stand for `counts` like subjects. A `split` (row, 2) is each row's share by class."""

    e_steps = ("binomial", "augmented", "exact")

    @cached_property
    def schedule(self) -> Schedule:  # type: ignore[override]
        """A binomial draw costs the same for any M, so M can grow until its error is nothing."""
        if self.e_step_name == "exact":
            return Schedule(0, 0, 1, 1e-3, 1e-9)
        if self.e_step_name == "binomial":
            return Schedule(100, int(1e17 / self.counts.max(initial=1)), 10, 1e-3, 1e-7)
        most = max(100, int(BERNOULLI_BUDGET / self.counts.sum().clip(1)))
        return Schedule(100, most, 4, 2e-2, 1e-3)

    @abstractmethod
    def louis(self, theta: Array, split: Array) -> tuple[Array, Array, Array]:
        """The score, the observed information, and the missing information."""

    @abstractmethod
    def score(self, theta: Array, split: Array) -> Array:
        """The complete-data score, with the classes filled in by `split`."""

    @abstractmethod
    def m_step(self, theta: Array, split: Array) -> Array:
        """The parameters that the filled-in data favour."""

    def expand(self, theta: Array) -> Expansion:
        log_likelihood, split = self.classify(theta)
        return Expansion(log_likelihood, *self.louis(theta, split)[:2])

    def e_step(self, split: Array, draws: int, rng: np.random.Generator) -> Array:
        """Impute every subject's class `draws` times from `split`, and return the shares drawn."""
        trials = self.counts.astype(np.int64) * draws
        if self.e_step_name == "binomial":
            diseased = rng.binomial(trials, split[:, 1])
        else:
            diseased = _count_bernoullis(split[:, 1], self.counts.astype(np.int64), draws, rng)
        drawn = np.empty_like(split)
        drawn[:, 0], drawn[:, 1] = (trials - diseased) / trials, diseased / trials
        return drawn

    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        theta = point.theta
        log_likelihood, split = self.classify(theta)
        exact, information, missing = self.louis(theta, split)
        score, variance = exact, None
        if draws and missing.any():
            split = self.e_step(split, draws, rng)
            # No draw ever contradicts a probability of 0 or 1, which would trap it there.
            inside = np.minimum(theta - self.box.lower, self.box.upper - theta) > ON_THE_WALL
            score, variance = self.score(theta, split), missing / draws
            if not inside.all():
                score, variance = (
                    np.where(inside, score, exact),
                    variance * np.outer(inside, inside),
                )
        return Expectation(
            log_likelihood=log_likelihood,
            score=score,
            guide=exact,
            information=information,
            score_variance=variance,
            value=lambda other: self.classify(other)[0],
            m_step=lambda: self.m_step(theta, split).clip(self.box.lower, self.box.upper),
        )

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        theta = self.orient(state.theta)
        expected = self.expect(Point(theta), 0, rng)
        if (theta != state.theta).any() and state.score_variance is not None:
            state = self.step(Point(theta), self.schedule.most_draws, 10**6, rng).state
            theta, expected = state.theta, self.expect(state, 0, rng)
        return self.solution(state._replace(theta=theta), expected)


def snap(probabilities: Array) -> Array:
    """Report a probability that is held just inside the box as the 0 or 1 that it stands for."""
    return np.where(
        np.minimum(probabilities, 1 - probabilities) < 100 * EDGE,
        probabilities.round(),
        probabilities,
    )


def _count_bernoullis(chance: Array, counts: Array, draws: int, rng: np.random.Generator) -> Array:
    """The usual data augmentation: `draws` separate coin tosses for every subject."""
    row = np.repeat(np.arange(len(counts)), counts)
    heads = np.zeros(len(row))
    block = max(1, BERNOULLI_BLOCK // len(row))
    for done in range(0, draws, block):
        heads += (rng.random((min(block, draws - done), len(row))) < chance[row]).sum(axis=0)
    return np.bincount(row, heads, len(counts))
