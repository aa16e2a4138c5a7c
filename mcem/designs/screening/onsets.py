"""The likelihood of Witte et al. as a mixture over the intervals in which onset may lie.

A subject's likelihood is constant in the onset time between two visits, so cumulative sums give
everything in time linear in the number of visits. `mass` is the onset distribution on a grid of
cells, the last of which lies beyond every visit.
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.designs.screening.study import CONFIRMED, FALSE_POSITIVE, NEGATIVE, Screening
from ....studies.study import Array
from ...engine.compiled import kernel


class Onsets(NamedTuple):
    """Subject i owns the intervals offsets[i]:offsets[i + 1]; each covers cells start:stop."""

    offsets: Array
    start: Array
    stop: Array
    # (interval, 2): the negative screens that are false, and true, if onset lies here.
    negatives: Array
    # (subject, 2): confirmed events and false positives.
    positives: Array
    counts: Array

    @property
    def owner(self) -> Array:
        """Each interval's subject."""
        return np.repeat(np.arange(len(self.counts)), np.diff(self.offsets))

    def with_subject(self, start: int, stop: int, count: float) -> "Onsets":
        """Add `count` subjects whose onset is known to lie in the cells start:stop."""
        return Onsets(
            np.r_[self.offsets, self.offsets[-1] + 1],
            np.r_[self.start, start],
            np.r_[self.stop, stop],
            np.vstack([self.negatives, [0, 0]]),
            np.vstack([self.positives, [0, 0]]),
            np.r_[self.counts, count],
        )


def onset_intervals(study: Screening, perfect: bool) -> tuple[Onsets, Array, Array]:
    """The intervals, the cells' right ends, and a mask of the ends that the data can see.

    With `perfect` sensitivity no negative screen is false.
    """
    subject, time, outcome = study.subject, study.time, study.outcome
    first = np.flatnonzero(study.first_visit)

    def running(flags: Array) -> tuple[Array, Array]:
        """The subject's flags before each visit, and from it onwards."""
        before = np.cumsum(flags) - flags
        before = before - before[first][subject]
        return before, np.add.reduceat(flags, first)[subject] - before

    true, false = running((outcome == NEGATIVE).astype(np.int64))
    possible = running((outcome == FALSE_POSITIVE).astype(np.int64))[1] == 0
    if perfect:
        possible &= false == 0
    open_ended = study.last_visit & (outcome != CONFIRMED)
    previous = np.where(study.first_visit, 0.0, np.roll(time, 1))
    owner = np.r_[subject[possible], subject[open_ended]]
    order = np.argsort(owner, kind="stable")
    left = np.r_[previous[possible], time[open_ended]][order]
    right = np.r_[time[possible], np.full(open_ended.sum(), np.inf)][order]
    negatives = np.r_[np.c_[false, true][possible], np.c_[0 * true, true + false][open_ended]]

    seen = np.unique(np.r_[left[left > 0], right, np.inf])
    ends = np.union1d(seen, study.report_times)
    positives = [np.bincount(subject, outcome == kind) for kind in (CONFIRMED, FALSE_POSITIVE)]
    onsets = Onsets(
        offsets=np.r_[0, np.cumsum(np.bincount(owner))],
        start=np.searchsorted(ends, left, side="right"),
        stop=np.searchsorted(ends, right, side="right"),
        negatives=negatives[order].astype(float),
        positives=np.column_stack(positives),
        counts=np.ones(study.subjects),
    )
    return onsets, ends, np.isin(ends, seen)


def cells_up_to(ends: Array, seen: Array, times: Array) -> tuple[Array, Array]:
    """How many cells surely lie at or before each time, and how many may.

    The likelihood cannot say where mass lies between two visits that matter.
    """
    edges, visible = np.r_[0, np.flatnonzero(seen) + 1], ends[seen]
    return edges[np.searchsorted(visible, times, "right")], edges[
        np.searchsorted(visible, times) + 1
    ]


def by_place(offsets: Array) -> list[Array]:
    """Every subject's first interval, then every second interval, and so on."""
    place = np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))
    return np.split(np.argsort(place, kind="stable"), np.bincount(place).cumsum()[:-1])


def draw_intervals(
    posterior: Array, owner: Array, places: list[Array], draws: int, rng: np.random.Generator
) -> Array:
    """The share of `draws` onsets in each interval: a multinomial, as a chain of binomials."""
    shares, rest = np.zeros_like(posterior), posterior.copy()
    for later in places[:0:-1]:
        rest[later - 1] += rest[later]
    left = np.full(len(places[0]), draws)
    for intervals in places:
        chance = posterior[intervals] / rest[intervals].clip(1e-300)
        drawn = rng.binomial(left[owner[intervals]], chance.clip(0, 1))
        left[owner[intervals]] -= drawn
        shares[intervals] = drawn / draws
    return shares


@kernel
def interval_weights(onsets: Onsets, sensitivity: float, specificity: float) -> tuple[Array, float]:
    """P(screens | onset in the interval), scaled by subject, and the log of what was removed."""
    miss, clear = math.log1p(-sensitivity), math.log(specificity)
    hit, alarm = math.log(sensitivity), math.log1p(-specificity)
    weights, removed = np.empty(len(onsets.start)), 0.0
    for i in range(len(onsets.counts)):
        peak = -math.inf
        for k in range(onsets.offsets[i], onsets.offsets[i + 1]):
            false, true = onsets.negatives[k, 0], onsets.negatives[k, 1]
            weights[k] = true * clear + (false * miss if false else 0.0)
            peak = max(peak, weights[k])
        for k in range(onsets.offsets[i], onsets.offsets[i + 1]):
            weights[k] = math.exp(max(weights[k] - peak, -300.0))
        alarms = onsets.positives[i, 1]
        peak += onsets.positives[i, 0] * hit + (alarms * alarm if alarms else 0.0)
        removed += onsets.counts[i] * peak
    return weights, removed


@kernel
def likelihoods(onsets: Onsets, weights: Array, mass: Array) -> tuple[float, Array]:
    """The log-likelihood and each subject's likelihood, both on the scale of `weights`."""
    incidence = np.zeros(len(mass) + 1)
    for u in range(len(mass)):
        incidence[u + 1] = incidence[u] + mass[u]
    total, each = 0.0, np.ones(len(onsets.counts))
    for i in range(len(each)):
        if onsets.counts[i] > 0:
            value = 0.0
            for k in range(onsets.offsets[i], onsets.offsets[i + 1]):
                value += weights[k] * (incidence[onsets.stop[k]] - incidence[onsets.start[k]])
            each[i] = value
            total += onsets.counts[i] * math.log(value)
    return total, each


@kernel
def spread(onsets: Onsets, values: Array, scale: Array, cells: int) -> Array:
    """For each cell, the sum of values[k] * scale[owner] over the intervals k that cover it."""
    steps = np.zeros(cells + 1)
    for i in range(len(scale)):
        for k in range(onsets.offsets[i], onsets.offsets[i + 1]):
            steps[onsets.start[k]] += values[k] * scale[i]
            steps[onsets.stop[k]] -= values[k] * scale[i]
    for u in range(1, cells):
        steps[u] += steps[u - 1]
    return steps[:cells]


@kernel
def mass_information(onsets: Onsets, weights: Array, each: Array, rank: Array) -> Array:
    """The negative Hessian in the masses of a support; rank[u] counts its cells below u."""
    size = rank[-1]
    jumps = np.zeros((size + 1, size + 1))
    place, height = np.empty(size + 1, dtype=np.int64), np.empty(size + 1)
    for i in range(len(each)):
        # The subject's likelihood is a step function of the onset cell: list its jumps.
        count = 0
        for k in range(onsets.offsets[i], onsets.offsets[i + 1]):
            start, stop = rank[onsets.start[k]], rank[onsets.stop[k]]
            if start < stop:
                if count == 0 or place[count - 1] != start:
                    place[count], height[count] = start, 0.0
                    count += 1
                height[count - 1] += weights[k] / each[i]
                place[count], height[count] = stop, -weights[k] / each[i]
                count += 1
        for a in range(count):
            for b in range(count):
                jumps[place[a], place[b]] += onsets.counts[i] * height[a] * height[b]
    for a in range(size):
        for b in range(1, size):
            jumps[a, b] += jumps[a, b - 1]
        for b in range(size if a else 0):
            jumps[a, b] += jumps[a - 1, b]
    return jumps[:size, :size]


@kernel
def steepest_cells(gradient: Array, mass: Array, threshold: float) -> Array:
    """A mask of the support and, in each gap of it, the cell with most to gain."""
    chosen, best = mass > 0, -1
    for u in range(len(mass) + 1):
        if u == len(mass) or mass[u] > 0:
            if best >= 0:
                chosen[best] = True
            best = -1
        elif gradient[u] > (threshold if best < 0 else gradient[best]):
            best = u
    return chosen
