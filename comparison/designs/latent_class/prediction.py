"""New subjects of a latent-class fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.members import ByPool
from ....studies.designs.latent_class.repeats import read_long
from ....studies.designs.latent_class.study import LatentClass
from ....studies.designs.latent_class.tallied import runs_of_one_test
from ....studies.errors import InputError, listing, unknown
from ....studies.mixture.pools import side_by_side
from ....studies.mixture.units import read_pool_sizes
from ....studies.options import as_names
from ....studies.reading.by_subject import BySubject
from ....studies.reading.columns import Reading, Source
from ....studies.reading.new_covariates import new_basis
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array
from ...mixture.new_subjects import of_two_classes, wide_results
from ...using.subjects import Subjects, open_table, present


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them: wide, long, as tallied repeats or as the members of pools."""
    study = fit.study
    assert isinstance(study, LatentClass)
    long = [study.options.get(name) for name in ("subject", "test", "result")]
    table = open_table(study, data, long if long[1] else study.tests, reading)
    printed = as_names(study.options.get("cells") or study.options.get("positives"))
    is_tallied = bool(printed) and all(column in table for column in printed)
    if is_tallied and "repeats" not in study.options:
        raise InputError(
            f"predict takes a row for each subject, with the results of {listing(study.tests)}, "
            "and not a table of counts. The fit's table `subjects` has its own cells."
        )
    people, test_of, of_test = table, np.arange(len(study.tests)), np.empty(0)
    if is_tallied:
        results = runs_of_one_test(table, printed[0], study.options["repeats"])
        test_of = np.zeros(results.shape[1], dtype=int)
    elif long[1] and (long[1] in table or not any(test in table for test in study.tests)):
        people, results, test_of, of_test = _read_long(study, table, *map(str, long))
    else:
        results = wide_results(study, table, present(table, study.tests))
    if "pool" in study.options and table.holds(study.options["pool"]):
        people = ByPool(table, study.options["pool"])
        results = people.shared(results, list(study.tests))
        table.coding.append(
            "Each row has the probability that some member of its pool is diseased."
        )

    def rows_of(test: int) -> Table:
        return (
            people.among(of_test == test)
            if len(of_test) and isinstance(people, BySubject)
            else people
        )

    new = replace(
        study,
        results=results,
        repeated=tuple(test_of.tolist()) if len(test_of) > len(study.tests) else (),
        pool_size=_sizes(study, people) if study.pooled else None,
        members=None if shares is not None else _members(study, people),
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


def _members(study: LatentClass, pools: Table) -> Array | None:
    """Their rows of the basis, if they differ. A pool has none if some member lacks a covariate."""
    formula = study.options.get("prevalence", "")
    if not isinstance(pools, ByPool) or not pools.differ_in(formula):
        return None
    basis, known = new_basis(pools._long, study.covariates, formula)
    complete = np.bincount(pools.number, ~known) == 0
    return side_by_side(pools.number, basis * complete[pools.number, None])


def _sizes(study: LatentClass, table: Table) -> Array:
    if isinstance(table, ByPool):
        return table.sizes
    column = study.options.get("pool") or study.options.get("pool_size", "size")
    if column in table:
        return read_pool_sizes(table, column, np.ones(len(table.rows), dtype=bool))
    table.coding.append(f"With no column '{column}', each row is taken as one individual.")
    return np.ones(len(table.rows))
