"""What the sampler and the mode finder need of the latent-class model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ....studies.designs.latent_class.study import MANY_TESTS, LatentClass, predictive_values
from ....studies.study import MAX_SCALE, Array, Parameters
from ...inference.specification import Posterior, Specification, Values
from ...priors import Priors
from .likelihood import MixtureOfTests
from .model import COEFFICIENT_SD, latent_class, populations, prevalence_names

ACCURACY = ("sensitivity", "specificity")


class LatentClassModel(Specification[LatentClass]):
    """The free variables of `latent_class`, and what they mean for the study."""

    def __init__(self, study: LatentClass, priors: Priors | None) -> None:
        super().__init__(study, priors)
        probabilities = ["prevalence", *ACCURACY, "free_sensitivity", "free_specificity"]
        self.supports = {"sigma": (0.0, MAX_SCALE), **dict.fromkeys(probabilities, (0.0, 1.0))}
        if study.random_effect:  # Prevalence, accuracy and sigma trade off along a curved ridge.
            self.low_rank, self.target_accept, self.mode_starts = True, 0.95, 20

    def build(self) -> Any:
        return latent_class(self.study, self.priors, self.resolution)

    @cached_property
    def likelihood(self) -> MixtureOfTests:
        return MixtureOfTests(self.study, self.resolution)

    @property
    def has_fixed(self) -> bool:
        """Whether any accuracy is known."""
        return bool(np.isfinite(self.study.fixed).any())

    @property
    def populations(self) -> dict[str, Array]:
        """Each population's basis row, if the formula gives each a prevalence of its own."""
        return populations(self.study)

    def prior_names(self) -> list[str]:
        return prevalence_names(self.study) + self.study.headline[1:]

    def default_priors(self) -> dict[str, str]:
        priors = {}
        if not self.populations:
            priors["coefficients"] = f"Normal(0, {COEFFICIENT_SD}) on orthonormalised covariates"
        if self.study.random_effect:
            priors["sigma"] = "HalfNormal(1)"
        if not self.study.anchored:
            priors["labels"] = "sensitivity + specificity exceeds 1 on average over the tests"
        return priors

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        return {name: (("test",), self.parameters(values)[name]) for name in ACCURACY}

    def flat(self) -> "LatentClassModel":
        return self.resolving(MAX_SCALE)

    def start(self, number: int, rng: np.random.Generator) -> Values:
        noise, prefix = float(number > 0), "free_" * self.has_fixed
        tests, terms = len(self.study.tests), self.study.basis.shape[1]
        signs = self.study.directions.signs
        values = {prefix + name: expit(signs * rng.normal(1.5, noise, tests)) for name in ACCURACY}
        if self.populations:
            values["prevalence"] = expit(rng.normal(-0.4, noise, terms))
        else:
            values["coefficients"] = rng.normal(0, noise / 2, terms)
        return values | (
            {"sigma": rng.lognormal(-0.4, noise / 2, 2)} if self.study.random_effect else {}
        )

    def parameters(self, values: Values) -> Parameters:
        parameters = {name: values[name] for name in values.keys() & {"coefficients", "sigma"}}
        for name, known in zip(ACCURACY, self.study.fixed, strict=True):
            free = values["free_" * self.has_fixed + name]
            parameters[name] = np.where(np.isnan(known), free, known)
        if self.populations:
            basis = np.array(list(self.populations.values()))
            parameters["coefficients"] = logit(values["prevalence"]) @ np.linalg.inv(basis).T
        return parameters

    def oriented(self, parameters: Parameters) -> Parameters | None:
        sensitivity, specificity = (parameters[name] for name in ACCURACY)
        if not self.study.backwards(sensitivity, specificity):
            return parameters
        if self.has_fixed:
            return None
        mirrored = {name: parameters[name][::-1] for name in ("sigma",) if name in parameters}
        return mirrored | {
            "sensitivity": 1 - specificity,
            "specificity": 1 - sensitivity,
            "coefficients": -parameters["coefficients"],
        }

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study, draws = self.study, posterior.parameters
        tables = {"subjects": study.by_row(posterior.class_probability[:, 1])}
        if study.has_covariates:
            points, basis = study.curve_points()
            curves = {"prevalence": expit(draws["coefficients"] @ basis.T)}
            for k, test in enumerate(study.tests if len(study.tests) <= MANY_TESTS else ()):
                accuracy = (draws[name][:, [k]] for name in ACCURACY)
                values = predictive_values(curves["prevalence"], *accuracy)
                curves[f"ppv[{test}]"], curves[f"npv[{test}]"] = values
            frames = [
                points.assign(quantity=n, **posterior.summarise(c)) for n, c in curves.items()
            ]
            tables["curves"] = pd.concat(frames, ignore_index=True)
        return tables
