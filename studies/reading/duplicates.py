"""Repeated results that are copies, as when an export ran twice.

Copies would pass for repeats that always agree, and so make their test look perfect.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, Notice, Option, in_terminal, listing, plural, spelled
from ..options import as_choice
from ..study import Array, collapse
from .columns import Columns

# Fewer repeats than this often agree by chance, so they get a warning and no refusal.
FEWEST_REFUSED = 10
# Beside repeats that do differ, a test's are copies if it lacks this many differences.
ABSENT_DIFFERENCES = 15


def copies(
    table: Columns,
    duplicates: str | None,
    row: Array,
    subject: Array,
    test: Array,
    value: Array,
    names: Sequence[str] | Array,
) -> Array:
    """A mask of the results to leave out as copies.

    Parameters
    ----------
    duplicates
        "keep", "drop", or None to refuse the table if it holds copies.
    row, subject, test, value : (result,)
        Each result's place in the table, and the numbers of its subject, its test and its value.
    names : (test,)
        What a message calls each test.
    """
    if duplicates is not None:
        as_choice(duplicates, "--duplicates", ("keep", "drop"))
    none = np.zeros(len(row), dtype=bool)
    if duplicates == "keep" or len(np.unique(subject * len(names) + test)) == len(row):
        return none
    copied = _copied(subject, test, value, len(names))
    if not copied.any():
        return none

    rows = np.isin(np.arange(len(table.rows)), row[copied])
    if duplicates == "drop":
        table.drop(rows, "as copies of earlier rows")
        return copied
    finding = (
        f"{plural(int(rows.sum()), 'row')} of {listing(np.array(names)[np.unique(test[copied])])} "
        f"only repeat{'s' * int(rows.sum() == 1)} an earlier result of the same subject: row "
        f"{listing(table.rows[rows])}."
    )
    advice = (
        "Give ",
        Option("duplicates", "drop"),
        " to leave them out, or ",
        Option("duplicates", "keep"),
        " if they are real.",
    )
    if rows.sum() >= FEWEST_REFUSED:
        raise InputError(
            f"{finding} Such repeats look like a doubled export, and would overstate accuracy. "
            f"{spelled(advice, in_terminal)}"
        )
    table.warnings.append(Notice("identical-repeats", f"{finding} They are kept.", advice))
    return none


def _copied(subject: Array, test: Array, value: Array, tests: int) -> Array:
    """The results beyond the first, where repeats never differ or every one stands twice."""
    first, alike, times = collapse(np.c_[subject, test, value], np.ones(len(test)))
    times = times.astype(int)
    order = np.argsort(alike, kind="stable")
    turn = np.empty(len(test), dtype=int)
    turn[order] = np.arange(len(test)) - (times.cumsum() - times)[alike[order]]

    pairs = np.unique(subject * tests + test) % tests
    tested = np.bincount(pairs, minlength=tests)
    repeats = np.bincount(test, minlength=tests) - tested
    differences = np.bincount(test[first], minlength=tests) - tested
    expected = repeats * differences.sum() / max(repeats[differences > 0].sum(), 1)
    never_differ = (differences == 0) & ((expected >= ABSENT_DIFFERENCES) | ~differences.any())

    # Real repeats that differ can be doubled too. Then every count has a common factor.
    factor = np.zeros(tests, dtype=int)
    np.gcd.at(factor, test[first], times)
    if not (factor[differences >= 3] > 1).any():
        factor[:] = 1
    kept = np.where(never_differ[test], 1, times[alike] // factor[test])
    return np.asarray(turn >= kept)
