"""The latent-class model of Kang et al.: binary tests alone say which class is diseased."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit

from ...studies.accuracy import ACCURACY, predictive_values
from ...studies.designs.latent_class.study import LatentClass
from ...studies.mixture.thresholds import best_thresholds
from ...studies.study import Array, Parameters
from ..inference.density import Density
from ..inference.modes import find_mode
from ..inference.specification import Posterior, Values
from ..mixture.part import Tensors
from ..mixture.specification import STEEPNESS, MixtureModel
from ..priors import UNIFORM, Priors
from .latent_class_text import LatentClassText

SEARCH_BUDGET = 5e6
NO_BETTER_THAN_CHANCE = 0.1


class LatentClassModel(LatentClassText, MixtureModel[LatentClass]):
    """The diseased class is the one in which the tests are positive more often."""

    def __init__(self, study: LatentClass, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        assert self.parts.accuracy
        self.prefix = self.parts.accuracy.prefix
        many_nodes = study.sites or study.free_clusters or study.beta_clusters or study.pooled
        nodes = 100 if study.random_effect else 1000 if many_nodes else 1
        affordable = SEARCH_BUDGET / (study.results.size * nodes)
        self.most_starts = int(np.clip(affordable, 60, self.most_starts))

    def label_classes(self, parameters: Tensors) -> None:
        if not self.study.anchored:
            youden = parameters["sensitivity"] + parameters["specificity"] - 1
            youden = pm.Data("direction", self.study.directions.signs) * youden
            pm.Potential("orientation", -pt.softplus(-STEEPNESS * youden.mean()))

    def identified(self) -> bool:
        study = self.study
        priors = self.priors.of(self.study.accuracy_names)
        known = [np.nan if prior == UNIFORM else float(prior.quantiles(0.5)) for prior in priors]
        fixed = np.where(np.isnan(study.fixed), np.reshape(known, (2, -1)), study.fixed)
        return super().identified() or not replace(study, fixed=fixed).refusal()

    def stranded(self, parameters: Parameters) -> bool:
        youden = parameters["sensitivity"] + parameters["specificity"] - 1
        average = (youden * self.study.directions.signs).mean(axis=-1)
        return bool(np.median(average) < NO_BETTER_THAN_CHANCE)

    def chain_starts(self, seed: int) -> Callable[[np.random.Generator], Values] | None:
        """If the labels are in doubt, with the accuracies of this model's own mode."""
        if not self.study.contradicted:
            return None
        accuracy = self.parts.accuracy
        assert accuracy
        mode = find_mode(self, True, seed).parameters
        at_mode = accuracy.values({name: mode[name].clip(0.02, 0.98) for name in ACCURACY})
        is_swapped = (mode["sensitivity"] + mode["specificity"]).mean() < 1
        number = 1 if is_swapped else 2  # Any accuracies by group then run the same way.
        return lambda rng: self.start(number, rng) | at_mode

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        study = self.study
        if not self.prefix:
            return {}
        first = list(study.quantities).index(study.accuracy_names[0])
        reported = study.estimands(self.parameters(values))
        both = np.split(reported[:, first : first + 2 * len(study.tests)], 2, axis=1)
        return {name: (("test",), draws) for name, draws in zip(ACCURACY, both, strict=True)}

    def extra_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """Where disease is rare, the highest mode may give one odd pattern a class to itself."""
        has_slopes = "coefficients" in mode and len(self.study.covariates.curve)
        if has_slopes and not self.study.structure.levels and rng.random() < 0.4:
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

    def oriented(self, parameters: Parameters) -> Parameters | None:
        if not self.study.backwards(parameters["sensitivity"], parameters["specificity"]):
            return parameters
        return self.study.mirrored(parameters) if self.study.symmetric else None

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        subjects = self.study.by_row(posterior.class_probability[:, 1])
        return {"subjects": subjects} | super().tables(posterior) | _curves(self.study, posterior)


def _curves(study: LatentClass, posterior: Posterior) -> dict[str, pd.DataFrame]:
    draws = posterior.parameters
    curves = []
    if study.has_covariates:
        points, basis = study.covariates.points()
        curves.append((points, "prevalence", risk := study.risk(draws, basis)))
        for k, test in study.curve_tests.items():
            ppv, npv = predictive_values(risk, *(draws[name][:, [k]] for name in ACCURACY))
            curves += [(points, f"ppv[{test}]", ppv), (points, f"npv[{test}]", npv)]
    for regression, coefficients in zip(
        study.regressions, study.accuracy_coefficients(draws), strict=True
    ):
        points, basis = regression.covariates.points()
        curves.append((points, study.regressed(regression), expit(coefficients @ basis.T)))
    frames = [at.assign(quantity=name, **posterior.summarise(curve)) for at, name, curve in curves]
    return {"curves": pd.concat(frames, ignore_index=True)} if frames else {}


specification = LatentClassModel
