"""The compiled twin of the normal block, for one value per subject, with the class summed out.

One censored value has closed forms, so this takes no nodes. With z = (x - mean) / sd, a class's log
density is h(z) - log sd for an exact value, and h(z) = log Phi(∓z) for a censored one.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....studies.mixture.scales import ABSENT, EXACT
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


class Patterns(NamedTuple):
    """A study's arrays, and the positions of its parameters.

    Attributes
    ----------
    prepared, status, counts, truth, inside : (pattern,)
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
    status: Array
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
        prepared=np.array(record.scale.prepared(record.measured)[:, 0]),
        status=whole(record.status[:, 0]),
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
def _shape(z: float, status: int) -> tuple[float, float, float]:
    """h(z), and its first two derivatives."""
    if status == EXACT:
        return -z * z / 2 - LOG_ROOT_2PI, -z, -1.0
    limit = status * z
    log_density = -limit * limit / 2 - LOG_ROOT_2PI
    if limit < FAR:
        log_tail = math.log(math.erfc(limit / math.sqrt(2)) / 2)
    else:
        log_tail = log_density + math.log((1 - 1 / limit**2 + 3 / limit**4) / limit)
    hazard = math.exp(log_density - log_tail)
    return log_tail, -status * hazard, -hazard * (hazard - limit)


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
    second = np.zeros((2, 3, 3))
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
        status = data.status[n]
        exact = 1.0 if status == EXACT else 0.0
        u = data.prepared[n]
        x, slope, bend, jacobian = u, 0.0, 0.0, 0.0
        if own == 3:
            power = theta[data.own[0, 2]]
            x, slope, bend = _box_cox(u, power)
            x, slope, bend = x / data.log_sd, slope / data.log_sd, bend / data.log_sd
            jacobian = (power - 1) * u
        for d in range(2):
            z = (x - theta[data.own[d, 0]]) * unit[d]
            h, h1, h2 = (0.0, 0.0, 0.0) if status == ABSENT else _shape(z, status)
            joint[d] = h + exact * (jacobian - theta[data.own[d, 1]] - data.log_spread)
            by_power = slope * unit[d]
            first[d, 0] = -h1 * unit[d]
            first[d, 1] = -h1 * z - exact
            first[d, 2] = h1 * by_power + exact * u
            second[d, 0, 0] = h2 * unit[d] ** 2
            second[d, 0, 1] = second[d, 1, 0] = (h2 * z + h1) * unit[d]
            second[d, 1, 1] = (h2 * z + h1) * z
            second[d, 0, 2] = second[d, 2, 0] = -h2 * unit[d] * by_power
            second[d, 1, 2] = second[d, 2, 1] = -(h2 * z + h1) * by_power
            second[d, 2, 2] = h2 * by_power**2 + h1 * bend * unit[d]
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
                    information[data.own[d, a], data.own[d, b]] -= members * second[d, a, b]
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
