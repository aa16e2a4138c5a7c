"""New subjects of an ordinal fit."""

import numpy as np

from ....studies.designs.ordinal_raters import OrdinalRaters
from ....studies.reading.columns import Reading, Source
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import Array
from ...using.ratings import read_ratings
from ...using.subjects import Subjects, read_categories
from ..crossed.prediction import rated_subjects


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Classes are numbered from 0, as in the fit."""
    study = fit.study
    assert isinstance(study, OrdinalRaters)

    def read(table: Table, columns: list[str]) -> Array:
        return np.column_stack([read_categories(table, name, study.categories) for name in columns])

    ratings = read_ratings(study, study.raters, data, reading, read)
    classes = [f"in class {d}" if study.classes == 2 else str(d) for d in range(study.classes)]
    return rated_subjects(fit, ratings, classes, shares)
