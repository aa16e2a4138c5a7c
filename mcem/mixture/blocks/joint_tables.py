"""The bounds on covariances: no cell of the tests' joint table may have a negative chance.

Every Newton step meets these constraints, several times, so their loops are compiled.
"""

from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.compiled import kernel

# A cell keeps this share of the chance that it would have under independence.
LEAST_SHARE = 1e-8


class JointTable(NamedTuple):
    """The joint results of some linked tests, within one class and one group.

    Attributes
    ----------
    positions, test, design : (own,)
    is_logit : (test,)
        How theta gives the tests' accuracies there, as in `accuracy.Predictors`.
    covariances : (pair,)
        Their positions in theta.
    signs : (cell, test)
        1 where the test is right, and -1 where it is wrong.
    in_pair, scales : (pair, test)
        Masks of each pair's own tests, and of the tests whose chances multiply its covariance.
    edge
        How far inside 0 and 1 an accuracy stays.
    """

    positions: Array
    test: Array
    design: Array
    is_logit: Array
    covariances: Array
    signs: Array
    in_pair: Array
    scales: Array
    edge: float


@kernel
def _cells(table: JointTable, theta: Array) -> tuple[Array, Array, Array, Array]:
    """What the cells' chances are made of.

    Returns
    -------
    accuracy : (test,)
    margins : (cell, test)
        Each test's chance of its result in each cell.
    independent : (cell,)
        Their product.
    per_covariance : (cell, pair)
        What a unit of each covariance adds to each cell.
    """
    cells, tests = table.signs.shape
    accuracy = np.zeros(tests)
    for j in range(len(table.positions)):
        accuracy[table.test[j]] += table.design[j] * theta[table.positions[j]]
    for k in range(tests):
        if table.is_logit[k]:
            accuracy[k] = min(max(1 / (1 + np.exp(-accuracy[k])), table.edge), 1 - table.edge)

    margins = np.empty((cells, tests))
    independent = np.ones(cells)
    per_covariance = np.ones((cells, len(table.covariances)))
    for c in range(cells):
        for k in range(tests):
            margins[c, k] = accuracy[k] if table.signs[c, k] > 0 else 1 - accuracy[k]
            independent[c] *= margins[c, k]
            for p in range(len(table.covariances)):
                of_other = margins[c, k] if table.scales[p, k] else 0.5
                per_covariance[c, p] *= table.signs[c, k] if table.in_pair[p, k] else of_other
    return accuracy, margins, independent, per_covariance


@kernel
def _chances(table: JointTable, theta: Array) -> tuple[Array, Array]:
    accuracy, margins, independent, per_covariance = _cells(table, theta)
    chances = np.empty(len(margins))
    jacobian = np.zeros((len(margins), len(theta)))
    for c in range(len(margins)):
        chances[c] = (1 - LEAST_SHARE) * independent[c]
        for j in range(len(table.positions)):
            k = table.test[j]
            with_test = chances[c]  # The terms of which this test's chance is a factor.
            for p in range(len(table.covariances)):
                if table.scales[p, k]:
                    with_test += per_covariance[c, p] * theta[table.covariances[p]]
            by_accuracy = with_test * table.signs[c, k] / margins[c, k]
            slope = accuracy[k] * (1 - accuracy[k]) if table.is_logit[k] else 1.0
            jacobian[c, table.positions[j]] = by_accuracy * slope * table.design[j]
        for p in range(len(table.covariances)):
            chances[c] += per_covariance[c, p] * theta[table.covariances[p]]
            jacobian[c, table.covariances[p]] = per_covariance[c, p]
    return chances, jacobian


@kernel
def _shrink(table: JointTable, theta: Array) -> None:
    _, margins, independent, per_covariance = _cells(table, theta)
    cells, tests = margins.shape
    # Each pair first, in its own table of four cells, so that a test at 0 or 1 costs only its own
    # pairs their covariance.
    for p in range(len(table.covariances)):
        most_lost = 1.0
        for c in range(cells):
            lost = -theta[table.covariances[p]]
            for k in range(tests):
                if table.in_pair[p, k]:
                    lost *= table.signs[c, k] / margins[c, k]
            most_lost = max(most_lost, lost)
        theta[table.covariances[p]] /= most_lost

    most_lost = 1.0  # The share of a cell's chance that all the covariances take away.
    for c in range(cells):
        lost = 0.0
        for p in range(len(table.covariances)):
            lost -= per_covariance[c, p] * theta[table.covariances[p]]
        most_lost = max(most_lost, lost / independent[c] / (1 - LEAST_SHARE))
    for p in range(len(table.covariances)):
        theta[table.covariances[p]] /= most_lost


def cell_chances(tables: list[JointTable], theta: Array) -> tuple[Array, Array]:
    """The chance (cell,) of every cell of each table, and its Jacobian (cell, parameter)."""
    chances, jacobians = zip(*(_chances(table, theta) for table in tables), strict=True)
    return np.concatenate(chances), np.concatenate(jacobians)


def shrunk(tables: list[JointTable], theta: Array) -> Array:
    """Shrink each table's covariances in turn, until none of its cells has a negative chance."""
    theta = theta.copy()
    for table in tables:
        _shrink(table, theta)
    return theta
