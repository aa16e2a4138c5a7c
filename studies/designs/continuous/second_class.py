"""Whether the data show a second class. Both engines take the rule from here.

Two normal classes can mimic one skewed class, so they must fit better than that too.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import chdtri

from ...errors import Notice
from ...mixture.scales import BOX_COX, Scale
from ...study import Array
from .study import Continuous

LEVEL = 0.01
# The least value is shifted to this many SDs above 0. From 0.5 to 1.5, gamma, skew-normal, Weibull
# and Gumbel samples all fitted better than two normal classes did. docs/coverage.md has a trial.
MARGIN = 1.0
ADVICE = "Do not report this prevalence, AUC or cut-off."
ONE_NORMAL = (
    "The data show no second class: one normal class fits them about as well. Either there is "
    "only one, or the two overlap too much to be seen in a study of this size."
)
ONE_SKEWED = (
    "The data show no second class: one skewed class fits them about as well. Either there is only "
    "one, or the two overlap too much for the shape of the values to tell them apart. A binary "
    "test, or some subjects of known state, would give better evidence."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OneSkewedClass(Continuous):
    """One class that is normal after a shifted power transformation (Box and Cox 1964).

    Each value is standardised, turned so that its long tail is the upper one, and shifted above 0.
    That allows skew to either side, and values of either sign. A value that has a Box-Cox power
    already is left as it is.

    Attributes
    ----------
    sides, shifts : (value,)
    """

    normal: Continuous
    sides: Array
    shifts: Array

    @classmethod
    def of(cls, normal: Continuous) -> "OneSkewedClass":
        """From the same study with one `normal` class."""
        sides = np.where(normal.counts @ normal.standardised**3 < 0, -1.0, 1.0)
        ends = sides * normal.scale.prepared(normal.intervals)
        shifts = MARGIN - ends.min(axis=(0, 1), where=np.isfinite(ends), initial=0)
        copied = {item.name: getattr(normal, item.name) for item in fields(normal)}
        study = cls(normal=normal, sides=sides, shifts=shifts, **copied)
        transforms = [BOX_COX] * len(normal.values)
        return replace(study, scale=Scale.of(transforms, study.intervals, study.counts))

    def intervals_of(self, measured: Array, status: Array) -> Array:
        scale = self.normal.scale
        ends = self.normal.intervals_of(measured, status)
        shifted = np.sort(self.sides * scale.prepared(ends) + self.shifts, axis=0)
        shifted[..., scale.powered] = ends[..., scale.powered]
        return np.asarray(shifted)

    @property
    def log_jacobian(self) -> float:
        """What to add to its log-likelihood, to make it that of the `normal` study's values."""
        lower, upper = self.intervals
        log_slopes = -np.log(self.normal.scale.spread)
        log_slopes[self.normal.scale.powered] = 0
        return float(self.counts @ (lower == upper) @ log_slopes)


def second_class_warnings(
    study: Continuous, two: float, one: float, highest: Callable[[Continuous], float]
) -> list[Notice]:
    """Warn unless two classes fit better than one by more than chance would give them.

    The likelihood ratio has no chi-squared limit here, and runs above that of its added parameters
    (McLachlan and Peel 2000). So the test allows two more degrees of freedom, at a strict level.

    Parameters
    ----------
    two, one
        The highest log-likelihoods with two normal classes, and with one.
    highest : study of one class -> log-likelihood
        The engine's own maximiser.
    """
    values = len(study.values)
    spreads = 0 if study.shares_spread else values + len(study.value_pairs)
    added = study.basis.shape[1] + len(study.tests) + values + spreads
    added += len(study.pair_names("covariance")) + study.loading.shape[2]
    added += sum(regression.basis.shape[1] - 1 for regression in study.regressions)
    added += len(study.varying) * (2 + (study.site_correlation is None))
    added += bool(study.clusters) + study.free_clusters
    if 2 * (two - one) <= chdtri(added + 2, LEVEL):
        return [Notice("no-second-class", ONE_NORMAL, ADVICE)]

    if powers := values - len(study.scale.powered):
        skewed = OneSkewedClass.of(study.with_model(single=True))
        gain = two - highest(skewed) - skewed.log_jacobian
        if 2 * gain <= chdtri(added - powers + 2, LEVEL):
            return [Notice("no-second-class", ONE_SKEWED, ADVICE)]
    return []
