"""New subjects of a fit to continuous results."""

from dataclasses import replace

import numpy as np

from ....studies.designs.continuous.cells import Assay, read_values
from ....studies.designs.continuous.columns import read_limits, read_undetected
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import InputError
from ....studies.reading.columns import Reading, Source
from ....studies.results.fit import Fit
from ....studies.study import Array
from ...mixture.new_subjects import of_two_classes, wide_results
from ...using.subjects import Subjects, open_table, present


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them, with the fit's limits, steps and words for no signal."""
    study = fit.study
    assert isinstance(study, Continuous)
    if study.single:
        raise InputError("The fit has one class, so there is nothing to predict.")
    table = open_table(study, data, (*study.values, *study.tests), reading)
    given = present(table, (*study.values, *study.tests))
    stated = np.isfinite(read_limits(study.options.get("limits"), study.values))
    limits = np.where(stated, study.limits, [[-np.inf], [np.inf]])
    words = read_undetected(study.options.get("undetected"), study.values)
    assays = [
        Assay(
            name=name,
            transform=study.scale.transforms[value],
            lower_is_positive=study.signs[value] < 0,
            limits=limits[:, value],
            undetected=words[value],
            step=study.steps[value],
            seen=study.distinct(value)[0],
        )
        for value, name in enumerate(study.values)
    ]
    measured, status, *_ = read_values(table, assays, np.ones(len(table.rows)))
    results = wide_results(study, table, given)
    new = replace(study, measured=measured, status=status, results=results)
    return of_two_classes(study, new, table, table, shares)
