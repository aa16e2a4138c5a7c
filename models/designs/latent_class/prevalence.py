"""The latent-class model's prevalence, with each prior on the quantity that is reported."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit, softmax

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...averages import LOGIT, intercept_for
from ...priors import Chosen
from ...priors.pooling import SLOPE_SD, pooled_coefficients, pooled_factors
from ...priors.variables import adjustable, replaced
from ...tensors import Tensor

# The values of a cluster's effect over which a prevalence is averaged.
NODES = np.linspace(-5.5, 5.5, 31)
# The tests leave doubt of each state, so a subject says less than a known state would.
RELIABILITY = 0.5


def populations(study: LatentClass) -> dict[str, Array]:
    """Each population's basis row, if the formula gives each a prevalence of its own."""
    covariates = study.covariates
    if not (study.has_covariates or covariates.groups):
        return {"all": np.ones(1)}
    groups = dict(zip(covariates.groups, covariates.group_basis, strict=True))
    return groups if covariates.saturated else {}


def prevalence_names(study: LatentClass) -> list[str]:
    """What the `populations`' prevalences are called."""
    family = study.risk_family
    if study.has_covariates or study.covariates.groups:
        return [f"{family}[{group}]" for group in populations(study)]
    return [family]


def can_pool(study: LatentClass, priors: Chosen) -> bool:
    """Whether the priors leave groups for the default one to learn across."""
    if not study.has_covariates or priors.among(study.coefficient_names()[1:]).all():
        return False
    if names := prevalence_names(study):
        return bool((~priors.among(names)).sum() > 1)
    return bool(pooled_factors(study.covariates, study.basis[~study.outside]))


def over_clusters(log_odds: Tensor, weights: Tensor, cluster_sd: Tensor) -> tuple[Tensor, Tensor]:
    """Log odds (row,) and their weights, with each row repeated for every cluster effect."""
    if cluster_sd is None:
        return log_odds, weights
    log_odds = (log_odds[:, None] + cluster_sd * NODES).ravel()
    return log_odds, (weights[:, None] * softmax(-(NODES**2) / 2)).ravel()


class Prevalence:
    """Making one adds its free variables to the current model.

    They are a prevalence for each population, or pooled logits, or coefficients. A prior on
    anything else, such as the average over groups or clusters, then adjusts them.
    """

    def __init__(self, study: LatentClass, priors: Chosen) -> None:
        self.study = study
        self.priors = priors
        self.names = prevalence_names(study)
        self.rows = np.array(list(populations(study).values()))
        self.overall = study.has_covariates and study.risk_family in priors
        self.of_clusters = bool(study.clusters) and not (priors.central or study.beta_clusters)
        self.adjusted = (
            priors.pooled
            or self.overall
            or priors.name_any(study.coefficient_names())
            or (self.of_clusters and priors.name_any(self.names))
        )
        if priors.pooled:
            self.coefficients = self._pooled()
        elif self.names:
            self.free = adjustable(
                "prevalence",
                self.adjusted,
                lambda name: priors.probability(name, self.names, dims="population"),
            )
            self.coefficients = np.linalg.inv(self.rows) @ pm.math.logit(self.free)
        else:
            self.coefficients = adjustable(
                "coefficients",
                self.adjusted,
                lambda name: pm.Normal(name, 0, SLOPE_SD, dims="basis"),
            )

    def _pooled(self) -> Tensor:
        """A crude prevalence guides the sampler, and is no part of the model."""
        study = self.study
        inside = ~self.study.outside
        rate = (study.counts @ (study._mostly_positive & inside) + 1) / (study.counts @ inside + 2)
        if study.pooled:
            rate = 1 - (1 - rate) ** (1 / np.average(study.sizes, weights=study.counts * inside))
        information = study.sizes * RELIABILITY * rate * (1 - rate) * study.counts
        if self.names:
            information *= ~self.priors.among(self.names)[study.covariates.group_of(study.basis)]
        return pooled_coefficients(
            study.covariates, study.basis[inside], information[inside], start=logit(rate)
        )

    def log_odds(self, cluster_sd: Tensor) -> Tensor:
        """Of each pattern, in the middle cluster. This settles `coefficients` too."""
        study = self.study
        if not self.adjusted and self.names:
            membership = (study.basis @ np.linalg.inv(self.rows)).round(9)
            return pm.Data("membership", membership) @ pm.math.logit(self.free)
        if self.adjusted:
            self._adjust(cluster_sd)
            if self.names:
                log_odds = (self.rows @ self.coefficients).clip(-30, 30)
                pm.Deterministic("prevalence", pt.sigmoid(log_odds), dims="population")
            else:
                pm.Deterministic("coefficients", self.coefficients, dims="basis")
        return pm.Data("covariates", study.basis) @ self.coefficients

    def _adjust(self, cluster_sd: Tensor) -> None:
        study = self.study
        priors = self.priors
        if priors.name_any(self.names):
            self._adjust_populations(cluster_sd)
        if priors.name_any(names := study.coefficient_names()):
            self.coefficients = priors.coefficients(
                "given_coefficient", self.coefficients, study.covariates.rotation, names
            )
        if self.overall:
            rows = study._population.basis
            shares = study._population.shares
            slopes = self.coefficients[1:]
            average = priors.probability("mean_prevalence", [study.risk_family])
            centre = intercept_for(
                average, *over_clusters(rows[:, 1:] @ slopes, shares, cluster_sd)
            )
            self.coefficients = pt.concatenate([centre[None], slopes])

    def _adjust_populations(self, cluster_sd: Tensor) -> None:
        chosen = self.priors.among(self.names)
        if self.priors.pooled:
            given = self.priors.given("given_prevalence", self.names)
        else:
            given = self.free[np.flatnonzero(chosen)]
        log_odds = LOGIT.forward(given)
        if self.of_clusters:
            log_odds = intercept_for(given, *over_clusters(pt.zeros(1), np.ones(1), cluster_sd))
        log_odds = replaced(self.rows @ self.coefficients, chosen, log_odds)
        self.coefficients = np.linalg.inv(self.rows) @ log_odds
