"""New subjects' ratings, wide or long, for any design that has raters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import Notice, listing
from ...studies.reading.columns import Reading, Source
from ...studies.reading.table import Table
from ...studies.study import MISSING, Array, Study
from .subjects import open_table, present


class NewRatings(NamedTuple):
    """Each rating's `row`, its `rater`'s name and its `result`; and each row's `subject`."""

    table: Table
    subject: Array
    row: Array
    rater: Array
    result: Array

    @property
    def subjects(self) -> int:
        """How many there are."""
        return int(self.subject.max()) + 1

    def place_of_rater(self, raters: Sequence[str]) -> Array:
        """Each rating's place among the fit's `raters`, or MISSING, with a warning of that."""
        place = pd.Index(raters).get_indexer(self.rater)
        if new := sorted(set(self.rater[place == MISSING])):
            message = (
                f"The fit does not include {listing(new)}, so each is treated as a new rater from "
                "the same population as the fitted raters."
            )
            self.table.warnings.append(Notice("new-unit", message))
        return np.asarray(place)


def read_ratings(
    study: Study,
    raters: Sequence[str],
    data: Source,
    reading: Reading,
    read: Callable[[Table, list[str]], Array],
) -> NewRatings:
    """In the fit's own long layout if the data have its columns, and otherwise wide.

    `read` gives some columns' results (row, column), with MISSING for none.
    """
    subject, rater, rating = (study.options.get(name) for name in ("subject", "rater", "rating"))
    table = open_table(study, data, [rating, subject, rater] if rater else raters, reading)
    long = rater and (table.holds(rater) or not any(name in table for name in raters))
    columns = [str(rating)] if long else present(table, raters)
    results = read(table, columns)
    row, column = np.nonzero(results != MISSING)
    names = np.array(columns, dtype=object)[column]
    if long:
        names = table.identifiers(str(rater), named=True, needed=results[:, 0] != MISSING)[row]
    number = np.arange(len(table.rows))
    if long or (subject and table.holds(subject)):
        number = pd.factorize(table.identifiers(str(subject)))[0]
    return NewRatings(table, number, row, names, results[row, column])
