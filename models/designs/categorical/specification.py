"""What the sampler and the mode finder need of the categorical model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.study import Array, Parameters
from ...inference.specification import CLASS_ORDER, Labelling, Posterior, Specification, Values
from ...priors import Chosen, Priors, Target
from ...priors.pooling import SLOPE_SD, groups_in_words
from ...priors.reading import targets, with_entries
from .likelihood import Ratings
from .matrices import accuracy_names, blocks, cell_order, has_raters, raters_in_words, row_targets
from .model import categorical
from .shares import coefficient_names, group_targets, has_groups, overall_target

SEARCH_BUDGET = 1e7


class CategoricalModel(Specification[Categorical]):
    """Under default priors the classes are sampled in any order, and then relabelled."""

    def __init__(self, study: Categorical, priors: Priors, *options: bool) -> None:
        super().__init__(study, priors, *options)
        self.blocks = blocks(study)
        self.supports = dict.fromkeys(("share", *self.blocks), "simplex")
        affordable = SEARCH_BUDGET / (len(study.cells) * study.classes)
        self.mode_starts = int(np.clip(affordable, 4, 5 * study.classes**2))
        self.most_starts = int(np.clip(affordable, 20, 1500))
        free_shares = study.classes > 1 and study.basis.shape[1] == 1
        if not self.priors:
            self.unsampled = (*self.unsampled, "order")
        if self.priors or self.priors.pooled:
            self.target_accept = 0.9
        else:
            self.mixture_weights = (*self.blocks, *["share"] * free_shares)

    def build(self) -> pm.Model:
        return categorical(self.study, self.priors)

    @cached_property
    def likelihood(self) -> Ratings:
        return Ratings(self.study)

    def prior_targets(self) -> list[Target]:
        study = self.study
        shares = [overall_target(study), *group_targets(study)] * (study.classes > 1)
        rows = [row for test in range(len(study.tests)) for row in row_targets(study, test)]
        coefficients = [name for names in coefficient_names(study) for name in names]
        return [
            *with_entries(shares),
            *targets(accuracy_names(study), "accuracy"),
            *targets(coefficients, "coefficient", "real"),
            *with_entries(rows),
        ]

    def _read(self, priors: Priors) -> dict[str, Any]:
        study = self.study
        chosen = Chosen(super()._read(priors))

        def names(rows: list[Target]) -> list[str]:
            return [target.name for target in with_entries(rows)]

        overall = names([overall_target(study)])
        groups = names(group_targets(study))
        chosen.forbid_both(overall, groups)
        for coefficients in coefficient_names(study):
            chosen.forbid_both(groups, coefficients)
            chosen.yield_to(overall, coefficients[:1], named=priors)
        for test, accuracy in enumerate(accuracy_names(study)):
            chosen.yield_to(names(row_targets(study, test)), [accuracy], named=priors)
        return chosen

    def can_pool(self) -> bool:
        return has_raters(self.study) or has_groups(self.study)

    def default_priors(self) -> dict[str, str]:
        study = self.study
        priors = self.priors
        words = {}
        overall = priors.name_any_row([overall_target(study)])
        moved = ", all then shifted to the overall shares" * overall
        other = "other " * any(map(priors.name_any, coefficient_names(study)))
        if priors.pooled and has_groups(study):
            other = other or "other " * priors.name_any_row(group_targets(study))
            pooled = groups_in_words(study.covariates, study.basis)
            words[f"the {other}groups' class shares"] = pooled + moved
        elif study.classes > 1:
            if "prevalence" not in priors:
                words[f"the {'other ' * overall}class shares"] = "uniform Dirichlet"
            if study.basis.shape[1] > 1:
                words[f"{other}coefficients"] = (
                    f"Normal(0, {SLOPE_SD:g}) for each class, on orthonormalised covariates"
                )
        rows = [row for test in range(len(study.tests)) for row in row_targets(study, test)]
        if not priors.among([row.name for row in rows]).all():
            what = f"each {'other ' * priors.name_any_row(rows)}row of each confusion matrix"
            pooled_raters = priors.pooled and has_raters(study)
            words[what] = raters_in_words(study) if pooled_raters else "uniform Dirichlet"
            if priors.name_any(accuracy_names(study)):
                words[what] += ", then shifted to any accuracy that has a prior"
        return words

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """At first each class favours its own category, or what its known members show."""
        study = self.study
        results = self.study.results
        classes = self.study.classes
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
        study = self.study
        chances = parameters["p_result"]
        if len(study.free_classes) < 2 or self.priors:
            return None
        order = np.array([study.class_order(chance) for chance in chances])
        return Labelling(study.class_profiles(chances), order, study.free_classes)

    def reordered(self, values: Values, order: Array) -> Values:
        draw = np.arange(len(order))[:, None]
        ordered = {name: values[name][draw, order] for name in ("share", *self.blocks)}
        if "slopes" in values:
            ordered["slopes"] = np.take_along_axis(values["slopes"], order[:, None], -1)
        return values | ordered | ({CLASS_ORDER: order} if self.priors.pooled else {})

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
