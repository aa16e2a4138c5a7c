"""Several rows of one subject: a long file's results, and a wide file's copies."""

import numpy as np
import pandas as pd

from ...errors import Notice, Option, listing, plural, unknown
from ...limits import check_limit
from ...mixture.reading import Rows
from ...reading.by_subject import BySubject
from ...reading.duplicates import copies
from ...reading.ordering import naturally
from ...reading.table import Table
from ...reading.unused import reused_ids
from ...study import MISSING, Array, collapse


def read_long(
    long: Table,
    chosen: tuple[str, ...],
    subject: str,
    test: str,
    result: str,
    truth: str | None,
    duplicates: str | None,
) -> Rows:
    """A row for each subject, of the `chosen` tests or all. Others' values need not be results."""
    labels = long.identifiers(test, named=True)
    table = BySubject(long, subject)
    every = naturally(labels)
    # The order of two tests names their covariance, so it stays A to Z.
    names = chosen or tuple(every if len(every) > 2 else sorted(every))
    check_limit("tests", len(names))
    for name in set(names) - set(labels):
        raise unknown("test", name, every)
    of_test = pd.Index(names).get_indexer(labels)
    coded = long.results([result, *filter(None, [truth])], among={result: of_test != MISSING})
    if others := sorted(set(labels) - set(names)):
        long.coding.append(f"Not among the chosen tests, and so not read: {listing(others)}.")

    row = np.flatnonzero(coded[:, 0] != MISSING)
    row = row[~copies(long, duplicates, row, table.number[row], of_test[row], coded[row, 0], names)]
    counted = np.bincount(row, minlength=len(labels))
    reused_ids(long, "subject", subject, table.number, coded[:, 0], counted)
    number = table.number[row]
    position = of_test[row]
    turn = pd.Series(position).groupby([number, position]).cumcount().to_numpy()
    check_limit("ratings of one subject", turn.max(initial=0) + 1)
    widths = np.ones(len(names), dtype=int)
    np.maximum.at(widths, position, turn + 1)
    check_limit("cells", len(table.rows) * widths.sum())

    wide = np.full((len(table.rows), widths.sum()), MISSING, dtype=np.int8)
    wide[number, (widths.cumsum() - widths)[position] + turn] = coded[row, 0]
    known = np.full(len(wide), MISSING, dtype=np.int8)
    if truth:
        table.column(truth)  # Refuses a state that changes.
        np.maximum.at(known, table.number, coded[:, 1])
    repeated: tuple[int, ...] = ()
    if widths.max() > 1:
        table.coding.append(f"Repeated on some subjects: {listing(np.array(names)[widths > 1])}.")
        repeated = tuple(np.repeat(range(len(names)), widths).tolist())
    described = pd.DataFrame(index=table.index)
    return Rows(table, names, repeated, wide, known, table.counts(None), of_test, described)


def copied_rows(table: Table, subject: str, results: Array, duplicates: str | None) -> Array:
    """A mask of a wide file's rows to leave out. Any others are subjects, whatever their IDs."""
    number, labels = pd.factorize(table.identifiers(subject))
    row = np.arange(len(number))
    pattern = collapse(results, np.ones(len(number)))[1]
    copied = copies(table, duplicates, row, number, 0 * row, pattern, ["the file"])
    shared = np.bincount(np.unique(np.c_[number, pattern], axis=0)[:, 0]) > 1
    if shared.any():
        message = (
            f"Rows with different results share {plural(int(shared.sum()), 'ID')}: "
            f"{listing(labels[shared])}. Each row counts as a separate subject."
        )
        remedy = (
            "If they are repeated tests, give the data in long format, with a row for each "
            "result. If IDs start again in each site, join both columns, as in ",
            Option("subject", f"site:{subject}"),
            ".",
        )
        table.warnings.append(Notice("reused-ids", message, remedy))
    return copied
