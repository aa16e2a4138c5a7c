"""What the sampler and the mode finder need of the latent-class model."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit, logit

from ....studies.designs.latent_class.study import LatentClass
from ....studies.mixture.thresholds import best_thresholds
from ....studies.quantities import MAX_SCALE
from ....studies.study import Array, Parameters
from ...inference.density import Density
from ...inference.specification import Posterior, Specification, Values
from ...priors import UNIFORM, Priors, Target
from ..screening.specification import ACCURACY
from . import priors as stated
from .covariance import covariances
from .likelihood import MixtureOfTests
from .model import accuracy_prefix, latent_class, likelihood_of
from .prevalence import can_pool, populations
from .tables import posterior_tables

SEARCH_BUDGET = 5e6
NO_BETTER_THAN_CHANCE = 0.1


class LatentClassModel(Specification[LatentClass]):
    """The free variables of `latent_class`, and what they mean for the study."""

    sites_integrated = False
    by_group = False

    def __init__(self, study: LatentClass, priors: Priors, *options: bool) -> None:
        super().__init__(study, priors, *options)
        self.prefix = accuracy_prefix(study)
        probabilities = (*(self.prefix + n for n in ACCURACY), "prevalence", "covariance_place")
        self.supports = {
            **dict.fromkeys(("sigma", "site_sd", "cluster_sd"), (0.0, MAX_SCALE)),
            **dict.fromkeys(probabilities, (0.0, 1.0)),
            "site_correlation": (-1.0, 1.0),
        }
        if self.priors.pooled:
            self.target_accept = 0.9
        formulas = (None, *study.regressions)
        averages = [study.risk_family] * study.has_covariates
        averages += [name for formula in formulas for name in study.coefficient_names(formula)]
        self.low_rank = self.priors.name_any(averages)
        # Prevalence, accuracy and dependence trade off along ridges.
        if study.dependence != "none":
            self.low_rank = True
            self.target_accept = 0.95
            self.mode_starts = 20
        if study.sites:
            self.target_accept = max(self.target_accept, 0.92)
            self.most_revisited = 500
            self.mode_starts = min(self.mode_starts, 8)
        if study.sites and study.regressions:  # These mix slowly, and would need a second run.
            self.draws = 2000
        nodes = 100 if study.random_effect else 1000 if study.hierarchical else 1
        affordable = SEARCH_BUDGET / (study.results.size * nodes)
        self.most_starts = int(np.clip(affordable, 60, self.most_starts))

    def build(self) -> pm.Model:
        return latent_class(
            self.study, self.priors, self.resolution, self.sites_integrated, self.by_group
        )

    def integrated(self) -> "LatentClassModel":
        if self.sites_integrated or not self.study.sites:
            return self
        other = copy(self)
        other.sites_integrated = True
        return other

    @cached_property
    def likelihood(self) -> MixtureOfTests:
        return likelihood_of(self.study, self.resolution)

    def _read(self, priors: Priors) -> dict[str, Any]:
        return stated.read(self.study, priors, self.prior_targets())

    def prior_targets(self) -> list[Target]:
        return stated.prior_targets(self.study)

    def uniform_names(self) -> list[str]:
        return stated.uniform_names(self.study, self.priors)

    def default_priors(self) -> dict[str, str]:
        return stated.defaults_in_words(self.study, self.priors)

    def can_pool(self) -> bool:
        return can_pool(self.study, self.priors)

    def identified(self) -> bool:
        study = self.study
        priors = self.priors.of(self.study.accuracy_names)
        known = [np.nan if prior == UNIFORM else float(prior.quantiles(0.5)) for prior in priors]
        fixed = np.where(np.isnan(study.fixed), np.reshape(known, (2, -1)), study.fixed)
        return super().identified() or not replace(study, fixed=fixed).refusal()

    def prior_quantiles(self, shares: Array) -> dict[str, Array]:
        quantiles = super().prior_quantiles(shares)
        if self.study.pairs:
            quantiles |= stated.covariance_quantiles(self.study, self.priors, shares)
        return quantiles

    def stranded(self, parameters: Parameters) -> bool:
        youden = parameters["sensitivity"] + parameters["specificity"] - 1
        average = (youden * self.study.directions.signs).mean(axis=-1)
        return not self.study.anchored and bool(np.median(average) < NO_BETTER_THAN_CHANCE)

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        study = self.study
        if not self.prefix:
            return {}
        first = list(study.quantities).index(study.accuracy_names[0])
        reported = study.estimands(self.parameters(values))
        both = np.split(reported[:, first : first + 2 * len(study.tests)], 2, axis=1)
        return {name: (("test",), draws) for name, draws in zip(ACCURACY, both, strict=True)}

    def flat(self) -> "LatentClassModel":
        study = self.study
        if not study.sites:
            return LatentClassModel(study, {}).resolving(MAX_SCALE)
        model = LatentClassModel(study, {}).integrated()
        model.by_group = any(regression.covariates.saturated for regression in study.regressions)
        return model

    def finer(self) -> "LatentClassModel | None":
        return self.resolving(MAX_SCALE) if self.study.sites else None

    def start(self, number: int, rng: np.random.Generator) -> Values:
        study = self.study
        noise = float(number > 0)
        tests = len(study.tests)
        terms = study.basis.shape[1]
        signs = study.directions.signs
        values = {
            self.prefix + name: expit(signs * rng.normal(1.5, noise, tests)) for name in ACCURACY
        }
        rarer = np.log(study.sizes[~study.outside].mean())  # Lest every pool be diseased.
        if populations(study):
            values["prevalence"] = expit(rng.normal(-0.4, noise, terms) - rarer)
        else:
            values["coefficients"] = rng.normal(0, noise / 2, terms) - rarer * np.eye(terms)[0]
        if study.random_effect:
            values["sigma"] = rng.lognormal(-0.4, noise / 2, len(study.sigma_names))
        if study.pairs:
            values["covariance_place"] = expit(
                rng.normal(-0.5, noise, (len(study.covarying), len(study.pairs)))
            )
        if study.regressions:
            values["slopes"] = rng.normal(0, noise / 3, study.slope_positions[-1].stop)
        for n, regression in enumerate(study.regressions if self.by_group else ()):
            logits = rng.normal(2, noise / 2, len(regression.covariates.groups))
            values[f"group_accuracy_{n + 1}"] = expit(signs[regression.test] * logits)
        if study.sites:
            values["site_sd"] = rng.lognormal(-0.4, noise / 2, len(study.site_sds))
            values["site_correlation"] = rng.uniform(-0.7, 0.7, len(study.varying)) * noise
        if study.free_clusters:
            values["infected_clusters"] = np.array(expit(rng.normal(0.3, noise)))
        if study.beta_clusters:
            values["cluster_precision"] = np.array(rng.lognormal(2, noise / 2))
        elif study.clusters:
            values["cluster_sd"] = np.array(rng.lognormal(-0.4, noise / 2))
        return values

    def extra_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """Where disease is rare, the highest mode may give one odd pattern a class to itself."""
        has_amount = "coefficients" in mode and len(self.study.covariates.curve)
        if has_amount and not (self.study.clusters or self.study.sites) and rng.random() < 0.4:
            return self._with_thresholds(mode, rng)
        if rng.random() < 0.4:
            return super().extra_start(mode, rng)
        if "coefficients" in mode and rng.random() < 0.6:
            return super().extra_start(mode, rng) | {
                "coefficients": self._one_term_moved(mode, rng)
            }
        study = self.study
        values = self.start(1, rng)
        negative, positive = study.tallies(study.results)
        overall = logit(
            (study.counts @ positive + 0.5) / (study.counts @ (positive + negative) + 1)
        )
        odd = np.sign(positive - negative)[rng.integers(len(study.counts))] * rng.uniform(0.5, 3)
        rare_disease = odd.sum() > overall.sum()
        healthy, diseased = (overall, odd) if rare_disease else (odd, overall)
        values[self.prefix + "sensitivity"] = expit(diseased)
        values[self.prefix + "specificity"] = expit(-healthy)
        log_odds = rng.uniform(1, 5) * (-1 if rare_disease else 1)
        spread = rng.choice([1, 4, 16])
        if "prevalence" in values:
            values["prevalence"] = expit(log_odds + spread * logit(values["prevalence"]) / 2)
        else:
            values["coefficients"] = np.r_[log_odds, spread * values["coefficients"][1:]]
        return values

    def _with_thresholds(self, mode: Values, rng: np.random.Generator) -> Values:
        """Prevalence as a step in each group, along the mode's slopes or fresh ones."""
        values = mode if rng.random() < 0.5 else super().extra_start(mode, rng)
        density = self.density(Density)
        order = (mode if rng.random() < 0.5 else self.start(1, rng))["coefficients"]
        even_odds = density.flatten(values | {"coefficients": np.zeros_like(order)})
        joint = next(density.by_unit(even_odds[None]))[1][0]
        evidence = joint[:, 1] - joint[:, 0]
        return values | {"coefficients": best_thresholds(self.study, order, evidence, rng)}

    def _one_term_moved(self, mode: Values, rng: np.random.Generator) -> Array:
        """Covariates that separate have a mode for each way to split the subjects."""
        coefficients = mode["coefficients"]
        softened = coefficients / max(1, np.linalg.norm(coefficients) / rng.uniform(1, 6))
        terms = np.linalg.inv(self.study.covariates.rotation)
        term = terms[:, rng.integers(len(terms))]
        return np.asarray(
            softened + rng.normal(0, 5) * term / np.ptp(self.study.basis @ term).clip(1)
        )

    def parameters(self, values: Values) -> Parameters:
        study = self.study
        parameters: Parameters = {
            name: values[name] for name in ("coefficients", "sigma", "slopes") if name in values
        }
        for name, known in zip(ACCURACY, study.fixed, strict=True):
            parameters[name] = np.where(np.isnan(known), values[self.prefix + name], known)
        if groups := populations(study):
            basis = np.array(list(groups.values()))
            parameters["coefficients"] = logit(values["prevalence"]) @ np.linalg.inv(basis).T
        if study.pairs:
            sensitivity, specificity = (parameters[name] for name in ACCURACY)
            parameters["covariance"] = covariances(
                study, self.priors, sensitivity, specificity, values["covariance_place"], np
            )
        for name in ("infected_clusters", "cluster_precision", "cluster_sd"):
            if name in values:
                parameters[name] = np.asarray(values[name])[..., None]
        if study.sites:
            parameters["site_sd"] = sd = values["site_sd"]
            given = study.site_correlation
            fixed = np.full_like(sd[..., ::2], given or 0)
            parameters["site_correlation"] = values["site_correlation"] if given is None else fixed
        return parameters

    def oriented(self, parameters: Parameters) -> Parameters | None:
        if not self.study.backwards(parameters["sensitivity"], parameters["specificity"]):
            return parameters
        return self.study.mirrored(parameters) if self.study.symmetric else None

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        return posterior_tables(self, posterior)
