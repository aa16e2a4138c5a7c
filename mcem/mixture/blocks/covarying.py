"""Binary tests that are linked by covariances (Vacek 1985).

A covariance is added to the chance that its two tests agree, and taken from the chance that they
differ. No cell of a joint table may have a negative chance, and that bounds the covariances.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ....studies.mixture.dependence import Sets
from ....studies.mixture.structure import Covarying, Structure
from ....studies.study import Array
from ...engine.bounds import Constraints
from ..accuracy import BinaryTests, Chance, positions_of
from ..layout import Layout, Parameter, uniform
from ..part import Density

# A cell keeps this share of the chance that it would have under independence.
LEAST_SHARE = 1e-8


class CovaryingTests(BinaryTests):
    """One group of tests that are linked, directly or through others.

    Attributes
    ----------
    pairs
        Its pairs, by their tests' places in this block.
    covariances
        Their positions in theta, for each class in which they covary.
    """

    def __init__(self, record: Covarying, structure: Structure, layout: Layout) -> None:
        super().__init__(record.tests, structure, layout)
        shape = len(record.states), len(record.pairs)
        size = shape[0] * shape[1]
        covariance = Parameter(
            name="covariance",
            size=size,
            lower=-0.25,
            upper=0.25,
            max_step=0.03,
            value=lambda entries: entries.reshape(*entries.shape[:-1], *shape),
            start=uniform(0, 0.03, size, central=0.0),
        )
        positions = dict(zip(record.states, layout.add(covariance).reshape(shape), strict=True))
        self.covariances = {state: of_class[record.own] for state, of_class in positions.items()}
        self.pairs = tuple(tuple(map(self.tests.index, record.pairs[n])) for n in record.own)
        layout.constraints.append(_constraints(record, layout, positions))

    def density(self, theta: Array, state: int) -> Density:
        accuracy = self.accuracy(theta, state)
        positions = self.covariances.get(state, np.empty(0, dtype=int))
        pairs = self.pairs if state in self.covariances else ()
        right, wrong = self.right[state], self.right[1 - state]
        chance = with_covariances(right, wrong, accuracy, pairs, theta[positions])
        return self.by_chain_rule(chance, accuracy, state, positions)


block = CovaryingTests


def with_covariances(
    right: Array, wrong: Array, accuracy: Array, pairs: Sets, covariance: Array
) -> Chance:
    """P(results | class), in units of the chance that they would have under independence.

    Parameters
    ----------
    right, wrong : (row, test)
        How many of a test's results agree with the class, and how many do not.
    accuracy : (row, test), or (1, test) if it is the same for all
    covariance : (pair,)
    """
    rows, tests = right.shape
    size = tests + len(pairs)
    diagonal = np.arange(size)
    # The first two derivatives of the log chance under independence.
    slope = np.zeros((rows, size))
    slope[:, :tests] = right / accuracy - wrong / (1 - accuracy)
    curvature = np.zeros((rows, size))
    curvature[:, :tests] = -right / accuracy**2 - wrong / (1 - accuracy) ** 2

    def independent(without: list[int]) -> tuple[Array, Array]:
        """The gradient and Hessian of the other tests' product, in units of that product."""
        kept = np.ones(size)
        kept[without] = 0
        gradient = slope * kept
        hessian = gradient[:, :, None] * gradient[:, None]
        hessian[:, diagonal, diagonal] += curvature * kept
        return gradient, hessian

    value = np.ones(rows)
    gradient, hessian = independent(without=[])
    for n, (first, second) in enumerate(pairs):
        per_covariance = slope[:, first] * slope[:, second]
        rest_gradient, rest_hessian = independent(without=[first, second])
        value += covariance[n] * per_covariance
        gradient += covariance[n] * per_covariance[:, None] * rest_gradient
        hessian += covariance[n] * per_covariance[:, None, None] * rest_hessian
        gradient[:, tests + n] = per_covariance
        hessian[:, tests + n] = per_covariance[:, None] * rest_gradient
        hessian[:, :, tests + n] = per_covariance[:, None] * rest_gradient
    log_unit = (right * np.log(accuracy) + wrong * np.log1p(-accuracy)).sum(axis=1)
    return Chance(log_unit, value, gradient, hessian)


class JointTable(NamedTuple):
    """The joint results of some linked tests, within one class.

    Attributes
    ----------
    accuracies : (test,)
    covariances : (pair,)
        Their positions in theta.
    signs : (cell, test)
        1 where the test is right, and -1 where it is wrong.
    in_pair : (pair, test)
    """

    accuracies: Array
    covariances: Array
    signs: Array
    in_pair: Array

    def margins(self, theta: Array) -> Array:
        """Each test's chance of its result in each cell, as (cell, test)."""
        return np.where(self.signs > 0, theta[self.accuracies], 1 - theta[self.accuracies])


def _constraints(record: Covarying, layout: Layout, covariances: dict[int, Array]) -> Constraints:
    """The block's constraints, from the positions of every pair's covariance in each class."""
    tables = []
    for state, (tests, pairs) in product(record.states, record.tables):
        signs = np.array(list(product((1.0, -1.0), repeat=len(tests))))
        in_pair = np.array([np.isin(tests, record.pairs[pair]) for pair in pairs])
        accuracies = positions_of(layout, state)[tests]
        tables.append(JointTable(accuracies, covariances[state][pairs], signs, in_pair))
    # Where tables share a pair, shrinking one can unsettle another.
    rounds = 5 if len(record.tables) > 1 else 1
    return Constraints(partial(cell_chances, tables), partial(shrunk, tables * rounds))


def cell_chances(tables: list[JointTable], theta: Array) -> tuple[Array, Array]:
    """The chance (cell,) of every cell of each table, and its Jacobian (cell, parameter)."""
    chances = []
    jacobians = []
    for table in tables:
        margins = table.margins(theta)
        independent = (1 - LEAST_SHARE) * margins.prod(axis=1)
        per_covariance = np.where(table.in_pair, table.signs[:, None], margins[:, None]).prod(-1)
        terms = per_covariance * theta[table.covariances]
        with_each_test = independent[:, None] + terms @ ~table.in_pair
        jacobian = np.zeros((len(margins), len(theta)))
        jacobian[:, table.accuracies] = with_each_test * table.signs / margins
        jacobian[:, table.covariances] = per_covariance
        chances.append(independent + terms.sum(axis=1))
        jacobians.append(jacobian)
    return np.concatenate(chances), np.vstack(jacobians)


def shrunk(tables: list[JointTable], theta: Array) -> Array:
    """Shrink each table's covariances in turn, until none of its cells has a negative chance."""
    theta = theta.copy()
    for table in tables:
        covariances = table.covariances
        slopes = table.signs / table.margins(theta)
        # The share of a cell's chance that a unit of each covariance takes away.
        loss = -np.where(table.in_pair, slopes[:, None], 1).prod(axis=-1)
        # Each pair first, so that a test at 0 or 1 costs only its own pairs their covariance.
        theta[covariances] /= np.maximum((loss * theta[covariances]).max(axis=0), 1)
        theta[covariances] /= max((loss @ theta[covariances]).max() / (1 - LEAST_SHARE), 1)
    return theta
