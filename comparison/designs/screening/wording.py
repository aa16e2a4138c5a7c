"""How a report words the screening design."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.screening import Screening
from ... import plots
from ...reporting.blocks import Figure, Table
from ...reporting.presenter import Presenter
from ...results.comparison import Result
from .fit_check import OUTCOMES


class ScreeningPresenter(Presenter[Screening]):
    """Witte et al. 2017."""

    title = "Cumulative incidence from repeated imperfect screens"
    references = (
        "Witte BI, Berkhof J, Jonker MA (2017). An EM algorithm for nonparametric estimation of "
        "the cumulative incidence function from repeated imperfect test results. Stat Med. "
        "doi:10.1002/sim.7373.",
        "Wang Y (2007). On fast computation of the non-parametric maximum likelihood estimate of "
        "a mixing distribution. J R Stat Soc B 69:185–198.",
    )

    def model(self) -> str:
        study = self.study
        sensitivity, specificity = (
            "estimated" if value is None else f"fixed at {value:g}"
            for value in (study.sensitivity, study.specificity)
        )
        return (
            f"We estimated cumulative incidence from {len(study.time):,} screening visits by "
            f"{study.subjects:,} subjects, allowing for missed events (Witte et al. 2017). The "
            f"screen's sensitivity was {sensitivity}, and its specificity {specificity}."
        )

    def assumptions(self) -> list[str]:
        return [
            "The confirmatory test is always right, and an event never resolves.",
            "The screen's accuracy is the same at every visit, however long ago onset was.",
            "Given the true state, screens are independent.",
            "Visit times and drop-out say nothing about onset beyond what earlier screens showed.",
        ]

    def data(self) -> list[Table]:
        study = self.study
        counts = {
            "visits": np.bincount(study.outcome, minlength=3),
            "subjects whose last visit it was": np.bincount(
                study.outcome[study.last_visit], minlength=3
            ),
        }
        caption = (
            f"Visits by outcome. Follow-up: median {np.median(study.time[study.last_visit]):g}, "
            f"longest {study.time.max():g}."
        )
        return [Table("visits", caption, pd.DataFrame({"outcome": OUTCOMES.values()} | counts))]

    def figures(self, result: Result) -> list[Figure]:
        caption = (
            "Cumulative incidence. MCEM's band is a pointwise percentile bootstrap; PyMC's hazard "
            "is smoothed by its prior. The naive curve takes every negative screen as true."
        )
        return [Figure("incidence", caption, [partial(plots.incidence, result)], height=3.6)]
