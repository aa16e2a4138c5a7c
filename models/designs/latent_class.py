"""The latent-class model of Kang et al., with the class summed out."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit

from ...studies.designs.latent_class.study import MANY_TESTS, LatentClass, predictive_values
from ...studies.study import MAX_SCALE, Array, Parameters
from ..inference.integration import log_sum_exp, normal_cdf, subject_grid
from ..inference.specification import Posterior, Specification, Support, Values, beta_prior
from ..priors import Priors

ACCURACY = ("sensitivity", "specificity")
COEFFICIENT_SD = 1.5
IMPOSSIBLE = -1e4
# How sharply the prior turns from "tests beat chance on average" to its mirror image.
STEEPNESS = 50.0


class LatentClassModel(Specification[LatentClass]):
    """Sensitivity and specificity stand for the paper's beta, and coefficients for its gamma."""

    supports: ClassVar[dict[str, Support]] = {
        "sigma": (0.0, MAX_SCALE),
        **dict.fromkeys(
            ["prevalence", *ACCURACY, "free_sensitivity", "free_specificity"], (0.0, 1.0)
        ),
    }

    def __init__(self, study: LatentClass, priors: Priors | None) -> None:
        super().__init__(study, priors)
        if study.random_effect:  # Prevalence, accuracy and sigma trade off along a curved ridge.
            self.low_rank, self.target_accept, self.mode_starts = True, 0.95, 20

    def define(self, data: dict[str, Any]) -> None:
        sensitivity, specificity = (self._accuracy(name, data) for name in ACCURACY)
        if self.populations:
            prevalence = beta_prior("prevalence", data["prevalence_prior"], dims="population")
            log_odds = pm.math.logit(prevalence)[data["row_population"]]
        else:
            coefficients = pm.Normal("coefficients", 0, COEFFICIENT_SD, dims="basis")
            log_odds = data["covariates"] @ coefficients
        if not self.study.anchored:
            youden = (data["direction"] * (sensitivity + specificity - 1)).mean()
            pm.Potential("orientation", -pt.softplus(-STEEPNESS * youden))

        healthy, diseased = -pt.softplus(log_odds), -pt.softplus(-log_odds)
        if self.study.random_effect:
            sigma = pm.HalfNormal("sigma", 1.0, dims="state")
            healthy += _shared(data["negative"], data["positive"], specificity, sigma[0], data)
            diseased += _shared(data["positive"], data["negative"], sensitivity, sigma[1], data)
        else:
            healthy += _independent(data["negative"], data["positive"], specificity)
            diseased += _independent(data["positive"], data["negative"], sensitivity)
        if self.study.anchored:
            healthy += IMPOSSIBLE * data["known_diseased"]
            diseased += IMPOSSIBLE * data["known_healthy"]

        pointwise = pm.Deterministic("pointwise", healthy + pt.softplus(diseased - healthy))
        pm.Deterministic("class_probability", pt.sigmoid(diseased - healthy))
        pm.Potential("likelihood", (data["count"] * pointwise).sum())

    def _accuracy(self, name: str, data: dict[str, Any]) -> Any:
        if not self.has_fixed:
            return beta_prior(name, data[f"{name}_prior"], dims="test")
        free = beta_prior(f"free_{name}", data[f"{name}_prior"], dims="test")
        known = data[f"fixed_{name}"]
        return pm.Deterministic(name, pt.where(known > 0, known, free), dims="test")

    @property
    def has_fixed(self) -> bool:
        """Whether any accuracy is known."""
        return bool(np.isfinite(self.study.fixed).any())

    @property
    def populations(self) -> dict[str, Array]:
        """Each population's basis row, if the formula gives each a prevalence of its own."""
        covariates = self.study.covariates
        if not self.study.has_covariates:
            return {"all": np.ones(1)}
        saturated = len(covariates.groups) == len(covariates.terms)
        return (
            dict(zip(covariates.groups, covariates.group_basis, strict=True)) if saturated else {}
        )

    @property
    def _prevalence_names(self) -> list[str]:
        by_group = [f"prevalence[{group}]" for group in self.populations]
        return by_group if self.study.has_covariates else ["prevalence"]

    def prior_names(self) -> list[str]:
        return self._prevalence_names + self.study.headline[1:]

    def default_priors(self) -> dict[str, str]:
        priors = {}
        if not self.populations:
            priors["coefficients"] = f"Normal(0, {COEFFICIENT_SD}) on orthonormalised covariates"
        if self.study.random_effect:
            priors["sigma"] = "HalfNormal(1)"
        if not self.study.anchored:
            priors["labels"] = "sensitivity + specificity exceeds 1 on average over the tests"
        return priors

    def coords(self) -> dict[str, list[str]]:
        return {
            "test": list(self.study.tests),
            "state": ["healthy", "diseased"],
            "population" if self.populations else "basis": list(
                self.populations or self.study.covariates.terms
            ),
        }

    def structure(self) -> tuple[object, ...]:
        study = self.study
        return study.random_effect, study.anchored, self.has_fixed, tuple(study.directions.signs)

    def data(self) -> Values:
        study = self.study
        data = {
            "positive": study.results == 1,
            "negative": study.results == 0,
            "count": study.counts,
            "direction": study.directions.signs,
        }
        for name, known in zip(ACCURACY, study.fixed, strict=True):
            data[f"{name}_prior"] = self.shapes(study.per_test(name))
            if self.has_fixed:
                data[f"fixed_{name}"] = np.nan_to_num(known).clip(max=1 - 1e-12)
        if self.populations:
            indicators = study.basis @ np.linalg.inv(np.array(list(self.populations.values())))
            data["row_population"] = indicators.argmax(axis=1)
            data["prevalence_prior"] = self.shapes(self._prevalence_names)
        else:
            data["covariates"] = study.basis
        if study.anchored:
            data |= {"known_diseased": study.truth == 1, "known_healthy": study.truth == 0}
        if study.random_effect:
            data["node"] = subject_grid(1.5 * self.resolution, len(study.tests))
        return data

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

    def unit_counts(self) -> Array:
        return self.study.counts

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study, draws = self.study, posterior.parameters
        tables = {"subjects": study.by_row(posterior.class_probability)}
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


def _independent(right: Any, wrong: Any, accuracy: Any) -> Any:
    """log P(results | class), from (pattern, test) indicators of right and wrong results."""
    return right @ pt.log(accuracy) + wrong @ pt.log1p(-accuracy)


def _shared(right: Any, wrong: Any, accuracy: Any, sigma: Any, data: dict[str, Any]) -> Any:
    """The same with a subject effect integrated out; `accuracy` is averaged over that effect."""
    node = data["node"]
    index = (pm.math.probit(accuracy) * pt.sqrt(1 + sigma**2))[:, None] + sigma * node
    given_effect = right @ pt.log(normal_cdf(index) + 1e-200) + wrong @ pt.log(
        normal_cdf(-index) + 1e-200
    )
    return log_sum_exp(given_effect - node**2 / 2, axis=1) - pt.log(pt.exp(-(node**2) / 2).sum())


specification = LatentClassModel
