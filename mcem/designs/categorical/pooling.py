"""A Bayesian model of raters as a sample from a crowd, and its Markov chain.

A rater with few ratings has more parameters than the data can fix, and maximising over them biases
everything else (Neyman and Scott 1948). Here row d of rater j's matrix is instead drawn from

    Dirichlet(concentration * mean[d, j]),  mean[d, j] = softmax(tendency[d] * (1 + spread * z[j])),

where z[j] is a standard normal skill. The E-step's draws of the classes are extended to the
matrices, the skills and the crowd's own parameters (Tanner and Wong 1987), so that an interval
carries the uncertainty of them all. `studies.interval_rules` has the priors.
"""

from collections.abc import Iterator

import numpy as np

from ....studies.designs.categorical.study import Categorical
from ....studies.interval_rules import LOGIT_SD, OWN_CATEGORY
from ....studies.study import Array, Parameters
from ...engine.bounds import EDGE
from ...mixture.blocks import categorical_twin
from .crowd_update import ACCEPTANCE, Crowd, Ratings, dirichlet_weights, rescale_skill, update_crowd

# A product of `categorical_twin.RESCALE_EVERY` such chances cannot underflow.
LEAST_CHANCE = 1e-18


class Augmentation:
    """A Markov chain over the classes, the matrices, the crowd and the prevalence."""

    def __init__(self, study: Categorical, rng: np.random.Generator) -> None:
        self.study = study
        self.results = results = study.results
        self.rng = rng
        classes = study.classes
        raters = len(study.tests)
        favoured = np.linspace(0, len(study.scale) - 1, classes).round()[:, None]
        tendency = OWN_CATEGORY * (np.arange(len(study.labels)) == favoured)
        self.usual = tendency * study.named
        self.crowd = Crowd(tendency, np.zeros(raters), np.array([0.3, 0.2]))
        self.step_sizes = Crowd(np.full(classes, 0.1), np.ones(raters), np.full(2, 0.1))
        self.logit = np.zeros((classes, study.basis.shape[1]))
        self.logit_step = 0.1
        self.data = categorical_twin.data_of(results, study.structure, EDGE)
        self.by_pattern = results.by_cell.T.tocsr().astype(np.int64)
        self.ratings = Ratings(
            tallies=np.zeros((classes, results.size), dtype=np.int64),
            bounds=np.r_[results.first, results.size],
            cell_label=np.array(study.cell_label),
        )
        self.chance = results.normalised(dirichlet_weights(self.crowd, self.ratings))

    def _update_logit(self, tuning: float) -> Array:
        """Random-walk steps, one for each term, since the basis is orthonormal.

        The classes are summed out, or prevalence would move only as fast as they do. Returns their
        posterior (pattern, class).
        """
        chance = np.ascontiguousarray(self.chance.T)

        def log_density(logit: Array) -> tuple[float, Array]:
            log_likelihood, posterior = categorical_twin.likelihood(logit, chance, self.data)
            return log_likelihood - float((logit**2).sum()) / (2 * LOGIT_SD**2), posterior

        here, posterior = log_density(self.logit)
        for _ in range(min(self.logit.shape[1], 8)):
            proposed = self.logit + self.logit_step * self.rng.normal(size=self.logit.shape)
            there, posterior_there = log_density(proposed)
            accepted = np.log(self.rng.random()) < there - here
            self.logit_step *= np.exp(tuning * (accepted - ACCEPTANCE))
            if accepted:
                self.logit = proposed
                here = there
                posterior = posterior_there
        return posterior

    def step(self, tuning: float) -> Array:
        """Update everything once, and return each pattern's class probabilities."""
        posterior = self._update_logit(tuning)
        members = self.rng.multinomial(self.study.counts.astype(np.int64), posterior)
        tallies = self.ratings.tallies
        tallies[:] = (self.by_pattern @ members).T
        update_crowd(self.crowd, self.ratings, self.usual, self.step_sizes, tuning, self.rng)
        rescale_skill(self.crowd, self.rng)
        weights = dirichlet_weights(self.crowd, self.ratings) + tallies
        self.chance = self.results.normalised(self.rng.standard_gamma(weights) + 1e-100)
        self.chance = self.chance.clip(LEAST_CHANCE)
        return posterior

    def draws(self, warm_up: int, thin: int) -> Iterator[tuple[Parameters, Array]]:
        """Every `thin`th step's parameters and class probabilities, without end."""
        for number in range(warm_up):
            self.step(tuning=2 / np.sqrt(number + 10))
        while True:
            for _ in range(thin):
                posterior = self.step(tuning=0.0)
            yield {"logit": self.logit, "p_result": self.chance}, posterior
