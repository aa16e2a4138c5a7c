"""One class's multivariate normal: its density, and its complete-data score and information.

Rows that have the same values exact, censored and absent form a group. An absent value needs no
integral, since the others are normal without it. The parameters are in the order of `Normal`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from ....studies.mixture.scales import ABSENT, EXACT
from ....studies.mixture.structure import NormalValues
from ....studies.study import Array
from .censoring import beyond_limits

_NODES, _WEIGHTS = leggauss(16)
UNIT_NODES = (_NODES + 1) / 2
UNIT_WEIGHTS = _WEIGHTS / 2


class Normal(NamedTuple):
    """One class's parameters on the standardised scale, or their positions in theta.

    Attributes
    ----------
    mean, log_sd : (value,)
    correlation : (pair,)
    power : (value,)
        Empty, but for Box-Cox.
    """

    mean: Array
    log_sd: Array
    correlation: Array
    power: Array


class Group(NamedTuple):
    """Distinct rows of values that have one `status` (value,).

    Attributes
    ----------
    rows
        Their place among all the distinct rows.
    prepared : (value, row)
    log_sd : (value, 1)
        For Box-Cox, the SD of the logarithms, by which the transformed values are standardised.
    constant
        The part of each row's log density that no parameter moves.
    """

    rows: slice
    status: Array
    prepared: Array
    log_sd: Array
    constant: float


class Completed(NamedTuple):
    """A group within one class, with its censored values filled in at each node.

    Attributes
    ----------
    log_density : (row,)
        Of what was observed.
    residuals : (value, row, node)
        From the class's mean; 0 where a value is absent.
    weights : (row, node)
    precision : (value, value)
        The inverse covariance of the values that are present; 0 for the others.
    slopes : (2, value, row)
        The first and second derivatives of the values by their Box-Cox powers.
    """

    log_density: Array
    residuals: Array
    weights: Array
    precision: Array
    slopes: Array


def groups_of(record: NormalValues, first: Array) -> list[Group]:
    """The groups of the patterns `first`, which are sorted by their status."""
    scale = record.scale
    status = record.status[first]
    prepared = np.where(status == ABSENT, 0, scale.prepared(record.measured[first])).T
    log_sd = (scale.spread / scale.geometric_mean)[:, None]
    starts = np.flatnonzero(np.r_[True, (status[1:] != status[:-1]).any(axis=1)]).tolist()
    groups = []
    for rows in map(slice, starts, [*starts[1:], len(first)]):
        kind = status[rows.start]
        constant = -float(np.log(np.sqrt(2 * np.pi) * scale.spread[kind == EXACT]).sum())
        groups.append(Group(rows, kind, np.ascontiguousarray(prepared[:, rows]), log_sd, constant))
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


def transformed(group: Group, power: Array) -> tuple[Array, Array]:
    """The standardised values (value, row), and their `slopes`.

    With u = log(y / g), (exp(power u) - 1) / power is the integral of u exp(power u t) over t from
    0 to 1. That form and its derivatives stay accurate at a power of 0.
    """
    if not len(power):
        return group.prepared, np.empty((2, 0, group.prepared.shape[1]))
    u = group.prepared
    growth = np.exp((power[:, None] * u)[..., None] * UNIT_NODES)
    value, *slopes = (u ** (n + 1) * (growth @ (UNIT_WEIGHTS * UNIT_NODES**n)) for n in range(3))
    return value / group.log_sd, np.array(slopes) / group.log_sd


def complete(group: Group, normal: Normal) -> Completed:
    """The density of a group's rows in one class, and what their censored values may have been."""
    covariance = covariance_of(normal)
    values, slopes = transformed(group, normal.power)
    present = group.status != ABSENT
    exact = group.status == EXACT
    censored = present & ~exact
    residuals = (values - normal.mean[:, None]) * present[:, None]

    of_exact, log_determinant = _precision(covariance, exact)
    squares = (np.dot(of_exact, residuals) * residuals).sum(axis=0)
    log_density = group.constant - (log_determinant + squares) / 2
    if len(normal.power):  # The Jacobian, which is 1 over all the rows of the study itself.
        log_density += (exact * (normal.power - 1)) @ group.prepared
    if not censored.any():
        weights = np.ones((len(log_density), 1))
        return Completed(log_density, residuals[..., None], weights, of_exact, slopes)

    regression = covariance[censored] @ of_exact
    expected = regression @ residuals
    left = (covariance[censored] - regression @ covariance)[:, censored]
    side = group.status[censored, None]
    log_chance, excess, weights = beyond_limits(
        side * (residuals[censored] - expected), left * side * side.T
    )
    filled = residuals[..., None].repeat(weights.shape[1], axis=2)
    filled[censored] = expected[..., None] + side[..., None] * excess
    precision = _precision(covariance, present)[0]
    return Completed(log_density + log_chance, filled, weights, precision, slopes)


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
    if completed.slopes.size:
        jacobian = group.prepared * (group.status == EXACT)[:, None]
        parts.append(jacobian[..., None] - parts[0] * completed.slopes[0][..., None])
    return np.concatenate(parts)


def information(completed: Completed, weights: Array, spreads: tuple[Array, Array]) -> Array:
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
    if not completed.slopes.size:
        return matrix

    slope, bend = completed.slopes
    by_row = weighted.reshape(completed.residuals.shape).sum(axis=2)
    weighted_slope = slope * weights.sum(axis=1)
    with_mean = -weighted_slope.sum(axis=1)[:, None] * precision
    with_spread = -np.einsum("jab,ab->aj", relative, slope @ by_row.T)
    of_power = precision * (weighted_slope @ slope.T) + np.diag((bend * by_row).sum(axis=1))
    return _bordered(matrix, np.hstack([with_mean, with_spread]), of_power)


def _bordered(matrix: Array, edge: Array, corner: Array) -> Array:
    return np.vstack([np.hstack([matrix, edge.T]), np.hstack([edge, corner])])
