"""A subject's screens, with the time of onset summed out."""

import numpy as np
import pytensor.tensor as pt

from ....studies.designs.screening.study import (
    CONFIRMED,
    FALSE_POSITIVE,
    NEGATIVE,
    UNCONFIRMED,
    Screening,
)
from ....studies.simulators.designs.screening import full_schedule
from ....studies.study import MISSING, Array
from ...inference.likelihood import Likelihood
from ...tensors import Tensor


class RepeatedScreens(Likelihood):
    """An outcome is 0 for a negative screen, 1 for a false positive, 2 for a confirmed event, and
    3 for a positive screen that is not confirmed.

    An event hides the subject's later visits, so the times of those are borrowed from others.
    """

    name = "screens"
    dims = ("subject", "visit")
    classes = 1

    def __init__(self, study: Screening) -> None:
        self.study = study
        self.counts = np.ones(study.subjects)
        times = np.unique(study.time)
        subject, time = full_schedule(study, np.random.default_rng(0))
        visit = np.arange(len(subject)) - np.searchsorted(subject, subject)
        # Each visit's position in `survival`. Beyond a subject's last, that of infinity.
        self.never = len(times) + 1
        self.schedule = np.full((study.subjects, visit.max() + 1), self.never, dtype=np.int32)
        self.schedule[subject, visit] = np.searchsorted(times, time) + 1
        self.outcomes = np.full(self.schedule.shape, MISSING, dtype=np.int8)
        self.outcomes[np.arange(visit.max() + 1) < np.bincount(study.subject)[:, None]] = (
            study.outcome
        )

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        """A row for each interval between a subject's visits in which onset may lie."""
        outcomes = np.pad(outcomes, ((0, 0), (0, 1)), constant_values=MISSING)
        until = np.where(
            outcomes == MISSING, self.never, np.pad(self.schedule[unit], ((0, 0), (0, 1)))
        )
        since = np.pad(until[:, :-1], ((0, 0), (1, 0)))
        missed, alarms, found, reported = (
            (outcomes == kind)[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
            for kind in (NEGATIVE, FALSE_POSITIVE, CONFIRMED, UNCONFIRMED)
        )
        possible = (since < until) & (alarms == 0) & (found == found[:, :1])
        if self.study.sensitivity == 1:
            possible &= missed == 0
        if self.study.specificity == 1:
            possible &= reported == reported[:, :1]
        return {
            "subject": np.nonzero(possible)[0],
            "unit": unit[np.nonzero(possible)[0]],
            "true_reports": 1.0 * reported[possible],
            "false_reports": 1.0 * (reported[:, :1] - reported)[possible],
            "since": since[possible],
            "until": until[possible],
            "missed": 1.0 * missed[possible],
            "cleared": 1.0 * (missed[:, :1] - missed)[possible],
            "found": 1.0 * found[:, 0],
            "alarms": 1.0 * alarms[:, 0],
        }

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        sensitivity = parameters["sensitivity"]
        specificity = parameters["specificity"]
        onset = self._healthy(data["since"], data, parameters) - self._healthy(
            data["until"], data, parameters
        )
        negatives = data["cleared"] * pt.log(specificity) + data["missed"] * pt.log1p(-sensitivity)
        positives = data["found"] * pt.log(sensitivity) + data["alarms"] * pt.log1p(-specificity)
        screens = negatives
        if self.study.unconfirmed:
            screens += data["true_reports"] * pt.log(sensitivity) + data[
                "false_reports"
            ] * pt.log1p(-specificity)
        by_subject = pt.zeros_like(data["found"])[data["subject"]].inc(onset * pt.exp(screens))
        return (pt.log(by_subject + 1e-300) + positives)[:, None]

    def _healthy(
        self, place: Tensor, data: dict[str, Tensor], parameters: dict[str, Tensor]
    ) -> Tensor:
        """The chance of no disease by some places in `survival`. Place 0 is before entry."""
        healthy = parameters["survival"][place]
        if "risk" in parameters:
            log_survival = parameters.get("log_survival", pt.log(parameters["survival"] + 1e-300))
            log_survival = log_survival[place]
            healthy = pt.exp(parameters["risk"][data["unit"]] * log_survival) * (place < self.never)
        if "prevalence" in parameters:
            healthy = healthy * (1 - parameters["prevalence"] * (place > 0))
        return healthy

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        study = self.study
        healthy = parameters["survival"][self.schedule] ** np.reshape(
            parameters.get("risk", 1), (-1, 1)
        )
        diseased = rng.random((len(self.schedule), 1)) > healthy * (
            1 - parameters.get("prevalence", 0)
        )
        rate = np.where(diseased, parameters["sensitivity"], 1 - parameters["specificity"])
        positive = rng.random(rate.shape) < rate
        found = positive & (study.stops_at_positive if study.unconfirmed else diseased)
        attended = (self.schedule < self.never) & (found.cumsum(axis=1) == found)
        outcome = UNCONFIRMED * positive if study.unconfirmed else 1 * positive + found
        return np.where(attended, outcome, MISSING)
