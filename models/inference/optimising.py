"""Maximising a smooth function from its gradient."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...studies.study import Array

Objective = Callable[[Array], tuple[float, Array]]


class Maximum(NamedTuple):
    """A maximum, with the error of its log-likelihood and the points that its own error allows."""

    x: Array
    log_density: float
    log_likelihood: float
    converged: bool
    error: float = 0.0
    # Rows whose root sum of squares about `x` is the approximation's standard error.
    scatter: Array | None = None
    # How many starts reached it, and how many were tried.
    starts: tuple[int, int] = (1, 1)


def maximise(
    objective: Objective,
    x: Array,
    *,
    tolerance: float,
    steps: int = 5000,
    reach: float | None = None,
) -> tuple[Array, float, bool]:
    """L-BFGS until a step gains less than `tolerance`. Returns the point, its value and success."""
    base = objective(x)[0]

    def descent(at: Array) -> tuple[float, Array]:
        value, gradient = objective(at)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e10, np.zeros_like(at)
        return base - value, -gradient

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 25, "ftol": tolerance, "gtol": 1e-9}
    bounds = None if reach is None else np.c_[x - reach, x + reach]
    found = minimize(descent, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x, float(base - found.fun), found.status != 1


def maximise_fully(
    objective: Objective, x: Array, rng: np.random.Generator
) -> tuple[Array, float, bool]:
    """Maximise, and do so again after a nudge, until that gains nothing.

    A probability at 0 has no slope in these coordinates, whether or not it belongs there.
    """
    x, log_density, _ = maximise(objective, x, tolerance=1e-10)
    for _ in range(10):
        nudged = x + rng.normal(0, 1e-3, len(x)) / np.sqrt(len(x))
        found, higher, _ = maximise(objective, nudged, tolerance=1e-12)
        gain = higher - log_density
        if gain > 0:
            x = found
            log_density = higher
        if gain < 1e-5:
            return x, log_density, True
    return x, log_density, False
