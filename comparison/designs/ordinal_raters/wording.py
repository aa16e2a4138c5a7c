"""How a report words the ordinal-raters design."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.ordinal_raters import OrdinalRaters
from ....studies.errors import plural
from ... import plots
from ...reporting.blocks import Equation, Figure, first_of
from ...results.comparison import Result, fits_of
from ...results.words import term_words, terms_in_words
from ..crossed.wording import CrossedPresenter
from .equations import equations

MOST_GROUPS = 12


class OrdinalPresenter(CrossedPresenter[OrdinalRaters]):
    """Xie et al. 2013."""

    title = "Accuracy of ordinal ratings"
    references = (
        "Xie Y, Chen Z, Albert PS (2013). A crossed random effects modeling approach for "
        "estimating diagnostic accuracy from ordinal ratings without a gold standard. "
        "Stat Med 32:3472–3485.",
    )

    def model(self) -> list[str]:
        study = self.study
        terms = terms_in_words(study.covariates)
        return [
            f"We fitted a cumulative probit model with {plural(study.classes, 'latent class')} and "
            f"crossed random effects (Xie et al. 2013) to ratings in {len(study.categories)} "
            f"categories of {study.subjects:,} subjects by {len(study.raters)} raters.",
            self.effects(),
            *[f"Each class had its own coefficients for {terms}."] * bool(terms),
        ]

    def lead(self) -> pd.DataFrame:
        study = self.study
        matrix = np.reshape(study.matrix_names(), (study.classes, -1))
        if not study.square:
            index = pd.Index(study.categories, name="Rating")
            return pd.DataFrame(matrix.T, index, [f"Class {d}" for d in range(study.classes)])
        names = {
            "Prevalence": study.headline[1 : study.classes + 1],
            "Rated right": matrix.diagonal(),
        }
        return pd.DataFrame(names, pd.Index(study.categories, name="True class"))

    def equations(self) -> list[Equation]:
        return equations(self.study)

    def assumptions(self) -> list[str]:
        return [
            "Classes are numbered from 0 in order of mean rating.",
            *["Each class is the true state that the category in its place names."]
            * self.study.square,
            *super().assumptions(),
        ]

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        figures = []
        for n, group in enumerate((None, *study.covariates.groups[:MOST_GROUPS])):
            panels = [partial(plots.misclassification, fit, group=group) for fit in fits_of(result)]
            where = f", at {term_words(group)}" if group else ""
            caption = f"Misclassification matrix{where}."
            if n == MOST_GROUPS:
                caption += first_of(MOST_GROUPS, len(study.covariates.groups))
            height = 1.0 + 0.48 * study.classes
            figures.append(Figure(f"misclassification_{n}", caption, panels, height, columns=1))
        names = [name for name in study.headline if study._reported[name].family == "p_rating"]
        for n, covariate in enumerate(study.covariates.curve["covariate"].unique(), 1):
            panels = [partial(plots.curve, result, quantity=q, covariate=covariate) for q in names]
            figures.append(Figure(f"curves_{n}", f"Rating probabilities by {covariate}.", panels))
        return figures + super().figures(result)
