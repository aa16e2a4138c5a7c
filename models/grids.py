"""Where the trapezoid rule evaluates an integral over a random effect."""

import numpy as np

from ..studies.study import Array


def subject_grid(scale: float, ratings: int, mixture: bool = False) -> Array:
    """Equally spaced values of a subject's effect, for the trapezoid rule.

    The integrand is a peak whose width falls as the ratings and their `scale` grow. Nodes 1.5
    widths apart leave a relative error below 1e-3 at that scale, and below 1e-6 at two thirds.
    """
    prior_precision, reach = (1 / 0.3**2, 5.5) if mixture else (1.0, 4.8)
    width = (prior_precision + 0.7 * ratings * scale**2) ** -0.5
    half = int(np.ceil(reach / min(1.5 * width, 1 / scale, 0.8)))
    return np.linspace(-reach, reach, 2 * half + 1)
