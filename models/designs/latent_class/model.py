"""The latent-class model of Kang et al."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...priors import Chosen
from .clusters import ClustersOfTests
from .covariance import covariances
from .likelihood import MixtureOfTests

COEFFICIENT_SD, CLUSTER_SD = 1.5, 1.5
# How sharply the prior turns from "tests beat chance on average" to its mirror image.
STEEPNESS = 50.0


def latent_class(study: LatentClass, priors: Chosen, resolution: float = 2.0) -> pm.Model:
    """Sensitivity and specificity stand for the paper's beta, and coefficients for its gamma."""
    with pm.Model(coords=coords(study)) as model:
        sensitivity = _accuracy("sensitivity", study, priors)
        specificity = _accuracy("specificity", study, priors)
        if groups := populations(study):
            prevalence = priors.probability(
                "prevalence", prevalence_names(study), dims="population"
            )
            log_odds = pm.Data("membership", _membership(study, groups)) @ pm.math.logit(prevalence)
        else:
            coefficients = pm.Normal("coefficients", 0, COEFFICIENT_SD, dims="basis")
            log_odds = pm.Data("covariates", study.basis) @ coefficients
        if not study.anchored:  # The diseased class is the one in which the tests are positive.
            youden = pm.Data("direction", study.directions.signs) * (sensitivity + specificity - 1)
            pm.Potential("orientation", -pt.softplus(-STEEPNESS * youden.mean()))

        additions = {}
        if study.pairs:
            place = pm.Uniform("covariance_place", 0, 1, dims=("covarying_state", "pair"))
            additions["covariance"] = covariances(
                study, priors, sensitivity, specificity, place, pt
            )
        if study.random_effect:
            additions["sigma"] = pm.HalfNormal(
                "sigma", 1.0, dims="state" if study.loadings == "class" else "scale"
            )
        if study.regressions:
            additions["slopes"] = pm.Normal("slopes", 0, COEFFICIENT_SD, dims="slope")
        if study.clusters:
            additions["cluster_sd"] = pm.HalfNormal("cluster_sd", CLUSTER_SD)
        likelihood_of(study, resolution).observe(
            log_odds=log_odds, sensitivity=sensitivity, specificity=specificity, **additions
        )
    return model


def likelihood_of(study: LatentClass, resolution: float) -> MixtureOfTests:
    """The observed variable, whose unit is the subject or else the cluster."""
    return (ClustersOfTests if study.clusters else MixtureOfTests)(study, resolution)


def accuracy_prefix(study: LatentClass) -> str:
    """The free variables are not quite the accuracies if some are fixed, or have covariates."""
    return "free_" if study.regressions or np.isfinite(study.fixed).any() else ""


def _accuracy(name: str, study: LatentClass, priors: Chosen) -> Any:
    """With covariates, this is the accuracy at their mean."""
    free = priors.probability(accuracy_prefix(study) + name, study.per_test(name), dims="test")
    if np.isnan(study.fixed).all():
        return free
    fixed = study.fixed[int(name == "specificity")]
    known = pm.Data(f"fixed_{name}", np.nan_to_num(fixed).clip(max=1 - 1e-12))
    return pm.Deterministic(
        "central_" * bool(study.regressions) + name, pt.where(known > 0, known, free), dims="test"
    )


def populations(study: LatentClass) -> dict[str, Array]:
    """Each population's basis row, if the formula gives each a prevalence of its own."""
    covariates = study.covariates
    if not study.has_covariates:
        return {"all": np.ones(1)}
    groups = dict(zip(covariates.groups, covariates.group_basis, strict=True))
    return groups if covariates.saturated else {}


def _membership(study: LatentClass, groups: dict[str, Array]) -> Array:
    return np.asarray(study.basis @ np.linalg.inv(np.array(list(groups.values())))).round(9)


def prevalence_names(study: LatentClass) -> list[str]:
    """The prevalences that take a prior."""
    return (
        [f"prevalence[{g}]" for g in populations(study)] if study.has_covariates else ["prevalence"]
    )


def coords(study: LatentClass) -> dict[str, list[str]]:
    """The labels of the variables' dimensions."""
    groups = list(populations(study))
    terms = {"population": groups} if groups else {"basis": list(study.covariates.terms)}
    states = ["healthy", "diseased"]
    additions = {
        "covarying_state": [states[state] for state in study.covarying],
        "pair": [study.joined(pair) for pair in study.pairs],
        "scale": study.sigma_names if study.loadings != "class" else [],
        "slope": [
            f"{t}|{study.regressed(own)}"
            for own in study.regressions
            for t in own.covariates.terms[1:]
        ],
    }
    return (
        {"test": list(study.tests), "state": states}
        | terms
        | {d: own for d, own in additions.items() if own}
    )
