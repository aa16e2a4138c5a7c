"""Integration over a subject's effect."""

import numpy as np

from ...studies.study import Array

# The most information that one rating gives about a probit index is about this.
RATING_INFORMATION = 0.8
# Nodes this many posterior SDs apart leave a relative error of 2 exp(-2 pi² / 1.2²), about 2e-6.
SPACING = 1.2
# The likelihood is even in a scale, so its slope at exactly 0 could never lead away.
LEAST_SCALE = 1e-3


def subject_nodes(
    sigma: float, ratings: int, *, part_sd: float = 1.0, span: float = 5.5, coarser: float = 1.0
) -> tuple[Array, Array]:
    """Evenly spaced nodes, and their log weights under a standard normal.

    Many ratings and a large `sigma` make the integrand a narrow peak that can sit anywhere, which
    defeats Gauss-Hermite rules. The trapezoid rule needs only a spacing that resolves the peak.
    """
    width = (part_sd**-2 + sigma**2 * ratings * RATING_INFORMATION) ** -0.5
    step = coarser * min(SPACING * width, 0.7, 0.8 / max(sigma, 1e-3))
    half = int(np.ceil(span / step))
    nodes = step * np.arange(-half, half + 1)
    return nodes, np.log(step) - (nodes**2 + np.log(2 * np.pi)) / 2
