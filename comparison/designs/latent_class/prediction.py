"""New subjects of a latent-class fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.repeats import read_long
from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import InputError, listing, unknown
from ....studies.mixture.units import read_pool_sizes
from ....studies.options import as_names
from ....studies.reading.by_subject import BySubject
from ....studies.reading.columns import Reading, Source
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array
from ...mixture.new_subjects import of_two_classes, wide_results
from ...using.subjects import Subjects, open_table, present


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them, wide or long."""
    study = fit.study
    assert isinstance(study, LatentClass)
    long = [study.options.get(name) for name in ("subject", "test", "result")]
    table = open_table(study, data, long if long[1] else study.tests, reading)
    printed = as_names(study.options.get("cells") or study.options.get("positives"))
    if printed and all(column in table for column in printed):
        raise InputError(
            f"predict takes a row for each subject, with the results of {listing(study.tests)}, "
            "and not a table of counts. The fit's table `subjects` has its own cells."
        )
    if long[1] and (long[1] in table or not any(test in table for test in study.tests)):
        people, results, test_of, of_test = _read_long(study, table, *map(str, long))
    else:
        people, test_of, of_test = table, np.arange(len(study.tests)), np.empty(0)
        results = wide_results(study, table, present(table, study.tests))

    def rows_of(test: int) -> Table:
        return people.among(of_test == test) if isinstance(people, BySubject) else people

    new = replace(
        study,
        results=results,
        repeated=tuple(test_of.tolist()) if len(test_of) > len(study.tests) else (),
        pool_size=_sizes(study, people) if study.pooled else None,
    )
    return of_two_classes(study, new, table, people, shares, rows_of)


def _read_long(
    study: LatentClass, table: Table, subject: str, test: str, result: str
) -> tuple[Table, Array, Array, Array]:
    """A row for each subject, their results, each column's test, and each long row's test."""
    named = set(table.identifiers(test, named=True))
    if not as_names(study.options.get("tests")) or named.isdisjoint(study.tests):
        for name in sorted(named - set(study.tests)):
            raise unknown("test in the fit called", name, study.tests)
    chosen = tuple(name for name in study.tests if name in named)
    duplicates = study.options.get("duplicates", "keep")
    found = read_long(table, chosen, subject, test, result, None, duplicates)
    place = pd.Index(study.tests).get_indexer(chosen)
    absent = np.setdiff1d(range(len(study.tests)), place)
    test_of = np.r_[place[list(found.repeated or range(len(chosen)))], absent]
    results = np.c_[found.results, np.full((len(found.results), len(absent)), MISSING)]
    order = np.argsort(test_of, kind="stable")
    return found.table, results[:, order], test_of[order], np.r_[place, MISSING][found.of_test]


def _sizes(study: LatentClass, table: Table) -> Array:
    column = study.options.get("pool_size", "size")
    if column in table:
        return read_pool_sizes(table, column, np.ones(len(table.rows), dtype=bool))
    table.coding.append(f"With no column '{column}', each row is taken as one individual.")
    return np.ones(len(table.rows))
