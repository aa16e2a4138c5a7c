"""The latent-class model of Kang et al."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.latent_class.study import LatentClass
from ....studies.quantities import names_of
from ....studies.structure import PRECISIONS
from ...priors import Chosen
from ...priors.distributions import LogNormal, confined
from ...priors.pooling import SLOPE_SD
from ...priors.variables import adjustable, joint_prior
from ...tensors import Tensor
from ..screening.specification import ACCURACY
from .accuracy import accuracy_is_adjusted, adjusted_accuracy
from .clusters import ClustersOfTests
from .covariance import covariances
from .levels import LevelsOfTests
from .likelihood import MixtureOfTests
from .prevalence import Prevalence, populations
from .sites import site_variables

CLUSTER_SD = 1.5
SIGMA_SD = 1.0
PRECISION = LogNormal(2.0, 1.5)
# How sharply the prior turns from "tests beat chance on average" to its mirror image.
STEEPNESS = 50.0


def latent_class(
    study: LatentClass,
    priors: Chosen,
    resolution: float = 2.0,
    integrated: bool = False,
    by_group: bool = False,
) -> pm.Model:
    """Sensitivity and specificity stand for the paper's beta, and coefficients for its gamma.

    Any sites' effects are variables, unless they are `integrated` out. `adjusted_accuracy` says
    what `by_group` does.
    """
    prefix = accuracy_prefix(study)
    adjusted = accuracy_is_adjusted(study, priors) or by_group
    with pm.Model(coords=coords(study)) as model:
        accuracy = {
            name: adjustable(
                prefix + name,
                adjusted,
                lambda variable, name=name: priors.probability(  # type: ignore[misc]
                    variable, study.per_test(name), dims="test"
                ),
            )
            for name in ACCURACY
        }
        prevalence = Prevalence(study, priors)

        additions = {}
        if study.pairs:
            position = pm.Uniform("covariance_place", 0, 1, dims=("covarying_state", "pair"))
        if study.random_effect:
            dims = "state" if study.loadings == "class" else "scale"
            additions["sigma"] = priors.scale("sigma", study.sigma_names, SIGMA_SD, dims)
        if study.regressions:
            additions["slopes"] = adjustable(
                "slopes", adjusted, lambda variable: pm.Normal(variable, 0, SLOPE_SD, dims="slope")
            )
        if study.sites:
            additions |= site_variables(study, priors, integrated)
        if study.free_clusters:
            share = priors.probability("infected_clusters", ["infected_clusters"])
            additions["infected_clusters"] = share
        if study.beta_clusters:
            additions["cluster_precision"] = cluster_precision(priors)
        elif study.clusters:
            additions["cluster_sd"] = priors.scale("cluster_sd", ["cluster_sd"], CLUSTER_SD)

        log_odds = prevalence.log_odds(additions.get("cluster_sd"))
        if adjusted:
            accuracy, slopes = adjusted_accuracy(
                study, priors, accuracy, additions, prevalence, by_group
            )
            accuracy = {n: pm.Deterministic(prefix + n, accuracy[n], dims="test") for n in ACCURACY}
            additions["slopes"] = pm.Deterministic("slopes", slopes, dims="slope")
        sensitivity, specificity = (with_fixed(name, accuracy[name], study) for name in ACCURACY)
        if study.pairs:
            additions["covariance"] = covariances(
                study, priors, sensitivity, specificity, position, pt
            )
        if not study.anchored:  # The diseased class is the one in which the tests are positive.
            youden = pm.Data("direction", study.directions.signs) * (sensitivity + specificity - 1)
            pm.Potential("orientation", -pt.softplus(-STEEPNESS * youden.mean()))
        likelihood_of(study, resolution).observe(
            log_odds=log_odds, sensitivity=sensitivity, specificity=specificity, **additions
        )
    return model


def cluster_precision(priors: Chosen) -> Tensor:
    """The sum of a beta distribution's two shapes."""
    prior = priors.get("cluster_precision", confined(PRECISION, *PRECISIONS))
    return joint_prior("cluster_precision", [prior], None)


def likelihood_of(study: LatentClass, resolution: float) -> MixtureOfTests:
    """The observed variable, whose unit is the site, or else the cluster, or else the subject."""
    if study.sites or (study.clusters and study.hierarchical):
        return LevelsOfTests(study, resolution)
    return (ClustersOfTests if study.clusters else MixtureOfTests)(study, resolution)


def accuracy_prefix(study: LatentClass) -> str:
    """The free variables are not quite the accuracies if some are fixed, or have covariates."""
    return "free_" if study.regressions or np.isfinite(study.fixed).any() else ""


def with_fixed(name: str, free: Tensor, study: LatentClass) -> Tensor:
    """With covariates, this is the accuracy at their mean."""
    if np.isnan(study.fixed).all():
        return free
    fixed = study.fixed[int(name == "specificity")]
    known = pm.Data(f"fixed_{name}", np.nan_to_num(fixed).clip(max=1 - 1e-12))
    return pm.Deterministic(
        "central_" * bool(study.regressions) + name, pt.where(known > 0, known, free), dims="test"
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
        "site": list(study.sites),
        "varying_test": [study.tests[test] for test in study.varying],
        "varying_accuracy": names_of(study.varying_accuracies),
        "slope": [
            f"{t}|{study.regressed(regression)}"
            for regression in study.regressions
            for t in regression.covariates.terms[1:]
        ],
    }
    return (
        {"test": list(study.tests), "state": states}
        | terms
        | {d: labels for d, labels in additions.items() if labels}
    )
