"""What the sampler and the mode finder need of the categorical model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.study import Parameters
from ...inference.specification import Posterior, Specification, Values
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

    def parameters(self, values: Values) -> Parameters:
        rows = [values[name].reshape(*values[name].shape[:-2], -1) for name in self.blocks]
        chance = np.concatenate(rows, axis=-1)[..., cell_order(self.study)]
        logit = np.zeros((*chance.shape[:-1], self.study.basis.shape[1]))
        logit[..., 0] = np.log(values.get("share", 1.0))
        if "slopes" in values:
            logit[..., 1:] = np.swapaxes(values["slopes"], -1, -2)
        return {"logit": logit, "p_result": chance}

    def relabelled(self, values: Values) -> Values:
        order = np.array(
            [self.study.class_order(chance) for chance in self.parameters(values)["p_result"]]
        )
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
