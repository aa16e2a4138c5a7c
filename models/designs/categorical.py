"""The categorical model of Dawid and Skene: any number of classes, labelled by the ratings."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...studies.designs.categorical.study import Categorical, mean_shares
from ...studies.study import Array, Parameters
from ..inference.modes import find_mode
from ..inference.specification import CLASS_ORDER, Labelling, Posterior, Values
from ..mixture.blocks.categorical import Ratings
from ..mixture.confusion import pooled_start
from ..mixture.confusion_text import has_raters
from ..mixture.part import Tensors
from ..mixture.specification import MixtureModel
from ..priors import Priors
from ..tensors import Tensor
from .categorical_text import STEEPNESS, CategoricalText

SEARCH_BUDGET = 1e7


class CategoricalModel(CategoricalText, MixtureModel[Categorical]):
    """Under default priors the classes are sampled in any order, and then relabelled."""

    def __init__(self, study: Categorical, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        affordable = SEARCH_BUDGET / (len(study.cells) * study.classes)
        self.mode_starts = int(np.clip(affordable, 4, 5 * study.classes**2))
        self.most_starts = int(np.clip(affordable, 20, 1500))
        free_shares = study.classes > 1 and study.basis.shape[1] == 1 and not study.clusters
        if self.priors:
            self.target_accept = 0.9
        else:
            self.unsampled = (*self.unsampled, "order")
        if not (self.priors or self.priors.pooled):
            of_shares = {"share": float(study.counts.sum())} if free_shares else {}
            self.mixture_weights = dict.fromkeys(self.ratings.matrices, 0.0) | of_shares

    @property
    def ratings(self) -> Ratings:
        """The model's one block."""
        (block,) = self.parts.blocks
        assert isinstance(block, Ratings)
        return block

    def label_classes(self, parameters: Tensors) -> None:
        log_order = self.parts.clusters.log_order(parameters) if self.parts.clusters else 0.0
        if len(self.study.free_classes) > 1:
            margins = _margins(self.study, parameters["p_result"])
            log_order = log_order - pt.softplus(-STEEPNESS * margins).sum()
        if isinstance(log_order, pt.TensorVariable):
            pm.Potential("order", log_order)

    def extra_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """Draw a few subjects to a random class, by making their results usual in it."""
        study = self.study
        results = self.study.results
        chance = self.parameters(mode)["p_result"] + 10 ** rng.uniform(-4, -1.3)
        subjects = rng.choice(len(study.counts), rng.choice([1, 2, 4, 1 + len(study.counts) // 10]))
        for subject in subjects:
            cells = results.of(np.array([subject]))[1]
            chance[:, cells] *= rng.uniform(0.1, 1)
            chance[rng.integers(study.classes), cells] += rng.uniform(0.2, 1)
        if rng.random() < 0.4:  # Or forget what is known of one rater.
            chance[:, results.test == rng.integers(len(study.tests))] = 1
        values = mode | self.ratings.values(chance)
        if self.parts.clusters:
            values |= self.parts.clusters.start(1, rng)
        if "slopes" in values:
            values["slopes"] = values["slopes"] / max(1, np.abs(values["slopes"]).max() / 2)
        if "share" in values:
            values["share"] = 0.95 * values["share"] + 0.05 / study.classes
        return values

    def labelling(self, parameters: Parameters) -> Labelling | None:
        study = self.study
        chances = parameters["p_result"]
        if self.priors or (len(study.free_classes) < 2 and not study.cluster_labels):
            return None
        order = np.array([study.class_order(chance) for chance in chances])
        return Labelling(study.class_profiles(chances), order, study.free_classes)

    def _out_of_order(self, chance: Array) -> bool:
        """Whether `p_result` (class, cell) would be relabelled, were no state recorded."""
        every_class = np.arange(self.study.classes)
        return bool((self.study.class_order(chance, every_class) != every_class).any())

    def stranded(self, parameters: Parameters) -> bool:
        labels_matter = bool(self.priors or self.study.states)
        return labels_matter and self._out_of_order(parameters["p_result"].mean(axis=0))

    def chain_starts(self, seed: int) -> Callable[[np.random.Generator], Values] | None:
        """About this model's own mode, if recorded states put its classes in an unusual order."""
        study = self.study
        if not study.states:
            return None
        chance = find_mode(self, True, seed).parameters["p_result"]
        if not self._out_of_order(chance):
            return None

        def scattered(rng: np.random.Generator) -> Values:
            near = study.results.normalised(rng.gamma(1 + 20 * chance))
            pooled = pooled_start(study, near) if has_raters(study) else {}
            return self.start(1, rng) | self.ratings.values(near) | pooled

        return scattered

    def reordered(self, values: Values, order: Array) -> Values:
        draw = np.arange(len(order))[:, None]
        ordered = {name: values[name][draw, order] for name in ("share", *self.ratings.matrices)}
        if "slopes" in values:
            ordered["slopes"] = np.take_along_axis(values["slopes"], order[:, None], -1)
        if self.parts.clusters:
            ordered |= self.parts.clusters.reordered(values | ordered, order)
        return values | ordered | ({CLASS_ORDER: order} if self.priors.pooled else {})

    def oriented(self, parameters: Parameters) -> Parameters:
        return self.study.oriented(parameters)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study = self.study
        tables = study.classified(posterior.class_probability)
        if study.basis.shape[1] > 1:
            draws = posterior.parameters
            basis = study.covariates.points()[1]
            shares = mean_shares(draws, basis)
            tables["curves"] = study.curve_table(**posterior.summarise(shares))
        return tables | super().tables(posterior)


def _margins(study: Categorical, chance: Tensor) -> Tensor:
    """By how much each pair of classes keeps to the rule for their labels."""
    free = study.free_classes
    results = study.results
    first, second = free[np.array(np.triu_indices(len(free), 1))]
    if not study.named:
        scores = chance @ (results.category / (results.sizes[results.test] - 1)) / len(study.tests)
        return scores[second] - scores[first]
    ratings = results.totals(study.cell_totals)
    in_category = (study.cell_label[:, None] == np.arange(study.classes)) / ratings.sum()
    rated = (chance @ (in_category * ratings[results.test, None])).ravel()
    right = rated[first * (study.classes + 1)] + rated[second * (study.classes + 1)]
    return right - rated[first * study.classes + second] - rated[second * study.classes + first]


specification = CategoricalModel
