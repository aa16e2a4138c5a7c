"""The screening design in a comparison."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from ..studies.results import Fit
from ..studies.screening import CONFIRMED, FALSE_POSITIVE, NEGATIVE, Screening
from ..studies.study import Parameters
from . import plots
from .blocks import Figure, Table
from .fit_checks import Checker, Misfit, g_squared
from .presenter import Presenter
from .result import Result

OUTCOMES = {NEGATIVE: "negative", FALSE_POSITIVE: "false positive", CONFIRMED: "confirmed event"}
HISTORIES = ("first visit", "after a negative screen", "after a false positive")
PERIODS = ("early", "middle", "late")


class ScreeningChecker(Checker[Screening]):
    """Each visit's outcome against its prediction from the subject's earlier visits."""

    method = (
        "Outcomes are counted by third of the visit times and by the previous outcome. Simulated "
        "studies are not refitted, so the p-value errs on the high side."
    )
    remedy = (
        "Check any accuracy that was fixed. Accuracy may also change with time, or false "
        "positives recur in the same subjects: see which counts are off."
    )
    cells = pd.DataFrame(
        product(PERIODS, HISTORIES, OUTCOMES.values()), columns=["period", "history", "outcome"]
    )

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        self.cuts = np.quantile(self.study.time, [1 / 3, 2 / 3])

    def measure(self, study: Screening, parameters: Parameters) -> Misfit:
        sensitivity, specificity = parameters["sensitivity"], parameters["specificity"]
        knots, incidence = np.r_[0, self.study.curve_times], np.r_[0, parameters["incidence"]]
        survival = 1 - np.interp(study.time, knots, incidence)
        before = np.where(study.first_visit, 1, np.roll(survival, 1))
        stays_healthy = survival / before.clip(1e-12)
        place = np.arange(len(survival)) - np.flatnonzero(study.first_visit)[study.subject]
        chance, healthy = np.empty((len(survival), 3)), np.ones(study.subjects)
        for visits in np.split(np.argsort(place, kind="stable"), np.bincount(place).cumsum()[:-1]):
            now = healthy[study.subject[visits]] * stays_healthy[visits]
            negative = now * specificity + (1 - now) * (1 - sensitivity)
            chance[visits] = np.c_[negative, now * (1 - specificity), (1 - now) * sensitivity]
            # A false positive was confirmed as false, which proves the subject healthy.
            healthy[study.subject[visits]] = np.where(
                study.outcome[visits] == NEGATIVE, now * specificity / negative.clip(1e-12), 1
            )
        history = np.where(study.first_visit, 0, 1 + np.roll(study.outcome, 1))
        cell = 3 * (3 * np.searchsorted(self.cuts, study.time) + history)
        observed = np.bincount(cell + study.outcome, minlength=len(self.cells)).astype(float)
        expected = np.bincount(
            (cell[:, None] + np.arange(3)).ravel(), chance.ravel(), len(observed)
        )
        return Misfit(g_squared(observed, expected), observed, expected, np.empty(0), np.empty(0))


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

    def checker(self, mle: Fit, seed: int) -> ScreeningChecker | str:
        if self.study.first_visit.all():
            return "With one visit per subject the model is saturated, so its fit cannot be tested."
        return ScreeningChecker(mle)

    def figures(self, result: Result) -> list[Figure]:
        caption = (
            "Cumulative incidence. MCEM's band is a pointwise percentile bootstrap; PyMC's hazard "
            "is smoothed by its prior. The naive curve takes every negative screen as true."
        )
        return [Figure("incidence", caption, [partial(plots.incidence, result)], height=3.6)]


presenter = ScreeningPresenter
