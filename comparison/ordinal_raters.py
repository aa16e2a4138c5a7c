"""The ordinal-raters design in a comparison."""

from functools import partial
from itertools import product

import pandas as pd

from ..studies.ordinal_raters import OrdinalRaters
from ..studies.results import Fit
from ..studies.study import Array
from . import plots
from .blocks import Figure
from .crossed import CrossedChecker, CrossedPresenter
from .result import Result, fits_of


class OrdinalChecker(CrossedChecker[OrdinalRaters]):
    """How far apart the raters are, along the scale."""

    method = (
        "Subjects are counted by their lowest and highest rating. Simulated studies keep these "
        "raters and are not refitted, so the p-values err on the high side."
    )

    def __init__(self, mle: Fit, seed: int) -> None:
        assert isinstance(mle.study, OrdinalRaters)
        pairs = product(mle.study.categories, repeat=2)
        self.cells = pd.DataFrame(pairs, columns=["lowest rating", "highest rating"])
        super().__init__(mle, seed)

    def cell(self, study: OrdinalRaters) -> Array:
        used, size = study.tally() > 0, len(study.categories)
        cell: Array = size * used.argmax(axis=1) + size - 1 - used[:, ::-1].argmax(axis=1)
        return cell


class OrdinalPresenter(CrossedPresenter[OrdinalRaters]):
    """Xie et al. 2013."""

    title = "Accuracy of ordinal ratings"
    references = (
        "Xie Y, Chen Z, Albert PS (2013). A crossed random effects modeling approach for "
        "estimating diagnostic accuracy from ordinal ratings without a gold standard. "
        "Stat Med 32:3472–3485.",
    )

    def model(self) -> str:
        study = self.study
        terms = ", ".join(study.covariates.terms[1:])
        return (
            f"We fitted a cumulative probit model with {study.classes} latent class(es) and "
            f"crossed random effects (Xie et al. 2013) to ratings in {len(study.categories)} "
            f"categories of {study.subjects:,} subjects by {len(study.raters)} raters. "
            f"{self.effects()}"
            + (f" Each class had its own coefficients for {terms}." if terms else "")
        )

    def assumptions(self) -> list[str]:
        return [
            "Classes are numbered from 0 in order of mean rating, and p_rating[k|d] is the chance "
            "that class d is rated k.",
            *["Class d is the true state that category d names."] * self.study.square,
            *super().assumptions(),
        ]

    def checker(self, mle: Fit, seed: int) -> OrdinalChecker:
        return OrdinalChecker(mle, seed)

    def figures(self, result: Result) -> list[Figure]:
        study, figures = self.study, []
        for n, group in enumerate((None, *study.covariates.groups)):
            panels = [partial(plots.misclassification, fit, group=group) for fit in fits_of(result)]
            caption = f"Misclassification matrix, with intervals{f', at {group}' if group else ''}."
            height = 1.0 + 0.48 * study.classes
            figures.append(Figure(f"misclassification_{n}", caption, panels, height, columns=1))
        names = [name for name in study.headline if name.startswith("p_rating")]
        for n, covariate in enumerate(study.covariates.curve["covariate"].unique(), 1):
            panels = [partial(plots.curve, result, quantity=q, covariate=covariate) for q in names]
            figures.append(Figure(f"curves_{n}", f"Rating probabilities by {covariate}.", panels))
        return figures + super().figures(result)


presenter = OrdinalPresenter
