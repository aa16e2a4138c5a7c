"""The full cross-tabulation: how many subjects of each group gave each pattern of results."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...studies.reading.ordering import naturally
from ...studies.study import Array, Study
from ..results.labels import named
from ..results.words import in_words, term_words
from .blocks import Table

NO_RESULT = "·"
KNOWN_STATE = "Known state"
# With up to this many patterns, each gets a column and each group a row.
MOST_ACROSS = 16
MOST_ROWS = 400


def spelt_results(
    tests: Sequence[str], patterns: int, pattern: Array, test: Array, words: Array
) -> pd.DataFrame:
    """A row for each pattern and a column for each test, with any repeats side by side.

    Parameters
    ----------
    pattern, test, words : (result,)
        Whose each result is, which test gave it, and what it was.
    """
    results = pd.Series(words, pd.MultiIndex.from_arrays([pattern, test])).sort_values()
    if results.index.has_duplicates:
        results = results.groupby(level=[0, 1]).agg("/".join)
    table = results.unstack().reindex(index=range(patterns), columns=range(len(tests)))
    return table.astype(object).fillna(NO_RESULT).set_axis(list(tests), axis="columns")


def cross_tabulation(
    study: Study, results: pd.DataFrame, groups: Mapping[str, Array], counts: Array
) -> Table:
    """The table of `results` (pattern, test), by whichever `groups` each pattern is in."""
    ordered = {
        name: pd.Categorical(labels.astype(str), naturally(labels.astype(str)))
        for name, labels in groups.items()
    }
    rows = pd.concat([pd.DataFrame(ordered, results.index), results], axis="columns")
    by_pattern = pd.Series(counts.astype(int), pd.MultiIndex.from_frame(rows))[counts > 0]
    totals = by_pattern.groupby(level=list(range(rows.shape[1])), observed=True).sum()
    frame = totals.rename("Subjects").reset_index(allow_duplicates=True)

    shown = frame.astype(dict.fromkeys(groups, object))
    if "Group" in groups:
        shown.iloc[:, 0] = [term_words(group, study) for group in frame.iloc[:, 0]]
    caption = "Subjects by their results"
    caption += f" and their {in_words([name.lower() for name in groups])}." if groups else "."
    if (results[counts > 0] == NO_RESULT).any(axis=None):
        caption += " A dot stands for no result."
    patterns = frame.iloc[:, len(groups) : -1].agg("\n".join, axis="columns")
    if groups and patterns.nunique() <= MOST_ACROSS:
        keys = [shown.iloc[:, n] for n in range(len(groups))]
        headings = patterns.rename(None)
        shown = frame.iloc[:, -1].groupby([*keys, headings], sort=False).sum()
        shown = shown.unstack(fill_value=0).reindex(shown.index.droplevel(-1).unique())
        shown = shown.sort_index(axis="columns")
        shown["Total"] = shown.sum(axis="columns")
        shown.insert(0, "\n".join(named(str(test), study) for test in results), "")
    return Table("cross_tabulation", caption, frame, shown, MOST_ROWS, labelled=True)
