"""Raters as a sample from a crowd, with their matrices integrated out by Monte Carlo.

A rater with few ratings has more parameters than the data can fix, and maximising over them biases
everything else (Neyman and Scott 1948). Here row d of rater j's matrix is instead drawn from

    Dirichlet(concentration * mean[d, j]),  mean[d, j] = softmax(tendency[d] * (1 + spread * z[j])),

where z[j] is a standard normal skill. The E-step's draws of the classes are extended to the
matrices, the skills and the crowd's own parameters (Tanner and Wong 1987), so that an interval
carries the uncertainty of them all.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....studies.designs.categorical.study import Categorical
from ....studies.study import Array, Parameters
from .kernels import dirichlet_multinomial

# The likelihood is flat towards infinite logits, so they are weighted by normals with these SDs.
TENDENCY_SD = 1.2
LOGIT_SD = 2.0
# The weight of a named class's own category is centred this far above that of the others.
OWN_CATEGORY = 2.0
# The range of `spread`, and of `scatter`, which is 1 / sqrt(1 + concentration).
MOST_SPREAD = 1.0
LEAST_SCATTER = 0.02
MOST_SCATTER = 0.6
ACCEPTANCE = 0.35


class Crowd(NamedTuple):
    """What a rater's matrix is drawn from: `tendency` (class, label) and `skill` (rater,)."""

    tendency: Array
    skill: Array
    spread: Array
    scatter: Array

    @property
    def concentration(self) -> Array:
        """How closely the rows of a matrix keep to their mean."""
        return np.asarray(1 / self.scatter**2 - 1)


def _log_weight(name: str, value: Array, usual_tendency: Array) -> Array:
    """The weight of each entry of one of the crowd's fields that is updated on its own."""
    if name == "tendency":
        return np.asarray(-((value - usual_tendency) ** 2).sum(axis=1) / (2 * TENDENCY_SD**2))
    if name == "skill":
        return np.asarray(-(value**2) / 2)
    least, most = (0, MOST_SPREAD) if name == "spread" else (LEAST_SCATTER, MOST_SCATTER)
    return np.where((least < value) & (value < most), 0, -np.inf)


class Augmentation:
    """A Markov chain over the classes, the matrices, the crowd and the prevalence."""

    # Which axes of a log-likelihood (class, rater) each field's entries are summed over.
    SUMMED = (("skill", 0), ("tendency", 1), ("spread", (0, 1)), ("scatter", (0, 1)))

    def __init__(self, study: Categorical, rng: np.random.Generator) -> None:
        self.study = study
        self.results = study.results
        self.rng = rng
        classes = study.classes
        raters = len(study.tests)
        favoured = np.linspace(0, len(study.scale) - 1, classes).round()[:, None]
        tendency = OWN_CATEGORY * (np.arange(len(study.labels)) == favoured)
        self.usual = tendency * study.named
        self.crowd = Crowd(tendency, np.zeros(raters), np.array(0.3), np.array(0.2))
        self.chance = self._mean(self.crowd)
        self.logit = np.zeros((classes, study.basis.shape[1]))
        self.ruled_out = np.where(study.ruled_out, -np.inf, 0)
        self.by_cell = self.results.by_cell
        self.by_pattern = self.results.by_cell.T.tocsr()
        self.bounds = np.r_[self.results.first, self.results.size]
        self.step_sizes = {"skill": np.ones(raters), "tendency": np.full(classes, 0.1)}
        self.step_sizes |= dict.fromkeys(("spread", "scatter", "logit"), np.array(0.1))

    def _mean(self, crowd: Crowd) -> Array:
        """Each rater's expected matrix, with shape (class, cell)."""
        sharpness = 1 + crowd.spread * crowd.skill
        logits = crowd.tendency[:, self.study.cell_label] * sharpness[self.results.test]
        return self.results.normalised(np.exp(logits.clip(-30, 30)))

    def _log_likelihood(self, crowd: Crowd, tallies: Array) -> Array:
        """Of the `tallies` (class, cell), with the matrices integrated out, as (class, rater)."""
        logits = crowd.tendency[:, self.study.cell_label]
        sharpness = 1 + crowd.spread * crowd.skill
        found: Array = dirichlet_multinomial(
            np.ascontiguousarray(logits),
            sharpness,
            float(crowd.concentration),
            tallies,
            self.bounds,
        )
        return found

    def _accepted(self, name: str, log_ratio: Array, tuning: float) -> Array:
        """Metropolis's choice. While `tuning`, the step size moves towards the usual acceptance."""
        accepted = np.log(self.rng.random(np.shape(log_ratio))) < log_ratio
        self.step_sizes[name] = self.step_sizes[name] * np.exp(tuning * (accepted - ACCEPTANCE))
        return np.asarray(accepted)

    def _update_crowd(self, tallies: Array, tuning: float) -> None:
        here = self._log_likelihood(self.crowd, tallies)
        for name, summed in self.SUMMED:
            value: Array = getattr(self.crowd, name)
            proposed = value + (self.step_sizes[name] * self.rng.normal(size=value.T.shape)).T
            weight = _log_weight(name, proposed, self.usual) - _log_weight(name, value, self.usual)
            # A proposal outside its range will be refused, and must not be evaluated.
            proposed = np.where(np.isfinite(weight), proposed.T, value.T).T
            other = self._log_likelihood(self.crowd._replace(**{name: proposed}), tallies)
            accepted = self._accepted(name, (other - here).sum(axis=summed) + weight, tuning)
            self.crowd = self.crowd._replace(**{name: np.where(accepted, proposed.T, value.T).T})
            here = np.where(np.expand_dims(accepted, summed), other, here)

    def _rescale_skill(self) -> None:
        """Move `spread` and hold each rater's mean still, which suits busy raters."""
        crowd = self.crowd
        raters = len(crowd.skill)
        effect = crowd.spread * crowd.skill
        spread = np.sqrt(effect @ effect / self.rng.chisquare(raters - 1))
        if 0 < spread < MOST_SPREAD:
            self.crowd = crowd._replace(skill=effect / spread, spread=np.array(spread))

    def _update_logit(self, log_likelihood: Callable[[Array], float], tuning: float) -> None:
        """Random-walk steps, one for each term, since the basis is orthonormal."""

        def log_density(logit: Array) -> float:
            return log_likelihood(logit) - float((logit**2).sum()) / (2 * LOGIT_SD**2)

        here = log_density(self.logit)
        for _ in range(min(self.logit.shape[1], 8)):
            proposed = self.logit + self.step_sizes["logit"] * self.rng.normal(
                size=self.logit.shape
            )
            other = log_density(proposed)
            if self._accepted("logit", np.array(other - here), tuning):
                self.logit = proposed
                here = other

    def step(self, tuning: float) -> Array:
        """Update everything once, and return each pattern's class probabilities."""
        study = self.study
        in_class = softmax(self.by_cell @ np.log(self.chance.T) + self.ruled_out, axis=1)

        def shares(logit: Array) -> Array:
            odds = np.exp(study.basis @ logit.T)
            return np.asarray((odds / odds.sum(axis=1, keepdims=True))[study.group])

        # The classes are summed out here, or prevalence would move only as fast as they do.
        self._update_logit(
            lambda logit: study.counts @ np.log((shares(logit) * in_class).sum(axis=1)), tuning
        )
        posterior = shares(self.logit) * in_class
        posterior /= posterior.sum(axis=1, keepdims=True)
        members = self.rng.multinomial(study.counts.astype(np.int64), posterior)
        tallies = np.ascontiguousarray((self.by_pattern @ members).T)
        self._update_crowd(tallies, tuning)
        self._rescale_skill()
        weights = self.crowd.concentration * self._mean(self.crowd) + tallies
        self.chance = self.results.normalised(self.rng.standard_gamma(weights) + 1e-100)
        return np.asarray(posterior)

    def draws(self, warm_up: int, thin: int) -> Iterator[tuple[Parameters, Array]]:
        """Every `thin`th step's parameters and class probabilities, without end."""
        for number in range(warm_up):
            self.step(tuning=2 / np.sqrt(number + 10))
        while True:
            for _ in range(thin):
                posterior = self.step(tuning=0)
            yield {"logit": self.logit, "p_result": self.chance}, posterior
