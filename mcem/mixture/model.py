"""A study's parts, bound together as the functions of theta that a search or an interval needs."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from ...studies.mixture.base import Mixture
from ...studies.study import Array, Parameters
from ..engine import steps
from ..engine.bounds import Bounds
from ..engine.newton import Expansion, Optimum, maximise
from ..engine.parametrisation import Parametrisation
from ..engine.steps import Expectation, Point
from ..intervals.surface import Adjustment
from . import algorithm, louis
from .likelihood import Integral, class_probabilities, integrate
from .part import InvalidError, Twin
from .parts import Parts
from .site_nodes import Proposal

REFIT_TOLERANCE = 1e-6
# Every profile starts from the same few points, whose expansions are kept.
KEPT_STARTS = 32
# By the bytes of theta, the expansion there and the nodes of any sites.
Expansions = dict[bytes, tuple[Expansion, Proposal | None]]
# counts, posterior, draws, rng -> imputed, as `steps.impute`.
Impute = Callable[[Array, Array, int, np.random.Generator], Array]


class Model:
    """One study's model. Each function's result depends on its arguments alone.

    Attributes
    ----------
    impute
        How the E-step draws.
    compiled
        False passes over the compiled twins.
    """

    def __init__(
        self, study: Mixture, impute: Impute = steps.impute, compiled: bool = True
    ) -> None:
        self.study = study
        self.impute = impute
        self.compiled = compiled
        self.parts = Parts(study.structure, study._least_share, compiled)
        self.layout = self.parts.layout
        self.bounds = self.layout.bounds
        self._latest: tuple[bytes, Proposal | None, Integral] | None = None
        self._at_start = lru_cache(KEPT_STARTS)(self._afresh)

    @cached_property
    def twin(self) -> Twin | None:
        """What stands in for the parts, if anything does."""
        return self.compiled_twin() if self.compiled else None

    def compiled_twin(self) -> Twin | None:
        """The compiled form that the first block offers, if the model has no level."""
        if self.parts.levels:
            return None
        first, *others = self.parts.blocks
        return first.twin(others)

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """What theta means."""
        return Parametrisation(self.study, self.bounds, self.unpack, self.reported)

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from theta (..., parameter)."""
        return self.layout.unpack(theta)

    def reported(self, theta: Array) -> Parameters:
        """The same as a result shows them."""
        return self.layout.reported(theta)

    def integrate(self, theta: Array, nodes: Proposal | None = None) -> Integral:
        """The likelihood. The latest is kept, since a line search ends where a step begins."""
        latest = self._latest
        key = theta.tobytes()
        if latest is None or latest[0] != key or latest[1] is not nodes:
            latest = self._latest = key, nodes, integrate(theta, self.parts, nodes)
        return latest[2]

    def log_likelihood(self, theta: Array, nodes: Proposal | None = None) -> float:
        """It is minus infinity where theta gives no valid model."""
        if self.twin:
            quickest = self.twin.steps.likelihood if self.twin.steps else self.twin.expand
            return float(quickest(theta)[0])
        try:
            return self.integrate(theta, nodes).log_likelihood
        except InvalidError:
            return -np.inf

    def _expand(self, theta: Array, nodes: Proposal | None) -> tuple[Expansion, Proposal | None]:
        if self.twin:
            return self.twin.expand(theta), None
        try:
            at = self.integrate(theta, nodes)
        except InvalidError:
            return Expansion(-np.inf, np.zeros(len(theta)), np.eye(len(theta))), nodes
        return louis.evaluate(at, self.parts).expansion, at.nodes

    def _afresh(self, theta: bytes) -> tuple[Expansion, Proposal | None]:
        return self._expand(np.frombuffer(theta).copy(), None)

    def expand(self, theta: Array) -> Expansion:
        """The log-likelihood, with its exact score and information."""
        return self._expand(theta, None)[0]

    def p_class(self, theta: Array) -> Array:
        """The posterior (pattern, class) of every pattern, even one whose count is 0."""
        return class_probabilities(self.integrate(theta), self.parts)

    def maximise(
        self,
        start: Array,
        tolerance: float,
        penalty: Adjustment | None = None,
        bounds: Bounds | None = None,
        ends: Expansions | None = None,
    ) -> Optimum:
        """The maximum that exact Newton steps reach. Each hands any sites' nodes to the next.

        Parameters
        ----------
        ends
            Where earlier calls ended, since one often starts there. This call adds its own end.
        """
        ends = {} if ends is None else ends
        key = start.tobytes()
        tried = {key: ends.get(key) or self._at_start(key)}
        nodes = tried[key][1]

        def expand(theta: Array) -> Expansion:
            nonlocal nodes
            key = theta.tobytes()
            here, nodes = tried[key] = tried.get(key) or self._expand(theta, nodes)
            return penalty.applied(here, theta) if penalty else here

        found = maximise(expand, start, bounds or self.bounds, tolerance)
        ends[found.theta.tobytes()] = tried[found.theta.tobytes()]
        return found

    def refit(self, start: Array) -> Optimum:
        """The maximum that quick steps reach from near it."""
        if self.twin and self.twin.refit:
            return self.twin.refit(start, self.parts.structure.counts)
        return self.maximise(start, REFIT_TOLERANCE)

    @cached_property
    def steps(self) -> steps.Steps | None:
        """The twin's E-step and M-step, if it has them."""
        if self.twin is None or self.twin.steps is None:
            return None
        counts = self.parts.structure.counts
        seen = counts[counts > 0]
        return self.twin.steps._replace(e_step=lambda *arguments: self.impute(seen, *arguments))

    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        """One E-step of `draws` imputations, or the exact one if `draws` is 0."""
        if self.steps:
            return steps.expect(self.steps, point, draws, rng)
        if self.twin and not draws:
            return self._by_twin(point, rng)
        return self._by_parts(point, draws, rng)

    def _by_parts(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        at = self.integrate(
            point.theta, point.memory if isinstance(point.memory, Proposal) else None
        )
        derivatives = louis.evaluate(at, self.parts)
        imputed = None
        if draws:
            imputed = self.impute(derivatives.counts, derivatives.posterior, draws, rng)

        def log_likelihood(theta: Array) -> float:
            return self.log_likelihood(theta, at.nodes)

        return algorithm.e_step(
            point.theta, self.parts, at, derivatives, imputed, draws, log_likelihood
        )

    def _by_twin(self, point: Point, rng: np.random.Generator) -> Expectation:
        """An exact E-step needs the parts only if its M-step is taken."""
        log_likelihood, score, information = self.expand(point.theta)
        return Expectation(
            log_likelihood=log_likelihood,
            score=score,
            best_score=score,
            information=information,
            score_variance=None,
            log_likelihood_at=self.log_likelihood,
            m_step=lambda: self._by_parts(point, 0, rng).m_step(),
        )
