"""What takes a prior in the model of Xie et al., and what its script reports."""

from typing import Any

import numpy as np

from ...studies.designs.ordinal_raters import OrdinalRaters
from ..averages_text import Weights
from ..priors import Priors, Stated, Target
from ..priors.pooling_text import spread_in_words
from ..priors.reading import targets, with_entries
from ..scripts.expressions import at, total
from ..scripts.script import Script
from .crossed.model_text import CrossedText
from .crossed.names import Names
from .crossed.priors_text import PROFILE_SPREAD


class OrdinalText(CrossedText[OrdinalRaters]):
    """A rating goes by its position on the full scale."""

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
        chosen = Stated(super()._read(priors))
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
            spread = spread_in_words(PROFILE_SPREAD)
            pooled = f"partially pooled, with logits that are normal about 0 and have {spread}"
            other = "other " * priors.name_any_row(names.rows)
            moved = ", then shifted to the overall accuracy" * priors.name_any(names.accuracy)
            rows = pooled if priors.pooled else "uniform Dirichlet"
            words[f"each class's {other}rating probabilities"] = rows + moved
        return words | super().default_priors()

    def _category_labels(self) -> list[str]:
        return list(map(str, self.study.positions))

    def write_summaries(
        self, script: Script, prevalence: Weights, matrix: str, category: str
    ) -> None:
        shares, state = prevalence
        script.report(shares, "prevalence[", state, "]")
        script.report(matrix, "p_rating[", category, "|", state, "]")
        if self.study.square:
            script.explain("The chance that a rating is the true class.")
            right = (
                at(f"{shares} * {matrix}", {state: d, category: d})
                for d in range(self.study.classes)
            )
            script.report(script.let("p_correct", total(right)), "p_correct")


text = OrdinalText
