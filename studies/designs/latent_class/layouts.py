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
from .repeats import copied_rows, read_long
from .tallied import read_cells, read_positives


@dataclass(frozen=True)
class Layout:
    """The options that say where the results are."""

    tests: tuple[str, ...]
    count: str | None
    subject: str | None
    test: str | None
    result: str | None
    cells: tuple[str, ...]
    positives: str | None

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
        if self.positives and not self.count:
            raise InputError("--positives needs --count, the column of how many were tested.")
        if not self.columns:
            raise InputError(
                "Name the result columns in --tests, or give --subject, --test and --result. For "
                "a table of counts, give --cells or --positives."
            )
        check_limit("tests", len(self.tests))


def read_rows(
    data: Source,
    layout: Layout,
    truth: str | None,
    duplicates: str | None,
    others: list[str | None],
    reading: Reading,
) -> Rows:
    """Open the file, which must also have the `others` among its columns, and read its results."""
    layout.check()
    tests, count, subject, test, result, cells, positives = astuple(layout)
    wanted = [*layout.columns, count, subject, truth, *others]
    table = Table(data, list(filter(None, wanted)), reading)
    outcomes = [result] if layout.long else layout.columns
    # With --positives, the count is the number tested, on which prevalence may depend.
    table.name_results(*outcomes, truth, None if positives else count)
    if duplicates and not layout.long and (count or cells or not subject):
        raise InputError("--duplicates needs --subject, and no --count.")
    states = list(filter(None, [truth]))
    repeated: tuple[int, ...] = ()
    of_test = np.empty(0)
    if subject and test and result:
        table, tests, repeated, coded, of_test = read_long(
            table, tests, subject, test, result, truth, duplicates
        )
        counts = table.counts(None)
        described = pd.DataFrame(index=table.index)
    elif cells or positives:
        if positives and count:
            tallied = read_positives(table, positives, count, tests)
        else:
            tallied = read_cells(table, cells, tests)
        table, tests, coded, counts = tallied
        coded = np.c_[coded, table.results(states)] if truth else coded
        described = tallied.described()
    else:
        coded = table.results([*tests, *states])
        counts = table.counts(count)
        if not count:
            table.warnings += forgotten_count(table, coded)
        if subject and not count:
            counts = counts * ~copied_rows(table, subject, coded, duplicates)
        described = pd.DataFrame(index=table.index)
    if subject:
        described.insert(0, "subject", table.identifiers(subject))
    known = coded[:, -1] if truth else np.full(len(coded), MISSING, dtype=np.int8)
    results = coded[:, : len(repeated or tests)]
    return Rows(table, tests, repeated, results, known, counts, of_test, described)
