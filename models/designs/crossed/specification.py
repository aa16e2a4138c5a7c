"""What the sampler and the mode finder need of the rater designs' model."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import ndtri, softmax

from ....studies.designs.crossed.study import (
    MIXTURE_LOWER,
    MIXTURE_UPPER,
    Crossed,
    rating_probabilities,
    relabel,
)
from ....studies.quantities import MAX_SCALE
from ....studies.study import Array, Parameters
from ...inference.specification import Labelling, Posterior, Specification, Values
from ...priors import Priors
from .likelihood import CrossedRatings
from .marginal import Marginal
from .model import crossed
from .model_text import CrossedText

Design = TypeVar("Design", bound=Crossed)


class CrossedModel(CrossedText[Design], Specification[Design]):
    """Where the priors treat the classes alike, they are sampled unordered and then relabelled."""

    random_effects = "rater_effect"
    low_rank = True
    target_accept = 0.9

    def __init__(self, study: Design, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        # More classes and mixtures bring more local maxima, and longer trajectories.
        self.costly = study.classes > 3
        self.mode_starts = 90 if self.costly else study.classes**2 + 3 * len(study.mixtures)
        if self.costly:  # Some class is then nearly empty, and its sigma follows the prior.
            self.resolution = 2.8
        if study.classes == 2 and not study.anchored:
            self.mode_starts += 12

        self.supports = {
            **dict.fromkeys(("prevalence", "profile"), "simplex"),
            **dict.fromkeys(("sigma", "tau"), (0.0, MAX_SCALE)),
            **dict.fromkeys(study.mixtures, (MIXTURE_LOWER, MIXTURE_UPPER)),
        }
        self.exchangeable = study.classes > 1 and not study.anchored and not self.priors
        if self.exchangeable:
            self.unsampled = (*self.unsampled, "order")

    def build(self) -> pm.Model:
        return crossed(self.study, self.priors, self.names(), self.resolution)

    @cached_property
    def likelihood(self) -> CrossedRatings:
        return CrossedRatings(self.study, self.resolution)

    def labelling(self, parameters: Parameters) -> Labelling | None:
        if not self.exchangeable:
            return None
        order = self.study.class_order(parameters)
        free = np.arange(self.study.classes)
        return Labelling(rating_probabilities(parameters), order, free)

    def reordered(self, values: Values, order: Array) -> Values:
        ordered = {
            n: np.take_along_axis(values[n], order, -1) for n in ("prevalence", "sigma", "tau")
        }
        for name in values.keys() & {"profile", "profile_logit"}:
            ordered[name] = np.take_along_axis(values[name], order[..., None], -2)
        if "coefficients" in values:
            ordered["coefficients"] = np.take_along_axis(
                values["coefficients"], order[..., None, :], -1
            )
        return values | ordered

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """Each class's ratings centre on its own stretch of the scale."""
        study = self.study
        noise = float(number > 0)
        scores = study.category_scores
        centres = np.linspace(scores.min(), scores.max(), study.classes)
        if number % 2 and not study.anchored:
            centres = np.sort(rng.uniform(scores.min() - 0.3, scores.max() + 0.3, study.classes))
        log_profile = -2 * np.abs(scores - centres[:, None]) * (study.classes > 1)
        values = {
            "profile": softmax(rng.normal(log_profile.clip(-5), noise / 3), axis=1),
            "sigma": rng.lognormal(-0.4, noise / 2, study.classes),
            "tau": rng.lognormal(-0.9, noise / 2, study.classes),
            "rater_effect": np.zeros(len(study.raters)),
        }
        if study.classes > 1:
            values["prevalence"] = softmax(rng.normal(0, noise / 2, study.classes))
        if study.cell_covariates.size:
            values["coefficients"] = np.zeros((study.cell_covariates.shape[1], study.classes))
        for name in study.mixtures:
            values[name] = rng.uniform((0.15, 0.6), (0.85, 0.9)) if number else np.array([0.5, 0.6])
        return values

    def parameters(self, values: Values) -> Parameters:
        sigma = values["sigma"]
        tau = values["tau"]
        cumulative = values["profile"][..., :-1].cumsum(axis=-1).clip(1e-14, 1 - 1e-14)
        coefficients = values.get("coefficients", np.zeros((*sigma.shape[:-1], 0, sigma.shape[-1])))
        return {
            "prevalence": values.get("prevalence", np.ones_like(sigma)),
            "cutpoints": ndtri(cumulative) * np.sqrt(1 + sigma**2 + tau**2)[..., None],
            "coefficients": np.swapaxes(coefficients, -1, -2),
        } | {name: values[name] for name in ("sigma", "tau", "rater_effect", *self.study.mixtures)}

    def oriented(self, parameters: Parameters) -> Parameters:
        return relabel(parameters, self.study.class_order(parameters))

    def marginal(self, prior_weight: float) -> Marginal:
        return Marginal(self, prior_weight)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        effects = posterior.parameters["rater_effect"]
        raters = pd.DataFrame({"rater": self.study.raters, **posterior.summarise(effects)})
        raters.insert(2, "se", effects.std(axis=0))
        return {"subjects": self.study.by_subject(posterior.class_probability), "raters": raters}
