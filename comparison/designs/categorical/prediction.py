"""New subjects of a categorical fit."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.errors import InputError, listing, unknown
from ....studies.reading.by_subject import BySubject
from ....studies.reading.columns import Reading, Source
from ....studies.reading.new_covariates import new_basis
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters, collapse
from ...using.ratings import NewRatings, read_ratings
from ...using.subjects import Subjects, like_subjects, read_categories, summed, tally

# The logarithm of a chance of 0, kept finite so that a tally of none can multiply it.
IMPOSSIBLE = -1e9


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """A new rater is as likely to be like any one of the fit's."""
    study = fit.study
    assert isinstance(study, Categorical)

    def read(table: Table, columns: list[str]) -> Array:
        return np.column_stack([read_categories(table, name, study.labels) for name in columns])

    ratings = read_ratings(study, study.tests, data, reading, read)
    owner = ratings.subject[ratings.row]
    cell = _cells(study, ratings)
    is_new = cell == MISSING

    # A new rater's ratings of one subject form one result: their tally over the scale.
    visit = pd.factorize(owner[is_new] * len(owner) + pd.factorize(ratings.rater[is_new])[0])[0]
    visits = np.zeros((visit.max(initial=-1) + 1, len(study.scale)))
    np.add.at(visits, (visit, ratings.result[is_new]), 1)
    kinds, kind = np.unique(visits, axis=0, return_inverse=True)
    owner = np.r_[owner[~is_new], owner[is_new][np.unique(visit, return_index=True)[1]]]
    result = np.r_[cell[~is_new], study.results.size + kind.ravel()].astype(int)

    basis, usable = _covariates(study, ratings, shares is None)
    first, pattern = like_subjects(owner, result, collapse(basis, np.ones(len(basis)))[1])
    tallies = tally(owner, result, (len(basis), study.results.size + len(kinds)))[first]

    def joint(parameters: Parameters, patterns: Array) -> Array:
        with np.errstate(divide="ignore"):
            log_chance = np.maximum(np.log(parameters["p_result"]), IMPOSSIBLE)
        if len(kinds):
            by_rater = log_chance[..., study.scale_cells] @ kinds.T  # (..., class, rater, kind)
            log_chance = np.concatenate([log_chance, logsumexp(by_rater, axis=-2)], axis=-1)
        total = np.swapaxes(summed(tallies[patterns], log_chance, axis=-1), -1, -2)
        peak = np.maximum(total.max(axis=-1, keepdims=True), IMPOSSIBLE / 2)
        prior = shares_at(parameters["logit"], basis[first[patterns]]) if shares is None else shares
        return np.asarray(prior * np.exp(total - peak))

    classes = [f"in class {name}" if study.classes == 2 else name for name in study.class_names]
    by_row = np.where(usable, pattern, MISSING)[ratings.subject]
    return Subjects(ratings.table, classes, by_row, joint)


def _cells(study: Categorical, ratings: NewRatings) -> Array:
    """Each rating's cell, or MISSING for a new rater's."""
    if not study.scale:
        for name in sorted(set(ratings.rater) - set(study.tests)):
            error = unknown("test in the fit called", name, study.tests)
            raise InputError(f"{error} They share no scale, so a new one cannot be averaged over.")
    test = ratings.place_of_rater(study.tests)
    cell_of = np.full((len(study.tests) + 1, len(study.labels)), MISSING)
    cell_of[study.results.test, study.cell_label] = np.arange(study.results.size)
    cell = cell_of[test, ratings.result]
    for n in np.flatnonzero(
        (cell == MISSING) & ((test != MISSING) | (ratings.result >= len(study.scale)))
    )[:1]:
        categories = study.scale if test[n] == MISSING else study.categories[test[n]]
        raise InputError(
            f"Row {ratings.table.rows[ratings.row[n]]}: '{study.labels[ratings.result[n]]}' is not "
            f"among the fit's categories of {ratings.rater[n]}: {listing(categories, 20)}."
        )
    return np.asarray(cell)


def _covariates(study: Categorical, ratings: NewRatings, needed: bool) -> tuple[Array, Array]:
    """Each subject's basis, and a mask of those who have one."""
    if not needed or study.basis.shape[1] == 1:
        return np.ones((ratings.subjects, 1)), np.ones(ratings.subjects, dtype=bool)
    table = ratings.table
    position = np.arange(ratings.subjects)
    if ratings.subjects < len(table.rows):
        table = BySubject(table, study.options["subject"])
        position = table.number[np.unique(ratings.subject, return_index=True)[1]]
    basis, known = new_basis(table, study.covariates, study.options.get("prevalence", ""))
    return basis[position], known[position]
