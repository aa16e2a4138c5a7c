"""Binary tests that are linked by covariances (Vacek 1985).

A covariance is added to the chance that its two tests agree, and taken from the chance that they
differ. No cell of a joint table may have a negative chance, and that bounds the covariances.

With further tests in the block, the multiplicative form shares that amount among their results by
the chances of those results. The additive form shares it evenly.
"""

from functools import partial
from itertools import product

import numpy as np

from ....studies.mixture.dependence import ADDITIVE, MULTIPLICATIVE, Sets
from ....studies.mixture.structure import Covarying, Structure
from ....studies.study import Array
from ...engine.bounds import Constraints
from ..accuracy import BinaryTests, Chance, predictors_of
from ..layout import Layout, Parameter, uniform
from ..part import Density
from . import covarying_twin
from .joint_tables import JointTable, cell_chances, shrunk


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
        chance_of = covarying_twin.with_covariances if self.compiled else with_covariances
        chance = chance_of(right, wrong, accuracy, pairs, theta[positions[group]], self.record.form)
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


def _constraints(
    record: Covarying, structure: Structure, layout: Layout, covariances: dict[int, Array]
) -> Constraints:
    """The block's constraints, from the positions (group, pair) of each class's covariances."""
    tables = []
    for state, group, table in product(record.states, range(len(record.like)), record.tables):
        in_pair = np.array([np.isin(table.tests, record.pairs[pair]) for pair in table.pairs])
        own = predictors_of(structure, layout, state, tuple(table.tests), record.like[[group]])
        joint = JointTable(
            positions=own.positions,
            test=own.test,
            design=own.design[0].copy(),
            is_logit=own.is_logit.copy(),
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
