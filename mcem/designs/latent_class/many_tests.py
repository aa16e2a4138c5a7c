"""Limits at a boundary, where the tests are so many that each subject's class is all but known."""

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...intervals.wald import normal_quantile, wilson_limits


def limits_by_counting(
    study: LatentClass, estimate: Array, split: Array, level: float
) -> dict[str, tuple[float, float]]:
    """Wilson's limits for each test's quantities, as if its table against the class were seen.

    A likelihood ratio takes the furthest values that the limits of its two parts allow.

    Parameters
    ----------
    estimate : (quantity,)
    split : (pattern, class)
        Each pattern's class probabilities.
    """
    value, z = dict(zip(study.quantities, estimate, strict=True)), normal_quantile(level)
    negative, positive = study.tallies(study.results)
    healthy, diseased = (study.counts * split.T) @ (negative + positive)
    inside = study.counts * ~study.outside
    trials = {
        "sensitivity": diseased,
        "specificity": healthy,
        "ppv": inside @ positive,
        "npv": inside @ negative,
    }
    limits = {}
    for kind, size in trials.items():
        shares = np.nan_to_num([value[name] for name in study.per_test(kind)], nan=0.5)
        limits[kind] = np.array(wilson_limits(shares, size, z))
    sensitivity, specificity = (
        np.where(np.isnan(known), limits[kind], known)
        for kind, known in zip(("sensitivity", "specificity"), study.fixed, strict=True)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        limits["lr_positive"] = sensitivity / (1 - specificity)
        limits["lr_negative"] = ((1 - sensitivity) / specificity)[::-1]
    return {
        name: (float(lower), float(upper))
        for kind, both in limits.items()
        for name, lower, upper in zip(study.per_test(kind), *both, strict=True)
    }
