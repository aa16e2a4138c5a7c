"""What the parts say at given parameters, for predictions and fit checks."""

import numpy as np

from ...studies.mixture.base import Mixture
from ...studies.study import Array, Parameters
from .model import Model


def site_posterior(study: Mixture, parameters: Parameters) -> tuple[Array, Array]:
    """What each site adds to the logits of accuracy (site, node, class, test), and the weights."""
    model = Model(study)
    sites = model.parts.sites
    assert sites
    theta = model.layout.pack(parameters)
    at = model.integrate(theta)
    effects = (sites.loadings(theta).value @ at.effects[-1].nodes).transpose(0, 2, 1)
    shifts = np.zeros((*at.p_site.shape, 2, len(parameters["sensitivity"])))
    shifts[:, :, 1, sites.record.tests] = effects[..., ::2]
    shifts[:, :, 0, sites.record.tests] = effects[..., 1::2]
    return shifts, at.p_site


def log_densities(model: Model, parameters: Parameters) -> Array:
    """Each block's log density, as (block, class, pattern)."""
    theta = model.layout.pack(parameters)
    states = range(model.parts.structure.classes.count)
    return np.array(
        [
            [block.density(theta, state).log[block.rows.row] for state in states]
            for block in model.parts.blocks
        ]
    )
