"""A continuous study's steps, bound to its data."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ....studies.designs.continuous.study import Continuous
from ....studies.study import Array
from ...engine.newton import Expansion, Optimum, maximise
from ...engine.steps import Expectation, Point, remember_latest
from . import algorithm, kernels
from .layout import Layout

REFIT_TOLERANCE = 1e-6


class Model:
    """The likelihood of one study, with what the machinery asks of it."""

    def __init__(self, study: Continuous) -> None:
        self.study = study
        self.layout = Layout(study)
        self.likelihood = remember_latest(lambda theta: algorithm.likelihood(self.data, theta))
        self.expand: Callable[[Array], Expansion] = self.plain_expansion
        if len(study.values) == 1:
            self.expand = remember_latest(partial(kernels.expand, kernels.patterns_of(self.layout)))

    @cached_property
    def data(self) -> algorithm.Data:
        """What the plain algorithm works on."""
        return algorithm.data_of(self.study)

    def plain_expansion(self, theta: Array) -> Expansion:
        """The log-likelihood, with its exact score and information."""
        log_likelihood, posterior = self.likelihood(theta)
        if posterior is None:
            return Expansion(log_likelihood, np.zeros(len(theta)), np.eye(len(theta)))
        louis = algorithm.information(self.data, theta, posterior)
        return Expansion(log_likelihood, louis.score, louis.observed)

    def log_likelihood(self, theta: Array) -> float:
        """By whichever is quicker."""
        return self.expand(theta)[0] if len(self.study.values) == 1 else self.likelihood(theta)[0]

    def refit(self, start: Array) -> Optimum:
        """The maximum that exact Newton steps reach."""
        return maximise(self.expand, start, self.layout.bounds, REFIT_TOLERANCE)

    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        """One E-step of `draws` imputations, or the exact one if `draws` is 0."""
        theta = point.theta
        imputed = None
        variance = None
        if draws:
            log_likelihood, posterior = self.likelihood(theta)
            assert posterior, "No step leads to invalid correlations."
            louis = algorithm.information(self.data, theta, posterior)
            exact = Expansion(log_likelihood, louis.score, louis.observed)
            imputed = algorithm.e_step(self.data, posterior, draws, rng)
            # No draw ever contradicts a probability of 0 or 1, which would trap it there.
            interior = self.layout.bounds.interior(theta)
            score = np.where(interior, algorithm.score(self.data, theta, imputed), louis.score)
            variance = louis.missing / draws * np.outer(interior, interior)
        else:
            exact = self.expand(theta)
            score = exact.score

        def m_step() -> Array:
            """A class that has collapsed has no valid covariance, and stays where it was."""
            missing = imputed or self.likelihood(theta)[1]
            moved = algorithm.m_step(self.data, theta, missing) if missing else theta
            return moved if np.isfinite(self.log_likelihood(moved)) else theta

        return Expectation(
            log_likelihood=exact.log_likelihood,
            score=score,
            best_score=exact.score,
            information=exact.information,
            score_variance=variance,
            log_likelihood_at=self.log_likelihood,
            m_step=m_step,
        )
