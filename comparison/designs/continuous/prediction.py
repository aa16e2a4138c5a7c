"""New subjects of a fit to continuous results."""

from dataclasses import replace

from ....studies.designs.continuous.columns import read_limits, read_values
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import InputError
from ....studies.reading.columns import Reading, Source
from ....studies.results.fit import Fit
from ....studies.study import Array
from ...mixture.new_subjects import of_two_classes, wide_results
from ...using.subjects import Subjects, open_table, present


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them, with the fit's limits."""
    study = fit.study
    assert isinstance(study, Continuous)
    if study.single:
        raise InputError("The fit has one class, so there is nothing to predict.")
    table = open_table(study, data, (*study.values, *study.tests), reading)
    given = present(table, (*study.values, *study.tests))
    limits = read_limits(study.options.get("limits"), study.values)
    measured, status = read_values(table, study.values, limits, study.scale.transform)
    results = wide_results(study, table, given)
    new = replace(study, measured=measured, status=status, results=results)
    return of_two_classes(study, new, table, table, shares)
