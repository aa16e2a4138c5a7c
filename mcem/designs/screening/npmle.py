"""Exact maximisation: constrained Newton steps for the masses (Wang 2007), then the accuracy."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from ....studies.study import Array
from ...engine.newton import Box, Expansion
from ...engine.region import maximise
from . import onsets as kernels
from .onsets import Onsets

OPTIMAL = 1e-6
RIDGE = 1e-10
FIRST_SUPPORT = 20


class State(NamedTuple):
    """The onset distribution, and (sensitivity, specificity)."""

    mass: Array
    accuracy: Array


class Position:
    """The likelihood and its derivatives at one state, each worked out when first needed."""

    def __init__(
        self, onsets: Onsets, state: State, weighting: tuple[Array, float] | None = None
    ) -> None:
        self.onsets, self.state = onsets, state
        self.weights, self.removed = weighting or kernels.interval_weights(onsets, *state.accuracy)
        scaled, self.each = kernels.likelihoods(onsets, self.weights, state.mass)
        self.log_likelihood = scaled + self.removed
        self.subjects = float(onsets.counts.sum())

    def moved(self, mass: Array) -> "Position":
        """The same accuracy with other masses."""
        state = State(mass / mass.sum(), self.state.accuracy)
        return Position(self.onsets, state, (self.weights, self.removed))

    def over_cells(self, values: Array) -> Array:
        """Sum `values` (interval,) over the intervals that cover each cell, per unit likelihood."""
        scale = self.onsets.counts / self.each
        return kernels.spread(self.onsets, values, scale, len(self.state.mass))

    @cached_property
    def gradient(self) -> Array:
        """The slope in each cell's mass."""
        return self.over_cells(self.weights)

    @property
    def bound(self) -> float:
        """The most that the masses can add to the log-likelihood, since it is concave in them."""
        return max(float(self.gradient.max()) - self.subjects, 0.0)

    @cached_property
    def interval_mass(self) -> Array:
        """P(onset in each interval)."""
        incidence = np.r_[0, self.state.mass.cumsum()]
        return np.asarray(incidence[self.onsets.stop] - incidence[self.onsets.start])

    @cached_property
    def posterior(self) -> Array:
        """P(onset in each interval | its subject's screens)."""
        return np.asarray(self.weights * self.interval_mass / self.each[self.onsets.owner])

    def mass_information(self, support: Array) -> Array:
        """The negative Hessian in the masses of the cells in the mask `support`."""
        rank = np.r_[0, support.cumsum()]
        return kernels.mass_information(self.onsets, self.weights, self.each, rank)

    def newton(self) -> "Position":
        """One step, which can revive empty cells and empty others."""
        mass = self.state.mass
        support = kernels.steepest_cells(self.gradient, mass, self.subjects)
        information = self.mass_information(support)
        scale = np.sqrt(information.diagonal().clip(1e-3))
        root = _cholesky(information / np.outer(scale, scale))
        slope = (self.gradient[support] - self.subjects) / scale
        aim = root @ (mass[support] * scale) + lapack.dtrtrs(root, slope, trans=1)[0]
        target = np.zeros_like(mass)
        target[support] = nnls(root, aim, maxiter=30 * len(aim))[0] / scale
        rounding = 1e-13 * (abs(self.log_likelihood) + self.subjects)
        for halvings in range(30):
            there = self.moved(mass + (target - mass) / 2**halvings if halvings else target)
            if there.log_likelihood > self.log_likelihood - rounding:
                return there
        return self

    def solved(self, tolerance: float = OPTIMAL) -> "Position":
        """The best masses at this accuracy."""
        here = self
        for _ in range(200):
            if here.bound < tolerance:
                break
            here = here.newton()
        return here

    def sparse(self) -> "Position":
        """A few cells that follow this distribution and leave no subject impossible."""
        onsets, mass = self.onsets, self.state.mass
        marks = np.linspace(0, 1, 2 * FIRST_SUPPORT + 1)[1::2]
        cells = np.searchsorted(mass.cumsum(), marks).tolist()
        likeliest = np.lexsort((self.weights, onsets.owner))[onsets.offsets[1:] - 1]
        cells += covering_cells(onsets.start[likeliest], onsets.stop[likeliest])
        return self.moved(np.bincount(cells, minlength=len(mass)).astype(float))

    def joint_information(self) -> tuple[Array, Array]:
        """The accuracy's score, and Louis's information in (masses of the support, accuracy)."""
        onsets, (sensitivity, specificity) = self.onsets, self.state.accuracy
        owner, negatives = onsets.owner, onsets.negatives
        # Logs of the rates of false and true negatives, and of the two kinds of positive.
        slopes = np.array([-1 / max(1 - sensitivity, 1e-12), 1 / specificity])
        positive_slopes = np.array([1 / sensitivity, -1 / max(1 - specificity, 1e-12)])
        weighted = self.posterior[:, None] * negatives
        expected = np.add.reduceat(weighted, onsets.offsets[:-1])
        totals, positives = onsets.counts @ expected, onsets.counts @ onsets.positives
        pairs = weighted.T * onsets.counts[owner] @ negatives
        np.fill_diagonal(pairs, onsets.counts[owner] @ (weighted * (negatives - 1)))
        own = (expected.T * onsets.counts @ expected - pairs) * np.outer(slopes, slopes)
        own += np.diag(positives * positive_slopes**2)
        support = self.state.mass > 0
        centred = self.weights * ((negatives - expected[owner]) * slopes).T
        cross = -np.array([self.over_cells(np.ascontiguousarray(c))[support] for c in centred])
        information = np.block([[self.mass_information(support), cross.T], [cross, own]])
        return totals * slopes + positives * positive_slopes, information

    def accuracy_expansion(self) -> Expansion:
        """The derivatives in the accuracy when the masses follow it."""
        score, joint = self.joint_information()
        scale = np.sqrt(joint.diagonal()[:-2].clip(1e-3))
        root = _cholesky(joint[:-2, :-2] / np.outer(scale, scale))
        shared = lapack.dtrtrs(root, joint[:-2, -2:] / scale[:, None], trans=1)[0]
        return Expansion(self.log_likelihood, score, joint[-2:, -2:] - shared.T @ shared)


def covering_cells(starts: Array, stops: Array) -> list[int]:
    """The fewest cells that meet every interval."""
    cells, covered = [], 0
    for stop, start in np.unique(np.c_[stops, starts], axis=0).tolist():
        if start >= covered:
            cells.append(stop - 1)
            covered = stop
    return cells


def _cholesky(correlation: Array) -> Array:
    """Cells that no subject tells apart make the matrix singular, hence the ridge."""
    ridge, failed = RIDGE, True
    while failed and ridge < 1e6:
        root, failed = lapack.dpotrf(correlation + ridge * np.eye(len(correlation)))
        ridge *= 100
    return np.asarray(root)


class Profile:
    """The log-likelihood as a function of the accuracy, each solve starting from the last."""

    def __init__(self, onsets: Onsets, state: State, tolerance: float) -> None:
        self.onsets, self.tolerance = onsets, tolerance
        self.mass = state.mass

    def at(self, accuracy: Array) -> Position:
        """The best masses at this accuracy."""
        here = Position(self.onsets, State(self.mass, accuracy))
        if here.bound > 100 * here.subjects:  # Newton's method only doubles a mass per step.
            here = here.sparse()
        here = here.solved(self.tolerance)
        self.mass = here.state.mass
        return here

    def expand(self, accuracy: Array, _: object = None) -> Expansion:
        """The profile's value and derivatives."""
        return self.at(accuracy).accuracy_expansion()


def refit(onsets: Onsets, state: State, box: Box, tolerance: float) -> tuple[Position, bool]:
    """The maximum over masses and free accuracy, from a sparse state, and whether it was found."""
    profile, accuracy, converged = Profile(onsets, state, tolerance), state.accuracy, True
    if (box.lower < box.upper).any():
        accuracy, _, converged = maximise(profile.expand, None, accuracy, box, tolerance / 100)
    found = profile.at(accuracy)
    return found, converged and found.bound < tolerance
