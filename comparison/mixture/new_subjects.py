"""New subjects of a fit with two classes: their binary results, covariates, clusters and sites."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...studies.errors import InputError
from ...studies.mixture.dependence import has_a_pair
from ...studies.mixture.effects import in_pool, sample_risk
from ...studies.mixture.pools import mean_of_members
from ...studies.mixture.study import TwoClasses
from ...studies.reading.by_subject import BySubject
from ...studies.reading.new_covariates import new_basis
from ...studies.reading.table import Table
from ...studies.study import MISSING, Array, Parameters
from ..using.subjects import TWO_CLASSES, Subjects
from .prediction import joint_chance, read_units


def wide_results(study: TwoClasses, table: Table, given: Sequence[str]) -> Array:
    """Each row's results (row, test). Those of a test whose column is not `given` are MISSING."""
    results = np.full((len(table.rows), len(study.tests)), MISSING, dtype=np.int8)
    if tests := [test for test in study.tests if test in given]:
        results[:, np.isin(study.tests, tests)] = table.results(tests)
    return results


def of_two_classes(
    fitted: TwoClasses,
    new: TwoClasses,
    table: Table,
    people: Table,
    shares: Array | None,
    rows_of: Callable[[int], Table] | None = None,
) -> Subjects:
    """Read the rest of what the fit depends on. Any column of known states is not used.

    Parameters
    ----------
    new
        The `fitted` study with the new subjects' results, and whatever else its design has read.
    table, people
        The new data as they were given, and with a row for each subject.
    shares
        Of the two classes, if they replace the fit's prevalence.
    rows_of : test -> table
        Where a test's own covariates are, if not in `people`.
    """
    count = len(new.results)
    basis = np.zeros((count, fitted.basis.shape[1]))
    usable = np.ones(count, dtype=bool)
    free = np.zeros(count, dtype=bool)
    if shares is None and new.members is not None:
        basis, usable = mean_of_members(new.members, basis.shape[1])
    elif shares is None:
        formula = fitted.options.get("prevalence", "")
        if fitted.free_groups:
            rows, usable = new_basis(people, fitted.free_groups.covariates, formula)
            free = fitted.free_groups.place_of(rows) != MISSING
        basis, known = new_basis(people, fitted.covariates, formula, ~free)
        usable &= known | free

    regressions = []
    formulas = fitted.options.get("accuracy", ())
    for regression, formula in zip(fitted.regressions, formulas, strict=True):
        needed = (new.results[:, new.test_of == regression.test] != MISSING).any(axis=1)
        rows = np.zeros((count, regression.basis.shape[1]))
        if needed.any():
            source = rows_of(regression.test) if rows_of else people
            rows, known = new_basis(source, regression.covariates, formula, needed)
            usable &= known | ~needed
        regressions.append(replace(regression, basis=rows, measured=None))

    group = None
    if groups := fitted.covariance_groups:
        needed = has_a_pair(new.results, new.test_of, fitted.pairs)
        group = np.zeros(count, dtype=int)
        if needed.any():
            rows, known = new_basis(people, groups, "", needed)
            group, usable = groups.group_of(rows) * known, usable & (known | ~needed)
    cluster = site = None
    if fitted.clusters and shares is None:
        cluster = read_units(fitted, people, "cluster", fitted.clusters, free)
    if fitted.sites:
        site = read_units(fitted, people, "site", fitted.sites)
    new = replace(
        new,
        truth=np.full(count, MISSING),
        basis=basis,
        regressions=tuple(regressions),
        validation=free,
        free_group=None,
        covariance_group=group,
        cluster=cluster,
        site=site,
    )
    if reason := replace(new, cluster=None, counts=1.0 * usable).senseless_mix():
        raise InputError(reason)
    pattern = np.full(count, MISSING)
    if usable.any():
        new, pattern[usable] = new.regrouped(np.flatnonzero(usable), np.ones(usable.sum()))

    def before_testing(study: TwoClasses, parameters: Parameters) -> Array:
        if shares is None:
            risk = sample_risk(study, parameters) * ~study.outside
        else:
            risk = in_pool(shares[1] / shares.sum(), study.sizes)
        return np.stack([1 - risk, risk], axis=-1)

    by_row = pattern[people.number] if isinstance(people, BySubject) else pattern
    return Subjects(table, TWO_CLASSES, by_row, joint_chance(fitted, new, before_testing))
