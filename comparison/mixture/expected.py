"""What a model of two classes expects of its own subjects, for the fit checks."""

import numpy as np

from ...mcem.mixture.posteriors import parts_of, site_effects
from ...studies.mixture.data import Patterns
from ...studies.mixture.effects import sample_risk, site_shifts
from ...studies.mixture.patterns import class_chance
from ...studies.study import Array, Parameters, collapse

# Each refit of a study with sites is slow, so fewer are simulated.
REPLICATES_WITH_SITES = 99


def risk_before_testing(study: Patterns, parameters: Parameters) -> Array:
    """The chance that each pattern's sample is diseased, averaged over any cluster effect."""
    risk = sample_risk(study, parameters)
    return np.where(study.outside, study.truth, risk)


def chances_by_group(study: Patterns, parameters: Parameters, rows: Array) -> tuple[Array, Array]:
    """The chance of some `rows` of binary results, in each group of equally accurate tests.

    A group has one site, one set of covariances, and one value of each covariate of accuracy. A
    site's accuracy is what its own results suggest.

    Returns
    -------
    chance : (group, row, class)
    group : (pattern,)
    """
    site = np.zeros(len(study.counts), dtype=int) if study.site is None else study.site
    covariates = [regression.basis for regression in study.regressions]
    bases = np.column_stack([site, study.covariance_of, *covariates])
    first, group, _ = collapse(bases, study.counts)
    results = np.tile(rows, (len(first), 1))
    pattern = first.repeat(len(rows))
    shifts = None
    if study.sites:
        standard = site_effects(parts_of(study), parameters)
        shifts = site_shifts(study, parameters, standard)[site[pattern]]
    if_negative, if_positive = 1.0 * (results != 1), 1.0 * (results != 0)
    chance = class_chance(study, parameters, if_negative, if_positive, pattern, shifts)
    return chance.reshape(len(first), len(rows), 2), group
