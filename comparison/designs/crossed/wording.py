"""What the two rater designs share in a comparison."""

from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from ....studies.designs.crossed.study import Crossed
from ....studies.study import Array
from ... import plots
from ...reporting.blocks import Figure, Table
from ...reporting.presenter import Presenter
from ...results.comparison import Result

Design = TypeVar("Design", bound=Crossed)
OF_KAPPA = (
    "Nelson KP, Edwards D (2008). On population-based measures of agreement for binary "
    "classifications. Can J Stat 36:411–426.",
    "Nelson KP, Edwards D (2015). Measures of agreement between many raters for ordinal "
    "classifications. Stat Med 34:3116–3132.",
)


class CrossedPresenter(Presenter[Design]):
    """The parts of the report that concern crossed effects."""

    quick_to_sample = False

    def also_told(self) -> list[str]:
        return ["kappa"]

    def cited(self) -> list[str]:
        return [*self.references, *OF_KAPPA]

    def effects(self) -> str:
        """The random effects, and the agreement that they give, in words."""
        generalised = ""
        if self.study.classes > 1 or self.study.mixtures:
            generalised = (
                ", taken from their one-class model with the same shares of the ratings and the "
                "same probability that two raters agree"
            )
        if self.study.classes > 1:
            generalised += ". It depends on the classes' shares, so it holds for this population"
        words = {"normal": "normal", "mixture": "a two-part normal mixture"}
        return (
            f"Subject effects were {words[self.study.subject_effect]} and rater effects "
            f"{words[self.study.rater_effect]}, each with a scale for every class. Agreement "
            "among the population of raters is the model-based kappa (Nelson and Edwards 2008; "
            f"Nelson and Edwards 2015){generalised}."
        )

    def assumptions(self) -> list[str]:
        return [
            "Subjects and raters are independent samples, and the estimates are for their "
            "populations.",
            "Given a subject's class and the two effects, ratings are independent.",
            *["Whether a rating is missing depends at most on what was observed."]
            * self.has_gaps(),
        ]

    def has_gaps(self) -> bool:
        return bool(self._unrated().any())

    def _unrated(self) -> Array:
        """How many subjects each rater did not rate."""
        study = self.study
        pairs = np.unique(np.c_[study.rating_pattern, study.cell_rater[study.cells]], axis=0)
        pattern, rater = pairs.T
        return study.subjects - np.bincount(rater, study.counts[pattern], len(study.raters))

    def data(self) -> list[Table]:
        study = self.study
        weight = study.counts[study.rating_pattern]
        rater = study.cell_rater[study.cells]
        counts = np.zeros((len(study.raters), len(study.categories)))
        np.add.at(counts, (rater, study.cell_category[study.cells]), weight)
        table = pd.DataFrame(
            np.c_[counts, self._unrated()],
            pd.Index(study.raters, name="Rater"),
            [*study.categories, "not rated"],
        )
        return [
            Table(
                "ratings",
                "Each rater's ratings, by category.",
                table.rename_axis("rater"),
                table,
                labelled=True,
            )
        ]

    def figures(self, result: Result) -> list[Figure]:
        caption = "Each rater's effect, in SDs of the population of raters."
        height = 1.1 + 0.24 * len(self.study.raters)
        return [Figure("raters", caption, [partial(plots.raters, result)], height)]
