"""Each class's rating probabilities: pooled, Dirichlet, or set by a prior on the average."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.crossed.study import Crossed
from ....studies.study import Array
from ...averages import PROBIT, intercept_for, with_accuracy
from ...inference.integration import normal_cdf
from ...priors.chosen import Chosen
from ...priors.pooling import members, softmax, spread
from ...priors.variables import adjustable
from ...tensors import Tensor
from .likelihood import mixture_parts_of
from .names import Names
from .priors_text import PROFILE_SPREAD, start_logits


def dirichlet_profile(study: Crossed, weights: Array | None) -> Tensor:
    """With no `weights` it is uniform, and is yet to be adjusted."""
    dims = ("class", "category")
    if weights is not None:
        return pm.Dirichlet("profile", pm.Data("profile_prior", weights), dims=dims)
    even = np.ones((study.classes, len(study.categories)))
    return adjustable("profile", True, lambda name: pm.Dirichlet(name, even, dims=dims))


def pooled_profile(study: Crossed) -> Tensor:
    """The classes learn from each other how far their ratings are from being equally likely."""
    start = start_logits(study)
    sd = spread("profile_sd", PROFILE_SPREAD)
    return softmax(members("profile_logit", 0.0, sd, 1e9, ("class", "category"), start))


def as_stated(
    study: Crossed, priors: Chosen, names: Names, profile: Tensor, prevalence: Tensor
) -> Tensor:
    """The matrix that is reported, under the priors on its rows or on its overall accuracy."""
    if not priors.name_any(names.accuracy):
        return priors.rows("given_profile", profile, names.rows)
    accuracy = priors.given("given_accuracy", names.accuracy)
    diagonal = np.eye(study.classes, dtype=bool)[None]
    return with_accuracy(profile[None], diagonal, prevalence, accuracy)[0]


def central_profile(
    study: Crossed,
    reported: Tensor,
    scales: dict[str, Tensor],
    mixtures: dict[str, Tensor],
    slopes: Tensor,
) -> Tensor:
    """The `profile` that averages, over covariates and any mixtures, to the `reported` matrix."""
    offsets = pt.zeros((study.classes, 1))
    weights = np.ones(1)
    variance = 1.0
    if slopes is not None:
        rows, weights = study._covariate_distribution
        offsets = (rows @ slopes).T
    for who, scale in scales.items():
        sd = 1.0
        if who in mixtures:
            shares, means, sd = mixture_parts_of(mixtures[who])
            offsets = offsets[..., None] + (scale[:, None] * means)[:, None]
            offsets = offsets.reshape((study.classes, -1))
            weights = (weights[:, None] * shares).ravel()
        variance += (scale * sd) ** 2
    offsets = (offsets / pt.sqrt(variance)[:, None])[:, None]
    standard = intercept_for(pt.cumsum(reported[:, :-1], axis=1), offsets, weights, PROBIT)
    if_normal = 1 + scales["subject"] ** 2 + scales["rater"] ** 2
    below = normal_cdf(standard * pt.sqrt(variance / if_normal)[:, None])
    edge = np.ones((study.classes, 1))
    return pt.concatenate([below, edge], axis=1) - pt.concatenate([0 * edge, below], axis=1)
