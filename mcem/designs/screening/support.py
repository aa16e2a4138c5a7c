"""Exact maximisation by Newton steps on a changing support (after Wang 2007).

EM crawls, and can never revive a jump of 0. At the maximum, few cells have a jump. So each step
takes only those, and the likeliest ones to gain one.
"""

from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.bounds import Bounds
from ...engine.newton import (
    LEAST_DAMPING,
    MOST_DAMPING,
    MOST_STEPS,
    Expansion,
    Optimum,
    less_damping,
    more_damping,
    newton_step,
)
from ...intervals.surface import Penalty
from ...papers.witte_2017 import Histories, running_total
from .kernels import Evaluation, derivatives, evaluate, steepest_cells

FIRST_SUPPORT = 20
LEAP = 5.0
# The relative error of a log-likelihood.
ROUNDING = 1e-13


def expand(theta: Array, data: Histories, at: Evaluation, chosen: Array) -> Expansion:
    """The score and information of the parameters in the mask `chosen`."""
    cells = len(at.jump_score)
    rank = running_total(chosen[:cells])
    score, information = derivatives(theta, data, at, rank)
    levels = slice(rank[-1], None, -1)  # A jump raises the cumulative hazard at every later level.
    score[levels] = score[levels].cumsum()
    information[levels] = information[levels].cumsum(axis=0)
    information[:, levels] = information[:, levels].cumsum(axis=1)
    kept = 1 + np.concatenate([np.arange(rank[-1]), rank[-1] + np.flatnonzero(chosen[cells:])])
    return Expansion(at.log_likelihood, score[kept], information.take(kept, 0).take(kept, 1))


class _Penalised(NamedTuple):
    """The likelihood at a point, less any penalty, whose `slope` is in its function."""

    at: Evaluation
    objective: float
    slope: Array
    gradient: Array


def maximise(
    data: Histories,
    bounds: Bounds,
    theta: Array,
    tolerance: float,
    penalty: Penalty | None = None,
    steps: int = MOST_STEPS,
) -> Optimum:
    """Take Newton steps from a sparse `theta`, until less than `tolerance` is left to gain."""
    weight = penalty.weight if penalty else 0.0

    def penalised(point: Array) -> _Penalised:
        at = evaluate(point, data)
        if penalty is None:
            return _Penalised(at, at.log_likelihood, np.zeros(1), np.zeros((1, len(point))))
        value, gradient = penalty.function(point)
        distance = np.atleast_1d(value - penalty.target)
        objective = at.log_likelihood - weight * float(distance @ distance) / 2
        return _Penalised(at, objective, -weight * distance, np.atleast_2d(gradient))

    here = penalised(theta)
    cells = len(here.at.jump_score)
    damping = LEAST_DAMPING
    for _ in range(steps):
        chosen = bounds.free
        jump_score = here.at.jump_score + here.slope @ here.gradient[:, :cells]
        chosen[:cells] = steepest_cells(jump_score, theta[:cells])
        _, score, information = expand(theta, data, here.at, chosen)
        gradient = here.gradient[:, chosen]
        score += here.slope @ gradient
        information += weight * gradient.T @ gradient
        box = bounds.subset(chosen)
        while True:
            target = theta.copy()
            target[chosen], gain, damping = newton_step(
                theta[chosen], score, information, box, damping
            )
            if damping >= MOST_DAMPING or gain * (1 + 100 * damping) < tolerance:
                return Optimum(theta, here.objective, damping < MOST_DAMPING)
            there = penalised(target)
            if there.objective >= here.objective - ROUNDING * abs(here.objective):
                break
            damping = more_damping(damping)
        leap = _leap(theta, target, jump_score, gain, bounds)
        if leap is not None and (beyond := penalised(leap)).objective > there.objective:
            target = leap
            there = beyond
        theta = target
        here = there
        damping = less_damping(damping)
    return Optimum(theta, here.objective, False)


def _leap(
    theta: Array, target: Array, jump_score: Array, gain: float, bounds: Bounds
) -> Array | None:
    """A point beyond `target`, if all that is left to gain lies in one jump with no finite best.

    A curve that rises to 1 has such a jump. The log-likelihood then goes as -exp(-jump), so each
    Newton step adds only 1 to it.
    """
    steps = (target - theta)[: len(jump_score)]
    if not steps.size:
        return None
    cell = steps.argmax()
    if abs(steps[cell] - 1) > 0.1 or jump_score[cell] * steps[cell] / 2 < 0.9 * gain:
        return None
    leap = target.copy()
    leap[cell] = min(target[cell] + LEAP, bounds.upper[cell])
    return leap


def thinned(data: Histories, theta: Array) -> Array:
    """A few jumps that follow this curve, and that leave no subject impossible."""
    at = evaluate(theta, data)
    cells = len(at.jump_score)
    incidence = -np.expm1(-at.hazard[1:])
    quantiles = incidence[-1:] * np.linspace(0, 1, 2 * FIRST_SUPPORT + 1)[1::2]
    largest = np.maximum.reduceat(at.weight, data.offsets[:-1])
    start, stop = data.ends[at.weight == largest[data.subject]].clip(0).T
    closed = (start < stop) & (stop <= cells)
    needed = _covering_cells(start[closed], stop[closed])
    kept = np.union1d(np.searchsorted(incidence, quantiles), needed).astype(int)
    thin = theta.copy()
    thin[:cells] = 0
    thin[kept] = np.diff(np.r_[0, at.hazard[kept + 1]]).clip(1e-4, 2)
    return thin


def _covering_cells(starts: Array, stops: Array) -> list[int]:
    """The fewest cells that meet every interval."""
    latest_start = np.full(stops.max(initial=0) + 1, -1)
    np.maximum.at(latest_start, stops, starts)
    cells = []
    covered = 0
    for stop, start in enumerate(latest_start.tolist()):
        if start >= covered:
            cells.append(stop - 1)
            covered = stop
    return cells
