"""New specimens of a resolver fit."""

import numpy as np
import pandas as pd

from ....studies.designs.resolver.study import Resolver
from ....studies.errors import listing
from ....studies.options import as_names
from ....studies.reading.coding import code
from ....studies.reading.columns import Reading, Source
from ....studies.reading.formulas import group_label
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters, collapse
from ...using.subjects import TWO_CLASSES, Subjects, open_table, present


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """A missing result or stratum is averaged over. Any resolver's result is not used."""
    study = fit.study
    assert isinstance(study, Resolver)
    table = open_table(study, data, study.tests, reading)
    tests = present(table, study.tests)
    results = np.full((len(table.rows), len(study.tests)), MISSING)
    results[:, np.isin(study.tests, tests)] = table.results(tests)
    rows = np.c_[results, _strata(study, table)]
    first, pattern, _ = collapse(rows, np.ones(len(rows)))

    stratum = np.arange(len(study.specimens)) // len(study.signs)
    cells = np.c_[study.positive_in.T, stratum]
    possible = ((rows[first, None] == cells) | (rows[first, None] == MISSING)).all(axis=-1)
    in_stratum = (rows[first, -1:] == stratum) | (rows[first, -1:] == MISSING)

    def joint(parameters: Parameters, patterns: Array) -> Array:
        rate = parameters["p_disease"]
        by_cell = parameters["share"][..., None] * np.stack([1 - rate, rate], axis=-1)
        found = possible[patterns] @ by_cell
        if shares is None:
            return np.asarray(found)
        with np.errstate(invalid="ignore"):
            return np.asarray(shares * found / (in_stratum[patterns] @ by_cell))

    # Another prevalence needs the accuracy, which rests on every cell.
    needed = possible if shares is None else in_stratum
    from_priors = fit.estimates["estimate"][study.headline].notna().all()
    open_cells = study.unresolved_cells & ~from_priors
    undetermined = needed @ open_cells | (possible @ study.specimens == 0)
    return Subjects(table, TWO_CLASSES, pattern, joint, undetermined)


def _strata(study: Resolver, table: Table) -> Array:
    names = as_names(study.options.get("strata"))
    columns = [part for name in names for part in table.parts(name)]
    if not columns:
        return np.full(len(table.rows), MISSING)
    frame = pd.DataFrame(
        {
            name: [table.value_labels(name).get(code(text), text) for text in table.levels(name)]
            for name in columns
        }
    )
    stratum = pd.Index(study.strata).get_indexer([*map(group_label, frame.to_dict("records"))])
    unseen = (stratum == MISSING) & (frame != "").all(axis="columns").to_numpy()
    table.refuse(
        columns[0], unseen, f"is in none of the fit's strata: {listing(study.strata, 12)}."
    )
    return np.asarray(stratum)
