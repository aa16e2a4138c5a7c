"""The latent-class model, whose binary tests say which class is diseased."""

from functools import cached_property, partial

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array, Parameters
from ...engine.newton import Expansion
from ...engine.steps import Information, Steps
from ...mixture.layout import Layout
from ...mixture.part import Twin
from ...mixture.two_classes.model import TwoClassModel
from ...papers import kang_2013 as kang

# Log odds that no cluster's effect can bring back from 0 or 1.
CERTAIN = 60.0


class LatentClassModel(TwoClassModel):
    """Where two classes nearly tie in the rule for labels, a refit must not swap them."""

    study: LatentClass

    @cached_property
    def twin(self) -> Twin | None:
        """The kernels of Kang et al.'s model or, in plain NumPy, the paper's own functions."""
        twin = self.compiled_twin()
        return twin if self.compiled or twin is None else _as_in_paper(self.study, self.layout)

    def matched(self, theta: Array, pivot: Parameters) -> Array:
        """The point or its mirror image: the one whose tests run the way that the pivot's do."""

        def youden(parameters: Parameters) -> Array:
            return np.asarray(parameters["sensitivity"] + parameters["specificity"] - 1)

        agrees = youden(self.unpack(theta)) @ youden(pivot) >= 0
        if agrees or self.study.anchored or not self.study.symmetric:
            return theta
        return self.mirrored(theta)

    def with_one_class(self, estimate: Parameters) -> float:
        """The highest log-likelihood if everyone were healthy, or if everyone were diseased."""
        theta = self.layout.pack(self.layout.shrunk(estimate))
        held = self.coefficients.tolist()
        theta[held] = 0
        for infected in self.layout.positions.get("infected_clusters", ()):
            theta[infected] = self.bounds.upper[infected]
            held.append(infected)
        reached = []
        for log_odds in (-CERTAIN, CERTAIN):
            theta[held[0]] = log_odds
            found = self.maximise(theta.copy(), 1e-2, bounds=self.bounds.holding(held, theta))
            reached.append(found.log_likelihood)
        return max(reached)


def plain_data(study: LatentClass) -> kang.Data:
    """The patterns that were seen, as the paper's functions take them."""
    negative, positive = study.tallies(study.results)
    possible = study.truth[:, None] != np.array([1, 0])
    arrays = positive, negative, possible, study.basis, study.counts
    return kang.Data._make([*(array[study.counts > 0] for array in arrays), study.fixed])


def plain_theta(layout: Layout, theta: Array) -> kang.Theta:
    """The vector theta, as the paper's functions take it."""
    return kang.Theta(**layout.unpack(theta))


def _as_in_paper(study: LatentClass, layout: Layout) -> Twin:
    """The paper's functions, bound to a study's data."""
    data = plain_data(study)
    named = partial(plain_theta, layout)

    def information(theta: Array, posterior: Array) -> Information:
        return kang.information(named(theta), data, posterior)

    steps = Steps(
        bounds=layout.bounds,
        likelihood=lambda theta: kang.likelihood(named(theta), data),
        e_step=partial(kang.e_step, data.counts),
        m_step=lambda theta, imputed: np.concatenate(kang.m_step(named(theta), data, imputed)),
        score=lambda theta, imputed: information(theta, imputed).score,
        information=information,
    )

    def expand(theta: Array) -> Expansion:
        log_likelihood, posterior = steps.likelihood(theta)
        louis = information(theta, posterior)
        return Expansion(log_likelihood, louis.score, louis.observed)

    return Twin(expand, steps)
