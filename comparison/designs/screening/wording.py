"""How a report words the screening design."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.screening.study import CONFIRMED, NEGATIVE, UNCONFIRMED, Screening
from ... import plots
from ...reporting.blocks import Equation, Figure, Table, first_of
from ...reporting.presenter import Presenter
from ...results.comparison import Result, fits_of
from ...results.words import terms_in_words
from .equations import equations
from .fit_check import OUTCOMES

MOST_GROUPS = 12
GU = (
    "Gu X, Ma Y, Balasubramanian R (2015). Semiparametric time to event models in the presence "
    "of error-prone, self-reported outcomes. Ann Appl Stat 9:714–730."
)
FINKELSTEIN = (
    "Finkelstein DM (1986). A proportional hazards model for interval-censored failure time "
    "data. Biometrics 42:845–854."
)


class ScreeningPresenter(Presenter[Screening]):
    """Witte et al. 2017."""

    title = "Cumulative incidence from repeated imperfect screens"
    references = (
        "Witte BI, Berkhof J, Jonker MA (2017). An EM algorithm for nonparametric estimation of "
        "the cumulative incidence function from repeated imperfect test results. Stat Med. "
        "doi:10.1002/sim.7373.",
    )

    def model(self) -> list[str]:
        study = self.study
        sensitivity, specificity = (
            "estimated" if value is None else f"fixed at {value:g}"
            for value in (study.sensitivity, study.specificity)
        )
        missed = ", allowing for missed events" * (study.sensitivity != 1)
        sentences = [
            f"We estimated cumulative incidence from {len(study.time):,} screening visits by "
            f"{study.subjects:,} subjects{missed} (Witte et al. 2017).",
            f"The screen's sensitivity was {sensitivity}, and its specificity {specificity}.",
        ]
        if study.unconfirmed:
            sentences.append(
                "Positive results were not confirmed, so any could be false (Gu et al. 2015)."
            )
        if study.covariates:
            sentences.append(
                f"Hazards were proportional in {terms_in_words(study.covariates)}, on an "
                f"unspecified baseline (Finkelstein 1986), and incidence is averaged over the "
                f"subjects."
            )
        if study.prevalent:
            sentences.append(
                "We estimated the prevalence at entry. Incidence excludes those cases, and total "
                "risk includes them."
            )
        return sentences

    def observed(self) -> list[str]:
        study = self.study
        positive = f"{(study.outcome != NEGATIVE).sum():,} of {len(study.time):,} screens"
        confirmed = f", and {(study.outcome == CONFIRMED).sum():,} of those were confirmed"
        return [
            f"The median follow-up was {np.median(study.time[study.last_visit]):g}.",
            f"In all, {positive} were positive{'' if study.unconfirmed else confirmed}.",
        ]

    def lead(self) -> pd.DataFrame:
        return self.lead_of_one("Screen")

    def cited(self) -> list[str]:
        return (
            super().cited()
            + [GU] * self.study.unconfirmed
            + [FINKELSTEIN] * bool(self.study.covariates)
        )

    def equations(self) -> list[Equation]:
        return equations(self.study)

    def assumptions(self) -> list[str]:
        study = self.study
        return [
            "An event never resolves."
            if study.unconfirmed
            else "The confirmatory test is always right, and an event never resolves.",
            *["Each hazard ratio is the same at all times."] * bool(study.covariates),
            *["Prevalence at entry does not depend on the covariates."]
            * bool(study.covariates and study.prevalent),
            "The screen's accuracy is the same at every visit, however long ago onset was.",
            "Given the true state, screens are independent.",
            "Visit times and drop-out say nothing about onset beyond what earlier screens showed.",
        ]

    def data(self) -> list[Table]:
        study = self.study
        outcomes = (
            {NEGATIVE: "negative", UNCONFIRMED: "positive"} if study.unconfirmed else OUTCOMES
        )
        counts = {
            "visits": [(study.outcome == kind).sum() for kind in outcomes],
            "subjects whose last visit it was": [
                (study.outcome[study.last_visit] == kind).sum() for kind in outcomes
            ],
        }
        caption = (
            f"Visits by outcome. Follow-up: median {np.median(study.time[study.last_visit]):g}, "
            f"longest {study.time.max():g}."
        )
        return [Table("visits", caption, pd.DataFrame({"outcome": outcomes.values()} | counts))]

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        whose = ", among those free of the disease at entry" * study.prevalent
        curves = {fit.engine: fit.tables["incidence"] for fit in fits_of(result)}
        remarks = {
            "The maximum likelihood band is a pointwise percentile bootstrap.": (
                "lower" in curves.get("mcem", ())
            ),
            "The Bayesian hazard is smoothed by its prior.": "pymc" in curves,
            "The naive curve takes every negative screen as true.": (
                "naive" in curves.get("mcem", ())
            ),
        }
        caption = " ".join([f"Cumulative incidence{whose}.", *filter(remarks.get, remarks)])
        figures = [Figure("incidence", caption, [partial(plots.incidence, result)], height=3.6)]
        if groups := list(study.groups):
            panels = [partial(plots.incidence, result, group=g) for g in groups[:MOST_GROUPS]]
            caption = f"Cumulative incidence by group{whose}.{first_of(MOST_GROUPS, len(groups))}"
            figures.append(Figure("group_incidence", caption, panels, height=2.5))
        return figures
