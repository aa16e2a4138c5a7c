"""The compiled twin of the normal block, for one value per subject, with the class summed out.

One interval has closed forms, so this takes no nodes. With z = (x - mean) / sd, a class's log
density is log phi(z) - log sd for an exact value, and else log(Phi(upper z) - Phi(lower z)).
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....studies.mixture.structure import NormalValues, Structure
from ....studies.study import MISSING, Array, collapse
from ...engine.compiled import inlined_in_kernels, kernel
from ...engine.newton import Expansion
from ...engine.steps import remember_latest
from ..layout import Layout
from ..part import Factor, Twin
from .normal_density import Normal

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
# Beyond this, a normal's tail comes from its asymptotic series.
FAR = 25.0
# 1 / sd, and the first two derivatives of z by the Box-Cox power.
Moves = tuple[float, float, float]


class Patterns(NamedTuple):
    """A study's arrays, and the positions of its parameters.

    Attributes
    ----------
    prepared : (pattern, lower and upper)
    counts, truth, inside : (pattern,)
    row : (pattern,)
        Its row of the other blocks' results.
    basis : (pattern, coefficient)
    coefficients
        Their positions.
    own : (class, 2 or 3)
        The positions of each class's mean and log SD, and of any power.
    log_spread, log_sd
        As in `Scale` and `Group`.
    """

    prepared: Array
    counts: Array
    truth: Array
    inside: Array
    row: Array
    basis: Array
    coefficients: Array
    own: Array
    log_spread: float
    log_sd: float


def twin(
    record: NormalValues,
    positions: list[Normal],
    structure: Structure,
    layout: Layout,
    others: list[Factor],
) -> Twin:
    """The kernel, bound to a study's data. The `others` blocks work out their own densities."""
    classes = structure.classes
    first, row = np.zeros(1, dtype=int), np.zeros(len(structure.counts), dtype=int)
    if others:
        keys = np.column_stack([other.rows.row for other in others])
        first, row, _ = collapse(keys, structure.counts)
    # A model with one class is one with two, whose every subject is known to be in the first.
    truth = classes.known if classes.count > 1 else np.zeros_like(classes.known)
    own = [np.concatenate(of_class) for of_class in (positions[0], positions[-1])]
    whole = partial(np.array, dtype=np.int64, order="C")  # Every study then compiles alike.
    data = Patterns(
        prepared=np.hstack([record.scale.prepared(end) for end in (record.lower, record.upper)]),
        counts=np.array(structure.counts, dtype=float),
        truth=whole(truth),
        inside=1.0 * ~classes.outside * (classes.count > 1),
        row=whole(row),
        basis=np.array(classes.basis, order="C"),
        coefficients=whole(layout.positions[classes.parameter]),
        own=whole(own),
        log_spread=float(np.log(record.scale.spread[0])),
        log_sd=float(record.scale.spread[0] / record.scale.geometric_mean[0]),
    )
    of_others = [(other, other.rows.row[first]) for other in others]

    def expand(theta: Array) -> Expansion:
        log_others = np.zeros((2, len(first)))
        scores = np.zeros((2, len(first), len(theta)))
        parts = []
        for other, rows in of_others:
            for state in range(classes.count):
                density = other.density(theta, state)
                derivatives = density.derivatives()
                log_others[state] += density.log[rows]
                scores[state][:, derivatives.positions] = derivatives.scores.T[rows]
                parts.append((state, rows, derivatives))
        total, score, information, in_class = _expand(np.array(theta), data, log_others, scores)
        for state, rows, (places, _, information_of) in parts:
            information[places[:, None], places] += information_of(
                np.bincount(rows, in_class[state])
            )
        return Expansion(total, score, information)

    return Twin(remember_latest(expand))


@inlined_in_kernels
def _box_cox(u: float, power: float) -> tuple[float, float, float]:
    """(exp(power u) - 1) / power, and its first two derivatives by the power."""
    t = power * u
    if abs(t) < 0.01:
        value = 1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120)))
        slope = 1 / 2 + t * (1 / 3 + t * (1 / 8 + t / 30))
        bend = 1 / 3 + t * (1 / 4 + t / 10)
    else:
        growth = math.exp(t)
        value = math.expm1(t) / t
        slope = (growth - value) / t
        bend = (growth - 2 * slope) / t
    return u * value, u**2 * slope, u**3 * bend


@inlined_in_kernels
def _log_tail(z: float) -> float:
    """The log of the chance that a standard normal exceeds z."""
    if z < FAR:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -z * z / 2 - LOG_ROOT_2PI + math.log((1 - 1 / z**2 + 3 / z**4) / z)


@inlined_in_kernels
def _log_between(lower: float, upper: float) -> float:
    """The log of a standard normal's chance of an interval, from the tail that it lies in."""
    near, far = (-upper, -lower) if -lower > upper else (lower, upper)
    log_tail = _log_tail(near)
    return log_tail + math.log(max(-math.expm1(_log_tail(far) - log_tail), 1e-300))


@inlined_in_kernels
def _add_end(
    first: Array, second: Array, d: int, z: float, by_z: tuple[float, float], moves: Moves
) -> None:
    """The chain rule, from two derivatives `by_z` to those by class d's mean, log SD and power."""
    h1, h2 = by_z
    unit, by_power, bend = moves
    first[d, 0] -= h1 * unit
    first[d, 1] -= h1 * z
    first[d, 2] += h1 * by_power
    second[d, 0, 0] += h2 * unit**2
    second[d, 0, 1] += (h2 * z + h1) * unit
    second[d, 1, 1] += (h2 * z + h1) * z
    second[d, 0, 2] -= h2 * unit * by_power
    second[d, 1, 2] -= (h2 * z + h1) * by_power
    second[d, 2, 2] += h2 * by_power**2 + h1 * bend


@kernel
def _expand(
    theta: Array, data: Patterns, log_others: Array, other_scores: Array
) -> tuple[float, Array, Array, Array]:
    """Louis's formula over the class.

    Parameters
    ----------
    log_others : (class, row)
    other_scores : (class, row, parameter)
        The other blocks' log density and its scores.

    Returns
    -------
    log_likelihood, score
    information : (parameter, parameter)
        The observed information, but for the other blocks' complete information.
    in_class : (class, row)
        The expected subjects, which that needs.
    """
    size = len(theta)
    own = data.own.shape[1]
    terms = data.basis.shape[1]
    total = 0.0
    score = np.zeros(size)
    information = np.zeros((size, size))
    contrast = np.zeros(size)
    joint = np.zeros(2)
    first = np.zeros((2, 3))
    second = np.zeros((2, 3, 3))  # Only the upper triangle is used.
    ends = np.zeros((2, 3))  # Each transformed end, and its derivatives by the power.
    unit = np.empty(2)
    in_class = np.zeros(log_others.shape)
    for d in range(2):
        unit[d] = math.exp(-theta[data.own[d, 1]])
    latest = math.nan
    risk = log_healthy = 0.0

    for n in range(len(data.counts)):
        count = data.counts[n]
        if count == 0:
            continue
        exact = data.prepared[n, 0] == data.prepared[n, 1]
        power = theta[data.own[0, own - 1]]
        for end in range(1 if exact else 2):
            u = data.prepared[n, end]
            ends[end, 0] = u
            if own == 3 and math.isfinite(u):
                for order, term in enumerate(_box_cox(u, power)):
                    ends[end, order] = term / data.log_sd
        for d in range(2):
            for a in range(3):
                first[d, a] = second[d, a, 0] = second[d, a, 1] = second[d, a, 2] = 0.0
            mean = theta[data.own[d, 0]]
            z = (ends[0, 0] - mean) * unit[d]
            if exact:
                joint[d] = -z * z / 2 - LOG_ROOT_2PI - theta[data.own[d, 1]] - data.log_spread
                moves = unit[d], ends[0, 1] * unit[d], ends[0, 2] * unit[d]
                _add_end(first, second, d, z, (-z, -1.0), moves)
                first[d, 1] -= 1
                if own == 3:  # The Jacobian.
                    joint[d] += (power - 1) * u
                    first[d, 2] += u
            else:
                joint[d] = _log_between(z, (ends[1, 0] - mean) * unit[d])
                # The chance's derivatives over the chance, and then those of its logarithm.
                for end in range(2):
                    z = (ends[end, 0] - mean) * unit[d]
                    if math.isfinite(z):
                        h1 = (2 * end - 1) * math.exp(-z * z / 2 - LOG_ROOT_2PI - joint[d])
                        moves = unit[d], ends[end, 1] * unit[d], ends[end, 2] * unit[d]
                        _add_end(first, second, d, z, (h1, -z * h1), moves)
                for a in range(own):
                    for b in range(a, own):
                        second[d, a, b] -= first[d, a] * first[d, b]
            joint[d] += log_others[d, data.row[n]]

        log_odds = 0.0
        for j in range(terms):
            log_odds += data.basis[n, j] * theta[data.coefficients[j]]
        if log_odds != latest:
            latest = log_odds
            log_healthy = -max(log_odds, 0) - math.log1p(math.exp(-abs(log_odds)))
            risk = math.exp(log_odds + log_healthy)
        inside = data.inside[n]
        joint[0] += inside * log_healthy
        joint[1] += inside * (log_healthy + log_odds)
        if data.truth[n] == MISSING:
            lesser = math.exp(-abs(joint[1] - joint[0]))
            total += count * (max(joint[0], joint[1]) + math.log(1 + lesser))
            diseased = (1.0 if joint[1] > joint[0] else lesser) / (1 + lesser)
        else:
            total += count * joint[data.truth[n]]
            diseased = float(data.truth[n])

        row = data.row[n]
        for j in range(size):
            contrast[j] = other_scores[1, row, j] - other_scores[0, row, j]
        for d in range(2):
            members = count * (diseased if d else 1 - diseased)
            sign = 2.0 * d - 1
            for a in range(own):
                score[data.own[d, a]] += members * first[d, a]
                contrast[data.own[d, a]] += sign * first[d, a]
                for b in range(own):
                    information[data.own[d, a], data.own[d, b]] -= (
                        members * second[d, min(a, b), max(a, b)]
                    )
            in_class[d, row] += members
        for a in range(terms):
            at = data.coefficients[a]
            weight = count * inside * data.basis[n, a]
            score[at] += weight * (diseased - risk)
            contrast[at] = data.basis[n, a]
            for b in range(terms):
                information[at, data.coefficients[b]] += (
                    weight * risk * (1 - risk) * data.basis[n, b]
                )
        doubt = count * diseased * (1 - diseased)
        for a in range(size):
            for b in range(size):
                information[a, b] -= doubt * contrast[a] * contrast[b]
    for d in range(2):
        for row in range(in_class.shape[1]):
            for j in range(size):
                score[j] += in_class[d, row] * other_scores[d, row, j]
    return total, score, information, in_class
