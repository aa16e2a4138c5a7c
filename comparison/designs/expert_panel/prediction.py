"""New subjects of an expert-panel fit."""

from dataclasses import replace

import numpy as np

from ....mcem.papers.zhang_2012 import p_expert_calls
from ....studies.designs.expert_panel import ExpertPanel
from ....studies.errors import InputError
from ....studies.options import as_names
from ....studies.reading.columns import Reading, Source
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import Array
from ...using.ratings import read_ratings
from ...using.subjects import TWO_CLASSES, Subjects
from ..crossed.prediction import rated_subjects


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Any experts' calls count too."""
    study = fit.study
    assert isinstance(study, ExpertPanel)
    experts = as_names(study.options.get("experts"))
    every = read_ratings(study, (*study.raters, *experts), data, reading, Table.results)
    by_expert = np.isin(every.rater, experts)
    subject = every.subject[every.row[by_expert]]
    if len(set(zip(subject, every.rater[by_expert], strict=True))) < len(subject):
        raise InputError("An expert calls one of the new subjects twice.")
    calls = np.zeros((every.subjects, 2), dtype=int)
    np.add.at(calls, subject, np.c_[every.result[by_expert], np.ones_like(subject)])
    ratings = every._replace(
        row=every.row[~by_expert],
        rater=every.rater[~by_expert],
        result=1 - every.result[~by_expert],  # A positive call is category 0.
    )
    p_calls = p_expert_calls(replace(study, expert_calls=calls))
    return rated_subjects(fit, ratings, TWO_CLASSES, shares, p_calls)
