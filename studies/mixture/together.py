"""The accuracy of tests taken together, with any dependence between them."""

import numpy as np

from ..combinations import Combination
from ..study import MISSING, Array, Parameters, collapse
from .data import Patterns
from .effects import sample_risk
from .patterns import class_chance, rows_at_a_time

# `class_chance` holds each rate 1e-12 inside 0 and 1, so a chance this near to either is there.
ROUNDING = 1e-10


def combined_accuracy(study: Patterns, parameters: Parameters, rule: Combination) -> Array:
    """A rule's specificity and sensitivity, as (..., class).

    Where a test's accuracy has covariates, they are averaged over each class, as its own is.
    """
    # A test that was repeated counts once.
    cases = np.full((len(rule.cases), len(study.test_of)), MISSING)
    cases[:, study.test_of.searchsorted(range(len(study.tests)))] = rule.cases
    patterns, shares = _covariate_patterns(study, rule)
    case = np.tile(np.arange(len(cases)), len(patterns))
    pattern = np.repeat(patterns, len(cases))
    share = np.repeat(shares, len(cases))

    positive = size = np.zeros(1)
    step = rows_at_a_time(study, parameters)
    for start in range(0, len(case), step):
        part = slice(start, start + step)
        results = cases[case[part]]
        weights = 1.0 * (results != 1), 1.0 * (results != 0)
        risk = sample_risk(study, parameters, pattern[part])
        # The small term leaves an average even where the class is empty.
        in_class = (np.stack([1 - risk, risk], axis=-1) + 1e-100) * share[part, None]
        chance = class_chance(study, parameters, *weights, pattern[part])
        positive = positive + (in_class * chance).sum(axis=-2)
        size = size + in_class.sum(axis=-2) / len(cases)
    rate = positive / size
    rate = np.where(np.minimum(rate, 1 - rate) < ROUNDING, rate.round(), rate)
    return np.stack([1 - rate[..., 0], rate[..., 1]], axis=-1)


def _covariate_patterns(study: Patterns, rule: Combination) -> tuple[Array, Array]:
    """A pattern for each row of covariates that the rule's accuracy depends on, and its weight."""
    regressions = [regression for regression in study.regressions if rule.tests[regression.test]]
    if not (regressions or study.covariance_groups):
        return np.zeros(1, dtype=int), np.ones(1)
    counts = study.counts * ~study.outside
    for regression in regressions:
        if regression.measured is not None and counts @ regression.measured:
            counts = counts * regression.measured
    keys = np.column_stack(
        [study.risk_keys, *(each.basis for each in regressions), study.covariance_of]
    )
    first, _, totals = collapse(keys.round(12), counts)
    return first[totals > 0], totals[totals > 0]
