"""New subjects of a categorical fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ....studies.designs.categorical.study import Categorical
from ....studies.errors import InputError, listing, unknown
from ....studies.reading.by_subject import BySubject
from ....studies.reading.columns import Reading, Source
from ....studies.reading.new_covariates import new_basis
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters, collapse
from ...mixture.prediction import joint_chance, multiplied, read_units
from ...using.ratings import NewRatings, read_ratings
from ...using.subjects import Subjects, like_subjects, read_categories, summed, tally
from .pair_check import class_shares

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

    new, place, usable = _as_study(study, ratings, owner[~is_new], cell[~is_new], shares is None)
    by_known_raters = joint_chance(
        study, new, class_shares if shares is None else lambda *_: shares
    )

    # A new rater's ratings of one subject form one result: their tally over the scale.
    visit = pd.factorize(owner[is_new] * len(owner) + pd.factorize(ratings.rater[is_new])[0])[0]
    visits = np.zeros((visit.max(initial=-1) + 1, len(study.scale)))
    np.add.at(visits, (visit, ratings.result[is_new]), 1)
    kinds, kind = np.unique(visits, axis=0, return_inverse=True)
    visited = owner[is_new][np.unique(visit, return_index=True)[1]]
    first, pattern = like_subjects(visited, kind.ravel(), place)
    tallies = tally(visited, kind.ravel(), (len(place), len(kinds)))[first]

    def joint(parameters: Parameters, patterns: Array) -> Array:
        chance = by_known_raters(parameters, place[first[patterns]])
        if not len(kinds):
            return chance
        with np.errstate(divide="ignore"):
            log_chance = np.maximum(np.log(parameters["p_result"]), IMPOSSIBLE)
        by_rater = log_chance[..., study.scale_cells] @ kinds.T  # (..., class, rater, kind)
        by_any = summed(tallies[patterns], logsumexp(by_rater, axis=-2), axis=-1).swapaxes(-1, -2)
        return multiplied(chance, np.where(by_any < IMPOSSIBLE / 2, -np.inf, by_any))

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


def _as_study(
    study: Categorical, ratings: NewRatings, owner: Array, cell: Array, own_prevalence: bool
) -> tuple[Categorical, Array, Array]:
    """A study of some ratings, each subject's pattern, and a mask of those with every covariate."""
    count = ratings.subjects
    basis = np.ones((count, study.basis.shape[1]))
    usable = np.ones(count, dtype=bool)
    columns = {"truth": np.full(count, MISSING)}
    if own_prevalence and (study.clustered or basis.shape[1] > 1):
        people = ratings.table
        position = np.arange(count)
        if count < len(people.rows):
            people = BySubject(people, study.options["subject"])
            position = people.number[np.unique(ratings.subject, return_index=True)[1]]
        basis, usable = new_basis(people, study.covariates, study.options.get("prevalence", ""))
        basis, usable = basis[position], usable[position]
        if study.clustered:
            columns["cluster"] = read_units(study, people, "cluster", study.clusters)[position]
    distinct, columns["group"], _ = collapse(basis, np.ones(count))
    new = replace(study, basis=basis[distinct], cluster=None)
    new, place = new.with_results(
        np.zeros(count, dtype=int), np.ones(count), owner, cell, **columns
    )
    return new, place, usable
