"""The categorical fit check: whole patterns, and each pair of tests."""

import math

import numpy as np
import pandas as pd
from scipy.special import softmax

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...fit_checks import Checker, Misfit, upper_triangle
from ...full_table import FullTable, kinds_of_subject

MOST_MEMBERS, MOST_PATTERNS = 30, 1024


class CategoricalChecker(Checker[Categorical]):
    """A pair of tests is judged by its two categories whose correlation is furthest out."""

    remedy = (
        "Try more --classes, or merge tests that share their errors. `goldless choose` compares "
        "the numbers of classes."
    )

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study, results = self.study, self.study.results
        busiest = np.argsort(-results.totals(study.cell_totals), kind="stable")[:MOST_MEMBERS]
        self.chosen = np.sort(busiest)
        self.members = tuple(study.tests[j] for j in self.chosen)
        self.complete = bool(
            (results.lengths == len(study.tests)).all()
            and results.by_test.max() == 1
            and not study.states
            and len(study.basis) == 1
        )
        self.cells, self.pooled = pd.DataFrame(), mle.settings["interval"] == "pooled"
        self.method = "A pair's correlation is that of its two categories that fit worst."
        if len(study.tests) > MOST_MEMBERS:
            self.method += f" The {MOST_MEMBERS} busiest raters were checked."
        if self.complete:
            labels = np.array([label for own in study.categories for label in own], dtype=object)
            self.cells = pd.DataFrame(
                labels[study.cells].reshape(len(study.counts), -1),
                columns=[f"result: {t}" for t in study.tests],
            )
            patterns = math.prod(results.totals(1 * (study.cell_totals > 0)).tolist())
            self.spare = patterns - 1 - study.free_parameters
            if patterns == len(study.counts):  # Else G² is far from chi-squared.
                self.degrees_of_freedom = self.spare

    def calibrate(self, replicates: int, rng: np.random.Generator) -> tuple[Misfit, list[Misfit]]:
        seen, null = super().calibrate(replicates, rng)
        if self.pooled:  # Like the simulated studies, this one is measured against its maximum.
            seen = self.measure(self.study, self.refit(self.study))
        return seen, null

    def measure(self, study: Categorical, parameters: Parameters) -> Misfit:
        shares, chance = (
            shares_at(parameters["logit"], study.basis)[study.group],
            parameters["p_result"],
        )
        statistic, observed, expected = np.nan, np.empty(0), np.empty(0)
        if self.complete:
            in_class = np.exp(study.results.by_cell @ np.log(chance.T.clip(1e-300)))
            observed, expected = study.counts, study.subjects * (shares * in_class).sum(axis=1)
            statistic = 2 * float(observed @ np.log(observed / expected.clip(1e-300)))
        return Misfit(statistic, observed, expected, *self._pairs(study, shares, chance))

    def _pairs(self, study: Categorical, shares: Array, chance: Array) -> tuple[Array, Array]:
        results = study.results
        cells = np.flatnonzero(np.isin(results.test, self.chosen))
        test = np.searchsorted(self.chosen, results.test[cells])
        seen, given = results.by_cell[:, cells].toarray(), results.by_test[:, self.chosen].toarray()
        together = seen.T * study.counts @ seen
        if self.study._rule:
            together = _filled_in(study, shares, chance, cells, seen, given[:, test])
            given = np.ones_like(given)
        model = sum(
            (given.T * (study.counts * share) @ given)[np.ix_(test, test)] * np.outer(own, own)
            for share, own in zip(shares.T, chance[:, cells], strict=True)
        )
        observed, expected = (_correlations(np.asarray(table), test) for table in (together, model))
        # With two categories all four residuals tie, and the last two stand for them.
        size = np.nan_to_num(np.abs(observed - expected), nan=-1) + 1e-9 * (cells[:, None] + cells)
        pair = (test[:, None] * len(self.chosen) + test).ravel()
        order = np.lexsort((size.ravel(), pair))
        worst = upper_triangle(order[np.bincount(pair).cumsum() - 1].reshape(len(self.chosen), -1))
        return observed.ravel()[worst], expected.ravel()[worst]


def _filled_in(
    study: Categorical, shares: Array, chance: Array, cells: Array, seen: Array, given: Array
) -> Array:
    """How often two `cells` go together, with each missing result given its expectation.

    Those who took both tests were selected by their results, so they alone would mislead.
    """
    log_joint = np.log(shares + 1e-300) + study.results.by_cell @ np.log(chance.T.clip(1e-300))
    ruled_out = (study.known[:, None] != MISSING) & (study.known[:, None] != range(study.classes))
    classes = softmax(np.where(ruled_out, -np.inf, log_joint), axis=1)
    # A repeated rating counts by its mean, so that each subject weighs the same in both tables.
    together = np.zeros((len(cells), len(cells)))
    for share, own in zip(classes.T, chance[:, cells], strict=True):
        filled = np.where(given > 0, seen / given.clip(1), own)
        together += filled.T * (study.counts * share) @ filled
    return together


def _correlations(together: Array, test: Array) -> Array:
    """Between the indicators of two cells, among subjects with both tests."""
    same = 1.0 * (test[:, None] == test)
    with np.errstate(all="ignore"):
        joint = together / (same @ together @ same)
        first, second = joint @ same, same @ joint
        variance = first * (1 - first) * second * (1 - second)
        return np.where(variance > 1e-12, (joint - first * second) / np.sqrt(variance), np.nan)


class TestingRuleChecker(CategoricalChecker):
    """G² over the patterns that a testing rule allows. A known class is one more result."""

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study, record = self.study, self.study._rating_table.record
        self.width = len(record.names) - (not study.states)
        self.test_of = record.test_of[: self.width]
        self.table = FullTable([len(study.labels)] * self.width, self.test_of)
        results = record.outcomes[:, : self.width]
        own = np.flatnonzero(study.counts)
        examples, kind = kinds_of_subject(study._rule, results, own)
        sizes = np.bincount(kind, study.counts[own])
        full = sizes[:, None] * self._chances(self.truth)
        rows, expected, free = self.table.possible(study._rule, results[examples], examples, full)
        observed = self.table.counted(rows, results[own], study.counts[own])
        labels = np.array([*study.labels, "·"], dtype=object)[rows]
        names = [f"result: {name}" for name in record.names[: self.width]]
        self.cells = pd.DataFrame(labels, columns=names).assign(
            observed=observed, expected=expected
        )
        self.spare = free - study.free_parameters
        if not study._rule.kept_gaps(results[own]).any():
            self.degrees_of_freedom = self.spare

    def _chances(self, parameters: Parameters) -> Array:
        """The chance of each cell of the full table."""
        study, cells = self.study, self.table.cells
        # The last test is the known class.
        by_label = np.zeros((study.classes, len(study.tests) + 1, len(study.labels)))
        by_label[:, study.results.test, study.cell_label] = parameters["p_result"].clip(1e-12)
        by_label[:, study.results.test, study.cell_label] *= study.cell_totals > 0
        by_label[range(study.classes), -1, study.class_label] = 1
        in_class = by_label[:, self.test_of, cells].prod(axis=2)
        shares = shares_at(parameters["logit"], study.basis)[0]
        return np.asarray(shares @ in_class * self.table.orders)

    def _results(self, study: Categorical) -> Array:
        """A simulated study's results, in the columns of the real one."""
        pattern, cell = study.results.of(np.arange(len(study.counts)))
        key = pattern * len(study.tests) + study.results.test[cell]
        turn = np.arange(len(key)) - key.searchsorted(key)
        results = np.full((len(study.counts), self.width), MISSING)
        column = self.test_of.searchsorted(study.results.test[cell]) + turn
        results[pattern, column] = study.cell_label[cell]
        if study.states:
            results[:, -1] = np.where(
                study.known == MISSING, MISSING, study.class_label[study.known]
            )
        return results

    def counts(self, seen: Misfit) -> pd.DataFrame:
        return self.cells

    def measure(self, study: Categorical, parameters: Parameters) -> Misfit:
        expected = study.subjects * self._chances(parameters)
        statistic = self.table.filled(self._results(study), study.counts, expected)[1]
        return super().measure(study, parameters)._replace(g_squared=statistic)


def _can_tabulate(study: Categorical) -> bool:
    """Whether a study with a testing rule has few enough patterns, and one population."""
    table = study._rating_table
    patterns = len(study.labels) ** (len(table.part_of) + bool(study.states))
    return bool(table.regular.all() and len(study.basis) == 1 and patterns <= MOST_PATTERNS)


def checker(mle: Fit, seed: int) -> CategoricalChecker | str:
    """The checker, unless there is nothing to test."""
    assert isinstance(mle.study, Categorical)
    by_rule = bool(mle.study._rule) and _can_tabulate(mle.study)
    found = TestingRuleChecker(mle) if by_rule else CategoricalChecker(mle)
    if len(found.members) < 2:
        return "There is one rater, so there are no pairs by which to test the model."
    if (found.complete or by_rule) and found.spare < 1:
        return (
            "The model is saturated: it has a parameter for each pattern, so its fit cannot be "
            "tested."
        )
    return found
