"""How a report words the resolver design."""

from functools import partial

import pandas as pd

from ....studies.designs.resolver import CELLS, Resolver
from ... import plots
from ...reporting.blocks import Block, Figure, Table
from ...reporting.presenter import Presenter
from ...results.comparison import Result, fits_of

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

    def model(self) -> str:
        study = self.study
        return (
            f"We classified {study.subjects:,} specimens by {study.tests[0]} and {study.tests[1]}, "
            f"and resolved {study.resolved.sum():,.0f} of them. Accuracy was estimated from the "
            "multinomial table and the resolver's positive rate in each cell (Hawkins et al. 1999)."
        )

    def assumptions(self) -> list[str]:
        return [
            "The resolver is always right.",
            "Within each cell, the resolved specimens are a random sample.",
            "The specimens are a random sample of the population. The two tests may be correlated.",
        ]

    def data(self) -> list[Table]:
        study = self.study
        table = pd.DataFrame({"cell": [study.cell_name(cell) for cell in CELLS]}).assign(
            specimens=study.specimens, resolved=study.resolved, diseased=study.positive
        )
        return [Table("cells", "Specimens in each cell, and what the resolver found.", table)]

    def figures(self, result: Result) -> list[Figure]:
        if "biased" not in fits_of(result)[0].tables:
            return []
        caption = "The index test's accuracy, beside two biased ways of estimating it."
        return [Figure("biased", caption, [partial(plots.biased, result)], height=3.2)]

    def extras(self, result: Result) -> list[Block]:
        tables = fits_of(result)[0].tables
        return [
            Table(name, text, tables[name]) for name, text in CAPTIONS.items() if name in tables
        ]
