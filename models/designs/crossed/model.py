"""The model that the two rater designs share (Xie et al.; Zhang et al.)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.crossed.study import MIXTURE_LOWER, MIXTURE_UPPER, Crossed
from ....studies.study import Array
from ...inference.integration import probit
from .likelihood import CrossedRatings, mixture_parts_of

SIGMA_SD, TAU_SD, COEFFICIENT_SD = 1.5, 1.0, 1.0
STEEPNESS = 30.0


def crossed(
    study: Crossed, prevalence_prior: Array, profile_prior: Array, resolution: float = 2.0
) -> pm.Model:
    """P(rating <= k | class d) = Phi(cutpoints[d, k] + sigma[d] b + tau[d] c + x coefficients[d]).

    The cutpoints (the papers' gamma and beta) come from `profile`, a class's rating probabilities
    under normal effects. A prior on that scale stays weak whatever sigma and tau are.
    """
    ratings = CrossedRatings(study, resolution)
    with pm.Model(coords=coords(study)) as model:
        prevalence = np.ones(1)
        if study.classes > 1:
            prevalence = pm.Dirichlet(
                "prevalence", pm.Data("prevalence_prior", prevalence_prior), dims="class"
            )
        profile = pm.Dirichlet(
            "profile", pm.Data("profile_prior", profile_prior), dims=("class", "category")
        )
        sigma = pm.HalfNormal("sigma", SIGMA_SD, dims="class")
        tau = pm.HalfNormal("tau", TAU_SD, dims="class")
        cutpoints = (
            probit(pt.cumsum(profile[:, :-1], axis=1)) * pt.sqrt(1 + sigma**2 + tau**2)[:, None]
        )
        shift = tau * _rater_effect(study)[pm.Data("rater_of", ratings.rater), None]
        if study.cell_covariates.size:
            coefficients = pm.Normal("coefficients", 0, COEFFICIENT_SD, dims=("basis", "class"))
            shift += pm.Data("covariates", ratings.covariates) @ coefficients
        if study.classes > 1 and not study.anchored:  # Classes are in order of mean rating.
            mean_rating = profile @ pm.Data("score", study.category_scores)
            pm.Potential(
                "order", -pt.softplus(STEEPNESS * (mean_rating[:-1] - mean_rating[1:])).sum()
            )
        mixture = _shape("subject_mixture") if study.subject_effect == "mixture" else None
        ratings.observe(
            prevalence=prevalence,
            cutpoints=cutpoints,
            sigma=sigma,
            shift=shift,
            subject_mixture=mixture,
        )
    return model


def _shape(name: str) -> Any:
    return pm.Uniform(name, MIXTURE_LOWER, MIXTURE_UPPER, dims="shape")


def _rater_effect(study: Crossed) -> Any:
    if study.rater_effect == "normal":
        return pm.Normal("rater_effect", 0, 1, dims="rater")
    weights, means, sd = mixture_parts_of(_shape("rater_mixture"))
    return pm.NormalMixture("rater_effect", w=weights, mu=means, sigma=sd, dims="rater")


def coords(study: Crossed) -> dict[str, list[str]]:
    """The labels of the variables' dimensions."""
    return {
        "class": [str(d) for d in range(study.classes)],
        "category": list(study.categories),
        "rater": list(study.raters),
        "shape": ["weight", "separation"],
    } | ({"basis": list(study.covariates.terms[1:])} if study.cell_covariates.size else {})
