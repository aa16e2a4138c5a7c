"""A model of the healthy and the diseased: the order of its classes, and its boundaries."""

from functools import cached_property

import numpy as np

from ....studies.mixture.structure import BETA
from ....studies.mixture.study import TwoClasses
from ....studies.study import Array, Parameters
from ..accuracy import held_as_logit, positions_of, regression_positions
from ..model import Model

# Beyond this logit, a probability has too little slope for a profile to move it.
SATURATED = 7.0


class TwoClassModel(Model):
    """The model, with what it takes to search it."""

    study: TwoClasses

    @property
    def coefficients(self) -> Array:
        """The positions of the coefficients of prevalence."""
        return self.parts.shares.positions

    @cached_property
    def regressions(self) -> list[Array]:
        """The positions of each regression's intercept and slopes."""
        return regression_positions(self.parts.structure, self.layout)

    def accuracies(self, as_logits: bool) -> Array:
        """The positions of the accuracies that theta holds as logits, or else of the others."""
        chosen = held_as_logit(self.parts.structure) == as_logits
        states = reversed(range(self.parts.structure.classes.count))
        return np.concatenate([positions_of(self.layout, d)[chosen[d]] for d in states])

    @property
    def costly(self) -> bool:
        """Whether its integrals have so many nodes that refits must be few and rough."""
        clusters = self.parts.structure.clusters
        many_nodes = clusters is not None and (clusters.free or clusters.distribution == BETA)
        return many_nodes or self.parts.sites is not None

    def mirrored(self, theta: Array) -> Array:
        """The same fit with its classes swapped."""
        return self.layout.pack(self.study.mirrored(self.unpack(theta)))

    def oriented(self, theta: Array) -> Array:
        """The same fit with its classes in their standard order, if they can be swapped."""
        backwards = self.study.symmetric and self.study.is_backwards(self.unpack(theta))
        return self.mirrored(theta) if backwards else theta

    def matched(self, theta: Array, pivot: Parameters) -> Array:
        """The same fit with its classes in the order of a `pivot`'s, which is the standard one."""
        return self.oriented(theta)

    def admissible(self, theta: Array) -> bool:
        """Whether a maximum may be reported, once its classes are in order."""
        return self.study.admissible(self.unpack(theta))

    def reportable(self, theta: Array) -> bool:
        """Whether it may be reported as it stands."""
        parameters = self.unpack(theta)
        return not self.study.is_backwards(parameters) and self.study.admissible(parameters)

    def drawn_back(self, theta: Array) -> Array | None:
        """The point with every logit and scale where it has a slope, or None if they all have."""
        study = self.study
        free = self.bounds.free
        formulas = [(self.coefficients, study.basis, study.counts * ~study.outside)]
        for positions, regression in zip(self.regressions, study.regressions, strict=True):
            formulas.append((positions, regression.basis, study.counts))
        off_zero = self.layout.off_zero(theta)
        moved = theta.copy() if off_zero is None else off_zero
        if sites := self.parts.sites:
            medians = self.accuracies(as_logits=True)
            saturated = medians[free[medians] & (np.abs(theta[medians]) > SATURATED)]
            moved[saturated] = 4 * np.sign(theta[saturated])
            # The likelihood is even in an angle, about a correlation of -1 or 1.
            moved[sites.angles] += 0.3 * (free & (np.abs(np.sin(theta)) < 0.05))[sites.angles]
        for terms, basis, counts in formulas:
            logits = basis @ theta[terms]
            if np.abs(logits).max() > SATURATED:
                # The basis is orthonormal over the subjects, so this is the least-squares fit.
                moved[terms] = (counts * logits.clip(-4, 4)) @ basis / counts.sum()
        return moved if (moved != theta).any() else None

    def off_boundary(self, theta: Array) -> Array | None:
        """`drawn_back`, for a product of accuracies, which has no slope where two are perfect."""
        moved = self.drawn_back(theta)
        accuracies = self.accuracies(as_logits=False)
        perfect = accuracies[(self.bounds.free & ~self.bounds.interior(theta))[accuracies]]
        if not len(perfect):
            return moved
        moved = theta.copy() if moved is None else moved
        moved[perfect] = moved[perfect].clip(0.02, 0.98)
        return self.bounds.project(moved)
