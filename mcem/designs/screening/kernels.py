"""Compiled twins of `algorithm.likelihood` and `algorithm.information`, to which tests hold them.

theta is one vector here, in the order of `algorithm.Theta`.
"""

import math
from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel
from ...papers.witte_2017 import BEFORE_ENTRY, Histories

# What a subject's likelihood depends on, besides the cumulative hazard at its visits.
LOG_RISK, PREVALENCE, MISS, FALSE_ALARM = range(4)
TERMS = 4


class Evaluation(NamedTuple):
    """The log-likelihood at theta, with what its derivatives need.

    Attributes
    ----------
    hazard : (cell + 1,)
        The cumulative hazard after so many cells.
    risk : (subject,)
    weight : (interval,)
        P(screens | onset in the interval) / P(screens).
    survival : (interval, 2)
    jump_score : (cell,)
    """

    log_likelihood: float
    hazard: Array
    risk: Array
    weight: Array
    survival: Array
    jump_score: Array

    @property
    def posterior(self) -> Array:
        """P(onset in each interval | its subject's screens)."""
        return np.asarray(self.weight * (self.survival[:, 0] - self.survival[:, 1]))


@kernel
def evaluate(theta: Array, data: Histories) -> Evaluation:
    """The log-likelihood."""
    slopes = data.covariates.shape[1]
    cells = len(theta) - slopes - 3
    hazard = np.zeros(cells + 1)
    baseline = np.full(cells + 1, 1 - theta[-3])  # The survival, where there are no risk factors.
    for u in range(cells):
        hazard[u + 1] = hazard[u] + theta[u]
        baseline[u + 1] = baseline[u] * math.exp(-theta[u]) if theta[u] else baseline[u]
    log_chances = (
        math.log(theta[-2]),
        math.log1p(-theta[-2]),
        math.log(theta[-1]),
        math.log1p(-theta[-1]),
    )
    log_likelihood = 0.0
    risk = np.ones(len(data.counts))
    weight = np.zeros(len(data.ends))
    survival = np.zeros(data.ends.shape)
    by_hazard = np.zeros(cells + 3)  # The score of the cumulative hazard, from BEFORE_ENTRY on.
    for i in range(len(risk)):
        if data.counts[i] == 0:
            continue
        first = np.uintp(data.offsets[i])
        last = np.uintp(data.offsets[i + 1])
        if slopes:
            log_risk = 0.0
            for b in range(slopes):
                log_risk += data.covariates[i, b] * theta[cells + b]
            risk[i] = math.exp(min(log_risk, 50.0))
        largest = -math.inf
        for k in range(first, last):
            log_chance = 0.0
            for kind in range(4):
                log_chance += data.screens[k, kind] * log_chances[kind]
            weight[k] = log_chance
            largest = max(largest, log_chance)

        marginal = 0.0
        latest_end = BEFORE_ENTRY
        latest = 1.0
        for k in range(first, last):
            for side in range(2):
                end = data.ends[k, side]
                if end > cells:
                    latest = 0.0
                elif end != latest_end and slopes:
                    latest = baseline[0] * math.exp(-hazard[np.uintp(end)] * risk[i])
                elif end != latest_end:
                    latest = baseline[np.uintp(end)]
                latest_end = end
                survival[k, side] = latest
            weight[k] = math.exp(weight[k] - largest) if weight[k] < largest else 1.0
            marginal += weight[k] * (survival[k, 0] - survival[k, 1])
        marginal = max(marginal, 1e-140)
        log_likelihood += data.counts[i] * (largest + math.log(marginal))

        inverse = 1 / marginal
        for k in range(first, last):
            weight[k] *= inverse
            scaled = data.counts[i] * weight[k] * risk[i]
            by_hazard[np.uintp(data.ends[k, 0] + 1)] -= scaled * survival[k, 0]
            by_hazard[np.uintp(data.ends[k, 1] + 1)] += scaled * survival[k, 1]

    jump_score = np.empty(cells)
    later = 0.0
    for u in range(cells - 1, -1, -1):  # A jump raises the cumulative hazard ever after.
        later += by_hazard[u + 2]
        jump_score[u] = later
    return Evaluation(log_likelihood, hazard, risk, weight, survival, jump_score)


@kernel
def derivatives(theta: Array, data: Histories, at: Evaluation, rank: Array) -> tuple[Array, Array]:
    """The score and the observed information, in some levels of the cumulative hazard.

    Parameters
    ----------
    rank : (cell + 1,)
        How many of the chosen cells lie among the first u. Level 0 comes before them all.

    Returns
    -------
    score : (level + slope + 3,)
    information : (level + slope + 3, level + slope + 3)
    """
    slopes = data.covariates.shape[1]
    levels = rank[-1] + 1
    others = slopes + 3
    score = np.zeros(levels + others)
    information = np.zeros((levels + others, levels + others))
    # Each of the other parameters moves one term, at some rate.
    term = np.full(others, LOG_RISK)
    for f in range(3):
        term[slopes + f] = PREVALENCE + f
    rate = np.ones(others)
    # One subject's derivatives of its likelihood, over that likelihood: by term, then by level.
    most = TERMS
    for i in range(len(data.counts)):
        most = max(most, TERMS + 2 * (data.offsets[i + 1] - data.offsets[i]))
    first = np.empty(most)
    second = np.empty((most, TERMS + 1))  # The last column is with the level itself.
    level = np.empty(most, np.uintp)
    by_prevalence = -1 / (1 - theta[-3])
    by_screen = (1 / theta[-2], -1 / (1 - theta[-2]), 1 / theta[-1], -1 / (1 - theta[-1]))

    for i in range(len(data.counts)):
        count = data.counts[i]
        if count == 0:
            continue
        risk = at.risk[i]
        for a in range(TERMS):
            first[a] = 0.0
            for b in range(TERMS):
                second[a, b] = 0.0
        used = TERMS
        for k in range(np.uintp(data.offsets[i]), np.uintp(data.offsets[i + 1])):
            posterior = at.weight[k] * (at.survival[k, 0] - at.survival[k, 1])
            by_miss, twice_miss = _error_derivatives(
                data.screens[k, 0], data.screens[k, 1], by_screen[0], by_screen[1]
            )
            by_alarm, twice_alarm = _error_derivatives(
                data.screens[k, 2], data.screens[k, 3], by_screen[2], by_screen[3]
            )
            first[MISS] += posterior * by_miss
            first[FALSE_ALARM] += posterior * by_alarm
            second[MISS, MISS] += posterior * twice_miss
            second[FALSE_ALARM, FALSE_ALARM] += posterior * twice_alarm
            second[FALSE_ALARM, MISS] += posterior * by_miss * by_alarm

            for side in range(2):
                end = data.ends[k, side]
                if end == BEFORE_ENTRY or end >= len(rank):
                    continue
                share = (1 - 2 * side) * at.weight[k] * at.survival[k, side]
                exposure = at.hazard[np.uintp(end)] * risk
                first[LOG_RISK] -= share * exposure
                first[PREVALENCE] += share * by_prevalence
                second[LOG_RISK, LOG_RISK] += share * exposure * (exposure - 1)
                second[PREVALENCE, LOG_RISK] -= share * exposure * by_prevalence
                second[MISS, LOG_RISK] -= share * exposure * by_miss
                second[FALSE_ALARM, LOG_RISK] -= share * exposure * by_alarm
                second[MISS, PREVALENCE] += share * by_prevalence * by_miss
                second[FALSE_ALARM, PREVALENCE] += share * by_prevalence * by_alarm

                if used == TERMS or level[used - 1] != np.uintp(rank[np.uintp(end)]):
                    level[used] = rank[np.uintp(end)]
                    first[used] = 0.0
                    for b in range(TERMS + 1):
                        second[used, b] = 0.0
                    used += 1
                n = np.uintp(used - 1)
                by_level = -share * risk
                first[n] += by_level
                second[n, LOG_RISK] += by_level * (1 - exposure)
                second[n, PREVALENCE] += by_level * by_prevalence
                second[n, MISS] += by_level * by_miss
                second[n, FALSE_ALARM] += by_level * by_alarm
                second[n, TERMS] -= by_level * risk

        # The information is the score's outer product, less those second derivatives.
        for b in range(slopes):
            rate[b] = data.covariates[i, b]
        for f in range(others):
            a = term[f]
            score[levels + f] += count * rate[f] * first[a]
            for g in range(f + 1):
                between = first[a] * first[term[g]] - second[a, term[g]]
                information[levels + f, levels + g] += count * rate[f] * rate[g] * between
            for v in range(np.uintp(TERMS), np.uintp(used)):
                between = first[a] * first[v] - second[v, a]
                information[levels + f, level[v]] += count * rate[f] * between
        for v in range(np.uintp(TERMS), np.uintp(used)):
            score[level[v]] += count * first[v]
            information[level[v], level[v]] -= count * second[v, TERMS]
            for w in range(np.uintp(TERMS), np.uintp(v + 1)):
                information[level[v], level[w]] += count * first[v] * first[w]

    for a in range(len(score)):
        for b in range(a):
            information[b, a] = information[a, b]
    return score, information


@kernel
def _error_derivatives(
    wrong: float, right: float, by_wrong: float, by_right: float
) -> tuple[float, float]:
    """Two derivatives of p^wrong (1 - p)^right over itself, which stay exact beside p = 0."""
    second = wrong * (wrong - 1) * by_wrong**2 + right * (right - 1) * by_right**2
    return wrong * by_wrong + right * by_right, second + 2 * wrong * right * by_wrong * by_right


@kernel
def steepest_cells(score: Array, jumps: Array) -> Array:
    """A mask of the cells that have a jump and, between each two, the one with most to gain."""
    chosen = jumps > 0
    best = -1
    for u in range(len(jumps) + 1):
        if u == len(jumps) or jumps[u] > 0:
            if best >= 0:
                chosen[best] = True
            best = -1
        elif score[u] > (1e-9 if best < 0 else score[best]):
            best = u
    return chosen
