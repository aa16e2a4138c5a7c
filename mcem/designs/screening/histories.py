"""Each subject's visits, as the intervals in which onset may lie.

A subject's likelihood is constant in the onset time between two visits. So every sum runs over
intervals, and takes time in proportion to the number of visits.

Time is cut into cells, whose right ends are the paper's tau.
"""

from typing import NamedTuple

import numpy as np

from ....studies.designs.screening.study import CONFIRMED, FALSE_POSITIVE, NEGATIVE, Screening
from ....studies.study import MISSING, Array
from ...papers.witte_2017 import BEFORE_ENTRY, Histories, running_total


class Grid(NamedTuple):
    """The cells' right ends, as `times`, and a mask of those that the data can see."""

    times: Array
    seen: Array

    def cells_up_to(self, times: Array) -> tuple[Array, Array]:
        """How many cells surely lie at or before each time, and how many may.

        The likelihood cannot say where onset lies between two visits that matter.
        """
        seen = np.r_[self.times[self.seen], np.inf]
        edges = np.r_[0, np.flatnonzero(self.seen) + 1, len(self.times) + 1]
        return edges[np.searchsorted(seen, times, "right")], edges[np.searchsorted(seen, times) + 1]


def read_histories(study: Screening) -> tuple[Histories, Grid]:
    """The intervals that each subject's results allow, and the grid of their ends."""
    # Each subject has an interval before each visit, and one after the last.
    offsets = running_total(np.bincount(study.subject) + 1)
    subject = np.repeat(np.arange(study.subjects), np.diff(offsets))
    visit = np.arange(len(study.time)) + study.subject
    right = np.full(offsets[-1], np.inf)
    right[visit] = study.time
    left = np.roll(right, 1)
    left[offsets[:-1]] = -np.inf
    outcome = np.full(offsets[-1], MISSING)
    outcome[visit] = study.outcome

    def before_and_after(flags: Array) -> tuple[Array, Array]:
        """How many of the subject's visits are flagged before each interval, and after it."""
        so_far = running_total(flags)
        return so_far[:-1] - so_far[offsets[subject]], so_far[offsets[subject + 1]] - so_far[:-1]

    true_negatives, false_negatives = before_and_after(outcome == NEGATIVE)
    false_positives, true_positives = before_and_after(outcome > NEGATIVE)
    confirmed_before, _ = before_and_after(outcome == CONFIRMED)
    _, refuted_after = before_and_after(outcome == FALSE_POSITIVE)
    possible = (confirmed_before == 0) & (refuted_after == 0)
    if study.sensitivity == 1:
        possible &= false_negatives == 0
    if study.specificity == 1:
        possible &= false_positives == 0

    limits = np.column_stack([left[possible], right[possible]])
    seen = np.unique(limits[(limits > 0) & (limits < np.inf)])
    times = np.union1d(seen, study.report_times)
    ends = np.searchsorted(np.r_[times, np.inf], limits, side="right")
    screens = np.column_stack([false_negatives, true_positives, false_positives, true_negatives])
    histories = Histories(
        offsets=running_total(np.bincount(subject[possible])),
        subject=subject[possible],
        ends=np.where(limits < 0, BEFORE_ENTRY, ends),
        screens=screens[possible].astype(float),
        covariates=np.array(study.risk_factors, order="C"),
        counts=np.ones(study.subjects),
    )
    return histories, Grid(times, np.isin(times, seen))


def by_length(data: Histories) -> list[Array]:
    """The intervals (subject, interval) of the subjects who have one, who have two, and so on."""
    lengths = np.diff(data.offsets)
    first = data.offsets[:-1]
    return [first[lengths == length, None] + np.arange(length) for length in np.unique(lengths)]
