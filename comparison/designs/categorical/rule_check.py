"""The categorical fit check where some tests were run because of other results."""

import numpy as np
import pandas as pd

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...fit_checks import Misfit
from ...full_table import FullTable, kinds_of_subject
from .pair_check import CategoricalChecker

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
        self.spare = free - study.free_parameters
        if not study._rule.kept_gaps(results[present]).any():
            self.degrees_of_freedom = self.spare

    def _chances(self, parameters: Parameters) -> Array:
        """The chance of each cell of the full table."""
        study = self.study
        cells = self.table.cells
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
