"""What bounds the covariances: no cell of a joint table may have a negative chance."""

from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...engine.bounds import Constraints

# A cell keeps this share of the chance that it would have under independence.
LEAST_SHARE = 1e-8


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


def covariance_constraints(study: LatentClass, classes: list[tuple[Array, Array]]) -> Constraints:
    """The constraints, from each covarying class's positions of accuracies and covariances."""
    tables = []
    for (accuracies, covariances), (tests, pairs) in product(classes, chain(*study.joint_tables)):
        signs = np.array(list(product((1.0, -1.0), repeat=len(tests))))
        in_pair = np.array([np.isin(tests, study.pairs[pair]) for pair in pairs])
        tables.append(JointTable(accuracies[tests], covariances[pairs], signs, in_pair))
    # Where a group's tables share a pair, shrinking one can unsettle another.
    overlapping = any(len(group) > 1 for group in study.joint_tables)
    return Constraints(
        partial(cell_chances, tables), partial(shrunk, tables * (1 + 4 * overlapping))
    )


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
