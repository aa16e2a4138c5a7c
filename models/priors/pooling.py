"""Default priors that learn how alike the groups, or the raters, are.

A uniform prior on each of many probabilities is not weak: twelve farms get 24 imaginary animals,
half of them ill. Here their logits are normal about a common mean, with an SD that is estimated.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert, null_space

from ...studies.reading.covariates import Covariates
from ...studies.study import Array
from ..tensors import Tensor
from .pooling_text import GROUP_SPREAD, LOG_SD, MEAN_SD, SLOPE_SD, pooled_factors
from .variables import Mark, labelled, marked, numbered

MOST_SPREAD = 20.0
# Below this much centring, none does as well and costs less.
LITTLE = 0.3


def _filled(value: Any, dims: tuple[str, ...]) -> Array:
    coords = pm.modelcontext(None).coords
    return np.broadcast_to(value, [len(coords[dim]) for dim in dims]).astype(float)


def normal(
    name: str, mean: Tensor, sd: float, dims: tuple[str, ...] = (), start: Tensor = 0.0
) -> Tensor:
    """A normal variable that the groups or the raters have in common."""
    return marked(pm.Normal(name, mean, sd, dims=dims or None), Mark(start=_filled(start, dims)))


def spread(name: str, typical: float) -> Tensor:
    """An SD between groups or raters, which is most often within a factor of 3 of `typical`."""
    mark = Mark(start=np.array(typical), support=(0.0, MOST_SPREAD), role="spread")
    return marked(pm.LogNormal(name, np.log(typical), LOG_SD), mark)


def members(
    name: str,
    mean: Tensor,
    sd: Tensor,
    information: Tensor,
    dims: tuple[str, ...],
    start: Tensor = 0.0,
) -> Tensor:
    """Values that are Normal(mean, sd), in coordinates that suit the sampler.

    The variable is the value itself where the data say much, and its standardised departure from
    the mean where they say little. `information` is a guess at the data's precision over the
    prior's. It changes the coordinates, and not the model.
    """
    centring = np.asarray(information / (1 + information))
    if centring.max() < LITTLE:
        variable = pm.Normal(name, 0, 1, dims=dims)
        return mean + sd * marked(variable, Mark(start=_filled(0, dims), role="member"))
    variable = pm.Normal(name, centring * mean, sd**centring, dims=dims)
    marked(variable, Mark(start=_filled(centring * start, dims), role="member"))
    stretch = sd ** (1 - centring)
    return (1 - stretch * centring) * mean + stretch * variable


def softmax(logits: Tensor, mask: Tensor = 1.0) -> Tensor:
    """Shares along the last axis, among the places that the `mask` keeps."""
    weights = pt.exp(logits.clip(-40, 40)) * mask
    return weights / weights.sum(axis=-1, keepdims=True)


def contrasts(size: int) -> Array:
    """Orthonormal rows (size - 1, size) that each sum to 0."""
    return np.asarray(helmert(size))


def pooled_coefficients(
    covariates: Covariates,
    basis: Array,
    information: Array,
    dims: tuple[str, ...] = (),
    start: float = 0.0,
    mean: Tensor | None = None,
    stem: str = "",
    centre: float = 0,
) -> Tensor:
    """Coefficients (*dims, basis) of a logit, in which each factor's levels are pooled.

    Parameters
    ----------
    basis : (row, basis)
    information : (row,)
        A guess at what each row's subjects say of their logit.
    start
        A guess at the mean logit.
    mean
        The mean logit, if it has a prior of its own.
    stem
        What the variables' names begin with.
    centre
        The prior mean of the mean logit.
    """
    factors = pooled_factors(covariates, basis)
    if mean is None:
        mean = normal("group_mean", centre, MEAN_SD, dims, start)[..., None]
    coefficients = 0.0
    for number, levels in enumerate(factors):
        name = f"{stem}group_logit" + f"_{number + 1}" * (number > 0)
        labels = list(covariates.groups) if covariates.saturated else numbered(len(levels))
        by_level = information @ (basis @ levels.T > 0.5) * GROUP_SPREAD**2
        sd = spread(f"{name}_sd", GROUP_SPREAD)
        logits = members(name, mean, sd, by_level, (*dims, labelled(name, labels)), start)
        coefficients += logits @ levels
        mean = start = 0.0  # The first factor carries it.
    others = null_space(np.vstack(factors), rcond=1e-8).T
    if len(others):
        labels = numbered(len(others))
        name = f"{stem}other_slopes"
        slopes = normal(name, 0, SLOPE_SD, (*dims, labelled(name, labels)))
        coefficients += slopes @ others
    return coefficients
