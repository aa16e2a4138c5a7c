"""Tables as papers print them: the four counts of two tests, or "x of n" for one."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import InputError, Notice, Option, listing
from ...limits import check_limit
from ...mixture.reading import Rows
from ...reading.files import fold
from ...reading.ordering import naturally
from ...reading.table import Table
from ...reading.unused import forgotten_count
from ...study import MISSING, Array, collapse

# The results of the two tests in each of the columns of --cells, and of one test for --positives.
CELLS = np.array([[1, 1], [1, 0], [0, 1], [0, 0]], dtype=np.int8)
SIDES = np.array([[1], [0]], dtype=np.int8)
TOTAL = r"((sub-?|grand)?totals?|overall):?"
# The headers that say which of the CELLS a column holds, if the first test is the index test.
CELL_HEADERS = {
    "TP": r"tp|truepos(itives?)?",
    "FP": r"fp|falsepos(itives?)?",
    "FN": r"fn|falseneg(atives?)?",
    "TN": r"tn|trueneg(atives?)?",
}


class ByCell(Table):
    """A table with each row repeated for each of its cells."""

    def __init__(self, printed: Table, cells: int) -> None:
        vars(self).update(vars(printed))  # The warnings and the coding stay shared.
        self._printed = printed
        self._cells = cells
        self.rows = printed.rows.repeat(cells)
        self.index = pd.RangeIndex(len(self.rows))

    def column(self, name: str) -> pd.Series:
        return self._printed.column(name).repeat(self._cells)

    def drop(self, where: Array, reason: str) -> None:
        self._printed.drop(where.reshape(-1, self._cells).any(axis=1), reason)

    def warn_of_shared_labels(self, unit: str, name: str, kinds: Array, counted: Array) -> None:
        """Warn where rows of one of the `kinds` (row, column) have the same label."""
        labels = self.identifiers(name, named=True, needed=counted)
        kind = collapse(kinds, np.ones(len(kinds)))[1]
        rows = pd.DataFrame({"label": labels, "kind": kind, "row": self.rows})[counted]
        rows = rows.drop_duplicates()
        if shared := naturally(rows["label"][rows.duplicated(["label", "kind"])]):
            message = (
                f"Several rows have the same label in '{name}', and so count as one "
                f"{unit}: {listing(shared, 12)}."
            )
            remedy = (
                "If they are different studies, join a column that tells them apart, as in ",
                Option(unit, "author:year"),
                ", and do the same in any ",
                Option("prevalence"),
                " that names it.",
            )
            self.warnings.append(Notice("reused-ids", message, remedy))

    def provenance(self, options: dict[str, object]) -> dict[str, object]:
        return self._printed.provenance(options)


def read_cells(table: Table, cells: tuple[str, ...], tests: tuple[str, ...]) -> Rows:
    """Four columns: both positive, the first test only, the second only, and neither."""
    if len(cells) != len(CELLS):
        raise InputError(
            "--cells takes four columns of counts: both tests positive, the first only, the second "
            f"only, and neither. It was given {listing(cells)}."
        )
    first, second = tests = _named(tests, ("index", "reference"), "--cells")
    counts = np.column_stack([table.whole_numbers(name) for name in cells])
    table.coding.append(
        f"Both positive: {cells[0]}. Only {first}: {cells[1]}. Only {second}: {cells[2]}. "
        f"Neither: {cells[3]}."
    )
    table.warnings += _misordered(cells, tests)
    return _by_cell(table, tests, CELLS, counts)


def _cell_named(header: str) -> str | None:
    """The cell that a header such as "TP", "n_tp" or "True positives (n)" names, if only one."""
    words = re.findall(r"[a-z]+", header.casefold())
    words += [first + second for first, second in pairwise(words)]
    named = [c for c, said in CELL_HEADERS.items() if any(re.fullmatch(said, w) for w in words)]
    return named[0] if len(named) == 1 else None


def _misordered(cells: tuple[str, ...], tests: tuple[str, ...]) -> list[Notice]:
    # With the reference first, a result of the first test alone is a false negative.
    order = ("TP", "FN", "FP", "TN") if tests[0] == "reference" else tuple(CELL_HEADERS)
    wrong = [
        f"'{header}' as {cell}"
        for header, cell in zip(cells, order, strict=True)
        if _cell_named(header) not in (None, cell)
    ]
    message = (
        "The columns of counts are read in the order given, whatever their headers. With "
        f"{tests[0]} as the first test, that reads {listing(wrong)}."
    )
    remedy = (
        "Unless that is meant, give the columns of ",
        Option("cells"),
        f" as {', '.join(order)}.",
    )
    return [Notice("cell-order", message, remedy)] if wrong else []


def read_positives(table: Table, positives: str, tested: str, tests: tuple[str, ...]) -> Rows:
    """A column of how many were positive, and one of how many were tested."""
    tests = _named(tests, ("test",), "--positives")
    found = table.whole_numbers(positives)
    total = table.counts(tested)
    table.refuse(positives, found > total, f"is more than the number tested, in '{tested}'.")
    table.coding.append(f"Each row has '{positives}' positive results out of '{tested}'.")
    return _by_cell(table, tests, SIDES, np.column_stack([found, total - found]))


def runs_of_one_test(table: Table, positives: str, repeats: str | int) -> Array:
    """The results (row, run), with the positive ones first. `repeats` is a column or a number."""
    found = table.whole_numbers(positives)
    is_number = str(repeats).isdigit()
    runs = np.full(len(found), int(repeats)) if is_number else table.whole_numbers(str(repeats))
    table.refuse(positives, found > runs, f"is more than the number of --repeats, {repeats}.")
    check_limit("ratings of one subject", runs.max())
    check_limit("cells", len(runs) * runs.max())
    turn = np.arange(max(runs.max(), 1))
    return np.where(turn < runs[:, None], turn < found[:, None], MISSING).astype(np.int8)


def read_repeats(
    table: Table, positives: str, repeats: str | int, count: str | None, tests: tuple[str, ...]
) -> Rows:
    """Subjects who were positive in so many runs of one test."""
    tests = _named(tests, ("test",), "--positives")
    results = runs_of_one_test(table, positives, repeats)
    rows, runs = results.shape
    counts = table.counts(count)
    if count:
        _look_for_totals(table, counts[:, None], compare_sums=False)
    else:
        table.warnings += forgotten_count(table, results)
    table.coding.append(
        f"Each subject was positive in '{positives}' of {repeats!r} runs of one test."
    )
    unknown = np.full(rows, MISSING, dtype=np.int8)
    repeated = (0,) * runs if runs > 1 else ()
    described = pd.DataFrame(index=table.index)
    return Rows(table, tests, repeated, results, unknown, counts, np.empty(0), described)


def _named(given: tuple[str, ...], usual: tuple[str, ...], flag: str) -> tuple[str, ...]:
    if given and (len(given) != len(usual) or len(set(given)) < len(given)):
        raise InputError(
            f"With {flag}, --tests only gives names, as in --tests {','.join(usual)}. It was given "
            f"{listing(given)}."
        )
    return given or usual


def _look_for_totals(table: Table, counts: Array, compare_sums: bool = True) -> None:
    """A printed table often ends with its total, which would count every subject twice."""
    for _, column in table.as_read.select_dtypes(exclude="number").items():
        words = [word for word in column.dropna().unique() if re.fullmatch(TOTAL, fold(word))]
        if words and not column.isin(words).all():
            row = table.rows[column.isin(words[:1]).to_numpy()][0]
            raise InputError(
                f"Row {row} is marked '{words[0]}', so it would count other rows' subjects again. "
                "Delete it, or rename it if it is no total."
            )
    adds_up = (2 * counts == counts.sum(axis=0)).all(axis=1)
    if compare_sums and adds_up.any() and counts.any(axis=1).sum() > 2:
        message = f"The counts in row {table.rows[adds_up][0]} are the sums of the other rows'."
        remedy = "If it is a total, delete it, since every subject is now counted twice."
        table.warnings.append(Notice("total-row", message, remedy))


def _by_cell(table: Table, tests: tuple[str, ...], results: Array, counts: Array) -> Rows:
    """A row for each cell of `counts` (printed row, cell), whose `results` are (cell, test)."""
    _look_for_totals(table, counts)
    table.drop(~counts.any(axis=1), "for having no subject")
    by_cell = ByCell(table, len(results))
    every = np.tile(results, (len(counts), 1))
    words = np.array(["negative", "positive"])[every]
    named = [[f"{test} {word}" for test, word in zip(tests, row, strict=True)] for row in words]
    described = pd.DataFrame({"row": by_cell.rows, "cell": list(map(", ".join, named))})
    unknown = np.full(len(every), MISSING, dtype=np.int8)
    return Rows(by_cell, tests, (), every, unknown, counts.ravel(), np.empty(0), described)
