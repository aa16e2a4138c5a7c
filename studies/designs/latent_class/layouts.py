"""The ways in which a file may hold the results, each brought to a row for each pattern."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ...limits import check_limit
from ...mixture.reading import Rows
from ...reading.columns import Reading, Source
from ...reading.table import Table
from ...reading.unused import forgotten_count
from ...study import MISSING
from .members import read_pools
from .repeats import copied_rows, read_long
from .tallied import read_cells, read_positives, read_repeats


@dataclass(frozen=True)
class Layout:
    """The options that say where the results are."""

    tests: tuple[str, ...]
    count: str | None
    subject: str | None
    test: str | None
    result: str | None
    duplicates: str | None
    cells: tuple[str, ...]
    positives: str | None
    repeats: str | int | None
    pool: str | None

    @property
    def long(self) -> bool:
        """Whether each row is one result."""
        return self.test is not None or self.result is not None

    @property
    def columns(self) -> list[str | None]:
        """Those that hold the results."""
        if self.long:
            return [self.result, self.test]
        return [self.positives] if self.positives else list(self.cells or self.tests)

    def check(self) -> None:
        """Refuse options that make no layout, or more than one."""
        if self.long + bool(self.cells) + bool(self.positives) > 1:
            raise InputError("Give one of --cells, --positives, and --test with --result.")
        if self.long and not (self.subject and self.test and self.result):
            raise InputError("A long file needs all of --subject, --test and --result.")
        if self.long and self.count:
            raise InputError("--count cannot be combined with a long file, whose rows are results.")
        if self.cells and self.count:
            raise InputError("--count cannot be combined with --cells, which are the counts.")
        if self.positives and not (self.count or self.repeats):
            raise InputError("--positives needs --count, the column of how many were tested.")
        if self.repeats and not self.positives:
            raise InputError("--repeats needs --positives, the column of how many were positive.")
        if self.pool and (self.long or self.cells or self.positives or self.count or self.subject):
            raise InputError(
                "With --pool, a row is one member, and has a column for each of the --tests. It "
                "takes no other layout, no --count and no --subject."
            )
        if not self.columns:
            raise InputError(
                "Name the result columns in --tests, or give --subject, --test and --result. For "
                "a table of counts, give --cells or --positives."
            )
        if self.duplicates and not self.long and (self.count or self.cells or not self.subject):
            raise InputError("--duplicates needs --subject, and no --count.")
        check_limit("tests", len(self.tests))


def read_rows(
    data: Source, layout: Layout, truth: str | None, others: list[str | None], reading: Reading
) -> Rows:
    """Open the file, which must also have the `others` among its columns, and read its results."""
    layout.check()
    tests, count, subject, test, result, duplicates, cells, positives, repeats, pool = astuple(
        layout
    )
    of_runs = None if str(repeats).isdigit() else repeats
    wanted = [*layout.columns, count, subject, truth, of_runs, pool, *others]
    table = Table(data, list(filter(None, wanted)), reading)
    outcomes = [result] if layout.long else layout.columns
    # With --positives, the count is the number tested, on which prevalence may depend.
    table.name_results(*outcomes, truth, None if positives and not repeats else count)
    if layout.long:
        rows = read_long(table, tests, subject, test, result, truth, duplicates)
    elif pool:
        rows = read_pools(table, pool, tests, truth)
    elif repeats:
        rows = read_repeats(table, positives, repeats, count, tests)
    elif positives:
        rows = read_positives(table, positives, count, tests)
    elif cells:
        rows = read_cells(table, cells, tests)
    else:
        rows = _read_wide(table, layout, truth)
    if truth and (positives or cells):
        rows = rows._replace(known=rows.table.results([truth])[:, 0])
    if subject:
        rows.described.insert(0, "subject", rows.table.identifiers(subject))
    return rows


def _read_wide(table: Table, layout: Layout, truth: str | None) -> Rows:
    tests = layout.tests
    coded = table.results([*tests, *filter(None, [truth])])
    counts = table.counts(layout.count)
    if not layout.count:
        table.warnings += forgotten_count(table, coded)
        if layout.subject:
            counts = counts * ~copied_rows(table, layout.subject, coded, layout.duplicates)
    known = coded[:, -1] if truth else np.full(len(coded), MISSING, dtype=np.int8)
    described = pd.DataFrame(index=table.index)
    return Rows(table, tests, (), coded[:, : len(tests)], known, counts, np.empty(0), described)
