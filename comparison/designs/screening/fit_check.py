"""Observed against expected outcomes of visits."""

from itertools import product

import numpy as np
import pandas as pd

from ....studies.designs.screening.study import (
    CONFIRMED,
    FALSE_POSITIVE,
    NEGATIVE,
    UNCONFIRMED,
    Screening,
)
from ....studies.results.fit import Fit
from ....studies.study import Parameters
from ...fit_checks import Checker, Misfit, g_squared

OUTCOMES = {NEGATIVE: "negative", FALSE_POSITIVE: "false positive", CONFIRMED: "confirmed event"}
HISTORIES = ("first visit", "after a negative screen", "after a false positive")
PERIODS = ("early", "middle", "late")


class ScreeningChecker(Checker[Screening]):
    """Each visit's outcome against its prediction from the subject's earlier visits."""

    method = (
        "Outcomes are counted by third of the visit times and by the previous outcome. Each "
        "simulated study is refitted."
    )
    remedy = (
        "Check any accuracy that was fixed. Accuracy may also change with time, or false positives "
        "may recur in the same subjects: see which counts fit worst."
    )

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        self.cells = pd.DataFrame(
            product(PERIODS, HISTORIES, OUTCOMES.values()), columns=["period", "history", "outcome"]
        )
        if self.study.unconfirmed:
            self.cells = self.cells.replace(
                {"false positive": "positive", HISTORIES[2]: "after a positive"}
            )
        self.cuts = np.quantile(self.study.time, [1 / 3, 2 / 3])

    def refit(self, study: Screening) -> Parameters:
        return super().refit(study) | {"times": study.curve_times}

    def measure(self, study: Screening, parameters: Parameters) -> Misfit:
        sensitivity = parameters["sensitivity"]
        specificity = parameters["specificity"]
        # A refit has the simulated study's own curve, and a posterior draw the observed study's.
        times = parameters.get("times", self.study.curve_times)
        knots = np.r_[0, times]
        incidence = np.r_[0, parameters["incidence"]]
        survival = 1 - np.interp(study.time, knots, incidence)
        if study.covariates:
            survival = survival ** np.exp(study.risk_factors @ parameters["slopes"])[study.subject]
        survival = survival * (1 - parameters.get("prevalence", 0))
        outcome = np.where(study.outcome == UNCONFIRMED, FALSE_POSITIVE, study.outcome)
        before = np.where(study.first_visit, 1, np.roll(survival, 1))
        stays_healthy = survival / before.clip(1e-12)
        position = np.arange(len(survival)) - np.flatnonzero(study.first_visit)[study.subject]
        chance = np.empty((len(survival), 3))
        healthy = np.ones(study.subjects)
        for visits in np.split(
            np.argsort(position, kind="stable"), np.bincount(position).cumsum()[:-1]
        ):
            now = healthy[study.subject[visits]] * stays_healthy[visits]
            negative = now * specificity + (1 - now) * (1 - sensitivity)
            chance[visits] = np.c_[negative, now * (1 - specificity), (1 - now) * sensitivity]
            # A false positive was confirmed as false, which proves the subject healthy.
            if_positive = np.ones(len(visits))
            if study.unconfirmed:
                chance[visits, 1] = 1 - negative
                chance[visits, 2] = 0
                if_positive = now * (1 - specificity) / (1 - negative).clip(1e-12)
            healthy[study.subject[visits]] = np.where(
                outcome[visits] == NEGATIVE, now * specificity / negative.clip(1e-12), if_positive
            )
        history = np.where(study.first_visit, 0, 1 + np.roll(outcome, 1))
        cell = 3 * (3 * np.searchsorted(self.cuts, study.time) + history)
        observed = np.bincount(cell + outcome, minlength=len(self.cells)).astype(float)
        expected = np.bincount(
            (cell[:, None] + np.arange(3)).ravel(), chance.ravel(), len(observed)
        )
        return Misfit(g_squared(observed, expected), observed, expected, np.empty(0), np.empty(0))


def checker(mle: Fit, seed: int) -> ScreeningChecker | str:
    """The measure of misfit, or the reason why there is none."""
    assert isinstance(mle.study, Screening)
    if mle.study.first_visit.all():
        return "With one visit per subject the model is saturated, so its fit cannot be tested."
    return ScreeningChecker(mle)
