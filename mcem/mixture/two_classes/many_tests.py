"""Limits at a boundary, where the tests are so many that each subject's class is all but known."""

import numpy as np

from ....studies.accuracy import KINDS, measures
from ....studies.mixture.study import TwoClasses
from ....studies.proportions import normal_quantile, wilson_limits
from ....studies.study import Array
from ...intervals.profile import Interval


def limits_by_counting(
    study: TwoClasses, estimate: Array, p_class: Array, level: float
) -> dict[str, Interval]:
    """Wilson's limits for each test's quantities, as if its table against the class were seen.

    What follows from the two accuracies takes the furthest values that their limits allow.

    Parameters
    ----------
    estimate : (quantity,)
    p_class : (pattern, class)
    """
    value = dict(zip(study.quantities, estimate, strict=True))
    negative, positive = study.tallies(study.results)
    healthy, diseased = (study.counts * p_class.T) @ (negative + positive)
    inside = study.counts * ~study.outside
    trials = {
        "sensitivity": diseased,
        "specificity": healthy,
        "ppv": inside @ positive,
        "npv": inside @ negative,
    }
    limits = {}
    for family, size in trials.items():
        shares = np.nan_to_num([value[name] for name in study.per_test(family)], nan=0.5)
        limits[family] = np.array(wilson_limits(shares, size, normal_quantile(level)))
    known_sensitivity, known_specificity = study.fixed
    sensitivity = np.where(np.isnan(known_sensitivity), limits["sensitivity"], known_sensitivity)
    specificity = np.where(np.isnan(known_specificity), limits["specificity"], known_specificity)
    furthest = measures(np.array(study.at_prevalence or np.nan), sensitivity, specificity)
    for family in ("lr_positive", "youden", *["ppv", "npv"] * bool(study.at_prevalence)):
        limits[family] = furthest[family]
    limits["lr_negative"] = furthest["lr_negative"][::-1]
    return {
        name: Interval(float(lower), float(upper))
        for family in KINDS
        for name, lower, upper in zip(study.per_test(family), *limits[family], strict=True)
    }
