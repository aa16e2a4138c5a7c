"""Intervals from a standard error."""

import numpy as np

from ...studies.proportions import wilson_limits
from ...studies.quantities import RANGES
from ...studies.study import Array, Study


def normal_limits(
    study: Study, estimate: Array, se: Array, multiplier: Array | float
) -> tuple[Array, Array]:
    """Estimate ± multiplier × se, cut to the quantity's range; for a ratio, on the log scale.

    Parameters
    ----------
    estimate, se, multiplier : (quantity,)
    """
    half_width = se * multiplier
    kinds = study.quantities.values()
    least, most = np.array([RANGES[kind] for kind in kinds]).T
    is_ratio = np.array([kind == "ratio" for kind in kinds])
    with np.errstate(all="ignore"):
        lower = np.where(is_ratio, estimate * np.exp(-half_width / estimate), estimate - half_width)
        upper = np.where(is_ratio, estimate * np.exp(half_width / estimate), estimate + half_width)
    return np.clip(lower, least, most), np.clip(upper, least, most)


def wilson_form(
    study: Study,
    estimate: Array,
    se: Array,
    multiplier: Array | float,
    most_trials: Array | float = np.inf,
) -> Array:
    """Wald's limits (2, quantity), but Wilson's for a probability, which hold up near 0 and 1.

    Those are for as many trials as its standard error is worth (Korn and Graubard 1998).

    Parameters
    ----------
    estimate, se, multiplier, most_trials : (quantity,)
    """
    share = estimate.clip(0, 1)
    with np.errstate(all="ignore"):
        trials = np.fmin(most_trials, share * (1 - share) / se**2)
        trials[np.isnan(se) & (share % 1 > 0)] = 0  # The likelihood is flat.
        wilson = wilson_limits(share, trials, multiplier)
    is_probability = [kind == "probability" for kind in study.quantities.values()]
    return np.where(is_probability, wilson, normal_limits(study, estimate, se, multiplier))
