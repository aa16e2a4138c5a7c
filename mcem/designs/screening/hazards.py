"""The screening likelihood with risk factors, disease at entry and unconfirmed results.

A subject is healthy at time t with chance (1 - prevalence) exp(-H(t) risk). theta holds the jumps
of H on a grid of cells, the slopes, and three rates: prevalence, 1 - sensitivity, 1 - specificity.
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.designs.screening.study import CONFIRMED, FALSE_POSITIVE, NEGATIVE, Screening
from ....studies.study import MISSING, Array
from ...engine.compiled import kernel

BEFORE_ENTRY = -1
# What a subject's likelihood depends on besides H.
LOG_RISK, PREVALENCE, MISS, ALARM = range(4)


class Histories(NamedTuple):
    """Subject i's onset lies in one of the intervals offsets[i]:offsets[i + 1].

    bounds: (interval, 2), how many cells come before each end; more than there are for never.
    screens: (interval, 4), the false negatives, true positives, false positives and true
        negatives, if onset lies there.
    """

    offsets: Array
    bounds: Array
    screens: Array
    covariates: Array
    counts: Array


def read_histories(study: Screening) -> tuple[Histories, Array, Array]:
    """The histories, the cells' right ends, and a mask of the ends that the data can see."""
    # Each subject has an interval before each visit, and one after the last.
    offsets = np.r_[0, (np.bincount(study.subject) + 1).cumsum()]
    owner = np.repeat(np.arange(study.subjects), np.diff(offsets))
    visit = np.arange(len(study.time)) + study.subject
    right, outcome = np.full(offsets[-1], np.inf), np.full(offsets[-1], MISSING)
    right[visit], outcome[visit] = study.time, study.outcome
    left = np.roll(right, 1)
    left[offsets[:-1]] = -np.inf

    def around(flags: Array) -> tuple[Array, Array]:
        before = flags.cumsum() - flags
        before = before - before[offsets[:-1]][owner]
        return before, np.bincount(owner, flags)[owner] - before

    (cleared, missed), (alarms, hits) = around(outcome == NEGATIVE), around(outcome > NEGATIVE)
    possible = (around(outcome == FALSE_POSITIVE)[1] == 0) & (around(outcome == CONFIRMED)[0] == 0)
    possible &= ((missed == 0) | (study.sensitivity != 1)) & (
        (alarms == 0) | (study.specificity != 1)
    )
    limits = np.c_[left, right][possible]
    seen = np.unique(limits[(limits > 0) & (limits < np.inf)])
    ends = np.union1d(seen, study.report_times)
    bounds = np.searchsorted(np.r_[ends, np.inf], limits, side="right")
    histories = Histories(
        offsets=np.r_[0, np.bincount(owner[possible]).cumsum()],
        bounds=np.where(limits < 0, BEFORE_ENTRY, bounds),
        screens=np.c_[missed, hits, alarms, cleared][possible].astype(float),
        covariates=np.array(study.risk_factors, order="C"),
        counts=np.ones(study.subjects),
    )
    return histories, ends, np.isin(ends, seen)


@kernel
def _subject(
    data: Histories, i: int, theta: Array, hazard: Array, logs: Array, weight: Array, healthy: Array
) -> tuple[float, float, float]:
    """Fill in each interval's P(screens | onset there) / P(screens), and P(healthy) at its ends.

    Returns the subject's log-likelihood, risk, and likelihood before scaling.
    """
    log_risk, peak, total = 0.0, -math.inf, 0.0
    for b in range(data.covariates.shape[1]):
        log_risk += data.covariates[i, b] * theta[len(hazard) - 1 + b]
    risk = math.exp(min(log_risk, 50.0))
    for k in range(data.offsets[i], data.offsets[i + 1]):
        weight[k] = 0.0
        for kind in range(4):
            weight[k] += data.screens[k, kind] * logs[kind]
        peak = max(peak, weight[k])
    for k in range(data.offsets[i], data.offsets[i + 1]):
        for side in range(2):
            place = data.bounds[k, side]
            if place == BEFORE_ENTRY or place >= len(hazard):
                healthy[k, side] = place == BEFORE_ENTRY
            elif side == 0 and k > data.offsets[i] and place == data.bounds[k - 1, 1]:
                healthy[k, 0] = healthy[k - 1, 1]
            else:
                healthy[k, side] = (1 - theta[-3]) * math.exp(-hazard[place] * risk)
        weight[k] = math.exp(weight[k] - peak)
        total += weight[k] * (healthy[k, 0] - healthy[k, 1])
    total = max(total, 1e-140)
    for k in range(data.offsets[i], data.offsets[i + 1]):
        weight[k] /= total
    return peak + math.log(total), risk, total


class Evaluation(NamedTuple):
    """The log-likelihood at theta, with what its derivatives need."""

    log_likelihood: float
    hazard: Array
    risk: Array
    weight: Array
    healthy: Array
    # The score of the jumps.
    slope: Array


@kernel
def evaluate(theta: Array, data: Histories) -> Evaluation:
    """The log-likelihood."""
    cells = len(theta) - data.covariates.shape[1] - 3
    hazard, slope = np.zeros(cells + 1), np.zeros(cells + 1)
    hazard[1:] = theta[:cells].cumsum()
    miss, alarm = theta[-2], theta[-1]
    logs = np.array([math.log(miss), math.log1p(-miss), math.log(alarm), math.log1p(-alarm)])
    weight, healthy = np.zeros(len(data.bounds)), np.zeros(data.bounds.shape)
    risk, total = np.ones(len(data.counts)), 0.0
    for i in range(len(risk)):
        if data.counts[i] > 0:
            own, risk[i], _ = _subject(data, i, theta, hazard, logs, weight, healthy)
            total += data.counts[i] * own
            for k in range(data.offsets[i], data.offsets[i + 1]):
                for side in range(2):
                    if 0 < data.bounds[k, side] <= cells:
                        pull = data.counts[i] * weight[k] * healthy[k, side] * risk[i]
                        slope[data.bounds[k, side]] += (2 * side - 1) * pull
    return Evaluation(total, hazard, risk, weight, healthy, slope[:0:-1].cumsum()[::-1].copy())


@kernel
def derivatives(theta: Array, data: Histories, at: Evaluation, rank: Array) -> tuple[Array, Array]:
    """The score and the observed information, in H at some cells and then the rest of theta.

    rank[u] counts the chosen cells among the first u. Row 0 is for H before them all.
    """
    slopes, levels = data.covariates.shape[1], rank[-1] + 1
    size = levels + slopes + 3
    score, information = np.zeros(size), np.zeros((size, size))
    longest = 2 * np.diff(data.offsets).max() + 4
    # One subject's derivatives of the likelihood: first in its own four terms, then at its levels.
    first, second, level = np.empty(longest), np.empty((longest, 5)), np.empty(longest, np.int64)
    term, factor = np.full(slopes + 3, LOG_RISK), np.ones(slopes + 3)
    term[slopes:] = np.array([PREVALENCE, MISS, ALARM])
    rate = np.zeros(4)
    for i in range(len(data.counts)):
        count, risk, used = data.counts[i], at.risk[i], 4
        if count == 0:
            continue
        first[:4], second[:4], factor[:slopes] = 0.0, 0.0, data.covariates[i]
        for k in range(data.offsets[i], data.offsets[i + 1]):
            posterior = at.weight[k] * (at.healthy[k, 0] - at.healthy[k, 1])
            for a in (MISS, ALARM):
                wrong, right = data.screens[k, 2 * a - 4], data.screens[k, 2 * a - 3]
                p, q = theta[a - 4], 1 - theta[a - 4]
                rate[a] = wrong / p - right / q
                first[a] += posterior * rate[a]
                bend = (
                    wrong * (wrong - 1) / p**2
                    - 2 * wrong * right / (p * q)
                    + right * (right - 1) / q**2
                )
                second[a, a] += posterior * bend
            second[ALARM, MISS] += posterior * rate[MISS] * rate[ALARM]
            for side in range(2):
                place = data.bounds[k, side]
                if place == BEFORE_ENTRY or place >= len(rank):
                    continue
                share, exposure = (
                    (1 - 2 * side) * at.weight[k] * at.healthy[k, side],
                    at.hazard[place] * risk,
                )
                rate[LOG_RISK], rate[PREVALENCE] = -exposure, -1 / (1 - theta[-3])
                if used == 4 or level[used - 1] != rank[place]:
                    level[used], first[used], second[used] = rank[place], 0.0, 0.0
                    used += 1
                for b in (LOG_RISK, PREVALENCE):
                    first[b] += share * rate[b]
                    for a in range(b + 1, 4):
                        second[a, b] += share * rate[a] * rate[b]
                second[LOG_RISK, LOG_RISK] += share * exposure * (exposure - 1)
                first[used - 1] -= share * risk
                for a in range(4):
                    second[used - 1, a] -= share * risk * (rate[a] + (a == LOG_RISK))
                second[used - 1, 4] += share * risk**2
        for f in range(slopes + 3):
            a = term[f]
            score[levels + f] += count * factor[f] * first[a]
            for g in range(slopes + 3):
                b = term[g]
                own = first[a] * first[b] - second[max(a, b), min(a, b)]
                information[levels + f, levels + g] += count * factor[f] * factor[g] * own
            for n in range(4, used):
                cross = count * factor[f] * (first[a] * first[n] - second[n, a])
                information[level[n], levels + f] += cross
                information[levels + f, level[n]] += cross
        for n in range(4, used):
            score[level[n]] += count * first[n]
            information[level[n], level[n]] -= count * second[n, 4]
            for m in range(4, used):
                information[level[n], level[m]] += count * first[n] * first[m]
    return score, information
