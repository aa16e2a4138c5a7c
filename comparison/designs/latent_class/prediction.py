"""New subjects of a latent-class fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from ....studies.designs.latent_class.patterns import class_chance, rows_at_a_time
from ....studies.designs.latent_class.repeats import read_long
from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import InputError, Notice, listing, unknown
from ....studies.options import as_names
from ....studies.reading.by_subject import BySubject
from ....studies.reading.columns import Reading, Source
from ....studies.reading.new_covariates import new_basis
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...using.subjects import TWO_CLASSES, Subjects, open_table, present

# A herd's effect, finely enough for the posterior of a large herd.
NODES = np.linspace(-6, 6, 161)


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them, wide or long. Any column of known states is not used."""
    study = fit.study
    assert isinstance(study, LatentClass)
    long = [study.options.get(name) for name in ("subject", "test", "result")]
    table = open_table(study, data, long if long[1] else study.tests, reading)
    if long[1] and (long[1] in table or not any(test in table for test in study.tests)):
        people, results, test_of, of_test = _read_long(study, table, *map(str, long))
    else:
        people, test_of, of_test = table, np.arange(len(study.tests)), np.empty(0)
        tests = present(table, study.tests)
        results = np.full((len(table.rows), len(study.tests)), MISSING, dtype=np.int8)
        results[:, np.isin(study.tests, tests)] = table.results(tests)

    count = len(results)
    basis, usable = np.zeros((count, study.basis.shape[1])), np.ones(count, dtype=bool)
    if shares is None:
        basis, usable = new_basis(people, study.covariates, study.options.get("prevalence", ""))
    regressions = []
    for regression, text in zip(study.regressions, study.options.get("accuracy", ()), strict=True):
        needed = (results[:, test_of == regression.test] != MISSING).any(axis=1)
        rows = np.zeros((count, regression.basis.shape[1]))
        if needed.any():
            source = people
            if isinstance(people, BySubject):
                source = people.among(of_test == regression.test)
            rows, known = new_basis(source, regression.covariates, text, needed)
            usable &= known | ~needed
        regressions.append(replace(regression, basis=rows, measured=None))

    everyone = replace(
        study,
        results=results,
        truth=np.full(count, MISSING),
        basis=basis,
        regressions=tuple(regressions),
        repeated=tuple(test_of.tolist()) if len(test_of) > len(study.tests) else (),
        validation=None,
        cluster=_clusters(study, people) if study.clusters and shares is None else None,
    )
    if reason := everyone.senseless_mix():
        raise InputError(reason)
    pattern = np.full(count, MISSING)
    new = everyone
    if usable.any():
        new, pattern[usable] = everyone.regrouped(np.flatnonzero(usable), np.ones(usable.sum()))

    def joint(parameters: Parameters, patterns: Array) -> Array:
        chance = _chance(new, parameters, patterns)
        if shares is not None:
            return np.asarray(chance * shares)
        risk = _risk(study, new, parameters, patterns)
        return np.asarray(chance * np.stack([1 - risk, risk], axis=-1))

    by_row = pattern[people.number] if isinstance(people, BySubject) else pattern
    return Subjects(table, TWO_CLASSES, by_row, joint)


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


def _clusters(study: LatentClass, table: Table) -> Array:
    """Each subject's place among the fit's clusters, or MISSING for a new one or a blank."""
    column = study.options.get("cluster", "herd")
    labels = np.full(len(table.rows), "", dtype=object)
    if table.holds(column):
        labels = table.identifiers(column, named=True, needed=False)
    cluster = pd.Index(study.clusters).get_indexer(labels)
    if (cluster == MISSING).any():
        names = listing(sorted({label or "(none given)" for label in labels[cluster == MISSING]}))
        message = f"{column} {names}: not in the fit, and so averaged over clusters like its own."
        table.warnings.append(Notice("new-unit", message))
    return np.asarray(cluster)


def _chance(study: LatentClass, parameters: Parameters, patterns: Array) -> Array:
    """P(results | class), as (..., pattern, class). It is 0 if a perfect test rules it out."""
    blocks = []
    for part in np.array_split(patterns, -(-len(patterns) // rows_at_a_time(study, parameters))):
        results = study.results[part]
        blocks.append(
            class_chance(study, parameters, 1.0 * (results != 1), 1.0 * (results != 0), part)
        )
    negative, positive = study.tallies(study.results[patterns])
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=-1)
    ruled_out = positive @ (rates == 0) + negative @ (rates == 1)
    return np.where(ruled_out, 0, np.concatenate(blocks, axis=-2))


def _risk(study: LatentClass, new: LatentClass, parameters: Parameters, patterns: Array) -> Array:
    """The chance of disease (..., pattern) before any result, given what the fit saw of a herd."""
    risk = study.risk(parameters, new.basis[patterns])
    if new.cluster is None or study.cluster is None:
        return risk
    shift = parameters["cluster_sd"][..., None] * NODES

    def at_nodes(basis: Array) -> Array:
        return np.asarray(expit((parameters["coefficients"] @ basis.T)[..., None] + shift))

    for cluster in np.setdiff1d(new.cluster[patterns], MISSING):
        members = np.flatnonzero((study.cluster == cluster) & (study.counts > 0))
        chance = _chance(study, parameters, members) * (study.truth[members, None] != [1, 0])
        prevalence = at_nodes(study.basis[members])
        mixed = chance[..., :1] * (1 - prevalence) + chance[..., 1:] * prevalence
        weights = softmax(study.counts[members] @ np.log(mixed + 1e-300) - NODES**2 / 2, axis=-1)
        own = new.cluster[patterns] == cluster
        risk[..., own] = (at_nodes(new.basis[patterns[own]]) @ weights[..., None])[..., 0]
    return risk
