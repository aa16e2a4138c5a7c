"""How a report words the resolver design."""

from functools import partial

import pandas as pd

from ....studies.designs.resolver.study import Resolver
from ... import plots
from ...reporting.blocks import Block, Equation, Figure, Table
from ...reporting.presenter import Presenter
from ...results.comparison import Result, fits_of
from .equations import equations

BEGG = (
    "Begg CB, Greenes RA (1983). Assessment of diagnostic tests when disease verification is "
    "subject to selection bias. Biometrics 39:207–215."
)
CAPTIONS = {
    "closed_form": "The closed-form estimate and its delta-method standard error.",
    "bounds": "Bounds, over every disease rate that the unresolved cells could have.",
}


class ResolverPresenter(Presenter[Resolver]):
    """Hawkins et al. 1999."""

    title = "Test accuracy from a resolver study"
    references = (
        "Hawkins DM, Garrett JA, Stephenson B (1999). Some issues in resolution using an imperfect "
        "gold standard. Technical Report 628, School of Statistics, University of Minnesota.",
    )

    def model(self) -> list[str]:
        study = self.study
        text = (
            f"We classified {study.subjects:,} specimens by {' and '.join(study.tests)}, "
            f"and resolved {study.resolved.sum():,.0f} of them. Accuracy was estimated from the "
            "multinomial table and the resolver's positive rate in each cell"
        )
        if len(study.tests) == 1:
            text += ", which corrects for verification bias (Begg and Greenes 1983)."
        else:
            text += " (Hawkins et al. 1999)."
        if not study.strata:
            return [text]
        return [
            text,
            f"Cells were formed within {len(study.strata)} strata of "
            f"{study.options.get('strata', 'the study').replace(',', ' and ')}, and overall "
            "accuracy weighs each stratum by its size.",
        ]

    def observed(self) -> list[str]:
        study = self.study
        return [
            f"Of the {study.resolved.sum():,.0f} specimens that were resolved, "
            f"{study.positive.sum():,.0f} were diseased."
        ]

    def cited(self) -> list[str]:
        return [BEGG] if len(self.study.tests) == 1 else super().cited()

    def equations(self) -> list[Equation]:
        return equations(self.study)

    def assumptions(self) -> list[str]:
        study = self.study
        return [
            "The resolver is always right.",
            f"Within each cell{' of each stratum' * bool(study.strata)}, the resolved specimens "
            f"are a random sample.",
            f"The specimens are a random sample of the "
            f"population.{' The two tests may be correlated.' * (len(study.tests) - 1)}",
        ]

    def data(self) -> list[Table]:
        study = self.study
        table = pd.DataFrame({"cell": [study.cell_name(cell) for cell in study.cells]}).assign(
            specimens=study.specimens, resolved=study.resolved, diseased=study.positive
        )
        return [Table("cells", "Specimens in each cell, and what the resolver found.", table)]

    def figures(self, result: Result) -> list[Figure]:
        if "biased" not in fits_of(result)[0].tables:
            return []
        caption = "The index test's accuracy, beside what biased methods would give."
        return [Figure("biased", caption, [partial(plots.biased, result)], height=3.2)]

    def extras(self, result: Result) -> list[Block]:
        tables = fits_of(result)[0].tables
        return [
            Table(name, text, tables[name]) for name, text in CAPTIONS.items() if name in tables
        ]
