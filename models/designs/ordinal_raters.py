"""The model of Xie et al.: the crossed-effects core, and its matrix along covariates."""

from typing import Any

import numpy as np
import pandas as pd

from ...studies.designs.ordinal_raters import OrdinalRaters
from ..inference.specification import Posterior
from ..priors import Chosen, Priors, Target
from ..priors.pooling import spread_in_words
from ..priors.reading import targets, with_entries
from .crossed.names import Names
from .crossed.profile import PROFILE_SPREAD
from .crossed.specification import CrossedModel


class OrdinalModel(CrossedModel[OrdinalRaters]):
    """Adds the misclassification matrix along each continuous covariate."""

    def names(self) -> Names:
        study = self.study
        classes = range(self.study.classes)
        shares = Target("prevalence", "prevalence", "shares", tuple(study._prevalence_names))
        rows = [
            Target(f"p_rating[*|{d}]", "p_rating", "shares", tuple(row), (f"p_rating[{d}]",))
            for d, row in enumerate(np.reshape(study.matrix_names(), (study.classes, -1)).tolist())
        ]
        terms = study.covariates.terms[1:]
        coefficients = [[f"coefficient[{term}|{d}]" for term in terms] for d in classes]
        return Names(shares, rows, ["p_correct"] * study.square, coefficients)

    def prior_targets(self) -> list[Target]:
        names = self.names()
        return [
            *with_entries([names.shares] * (self.study.classes > 1)),
            *(Target(name, name, aliases=("accuracy",)) for name in names.accuracy),
            *self._effect_targets(),
            *(
                target
                for each in names.coefficients
                for target in targets(each, "coefficient", "real")
            ),
            *with_entries(names.rows),
        ]

    def _read(self, priors: Priors) -> dict[str, Any]:
        chosen = Chosen(super()._read(priors))
        names = self.names()
        chosen.forbid_both(names.accuracy, [target.name for target in with_entries(names.rows)])
        return chosen

    def can_pool(self) -> bool:
        return self.study.classes > 1

    def default_priors(self) -> dict[str, str]:
        priors = self.priors
        names = self.names()
        words = {}
        if self.study.classes > 1 and "prevalence" not in priors:
            other = "other " * priors.name_any_row([names.shares])
            words[f"the {other}class shares"] = "uniform Dirichlet"
        if not priors.among([row.name for row in names.rows]).all():
            pooled = (
                f"pooled, with logits that are normal and have {spread_in_words(PROFILE_SPREAD)}"
            )
            other = "other " * priors.name_any_row(names.rows)
            moved = ", then shifted to the overall accuracy" * priors.name_any(names.accuracy)
            rows = pooled if priors.pooled else "uniform Dirichlet"
            words[f"each class's {other}rating probabilities"] = rows + moved
        return words | super().default_priors()

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        tables = super().tables(posterior)
        if len(self.study.covariates.curve):
            curves = posterior.summarise(self.study.curve_values(posterior.parameters))
            tables["curves"] = self.study.curve_table(**curves)
        return tables


specification = OrdinalModel
