"""Accuracy that varies between sites (Chu, Chen and Louis 2009).

The sampler draws each site's effects. A mode and LOO need them integrated out, which `site_nodes`
does inside the graph, by adaptive Gauss-Hermite quadrature.
"""

from collections.abc import Callable
from itertools import product
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial.hermite_e import hermegauss

from ....studies.designs.latent_class.study import LatentClass
from ....studies.quantities import names_of
from ....studies.study import Array
from ...priors import Chosen
from ...priors.distributions import Uniform
from ...priors.variables import Mark, joint_prior, marked
from ...tensors import Tensor

SITE_SD = 1.0
NEWTON_STEPS = 5
# Newton's curve is too narrow for a skewed posterior.
WIDENING = 1.15


def site_variables(study: LatentClass, priors: Chosen, integrated: bool) -> dict[str, Tensor]:
    """The SDs and correlations; and unless they are `integrated` out, the standard effects."""
    variables = {
        "site_sd": priors.scale("site_sd", names_of(study.site_sds), SITE_SD, "varying_accuracy")
    }
    names = names_of(study.site_correlations)
    if study.site_correlation is not None:
        correlation = np.full(len(names), study.site_correlation)
    elif priors.name_any(names):
        each = [priors.get(name, Uniform(-1, 1)) for name in names]
        correlation = joint_prior("site_correlation", each, "varying_test")
    else:
        correlation = pm.Uniform("site_correlation", -1, 1, dims="varying_test")
    variables["site_correlation"] = correlation
    if not integrated:
        effect = pm.Normal("site_effect", 0, 1, dims=("site", "varying_accuracy"))
        start = np.zeros((len(study.sites), len(study.site_sds)))
        variables["site_effect"] = marked(effect, Mark(start=start, role="member"))
    return variables


def shifts(
    standard: Tensor, sd: Tensor, correlation: Tensor, tests: int, xp: ModuleType
) -> list[Tensor]:
    """What is added to each varying accuracy's logit (site, node), from `standard` effects.

    Parameters
    ----------
    standard : (site, varying accuracy, node)
    xp
        PyTensor for the model, and NumPy for draws.
    """
    found = []
    for n in range(tests):
        first, second = standard[:, 2 * n], standard[:, 2 * n + 1]
        rest = xp.sqrt(1 - correlation[n] ** 2 + 1e-14)
        found += [sd[2 * n] * first, sd[2 * n + 1] * (correlation[n] * first + rest * second)]
    return found


def _rule(order: int, dimensions: int) -> tuple[Array, Array]:
    """Nodes (dimension, node) and weights for a standard normal, without the far corners."""
    nodes, weights = hermegauss(order)
    points = np.array(list(product(nodes, repeat=dimensions))).T
    joint = np.prod(list(product(weights / weights.sum(), repeat=dimensions)), axis=1)
    return points[:, joint > 1e-10], joint[joint > 1e-10]


def _placed(centre: Tensor, root: Tensor, points: Array) -> Tensor:
    """centre (site, dimension) + root (site, dimension, dimension) @ points (dimension, node)."""
    spread = root.reshape((-1, len(points))) @ points
    return centre[:, :, None] + spread.reshape((-1, *points.shape))


def site_nodes(
    log_likelihood: Callable[[Tensor], Tensor], sites: int, dimensions: int, sd: Tensor, order: int
) -> tuple[Tensor, Tensor]:
    """Standard effects (site, dimension, node) that cover each site's posterior, and log weights.

    Each Newton step fits a quadratic to the log posterior at a few points about the last one.

    Parameters
    ----------
    log_likelihood : effects -> (site, node)
    """
    points, weights = _rule(3, dimensions)
    squares = (points[:, None] * points - np.eye(dimensions)[..., None]).reshape(-1, len(weights))
    stride = (1 + sd.max() ** 2) ** -0.5
    centre = pt.zeros((sites, dimensions))
    root = stride * np.tile(np.eye(dimensions), (sites, 1, 1))
    log_volume = dimensions * pt.log(stride)
    for _ in range(NEWTON_STEPS):
        effects = _placed(centre, root, points)
        log_posterior = log_likelihood(effects) - (effects**2).sum(axis=1) / 2
        slope = log_posterior @ (weights * points).T
        precision = (log_posterior @ -(weights * squares).T).reshape((-1, dimensions, dimensions))
        pivots = []
        for k in range(dimensions):  # Gaussian elimination leaves the precision diagonal.
            pivots.append(pt.maximum(precision[:, k, k], 0.25))
            factor = precision[:, k] * (np.arange(dimensions) > k) / pivots[k][:, None]
            root = root - root[:, :, k, None] * factor[:, None]
            slope = slope - slope[:, k, None] * factor
            precision = precision - precision[:, :, k, None] * factor[:, None]
        width = pt.stack(pivots, axis=1) ** -0.5
        root = root * width[:, None]
        log_volume = log_volume + pt.log(width).sum(axis=1)
        step = (root * (slope * width)[:, None]).sum(axis=2)
        centre = centre + step / pt.maximum(
            1, abs(step).max(axis=1, keepdims=True) / (2.5 * stride)
        )

    points, weights = _rule(order, dimensions)
    effects = _placed(centre, root, WIDENING * points)
    constant = np.log(weights) + (points**2).sum(axis=0) / 2 + dimensions * np.log(WIDENING)
    return effects, constant + log_volume[:, None] - (effects**2).sum(axis=1) / 2
