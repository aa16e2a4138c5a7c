"""Binary tests that are linked by covariances (Vacek 1985).

A covariance is added to the chance that its two tests agree, and taken from the chance that they
differ. No cell of a joint table may have a negative chance, and that bounds the covariances.

With further tests in the block, the multiplicative form shares that amount among their results by
the chances of those results. The additive form shares it evenly.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....studies.mixture.dependence import ADDITIVE, MULTIPLICATIVE, Sets
from ....studies.mixture.structure import Covarying, Structure
from ....studies.study import Array
from ...engine.bounds import Constraints
from ..accuracy import BinaryTests, Chance, Predictors, predictors_of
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
        Their positions (group, pair) in theta, for each class in which they covary.
    """

    def __init__(self, record: Covarying, structure: Structure, layout: Layout) -> None:
        super().__init__(record.tests, structure, layout)
        self.record = record
        groups = len(record.like)
        shape = len(record.states), groups * len(record.pairs)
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
        by_class = layout.add(covariance).reshape(shape[0], groups, -1)
        positions = dict(zip(record.states, by_class, strict=True))
        self.covariances = {state: of_class[:, record.own] for state, of_class in positions.items()}
        self.pairs = tuple(tuple(map(self.tests.index, record.pairs[n])) for n in record.own)
        layout.constraints.append(_constraints(record, structure, layout, positions))

    def keys(self) -> Array:
        return np.column_stack([super().keys(), self.record.group])

    def density(self, theta: Array, state: int) -> Density:
        accuracy = self.accuracy(theta, state)
        group = self.record.group[self.rows.first]
        positions = self.covariances.get(state, np.empty((len(self.record.like), 0), dtype=int))
        pairs = self.pairs if state in self.covariances else ()
        right, wrong = self.right[state], self.right[1 - state]
        chance = with_covariances(
            right, wrong, accuracy, pairs, theta[positions[group]], self.record.form
        )
        return self.by_chain_rule(chance, accuracy, state, positions, group)


block = CovaryingTests


def with_covariances(
    right: Array,
    wrong: Array,
    accuracy: Array,
    pairs: Sets,
    covariance: Array,
    form: str = MULTIPLICATIVE,
) -> Chance:
    """P(results | class), in units of the chance that they would have under independence.

    Parameters
    ----------
    right, wrong : (row, test)
        How many of a test's results agree with the class, and how many do not.
    accuracy : (row, test), or (1, test) if it is the same for all
    covariance : (row, pair)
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

    log_each = right * np.log(accuracy) + wrong * np.log1p(-accuracy)
    value = np.ones(rows)
    gradient, hessian = independent(without=[])
    for n, (first, second) in enumerate(pairs):
        per_covariance = slope[:, first] * slope[:, second]
        replaced = [first, second]
        if form == ADDITIVE:  # Each other result counts as one half, whatever its chance.
            log_ratio = (right + wrong) * np.log(0.5) - log_each
            per_covariance *= np.exp(np.delete(log_ratio, replaced, axis=1).sum(axis=1))
            replaced = list(range(tests))
        rest_gradient, rest_hessian = independent(without=replaced)
        term = covariance[:, n] * per_covariance
        value += term
        gradient += term[:, None] * rest_gradient
        hessian += term[:, None, None] * rest_hessian
        gradient[:, tests + n] = per_covariance
        hessian[:, tests + n] = per_covariance[:, None] * rest_gradient
        hessian[:, :, tests + n] = per_covariance[:, None] * rest_gradient
    return Chance(log_each.sum(axis=1), value, gradient, hessian)


class JointTable(NamedTuple):
    """The joint results of some linked tests, within one class and one group.

    Attributes
    ----------
    predictors
        How theta gives the tests' accuracies there.
    covariances : (pair,)
        Their positions in theta.
    signs : (cell, test)
        1 where the test is right, and -1 where it is wrong.
    in_pair, scales : (pair, test)
        Masks of each pair's own tests, and of the tests whose chances multiply its covariance.
    edge
        How far inside 0 and 1 an accuracy stays.
    """

    predictors: Predictors
    covariances: Array
    signs: Array
    in_pair: Array
    scales: Array
    edge: float

    def accuracy(self, theta: Array) -> Array:
        """Each test's."""
        linear = self.predictors.linear(theta)[0]
        from_logit = expit(linear).clip(self.edge, 1 - self.edge)
        return np.asarray(np.where(self.predictors.is_logit, from_logit, linear))

    def margins(self, accuracy: Array) -> Array:
        """Each test's chance of its result in each cell, as (cell, test)."""
        return np.where(self.signs > 0, accuracy, 1 - accuracy)

    def per_covariance(self, margins: Array) -> Array:
        """What a unit of each covariance adds to each cell, as (cell, pair)."""
        of_others = np.where(self.scales, margins[:, None], 0.5)
        return np.asarray(np.where(self.in_pair, self.signs[:, None], of_others).prod(axis=-1))


def _constraints(
    record: Covarying, structure: Structure, layout: Layout, covariances: dict[int, Array]
) -> Constraints:
    """The block's constraints, from the positions (group, pair) of each class's covariances."""
    tables = []
    for state, group, table in product(record.states, range(len(record.like)), record.tables):
        in_pair = np.array([np.isin(table.tests, record.pairs[pair]) for pair in table.pairs])
        joint = JointTable(
            predictors=predictors_of(
                structure, layout, state, tuple(table.tests), record.like[[group]]
            ),
            covariances=covariances[state][group, table.pairs],
            signs=np.array(list(product((1.0, -1.0), repeat=len(table.tests)))),
            in_pair=in_pair,
            scales=~in_pair & (record.form == MULTIPLICATIVE),
            edge=layout.edge,
        )
        tables.append(joint)
    # Where tables share a pair, shrinking one can unsettle another.
    rounds = 5 if len(record.tables) > 1 else 1
    return Constraints(partial(cell_chances, tables), partial(shrunk, tables * rounds))


def cell_chances(tables: list[JointTable], theta: Array) -> tuple[Array, Array]:
    """The chance (cell,) of every cell of each table, and its Jacobian (cell, parameter)."""
    chances = []
    jacobians = []
    for table in tables:
        accuracy = table.accuracy(theta)
        margins = table.margins(accuracy)
        independent = (1 - LEAST_SHARE) * margins.prod(axis=1)
        per_covariance = table.per_covariance(margins)
        terms = per_covariance * theta[table.covariances]
        by_accuracy = (independent[:, None] + terms @ table.scales) * table.signs / margins
        positions, test, design, is_logit = table.predictors
        slope = np.where(is_logit, accuracy * (1 - accuracy), 1)
        jacobian = np.zeros((len(margins), len(theta)))
        jacobian[:, positions] = (by_accuracy * slope)[:, test] * design
        jacobian[:, table.covariances] = per_covariance
        chances.append(independent + terms.sum(axis=1))
        jacobians.append(jacobian)
    return np.concatenate(chances), np.vstack(jacobians)


def shrunk(tables: list[JointTable], theta: Array) -> Array:
    """Shrink each table's covariances in turn, until none of its cells has a negative chance."""
    theta = theta.copy()
    for table in tables:
        covariances = table.covariances
        margins = table.margins(table.accuracy(theta))
        # Each pair first, in its own table of four cells, so that a test at 0 or 1 costs only its
        # own pairs their covariance.
        alone = -np.where(table.in_pair, (table.signs / margins)[:, None], 1).prod(axis=-1)
        theta[covariances] /= np.maximum((alone * theta[covariances]).max(axis=0), 1)
        # The share of a cell's chance that a unit of each covariance takes away.
        loss = -table.per_covariance(margins) / margins.prod(axis=1, keepdims=True)
        theta[covariances] /= max((loss @ theta[covariances]).max() / (1 - LEAST_SHARE), 1)
    return theta
