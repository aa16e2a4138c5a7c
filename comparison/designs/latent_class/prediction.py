"""New subjects of a latent-class fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from ....mcem.mixture.posteriors import site_posterior
from ....mcem.mixture.site_nodes import gauss_hermite
from ....studies.designs.latent_class.repeats import read_long
from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import InputError, Notice, listing, unknown
from ....studies.mixture.effects import (
    across_clusters,
    in_pool,
    sample_risk,
    site_shifts,
)
from ....studies.mixture.patterns import class_chance, rows_at_a_time
from ....studies.mixture.units import read_pool_sizes
from ....studies.options import as_names
from ....studies.reading.by_subject import BySubject
from ....studies.reading.columns import Reading, Source
from ....studies.reading.new_covariates import new_basis
from ....studies.reading.table import Table
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...using.subjects import TWO_CLASSES, Subjects, open_table, present

# A herd's effect, finely enough for the posterior of a large herd.
NODES = 161
# For each site and then a new one: shifts (site, node, class, test), and weights (site, node).
SiteNodes = tuple[Array, Array]


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them, wide or long. Any column of known states is not used."""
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
        tests = present(table, study.tests)
        results = np.full((len(table.rows), len(study.tests)), MISSING, dtype=np.int8)
        results[:, np.isin(study.tests, tests)] = table.results(tests)

    count = len(results)
    basis, usable = np.zeros((count, study.basis.shape[1])), np.ones(count, dtype=bool)
    free = np.zeros(count, dtype=bool)
    if shares is None:
        formula = study.options.get("prevalence", "")
        if study.free_groups:
            rows, usable = new_basis(people, study.free_groups.covariates, formula)
            free = study.free_groups.place_of(rows) != MISSING
        basis, known = new_basis(people, study.covariates, formula, ~free)
        usable &= known | free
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
        validation=free,
        free_group=None,
        cluster=_units(study, people, "cluster", free)
        if study.clusters and shares is None
        else None,
        site=_units(study, people, "site") if study.sites else None,
        pool_size=_sizes(study, people) if study.pooled else None,
    )
    if reason := replace(everyone, cluster=None).senseless_mix():
        raise InputError(reason)
    pattern = np.full(count, MISSING)
    new = everyone
    if usable.any():
        new, pattern[usable] = everyone.regrouped(np.flatnonzero(usable), np.ones(usable.sum()))

    def joint(parameters: Parameters, patterns: Array) -> Array:
        if study.sites and parameters["sensitivity"].ndim > 1:  # Each draw has its own nodes.
            draws = range(len(parameters["sensitivity"]))
            return np.array(
                [joint({n: v[i] for n, v in parameters.items()}, patterns) for i in draws]
            )
        of_sites = _site_nodes(study, parameters) if study.sites else None
        chance = _chance(new, parameters, patterns, of_sites)
        if shares is None:
            risk = _risk(study, new, parameters, patterns, of_sites) * ~new.outside[patterns]
        else:
            risk = in_pool(shares[1] / shares.sum(), new.sizes[patterns])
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


def _units(study: LatentClass, table: Table, kind: str, unneeded: Array | bool = False) -> Array:
    """Each subject's place among the fit's clusters or sites, or MISSING for a new or blank one."""
    column = study.options.get(kind, kind)
    labels = np.full(len(table.rows), "", dtype=object)
    if table.holds(column):
        labels = table.identifiers(column, named=True, needed=False)
    unit = pd.Index(study.sites if kind == "site" else study.clusters).get_indexer(labels)
    if (new := (unit == MISSING) & ~np.asarray(unneeded)).any():
        names = listing(sorted({label or "(none given)" for label in labels[new]}))
        message = f"{column} {names}: not in the fit, and so averaged over {kind}s like its own."
        table.warnings.append(Notice("new-unit", message))
    return np.asarray(unit)


def _sizes(study: LatentClass, table: Table) -> Array:
    column = study.options.get("pool_size", "size")
    if column in table:
        return read_pool_sizes(table, column, np.ones(len(table.rows), dtype=bool))
    table.coding.append(f"With no column '{column}', each row is taken as one individual.")
    return np.ones(len(table.rows))


def _site_nodes(study: LatentClass, parameters: Parameters) -> SiteNodes:
    shifts, weights = site_posterior(study, parameters)
    standard, usual = gauss_hermite(7 if len(study.varying) == 1 else 5, 2 * len(study.varying))
    new_shifts, new_weights = np.zeros_like(shifts[:1]), np.zeros_like(weights[:1])
    new_shifts[0, : len(usual)] = site_shifts(
        study, parameters, standard.T.reshape(len(usual), -1, 2)
    )
    new_weights[0, : len(usual)] = usual
    return np.vstack([shifts, new_shifts]), np.vstack([weights, new_weights])


def _chance(
    study: LatentClass, parameters: Parameters, patterns: Array, of_sites: SiteNodes | None
) -> Array:
    """P(results | class), as (..., pattern, class). It is 0 if a perfect test rules it out."""
    nodes = 1 if of_sites is None else of_sites[1].shape[1]
    blocks = []
    for part in np.array_split(
        patterns, -(-nodes * len(patterns) // rows_at_a_time(study, parameters))
    ):
        rows = part.repeat(nodes)
        weights = 1.0 * (study.results[rows] != 1), 1.0 * (study.results[rows] != 0)
        if of_sites is None or study.site is None:
            blocks.append(class_chance(study, parameters, *weights, rows))
            continue
        shifts, posterior = (of_each[study.site[part]] for of_each in of_sites)
        chance = class_chance(study, parameters, *weights, rows, np.concatenate(shifts))
        blocks.append(np.einsum("iq,iqd->id", posterior, chance.reshape(len(part), nodes, 2)))
    negative, positive = study.tallies(study.results[patterns])
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=-1)
    ruled_out = positive @ (rates == 0) + negative @ (rates == 1)
    return np.where(ruled_out, 0, np.concatenate(blocks, axis=-2))


def _risk(
    study: LatentClass,
    new: LatentClass,
    parameters: Parameters,
    patterns: Array,
    of_sites: SiteNodes | None,
) -> Array:
    """The chance of disease (..., pattern) before any result, given what the fit saw of a herd."""
    risk = sample_risk(study, parameters, new.basis[patterns], new.sizes[patterns])
    if new.cluster is None or study.cluster is None:
        return risk
    for cluster in np.setdiff1d(new.cluster[patterns], MISSING):
        members = np.flatnonzero((study.cluster == cluster) & (study.counts > 0))
        chance = _chance(study, parameters, members, of_sites) * (
            study.truth[members, None] != [1, 0]
        )
        prevalence, prior = across_clusters(study, parameters, study.basis[members], NODES)
        diseased = in_pool(prevalence, study.sizes[members, None])
        mixed = chance[..., :1] * (1 - diseased) + chance[..., 1:] * diseased
        log_joint = study.counts[members] @ np.log(mixed + 1e-300) + np.log(
            prior[..., 0, :] + 1e-300
        )
        own = new.cluster[patterns] == cluster
        # Under a beta distribution, all of a cluster's members have the one prevalence.
        basis = study.basis[members[:1]] if study.beta_clusters else new.basis[patterns[own]]
        prevalence = across_clusters(study, parameters, basis, NODES)[0]
        diseased = in_pool(prevalence, new.sizes[patterns[own], None])
        risk[..., own] = (diseased @ softmax(log_joint, axis=-1)[..., None])[..., 0]
    return risk
