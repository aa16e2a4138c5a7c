"""The categorical fit check where some tests were run because of other results."""

import numpy as np
import pandas as pd

from ....mcem.mixture.posteriors import log_chance_of_categories
from ....studies.designs.categorical.study import Categorical
from ....studies.mixture.ratings import Results
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...fit_checks import Misfit
from ...full_table import FullTable, kinds_of_subject
from .pair_check import CategoricalChecker, class_shares

MOST_PATTERNS = 1024


class TestingRuleChecker(CategoricalChecker):
    """G² over the patterns that a testing rule allows. A known class is one more result."""

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study = self.study
        record = self.study._rating_table.record
        self.width = len(record.names) - (not study.states)
        self.test_of = record.test_of[: self.width]
        self.table = FullTable([len(study.labels)] * self.width, self.test_of)
        self.complete_results, self.allowed = self._rows_of_table()
        results = record.outcomes[:, : self.width]
        present = np.flatnonzero(study.counts)
        examples, kind = kinds_of_subject(study._rule, results, present)
        sizes = np.bincount(kind, study.counts[present])
        full = sizes[:, None] * self._chances(self.truth)
        rows, expected, free = self.table.possible(study._rule, results[examples], examples, full)
        observed = self.table.counted(rows, results[present], study.counts[present])
        labels = np.array([*study.labels, "·"], dtype=object)[rows]
        names = [f"result: {name}" for name in record.names[: self.width]]
        self.cells = pd.DataFrame(labels, columns=names).assign(
            observed=observed, expected=expected
        )
        self.count_freedom(free, chi_squared=not study._rule.kept_gaps(results[present]).any())

    def _rows_of_table(self) -> tuple[Results, Array]:
        """The full table's results, and a mask (row, class) of where the model allows them."""
        study = self.study
        labels = self.table.cells
        tests = self.test_of[self.test_of < len(study.tests)]
        used = np.flatnonzero(study.cell_totals)
        cell_of = np.full((len(study.tests), len(study.labels)), MISSING)
        cell_of[study.results.test[used], study.cell_label[used]] = used
        cells = cell_of[tests, labels[:, : len(tests)]]
        allowed = (cells != MISSING).all(axis=1, keepdims=True)
        if study.states:
            allowed = allowed & (labels[:, -1:] == study.class_label)
        starts = len(tests) * np.arange(len(cells) + 1)
        return Results(starts, cells.clip(0).ravel(), study.results.sizes), allowed

    def _chances(self, parameters: Parameters) -> Array:
        """The chance of each cell of the full table."""
        p_result = parameters["p_result"].clip(1e-12)
        in_class = np.exp(log_chance_of_categories(self.complete_results, p_result)) * self.allowed
        return np.asarray(in_class @ class_shares(self.study, parameters)[0] * self.table.orders)

    def _results(self, study: Categorical) -> Array:
        """A simulated study's results, in the columns of the real one."""
        pattern, cell = study.results.of(np.arange(len(study.counts)))
        key = pattern * len(study.tests) + study.results.test[cell]
        turn = np.arange(len(key)) - key.searchsorted(key)
        results = np.full((len(study.counts), self.width), MISSING)
        column = self.test_of.searchsorted(study.results.test[cell]) + turn
        results[pattern, column] = study.cell_label[cell]
        if study.states:
            results[:, -1] = study.known_label
        return results

    def counts(self, seen: Misfit) -> pd.DataFrame:
        return self.cells

    def measure(self, study: Categorical, parameters: Parameters) -> Misfit:
        expected = study.subjects * self._chances(parameters)
        statistic = self.table.filled(self._results(study), study.counts, expected)[1]
        return super().measure(study, parameters)._replace(g_squared=statistic)


def can_tabulate(study: Categorical) -> bool:
    """Whether a study with a testing rule has few enough patterns, and one population."""
    table = study._rating_table
    patterns = len(study.labels) ** (len(table.part_of) + bool(study.states))
    return bool(table.regular.all() and len(study.basis) == 1 and patterns <= MOST_PATTERNS)
