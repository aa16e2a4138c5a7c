"""One class's multivariate normal: its density, and its complete-data score and information.

Each value lies in an interval, which is a point if it is exact. Rows whose intervals are of the
same kinds form a group. An absent value needs no integral, since the others are normal without it.
The parameters are in the order of `Normal`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from ....studies.mixture.structure import NormalValues
from ....studies.study import Array
from .censoring import within_intervals

_NODES, _WEIGHTS = leggauss(16)
UNIT_NODES = (_NODES + 1) / 2
UNIT_WEIGHTS = _WEIGHTS / 2
# The kinds of interval: a point, a step, all beyond a limit, and the whole line.
EXACT, CLOSED, OPEN, ABSENT = range(4)


class Normal(NamedTuple):
    """One class's parameters on the standardised scale, or their positions in theta.

    Attributes
    ----------
    mean, log_sd : (value,)
    correlation : (pair,)
    power : (value with a Box-Cox power,)
    """

    mean: Array
    log_sd: Array
    correlation: Array
    power: Array


class Group(NamedTuple):
    """Distinct rows whose values' intervals are of the same `kinds` (value,).

    Attributes
    ----------
    rows
        Their place among all the distinct rows.
    prepared : (lower and upper, value, row)
        The ends of the intervals. An open end is given as the other one, or else as 0.
    openings : (lower and upper, value, row)
        Infinite at an open end, and else 0.
    powered
        The values that have a Box-Cox power.
    log_sd : (such a value, 1)
        The SD of its logarithms, by which the transformed values are standardised.
    constant
        The part of each row's log density that no parameter moves.
    """

    rows: slice
    kinds: Array
    prepared: Array
    openings: Array
    powered: list[int]
    log_sd: Array
    constant: float


class Completed(NamedTuple):
    """A group within one class, with its inexact values filled in at each node.

    Attributes
    ----------
    log_density : (row,)
        Of what was observed.
    residuals : (value, row, node)
        From the class's mean; 0 where a value is absent.
    weights : (row, node)
    precision : (value, value)
        The inverse covariance of the values that are present; 0 for the others.
    ends : (3, lower and upper, value with a power, row)
        As from `box_cox`.
    along : (value with a power, row, node)
        How far along a closed interval each node lies, from 0 to 1. The missing datum is that
        share, or else the distance from an open interval's end, since neither range depends on the
        power.
    """

    log_density: Array
    residuals: Array
    weights: Array
    precision: Array
    ends: Array
    along: Array

    def at_nodes(self, of_ends: Array) -> Array:
        """What moves the ends (lower and upper, value, row) moves the nodes (value, row, node)."""
        lower, upper = of_ends[..., None]
        return np.asarray(lower + self.along * (upper - lower))


def kinds_of(record: NormalValues) -> Array:
    """The kind (pattern, value) of each interval."""
    open_ends = 1 * np.isinf(record.lower) + np.isinf(record.upper)
    return np.where(record.lower == record.upper, EXACT, CLOSED + open_ends)


def groups_of(record: NormalValues, first: Array) -> list[Group]:
    """The groups of the patterns `first`, which are sorted by their kinds."""
    scale = record.scale
    kinds = kinds_of(record)[first]
    ends = scale.prepared(np.array([record.lower[first], record.upper[first]])).transpose(0, 2, 1)
    openings = np.where(np.isinf(ends), ends, 0)
    prepared = np.nan_to_num(np.where(np.isinf(ends), ends[::-1], ends), posinf=0, neginf=0)
    log_sd = (scale.spread / scale.geometric_mean)[scale.powered, None]
    starts = np.flatnonzero(np.r_[True, (kinds[1:] != kinds[:-1]).any(axis=1)]).tolist()
    groups = []
    for rows in map(slice, starts, [*starts[1:], len(first)]):
        own = kinds[rows.start]
        constant = -float(np.log(np.sqrt(2 * np.pi) * scale.spread[own == EXACT]).sum())
        arrays = prepared[..., rows].copy(), openings[..., rows].copy()
        groups.append(Group(rows, own, *arrays, scale.powered, log_sd, constant))
    return groups


@cache
def pairs_of(values: int) -> tuple[Array, ...]:
    """The first and the second value of each pair."""
    return np.triu_indices(values, 1)


def covariance_of(normal: Normal) -> Array:
    """The covariance matrix (value, value)."""
    sd = np.exp(normal.log_sd)
    correlation = np.zeros((len(sd), len(sd)))
    correlation[pairs_of(len(sd))] = normal.correlation
    return np.asarray((np.eye(len(sd)) + correlation + correlation.T) * np.outer(sd, sd))


def box_cox(group: Group, power: Array) -> Array:
    """The standardised ends of the values that have a power, and two derivatives by that power.

    With u = log(y / g), (exp(power u) - 1) / power is the integral of u exp(power u t) over t from
    0 to 1. That form and its derivatives stay accurate at a power of 0.

    Returns
    -------
    (3, lower and upper, value with a power, row)
    """
    u = group.prepared[:, group.powered]
    if not len(power):
        return np.empty((3, *u.shape))
    if (group.kinds != CLOSED).all():  # The two ends are then the same.
        u = u[:1]
    growth = np.exp((power[:, None] * u)[..., None] * UNIT_NODES)
    ends = np.array([u ** (n + 1) * (growth @ (UNIT_WEIGHTS * UNIT_NODES**n)) for n in range(3)])
    return np.asarray(ends[:, [0, -1]] / group.log_sd)


def complete(group: Group, normal: Normal) -> Completed:
    """The density of a group's rows in one class, and what their inexact values may have been."""
    covariance = covariance_of(normal)
    powered = group.powered
    present = group.kinds != ABSENT
    exact = group.kinds == EXACT
    inexact = present & ~exact
    transformed = box_cox(group, normal.power)
    ends = group.prepared.copy()
    ends[:, powered] = transformed[0]
    ends = (ends - normal.mean[:, None]) * present[:, None]
    residuals = ends[0]

    of_exact, log_determinant = _precision(covariance, exact)
    squares = (np.dot(of_exact, residuals) * residuals).sum(axis=0)
    log_density = group.constant - (log_determinant + squares) / 2
    if powered:  # The Jacobian, which is 1 over all the rows of a study of exact values.
        log_density += (exact[powered] * (normal.power - 1)) @ group.prepared[0, powered]
    if not inexact.any():
        weights = np.ones((len(log_density), 1))
        along = np.zeros((len(powered), *weights.shape))
        return Completed(log_density, residuals[..., None], weights, of_exact, transformed, along)

    regression = covariance[inexact] @ of_exact
    expected = regression @ residuals
    left = (covariance[inexact] - regression @ covariance)[:, inexact]
    intervals = (ends + group.openings)[:, inexact] - expected
    log_chance, deviations, weights = within_intervals(intervals, left)
    filled = residuals[..., None].repeat(weights.shape[1], axis=2)
    filled[inexact] = expected[..., None] + deviations
    along = (filled[powered] - residuals[powered, :, None]) / _widths(group, transformed)[..., None]
    precision = _precision(covariance, present)[0]
    return Completed(log_density + log_chance, filled, weights, precision, transformed, along)


def _widths(group: Group, transformed: Array) -> Array:
    """Those (value with a power, row) of closed intervals, and infinity for the rest."""
    lower, upper = transformed[0]
    return np.where(group.kinds[group.powered, None] == CLOSED, upper - lower, np.inf)


def _width_slopes(group: Group, completed: Completed) -> tuple[Array, Array]:
    """Two derivatives (value with a power, row) of a closed interval's log width by its power."""
    _, first, second = np.diff(completed.ends, axis=1)[:, 0] / _widths(group, completed.ends)
    return first, second - first**2


def _precision(covariance: Array, chosen: Array) -> tuple[Array, float]:
    """The inverse of the `chosen` values' covariance, padded with 0, and its log determinant."""
    both = np.outer(chosen, chosen)
    root = np.linalg.cholesky(np.where(both, covariance, np.eye(len(chosen))))
    inverse = np.linalg.inv(root)
    return both * (inverse.T @ inverse), 2 * float(np.log(root.diagonal()).sum())


def covariance_slopes(normal: Normal) -> tuple[Array, Array]:
    """The derivatives of the covariance matrix by each log SD, and then each correlation.

    Returns
    -------
    first : (parameter, value, value)
    second : (parameter, parameter, value, value)
    """
    count = len(normal.mean)
    unit = np.eye(count)
    sd = np.exp(normal.log_sd)
    # How often each SD occurs in each entry.
    occurs = unit[:, :, None] + unit[:, None, :]
    one, other = pairs_of(count)
    entry = unit[one][:, :, None] * unit[other][:, None, :]
    by_correlation = (entry + entry.transpose(0, 2, 1)) * np.outer(sd, sd)
    first = np.concatenate([occurs * covariance_of(normal), by_correlation])
    second = np.zeros((len(first), *first.shape))
    second[:count] = occurs[:, None] * first
    second[:, :count] = second[:count].transpose(1, 0, 2, 3).copy()
    return first, second


def scores(group: Group, completed: Completed, by_spread: Array) -> Array:
    """The complete-data score (parameter, row, node). `by_spread` is from `covariance_slopes`."""
    count, *shape = completed.residuals.shape
    pull = np.dot(completed.precision, completed.residuals.reshape(count, -1))
    products = (pull[:, None] * pull).reshape(count**2, -1) - completed.precision.reshape(-1, 1)
    of_spread = np.dot(by_spread.reshape(-1, count**2) / 2, products)
    parts = [pull.reshape(-1, *shape), of_spread.reshape(-1, *shape)]
    if powered := group.powered:
        # A share of an interval has the interval's width as its Jacobian.
        jacobian = group.prepared[0, powered] * (group.kinds[powered, None] == EXACT)
        jacobian += _width_slopes(group, completed)[0]
        slope = completed.at_nodes(completed.ends[1])
        parts.append(jacobian[..., None] - parts[0][powered] * slope)
    return np.concatenate(parts)


def information(
    group: Group, completed: Completed, weights: Array, spreads: tuple[Array, Array]
) -> Array:
    """Minus the complete-data Hessian (parameter, parameter), under `weights` (row, node)."""
    first, second = spreads
    precision = completed.precision
    count = len(precision)
    pull = np.dot(precision, completed.residuals.reshape(count, -1))
    weighted = pull * weights.ravel()
    size = weights.sum()
    outer = weighted @ pull.T
    relative = precision @ first

    of_spread = np.einsum("jab,kbc,ca->jk", first, relative, outer)
    of_spread -= size * np.einsum("jab,kba->jk", relative, relative) / 2
    of_spread -= np.einsum("jkab,ab->jk", second, outer - size * precision) / 2
    mixed = relative @ weighted.sum(axis=1)
    matrix = _bordered(size * precision, mixed, of_spread)
    if not (powered := group.powered):
        return matrix

    slope, bend = (completed.at_nodes(of).reshape(len(powered), -1) for of in completed.ends[1:])
    weighted_slope = slope * weights.ravel()
    with_mean = -weighted_slope.sum(axis=1)[:, None] * precision[powered]
    with_spread = -np.einsum("jab,ab->aj", relative[:, powered], slope @ weighted.T)
    of_widths = _width_slopes(group, completed)[1] @ weights.sum(axis=1)
    of_power = precision[np.ix_(powered, powered)] * (weighted_slope @ slope.T)
    of_power += np.diag((bend * weighted[powered]).sum(axis=1) - of_widths)
    return _bordered(matrix, np.hstack([with_mean, with_spread]), of_power)


def _bordered(matrix: Array, edge: Array, corner: Array) -> Array:
    return np.vstack([np.hstack([matrix, edge.T]), np.hstack([edge, corner])])
