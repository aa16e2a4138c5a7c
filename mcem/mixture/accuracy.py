"""The sensitivities and specificities of the binary tests, whichever block each is in.

theta holds an accuracy as a probability, so that its estimate can reach 0 or 1. One that has
covariates, or varies by site, is held as its logit.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...studies.accuracy import ACCURACY
from ...studies.interval_rules import LogPrior, even_chance, even_logit
from ...studies.mixture.structure import Structure, Tests
from ...studies.study import Array
from .layout import Layout, Parameter, uniform
from .part import Density, Derivatives, Factor

# An accuracy with covariates is reported as a probability, which stays 1e-11 inside 0 and 1.
LARGEST_LOGIT = 25.33
# A chance that should be 0 can come out a little below it.
LEAST_CHANCE = 1e-30


def tests_of(structure: Structure) -> Tests:
    """The binary tests of a model that has some."""
    assert structure.tests is not None
    return structure.tests


def held_as_logit(structure: Structure) -> Array:
    """A mask (class, test) of the accuracies that theta holds as logits."""
    tests = tests_of(structure)
    mask = np.zeros(tests.fixed.shape, dtype=bool)
    for regression in tests.regressions:
        mask[regression.state, regression.test] = True
    if structure.sites:
        mask[:, structure.sites.tests] = True
    return mask


def add_accuracies(structure: Structure, layout: Layout) -> None:
    """Add `sensitivity` and `specificity`. A model with one class has only the second."""
    fixed = tests_of(structure).fixed
    is_logit = held_as_logit(structure)
    for state in reversed(range(structure.classes.count)):
        layout.add(_accuracy(ACCURACY[1 - state], fixed[1 - state], is_logit[state], layout))


def _accuracy(name: str, known: Array, is_logit: Array, layout: Layout) -> Parameter:
    def value(entries: Array) -> Array:
        return np.where(is_logit, expit(entries), entries) if any_logit else entries

    def entries(accuracy: Array) -> Array:
        return np.where(is_logit, logit(accuracy), accuracy) if any_logit else accuracy

    def reported(held: Array) -> Array:
        rounded = np.where(is_logit, expit(held), layout.bounds.rounded(held))
        return np.where(np.isnan(known), rounded, known)

    def unit_prior(held: Array) -> LogPrior:
        as_chance = even_chance(np.where(is_logit, 0.5, held))
        return LogPrior(*np.where(is_logit, even_logit(held), as_chance))

    any_logit = is_logit.any()
    given = entries(known.clip(layout.edge, 1 - layout.edge))
    lower = np.where(is_logit, -LARGEST_LOGIT, layout.edge)
    upper = np.where(is_logit, LARGEST_LOGIT, 1 - layout.edge)
    return Parameter(
        name=name,
        size=len(known),
        lower=np.where(np.isnan(known), lower, given),
        upper=np.where(np.isnan(known), upper, given),
        max_step=np.where(is_logit, 1.0, 0.1),
        value=value,
        entries=entries,
        reported=reported,
        start=uniform(0.55, 0.95, len(known), central=0.8),
        shrunk=lambda accuracy: accuracy.clip(0.02, 0.98),
        unit_prior=unit_prior,
    )


def add_slopes(structure: Structure, layout: Layout) -> None:
    """Add `slopes`, if any accuracy has covariates."""
    if size := sum(each.basis.shape[1] - 1 for each in tests_of(structure).regressions):
        layout.add(
            Parameter(
                name="slopes",
                size=size,
                lower=-100.0,
                upper=100.0,
                max_step=1.0,
                shrunk=lambda slopes: slopes.clip(-2, 2),
                unit_prior=even_logit,
            )
        )


def positions_of(layout: Layout, state: int) -> Array:
    """Where the accuracies within a class lie: in the diseased, the sensitivities."""
    return layout.positions[ACCURACY[1 - state]]


def regression_positions(structure: Structure, layout: Layout) -> list[Array]:
    """Where each regression's intercept and slopes lie."""
    found = []
    first = 0
    for regression in tests_of(structure).regressions:
        last = first + regression.basis.shape[1] - 1
        intercept = positions_of(layout, regression.state)[regression.test]
        found.append(np.r_[intercept, layout.positions["slopes"][first:last]])
        first = last
    return found


def results_and_covariates(structure: Structure, tests: tuple[int, ...]) -> Array:
    """All that some tests' chance depends on, as (pattern, column)."""
    every = tests_of(structure)
    bases = [each.basis for each in every.regressions if each.test in tests]
    return np.hstack([every.results[:, np.isin(every.test_of, tests)], *bases])


class Predictors(NamedTuple):
    """How theta gives some tests' accuracies in one class.

    Attributes
    ----------
    positions : (own,)
        The tests' intercepts in theta, and then their slopes.
    test : (own,)
        The test that each of those belongs to.
    design : (row or 1, own)
        Its covariate. There is one row for all where no test has covariates.
    is_logit : (test,)
    """

    positions: Array
    test: Array
    design: Array
    is_logit: Array

    def linear(self, theta: Array) -> Array:
        """Each accuracy, or else its logit, as (row or 1, test)."""
        tests = len(self.is_logit)
        intercepts = theta[self.positions[:tests]][None]
        if len(self.positions) == tests:
            return intercepts
        by_slope = self.design[:, tests:] * theta[self.positions[tests:]]
        return np.asarray(intercepts + by_slope @ (self.test[tests:, None] == np.arange(tests)))


def predictors_of(
    structure: Structure, layout: Layout, state: int, tests: tuple[int, ...], patterns: Array
) -> Predictors:
    """Those of some tests, at the covariates of some patterns."""
    positions = [positions_of(layout, state)[list(tests)]]
    test = [np.arange(len(tests))]
    covariates = []
    regressions = tests_of(structure).regressions
    for regression, terms in zip(regressions, regression_positions(structure, layout), strict=True):
        if regression.state == state and regression.test in tests:
            positions.append(terms[1:])
            test.append(np.full(len(terms) - 1, tests.index(regression.test)))
            covariates.append(regression.basis[patterns, 1:])
    intercepts = np.ones((len(patterns) if covariates else 1, len(tests)))
    return Predictors(
        positions=np.concatenate(positions),
        test=np.concatenate(test),
        design=np.hstack([intercepts, *covariates]),
        is_logit=held_as_logit(structure)[state, list(tests)],
    )


class Chance(NamedTuple):
    """P(results | class), in units of exp(log_unit) so that a chance of 0 has finite derivatives.

    Its arguments are the tests' accuracies, and then the parameters of their dependence.

    Attributes
    ----------
    log_unit, value : (row,)
    gradient : (row, argument)
    hessian : (row, argument, argument)
    """

    log_unit: Array
    value: Array
    gradient: Array
    hessian: Array


class SummedChance(NamedTuple):
    """As `Chance`, but `hessian` gives the sum over the rows under some weights (row,)."""

    log_unit: Array
    value: Array
    gradient: Array
    hessian: Callable[[Array], Array]

    def as_density(self, positions: Array) -> Density:
        """Its logarithm, where the arguments are the parameters at `positions`."""
        value = self.value.clip(LEAST_CHANCE)

        def derivatives() -> Derivatives:
            scores = self.gradient.T / value

            def information(subjects: Array) -> Array:
                return np.asarray(scores * subjects @ scores.T - self.hessian(subjects / value))

            return Derivatives(positions, scores, information)

        return Density(self.log_unit + np.log(value), derivatives)


class BinaryTests(Factor):
    """What the blocks of binary tests share: their results, and their accuracies at theta."""

    def __init__(self, tests: tuple[int, ...], structure: Structure, layout: Layout) -> None:
        self.tests = tests
        self.structure = structure
        self.layout = layout

    def keys(self) -> Array:
        return results_and_covariates(self.structure, self.tests)

    @cached_property
    def right(self) -> Array:
        """How many results agree with each class, as (class, row, test)."""
        return tests_of(self.structure).tallies(self.tests, self.rows.first)

    @cached_property
    def predictors(self) -> list[Predictors]:
        """By class."""
        return [
            predictors_of(self.structure, self.layout, state, self.tests, self.rows.first)
            for state in range(self.structure.classes.count)
        ]

    def accuracy(self, theta: Array, state: int) -> Array:
        """Each test's chance of a right result, as (row or 1, test)."""
        predictors = self.predictors[state]
        linear = predictors.linear(theta)
        if not predictors.is_logit.any():
            return linear
        accuracy = np.where(predictors.is_logit, expit(linear), linear)
        return accuracy.clip(self.layout.edge, 1 - self.layout.edge)

    def by_chain_rule(
        self, chance: Chance, accuracy: Array, state: int, others: Array, group: Array
    ) -> Density:
        """The density of a `chance` whose last arguments are parameters of each row's `group`.

        `others` (group, argument) has their positions.
        """
        groups, arguments = others.shape
        predictors = self.predictors[state]
        own = len(predictors.positions)
        positions = np.concatenate([predictors.positions, others.ravel()])
        if groups == 1 and not predictors.is_logit.any():  # Its arguments are the parameters.
            summed = partial(np.einsum, "rpq,r->pq", chance.hessian)
            return SummedChance(*chance[:3], summed).as_density(positions)

        # Parameter n moves the argument moved[n], at the rate rates[:, n].
        moved = np.concatenate(
            [predictors.test, len(self.tests) + np.tile(np.arange(arguments), groups)]
        )
        slope = np.where(predictors.is_logit, accuracy * (1 - accuracy), 1)
        rates = np.ones((len(chance.value), len(positions)))
        rates[:, :own] = slope[:, predictors.test] * predictors.design
        rates[:, own:] = group[:, None] == np.arange(groups).repeat(arguments)

        def hessian(weights: Array) -> Array:
            by_row = chance.hessian[:, moved][:, :, moved] * rates[:, None]
            total = np.einsum("rp,rpq->pq", weights[:, None] * rates, by_row)
            for test in np.flatnonzero(predictors.is_logit):  # The logistic curve bends too.
                terms = np.flatnonzero(predictors.test == test)
                bend = slope[:, test] * (1 - 2 * accuracy[:, test])
                design = predictors.design[:, terms]
                scaled = weights * chance.gradient[:, test] * bend
                total[np.ix_(terms, terms)] += design.T * scaled @ design
            return np.asarray(total)

        gradient = chance.gradient[:, moved] * rates
        return SummedChance(chance.log_unit, chance.value, gradient, hessian).as_density(positions)
