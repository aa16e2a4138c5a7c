"""The ROC curve of two normal classes. Each chance is given as its probit, which stays finite."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ...study import Array

# A best cut-off lies within this many SDs of the classes, unless they are the wrong way round.
REACH = 8.0


class Binormal(NamedTuple):
    """One value's classes, on the transformed scale.

    Attributes
    ----------
    healthy_mean, diseased_mean, healthy_sd, diseased_sd : (..., 1)
    sign
        1 if results above a cut-off are positive, and -1 if those below it are.
    """

    healthy_mean: Array
    diseased_mean: Array
    healthy_sd: Array
    diseased_sd: Array
    sign: float

    @property
    def separation(self) -> Array:
        """How far the diseased lie beyond the healthy."""
        return np.asarray(self.sign * (self.diseased_mean - self.healthy_mean))

    def auc(self) -> Array:
        """The probit of the chance that a diseased subject lies beyond a healthy one."""
        return np.asarray(self.separation / np.hypot(self.healthy_sd, self.diseased_sd))

    def sensitivity(self, cutoff: Array) -> Array:
        """Its probit at cut-offs (..., cut-off)."""
        return np.asarray(self.sign * (self.diseased_mean - cutoff) / self.diseased_sd)

    def specificity(self, cutoff: Array) -> Array:
        """Its probit at cut-offs (..., cut-off)."""
        return np.asarray(self.sign * (cutoff - self.healthy_mean) / self.healthy_sd)

    def errors(self, cutoff: Array) -> Array:
        """1 minus Youden's index, at cut-offs (..., cut-off)."""
        return np.asarray(ndtr(-self.sensitivity(cutoff)) + ndtr(-self.specificity(cutoff)))

    def cutoff_at(self, specificity: Array) -> Array:
        """The cut-offs at some probits of specificity."""
        return np.asarray(self.healthy_mean + self.sign * self.healthy_sd * specificity)

    def best_cutoff(self) -> Array:
        """The cut-off with the highest Youden index, at which the two densities cross.

        This is the root of Schisterman and Perkins (2007), in a form that holds for equal SDs too.
        """
        gap = self.separation
        healthy = self.healthy_sd
        diseased = self.diseased_sd
        log_ratio = np.log(diseased / healthy)
        root = np.sqrt(gap**2 + 2 * (diseased**2 - healthy**2) * log_ratio)
        divisor = np.maximum(gap * healthy + diseased * root, 1e-12 * healthy**2)
        probit = (gap**2 + 2 * diseased**2 * log_ratio) / divisor
        reach = (np.abs(gap) + REACH * np.maximum(healthy, diseased)) / healthy
        return self.cutoff_at(probit.clip(-reach, reach))

    def log_ratio(self, at: Array) -> Array:
        """The log of the diseased class's density over the healthy's, at points (..., point)."""
        squares = self.specificity(at) ** 2 - self.sensitivity(at) ** 2
        return np.asarray(squares / 2 + np.log(self.healthy_sd / self.diseased_sd))

    def log_ratio_between(self, lower: Array, upper: Array) -> Array:
        """The same for the chances of intervals (..., interval)."""
        diseased = log_between(self.sensitivity(lower), self.sensitivity(upper))
        healthy = log_between(self.specificity(lower), self.specificity(upper))
        return np.asarray(diseased - healthy)


def log_between(one: Array, other: Array) -> Array:
    """The log of a standard normal's chance between two points, which come in either order."""
    # The normal is symmetric, and its lower tail keeps its digits.
    far, near = np.sort(np.where(one + other > 0, -1, 1) * np.array([one, other]), axis=0)
    return np.asarray(log_ndtr(near) + np.log(-np.expm1(log_ndtr(far) - log_ndtr(near))))
