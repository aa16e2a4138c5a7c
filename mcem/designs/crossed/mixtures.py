"""The density of a random effect, and its derivatives."""

from collections.abc import Callable

import numpy as np

from ....studies.designs.crossed.study import mixture_parts
from ....studies.study import Array

DIFFERENCE_STEP = 1e-4


def log_g(effect: Array, mixture: Array) -> Array:
    """Equation 2 of Xie et al.: a two-part normal mixture, with mean 0 and variance 1.

    Parameters
    ----------
    effect : (...)
    mixture : (..., 2)
        The weight and the separation. With no separation, the effect is normal.
    """
    weights, means, sd = mixture_parts(mixture)
    parts = np.log(weights) - ((effect[..., None] - means) / sd[..., None]) ** 2 / 2
    return np.asarray(np.logaddexp(parts[..., 0], parts[..., 1]) - np.log(sd * np.sqrt(2 * np.pi)))


def differences(function: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The gradient (..., size) and Hessian at 0 of a function of offsets (offset, size)."""
    single = DIFFERENCE_STEP * np.eye(size)
    double = (single[:, None] + single).reshape(-1, size)
    offsets = np.vstack([np.zeros(size), single, -single, double, -double])
    values = np.moveaxis(function(offsets), 0, -1)
    centre, up, down, far_up, far_down = np.split(values, np.cumsum([1, size, size, size**2]), -1)
    along_one = up + down - 2 * centre
    along_two = (far_up + far_down - 2 * centre).reshape(*centre.shape[:-1], size, size)
    hessian = along_two - along_one[..., None] - along_one[..., None, :]
    return (up - down) / (2 * DIFFERENCE_STEP), hessian / (2 * DIFFERENCE_STEP**2)
