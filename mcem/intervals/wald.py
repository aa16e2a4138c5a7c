"""Intervals from a standard error."""

import numpy as np
from scipy.special import ndtri

from ...studies.study import RANGES, Array, Study


def normal_quantile(level: float) -> float:
    """The multiplier of a two-sided interval."""
    return float(ndtri(0.5 + level / 2))


def normal_limits(
    study: Study, estimate: Array, se: Array, level: float, multiplier: Array | None = None
) -> tuple[Array, Array]:
    """Estimate ± z se, cut to the quantity's range; for a ratio, on the log scale."""
    half = se * (normal_quantile(level) if multiplier is None else multiplier)
    least, most = np.array([RANGES[kind] for kind in study.quantities.values()]).T
    ratio = np.array([kind == "ratio" for kind in study.quantities.values()])
    with np.errstate(all="ignore"):
        lower, upper = (
            np.where(ratio, estimate * np.exp(side * half / estimate), estimate + side * half)
            for side in (-1, 1)
        )
    return np.clip(lower, least, most), np.clip(upper, least, most)


def wilson_limits(
    share: Array, size: Array | float, multiplier: Array | float
) -> tuple[Array, Array]:
    """Wilson's interval for a share of `size` independent trials; 0 to 1 with no trials."""
    pull = multiplier**2 / np.maximum(size, 1e-12)
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)
