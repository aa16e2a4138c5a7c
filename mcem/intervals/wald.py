"""Intervals from a standard error."""

import numpy as np
from scipy.special import stdtrit

from ...studies.proportions import normal_quantile
from ...studies.quantities import RANGES
from ...studies.study import Array, Study


def t_quantile(level: float, degrees_of_freedom: Array | float) -> Array:
    """The same from Student's t, for an estimate that rests on few units."""
    return np.asarray(stdtrit(degrees_of_freedom, 0.5 + level / 2))


def cut_off(level: float, units: list[int], degrees_of_freedom: Array | float = np.inf) -> float:
    """Student's t, for what is learnt from the fewest of some counts of units. 0 is no count."""
    fewest = min([float(degrees_of_freedom), *(count - 1 for count in units if count)])
    return normal_quantile(level) if np.isinf(fewest) else float(t_quantile(level, fewest))


def normal_limits(
    study: Study, estimate: Array, se: Array, level: float, multiplier: Array | None = None
) -> tuple[Array, Array]:
    """Estimate ± z se, cut to the quantity's range; for a ratio, on the log scale.

    Parameters
    ----------
    estimate, se : (quantity,)
    multiplier : (quantity,)
        In place of z.
    """
    half_width = se * (normal_quantile(level) if multiplier is None else multiplier)
    kinds = study.quantities.values()
    least, most = np.array([RANGES[kind] for kind in kinds]).T
    is_ratio = np.array([kind == "ratio" for kind in kinds])
    with np.errstate(all="ignore"):
        lower = np.where(is_ratio, estimate * np.exp(-half_width / estimate), estimate - half_width)
        upper = np.where(is_ratio, estimate * np.exp(half_width / estimate), estimate + half_width)
    return np.clip(lower, least, most), np.clip(upper, least, most)
