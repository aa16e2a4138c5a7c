"""Integration over a random effect."""

import numpy as np
from scipy.special import log_ndtr

from ...studies.study import Array

# The most information that one rating gives about a probit index is about this.
RATING_INFORMATION = 0.8
# Nodes this many posterior SDs apart leave a relative error of 2 exp(-2 pi² / 1.2²), about 2e-6.
SPACING = 1.2
# The likelihood is even in a scale, so its slope at exactly 0 could never lead away.
LEAST_SCALE = 1e-3


def normal_nodes(
    sigma: float, ratings: float, *, part_sd: float = 1.0, span: float = 5.5, coarser: float = 1.0
) -> tuple[Array, Array]:
    """The trapezoid rule for an expectation over a standard normal effect.

    Many ratings and a large `sigma` make the integrand a narrow peak that can sit anywhere, which
    defeats Gauss-Hermite rules. The trapezoid rule needs only a spacing that resolves the peak.

    Parameters
    ----------
    sigma
        The effect's scale in a probit model.
    ratings
        The most results that share one effect.
    part_sd
        The SD of each part, if the weights will be changed to those of a mixture.
    span
        How far the nodes reach to each side.
    coarser
        A factor on the spacing, for rough work.

    Returns
    -------
    nodes, log_weights : (node,)
    """
    posterior_sd = (part_sd**-2 + sigma**2 * ratings * RATING_INFORMATION) ** -0.5
    spacing = coarser * min(SPACING * posterior_sd, 0.7, 0.8 / max(sigma, LEAST_SCALE))
    each_side = int(np.ceil(span / spacing))
    nodes = spacing * np.arange(-each_side, each_side + 1)
    return nodes, np.log(spacing) - (nodes**2 + np.log(2 * np.pi)) / 2


def effect_nodes(tested: Array, sigma: Array) -> tuple[Array, Array]:
    """The nodes and log weights of a subject effect, for rows with so many results (row, test).

    A result tells of the effect in proportion to its test's sigma squared.
    """
    largest = max(sigma.max(), LEAST_SCALE)
    return normal_nodes(largest, (tested @ (sigma / largest) ** 2).max(), span=8.0)


def probit_terms(x: Array) -> list[Array]:
    """log Phi(x), log Phi(-x), phi(x) / Phi(x) and phi(x) / Phi(-x)."""
    log_right = log_ndtr(x)
    log_wrong = log_ndtr(-x)
    log_density = -(x**2 + np.log(2 * np.pi)) / 2
    return [log_right, log_wrong, np.exp(log_density - log_right), np.exp(log_density - log_wrong)]
