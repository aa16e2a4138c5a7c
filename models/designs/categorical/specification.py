"""What the sampler and the mode finder need of the categorical model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.study import Array, Parameters
from ...inference.specification import Labelling, Posterior, Specification, Values
from ...priors import Priors
from .model import SLOPE_SD, Ratings, blocks, categorical, cell_order

SEARCH_BUDGET = 1e7


class CategoricalModel(Specification[Categorical]):
    """The priors treat the classes alike, so they are sampled unordered and then relabelled."""

    def __init__(self, study: Categorical, priors: Priors | None) -> None:
        super().__init__(study, priors)
        self.blocks = blocks(study)
        self.supports = dict.fromkeys(("share", *self.blocks), "simplex")
        affordable = SEARCH_BUDGET / (len(study.cells) * study.classes)
        self.mode_starts = int(np.clip(affordable, 4, 5 * study.classes**2))
        self.most_starts = int(np.clip(affordable, 20, 1500))
        free_shares = study.classes > 1 and study.basis.shape[1] == 1
        self.mixture_weights = (*self.blocks, *["share"] * free_shares)

    def build(self) -> Any:
        return categorical(self.study)

    @cached_property
    def likelihood(self) -> Ratings:
        return Ratings(self.study)

    def prior_names(self) -> list[str]:
        return []

    def default_priors(self) -> dict[str, str]:
        priors = {"prevalence and each row of each confusion matrix": "uniform Dirichlet"}
        if self.study.basis.shape[1] > 1:
            priors["coefficients"] = (
                f"Normal(0, {SLOPE_SD:g}) for each class, on orthonormalised covariates"
            )
        return priors

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """At first each class favours its own category, or what its known members show."""
        study, results, classes = self.study, self.study.results, self.study.classes
        favoured = np.linspace(0, 1, classes)[:, None] * (results.sizes[results.test] - 1)
        weights = 1 + 6.0 * (results.category == favoured.round())
        if number:
            weights = rng.gamma(weights if number % 4 == 1 else np.ones_like(weights)) + 0.05
        members = study.counts * (study.known == np.arange(classes)[:, None])
        chance = results.normalised(weights + (number % 2 == 0) * (members @ results.by_cell))
        values = {name: chance[:, cells] for name, (_, cells) in self.blocks.items()}
        if classes > 1:
            values["share"] = np.full(classes, 1 / classes)
        if classes > 1 and study.basis.shape[1] > 1:
            values["slopes"] = np.zeros((study.basis.shape[1] - 1, classes))
        return values

    def bold_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """Draw a few subjects to a random class, by making their results usual in it."""
        study, results = self.study, self.study.results
        chance = self.parameters(mode)["p_result"] + 10 ** rng.uniform(-4, -1.3)
        subjects = rng.choice(len(study.counts), rng.choice([1, 2, 4, 1 + len(study.counts) // 10]))
        for subject in subjects:
            cells = results.of(np.array([subject]))[1]
            chance[:, cells] *= rng.uniform(0.1, 1)
            chance[rng.integers(study.classes), cells] += rng.uniform(0.2, 1)
        if rng.random() < 0.4:  # Or forget what is known of one rater.
            chance[:, results.test == rng.integers(len(study.tests))] = 1
        chance = results.normalised(chance)
        values = mode | {name: chance[:, cells] for name, (_, cells) in self.blocks.items()}
        if "slopes" in values:
            values["slopes"] = values["slopes"] / max(1, np.abs(values["slopes"]).max() / 2)
        if "share" in values:
            values["share"] = 0.95 * values["share"] + 0.05 / study.classes
        return values

    def parameters(self, values: Values) -> Parameters:
        rows = [values[name].reshape(*values[name].shape[:-2], -1) for name in self.blocks]
        chance = np.concatenate(rows, axis=-1)[..., cell_order(self.study)]
        logit = np.zeros((*chance.shape[:-1], self.study.basis.shape[1]))
        logit[..., 0] = np.log(values.get("share", 1.0))
        if "slopes" in values:
            logit[..., 1:] = np.swapaxes(values["slopes"], -1, -2)
        return {"logit": logit, "p_result": chance}

    def labelling(self, parameters: Parameters) -> Labelling | None:
        study, chances = self.study, parameters["p_result"]
        if len(study.free_classes) < 2:
            return None
        order = np.array([study.class_order(chance) for chance in chances])
        return Labelling(study.class_profiles(chances), order, study.free_classes)

    def reordered(self, values: Values, order: Array) -> Values:
        draw = np.arange(len(order))[:, None]
        return {
            name: np.take_along_axis(draws, order[:, None], -1)
            if name == "slopes"
            else draws[draw, order]
            for name, draws in values.items()
        }

    def oriented(self, parameters: Parameters) -> Parameters:
        order = self.study.class_order(parameters["p_result"])
        return {name: value[order] for name, value in parameters.items()}

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study = self.study
        tables = study.classified(posterior.class_probability)
        if study.basis.shape[1] > 1:
            shares = shares_at(posterior.parameters["logit"], study.covariates.points()[1])
            tables["curves"] = study.curve_table(**posterior.summarise(shares))
        return tables
