"""The model that the two rater designs share (Xie et al.; Zhang et al.)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.crossed.study import MIXTURE_LOWER, MIXTURE_UPPER, Crossed
from ....studies.quantities import MAX_SCALE
from ...inference.integration import probit
from ...priors import Target
from ...priors.chosen import Chosen
from ...priors.distributions import Uniform
from ...priors.variables import Mark, adjustable, joint_prior, marked
from ...tensors import Tensor
from .likelihood import CrossedRatings, mixture_parts_of
from .names import Names, scale_names, shape_names
from .priors_text import (
    CLASS_LOG_SD,
    COEFFICIENT_SD,
    COMMON_LOG_SD,
    SIGMA_SD,
    STEEPNESS,
    TAU_SD,
    TYPICAL,
    is_averaged,
    is_stated,
    scale_is_pooled,
)
from .profile import as_stated, central_profile, dirichlet_profile, pooled_profile


def crossed(study: Crossed, priors: Chosen, names: Names, resolution: float = 2.0) -> pm.Model:
    """P(rating <= k | class d) = Phi(cutpoints[d, k] + sigma[d] b + tau[d] c + x coefficients[d]).

    The cutpoints (the papers' gamma and beta) come from `profile`, a class's rating probabilities
    under normal effects. A prior on that scale stays weak whatever sigma and tau are.
    """
    ratings = CrossedRatings(study, resolution)
    weights = priors.weights(names.rows)
    averaged = is_averaged(study)
    stated = is_stated(study, priors, names)
    with pm.Model(coords=coords(study)) as model:
        prevalence = _prevalence(study, priors, names.shares)
        if priors.pooled:
            profile = pooled_profile(study)
        else:
            profile = dirichlet_profile(study, None if stated else weights)
        sigma = _scale(study, priors, "sigma", SIGMA_SD)
        tau = _scale(study, priors, "tau", TAU_SD)
        mixtures = {}
        if study.rater_effect == "mixture":
            mixtures["rater"] = _shape("rater_mixture", priors)
        effect = _rater_effect(mixtures.get("rater"))
        shift = tau * effect[pm.Data("rater_of", ratings.rater), None]
        coefficients = _coefficients(study, priors, names.coefficients)
        if coefficients is not None:
            shift += pm.Data("covariates", ratings.covariates) @ coefficients
        if study.subject_effect == "mixture":
            mixtures["subject"] = _shape("subject_mixture", priors)

        if stated:
            profile = as_stated(study, priors, names, profile, prevalence)
            if averaged:
                scales = {"subject": sigma, "rater": tau}
                profile = central_profile(study, profile, scales, mixtures, coefficients)
        if stated or priors.pooled:
            profile = pm.Deterministic("profile", profile, dims=("class", "category"))
        if study.classes > 1 and not study.anchored:  # Classes are in order of mean rating.
            mean_rating = profile @ pm.Data("score", study.category_scores)
            pm.Potential(
                "order", -pt.softplus(STEEPNESS * (mean_rating[:-1] - mean_rating[1:])).sum()
            )
        cumulative = pt.cumsum(profile[:, :-1], axis=1)
        ratings.observe(
            prevalence=prevalence,
            cutpoints=probit(cumulative) * pt.sqrt(1 + sigma**2 + tau**2)[:, None],
            sigma=sigma,
            shift=shift,
            subject_mixture=mixtures.get("subject"),
        )
    return model


def _scale(study: Crossed, priors: Chosen, family: str, sd: float) -> Tensor:
    """Each class's own is poorly known. Unpooled, their long tails pull the matrix to chance."""
    if not scale_is_pooled(study, priors, family):
        return priors.scale(family, scale_names(study, family), sd, "class")
    common = pm.LogNormal(f"{family}_scale", np.log(TYPICAL[family]), COMMON_LOG_SD)
    marked(common, Mark(start=np.array(TYPICAL[family]), support=(0.0, MAX_SCALE)))
    by_class = pm.LogNormal(family, pt.log(common), CLASS_LOG_SD, dims="class")
    return marked(by_class, Mark(role="member"))


def _prevalence(study: Crossed, priors: Chosen, target: Target) -> Tensor:
    if study.classes == 1:
        return np.ones(1)
    if (weights := priors.weights([target])) is not None:
        return pm.Dirichlet("prevalence", pm.Data("prevalence_prior", weights[0]), dims="class")
    even = np.ones(study.classes)
    shares = adjustable("prevalence", True, lambda name: pm.Dirichlet(name, even, dims="class"))
    shares = priors.rows("given_prevalence", shares[None], [target])[0]
    return pm.Deterministic("prevalence", shares, dims="class")


def _coefficients(study: Crossed, priors: Chosen, names: list[list[str]]) -> Tensor:
    """On the covariates' basis, with shape (basis, class), if there are any."""
    if not study.cell_covariates.size:
        return None
    given = any(map(priors.name_any, names))
    dims = ("basis", "class")
    slopes = adjustable(
        "coefficients", given, lambda name: pm.Normal(name, 0, COEFFICIENT_SD, dims=dims)
    )
    if not given:
        return slopes
    by_class = [
        priors.slopes(f"given_coefficient_{d}", slopes[:, d], study.covariates.rotation, of_class)
        for d, of_class in enumerate(names)
    ]
    return pm.Deterministic("coefficients", pt.stack(by_class, axis=1), dims=dims)


def _shape(name: str, priors: Chosen) -> Tensor:
    if not priors.name_any(names := shape_names(name)):
        return pm.Uniform(name, MIXTURE_LOWER, MIXTURE_UPPER, dims="shape")
    usual = map(Uniform, MIXTURE_LOWER, MIXTURE_UPPER)
    return joint_prior(name, list(map(priors.get, names, usual)), "shape")


def _rater_effect(mixture: Tensor) -> Tensor:
    if mixture is None:
        return pm.Normal("rater_effect", 0, 1, dims="rater")
    weights, means, sd = mixture_parts_of(mixture)
    return pm.NormalMixture("rater_effect", w=weights, mu=means, sigma=sd, dims="rater")


def coords(study: Crossed) -> dict[str, list[str]]:
    """The labels of the variables' dimensions."""
    return {
        "class": [str(d) for d in range(study.classes)],
        "category": list(study.categories),
        "rater": list(study.raters),
        "shape": ["weight", "separation"],
    } | ({"basis": list(study.covariates.terms[1:])} if study.cell_covariates.size else {})
