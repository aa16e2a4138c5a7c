"""From a table of results to a latent-class study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ...accuracy import as_prevalence, moved_in_words
from ...combinations import read_combinations
from ...errors import InputError, Notice, listing, unknown
from ...mixture import units
from ...mixture.dependence import read_dependence
from ...mixture.formulas import accuracy_formulas, read_formulas
from ...options import Names, as_assignments, as_names, as_probability
from ...reading.by_subject import BySubject
from ...reading.columns import Reading, Source
from ...reading.unused import reused_ids
from ...study import MISSING, Array
from ...usual_analysis import with_reference
from .layouts import Layout, read_rows
from .study import LatentClass
from .tallied import ByCell

POOLS = (
    "Prevalence is that of individuals, and accuracy that for a pool. A pool is diseased if any "
    "member is, and its healthy members are taken not to dilute the result."
)


def latent_class(
    data: Source,
    *,
    tests: Names | None = None,
    count: str | None = None,
    prevalence: str | None = None,
    subject: str | None = None,
    truth: str | None = None,
    fixed: Mapping[str, float] | str | None = None,
    dependence: str = "none",
    differences: Names | None = None,
    dependent: Names | Iterable[Sequence[str]] | None = None,
    dependent_in: str | None = None,
    loadings: str | None = None,
    accuracy: Names | Mapping[str, str] | None = None,
    cluster: str | None = None,
    test: str | None = None,
    result: str | None = None,
    validation: str | None = None,
    duplicates: str | None = None,
    combine: str | Iterable[str] | None = None,
    at_prevalence: float | None = None,
    reference: str | None = None,
    cells: Names | None = None,
    positives: str | None = None,
    site: str | None = None,
    varying: Names | None = None,
    site_correlation: float | None = None,
    free_clusters: bool = False,
    cluster_distribution: str | None = None,
    design_prevalence: float | None = None,
    pool_size: str | None = None,
    **reading: Unpack[Reading],
) -> LatentClass:
    """Read a study of binary tests, with a row per subject, pattern, result or table.

    An ID may join several columns, as in cluster="region:herd".

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    tests
        The result columns; in a long file, the tests to use, by default all.
    count
        A column that says how many subjects each row stands for.
    prevalence
        A formula for the logit of prevalence, such as "age + I(age**2)".
    subject
        An ID column, carried into the per-row output.
    truth
        A column with the true state where it is known, and blank elsewhere.
    fixed
        Accuracies known in advance, such as {"specificity[culture]": 1}, or a population that is
        free of disease, as {"prevalence[farm=A]": 0}.
    dependence
        "covariance" adds terms for pairs of tests (Vacek 1985), and "random-effect" the probit
        subject effect of Qu, Tan and Kutner (1996).
    differences
        Tests whose sensitivities and specificities to compare, pair by pair.
    dependent
        The pairs that covary, as in "t1:t2,t3:t4", or the tests that share the effect.
    dependent_in
        The class in which pairs covary: "diseased", "healthy" or "both", the default.
    loadings
        The effect's scale is by "class", the default; "common"; or by "test".
    accuracy
        One or more formulas for a logit, such as "sensitivity[t1] ~ age".
    cluster
        A column of herds or clinics, each with a normal effect on the logit of prevalence.
    test, result
        With `subject`, the columns of a long file.
    validation
        A yes/no column that marks rows of known `truth` from outside the population.
    duplicates
        "keep" or "drop" a subject's repeated results where they never differ.
    combine
        One or more rules to report as tests, such as "t1 or t2" or "2 of t1,t2,t3".
    at_prevalence
        The prevalence that predictive values are for, in place of the study's.
    reference
        A test for the table `naive` to take as perfect. The model does not.
    cells
        Four columns of counts: both tests positive, the first only, the second only, and neither.
        The tests are called index and reference, unless `tests` names them.
    positives
        A column of how many of each row's `count` were positive, on a test called test.
    site, varying
        A column of sites or studies, and the one or two tests whose logit sensitivity and
        specificity have a bivariate normal effect for each.
    site_correlation
        Fixes the correlation of those two effects.
    free_clusters
        Only a share of the clusters has the disease (Branscum, Gardner and Johnson 2004).
    cluster_distribution
        Of prevalence among the infected clusters: "logit-normal", the default, or "beta".
    design_prevalence
        The table `clusters` gives each one's chance of a prevalence below this.
    pool_size
        A column of how many individuals each sample holds. A pool is diseased if any member is.
    positive, negative
        The codes that mean each result, where they are not the usual ones.
    missing
        Further codes that mean missing, for every column or by column.
    sheet
        The sheet of a spreadsheet.
    encoding, decimal
        A text file's encoding and decimal mark, where they cannot be detected.
    labels
        What a report calls each test, rater or group, such as {"t1": "Stool microscopy"}.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> import pandas as pd
    >>> from goldless import mcem, studies
    >>> survey = pd.DataFrame({"elisa": ["pos", "neg"], "animals": [26, 74]})
    >>> known = {"sensitivity[elisa]": 0.9, "specificity[elisa]": 0.9}
    >>> study = studies.latent_class(survey, tests="elisa", count="animals", fixed=known)
    >>> fit = mcem.fit(study, seed=1)
    >>> print(f"{fit.estimates['estimate']['prevalence']:.3f}")  # (0.26 - 0.1) / 0.8
    0.200
    """
    if validation and not truth:
        raise InputError("--validation needs --truth, the column with those rows' known state.")
    layout = Layout(as_names(tests), count, subject, test, result, as_names(cells), positives)
    others = [cluster, validation, None if site == cluster else site, pool_size]
    table, names, repeated, results, known, counts, of_test, rows = read_rows(
        data, layout, truth, duplicates, others, reading
    )
    fields = read_dependence(names, dependence, dependent, dependent_in, loadings)
    fields |= units.site_model(names, site, varying, site_correlation)
    fields |= units.cluster_model(cluster, free_clusters, cluster_distribution, design_prevalence)
    if site:
        table.name_units(site)
    outside = table.flags(validation) if validation else np.zeros(len(counts), dtype=bool)
    if validation:
        table.refuse(validation, outside & (known == MISSING), f"marks a row with no '{truth}'.")

    empty = (results == MISSING).all(axis=1) & (known == MISSING)
    table.drop(empty & (counts > 0), "for having no result")
    counts = np.where(empty, 0, counts)
    if not (counts * ~outside).any():
        raise InputError(f"No row{' outside --validation' * bool(validation)} has a result.")
    if pool_size:
        fields["pool_size"] = units.read_pool_sizes(table, pool_size, ~outside & (counts > 0))
        table.coding.append(POOLS)
    known_accuracy, declared = units.split_fixed(fixed)
    if declared:
        free, group = units.read_free_groups(table, prevalence, declared, counts * ~outside)
        group[outside] = MISSING
        if truth:
            ill = (group != MISSING) & (known == 1) & (counts > 0)
            table.refuse(truth, ill, "is a case in a population that --fixed declares free.")
        fields |= {"free_groups": free, "free_group": group}
        known = np.where(group == MISSING, known, 0).astype(np.int8)
        outside = outside | (group != MISSING)

    formulas = accuracy_formulas(accuracy, names, table.headers)
    test_of = np.array(repeated or range(len(names)))
    reads = {
        (state, k): (
            table.among(of_test == k) if isinstance(table, BySubject) else table,
            (results[:, test_of == k] != MISSING).any(axis=1) & (known != 1 - state),
        )
        for state, k in formulas
    }
    covariates, basis, regressions, usable = read_formulas(
        table, prevalence, formulas, reads, counts, outside, fields.get("free_groups")
    )
    if outside.any():
        fields["validation"] = outside
    if site:
        fields |= units.read_sites(table, site, usable, counts > 0)
        usable &= fields["site"] != MISSING
        for formula in (r.covariates for r in regressions if r.test in fields["varying"]):
            sites = len(fields["sites"])
            units.refuse_fixed_and_random(table, "--site", site, sites, formula, "--accuracy")
    if cluster:
        fields |= units.read_clusters(table, cluster, usable & ~outside, counts > 0)
        usable &= outside | (fields["cluster"] != MISSING)
        herds = len(fields["clusters"])
        units.refuse_fixed_and_random(
            table, "--cluster", cluster, herds, covariates, "--prevalence"
        )
        share = (results == 1).sum(axis=1) / (results != MISSING).sum(axis=1).clip(1)
        weight = counts * (fields["cluster"] != MISSING)
        reused_ids(table, "--cluster", cluster, fields["cluster"], share, weight)
    if isinstance(table, ByCell):
        # One unit needs a row for each known state, size of pool and unit within it.
        kinds = np.c_[known, fields.get("pool_size", known)]
        if site:
            within = np.c_[kinds, fields.get("cluster", known)]
            table.warn_of_shared_labels("--site", site, within, usable & (counts > 0))
        if cluster and cluster != site:
            inside = (fields["cluster"] != MISSING) & (counts > 0)
            table.warn_of_shared_labels("--cluster", cluster, np.c_[kinds, basis], inside)

    every_row = LatentClass(
        tests=names,
        results=results,
        truth=known,
        basis=basis,
        counts=counts,
        covariates=covariates,
        fixed=fixed_accuracy(known_accuracy, names),
        differences=_compared_tests(differences, names),
        combinations=read_combinations(combine, names),
        at_prevalence=None if at_prevalence is None else as_prevalence(at_prevalence),
        regressions=regressions,
        repeated=repeated,
        rows=pd.DataFrame(),
        **fields,
    )
    if reason := every_row.senseless_mix():
        raise InputError(reason)
    study, pattern = every_row.regrouped(np.flatnonzero(usable), counts[usable])
    table.warnings += uninformative_tests(study)
    rows["pattern"] = MISSING
    rows.loc[usable, "pattern"] = pattern
    if count or cells or duplicates == "drop":
        rows["count"] = counts
    options = {
        "tests": as_names(tests) or None,
        "count": count,
        "prevalence": prevalence,
        "subject": subject,
        "truth": truth,
        "fixed": fixed,
        "dependence": None if dependence == "none" else dependence,
        "differences": study.differences or None,
        "dependent": [study.joined(linked) for linked in study.dependent] or None,
        "dependent_in": dependent_in,
        "loadings": loadings,
        "cluster": cluster,
        "test": test,
        "result": result,
        "validation": validation,
        "duplicates": duplicates,
        "at_prevalence": study.at_prevalence,
        "cells": layout.cells or None,
        "positives": positives,
        "site": site,
        "varying": as_names(varying) or None,
        "site_correlation": study.site_correlation,
        "free_clusters": study.free_clusters or None,
        "cluster_distribution": cluster_distribution,
        "design_prevalence": study.design_prevalence,
        "pool_size": pool_size,
    }
    if study.at_prevalence:
        table.coding.append(moved_in_words(study.at_prevalence))
    provenance = table.provenance(options | dict(reading))
    if regressions:
        spelt = zip(regressions, formulas.values(), strict=True)
        provenance["options"]["accuracy"] = [
            f"{study.regressed(regression)} ~ {text}" for regression, text in spelt
        ]
    if study.combinations:
        provenance["options"]["combine"] = [rule.name for rule in study.combinations]
    return with_reference(replace(study, rows=rows, **provenance), reference)


def _compared_tests(differences: Names | None, tests: tuple[str, ...]) -> tuple[str, ...]:
    compared = tuple(dict.fromkeys(as_names(differences)))
    for test in compared:
        if test not in tests:
            raise unknown("test", test, tests)
    if len(compared) == 1:
        raise InputError("--differences needs at least two tests.")
    return compared


def fixed_accuracy(fixed: Mapping[str, Any] | str | None, tests: tuple[str, ...]) -> Array:
    """What --fixed gives (2, test): sensitivities and specificities, else NaN."""
    names = [f"{kind}[{test}]" for kind in ("sensitivity", "specificity") for test in tests]
    values = np.full(len(names), np.nan)
    for name, value in as_assignments(fixed, "--fixed").items():
        if name not in names:
            raise unknown("sensitivity or specificity", name, names)
        values[names.index(name)] = as_probability(value, name)
    return values.reshape(2, len(tests))


def uninformative_tests(study: LatentClass) -> list[Notice]:
    """Refuse a test with no results; warn of one that never varies or that copies another."""
    names = np.array(study.tests)
    negative, positive = study.tallies(study.results[study.counts > 0])
    ever_positive = positive.any(axis=0)
    ever_negative = negative.any(axis=0)
    results = positive + 1j * negative
    if not (ever_positive | ever_negative).all():
        raise InputError(
            f"No results at all for {listing(names[~ever_positive & ~ever_negative])}."
        )
    notices = []
    constant = ever_positive != ever_negative
    if (idle := constant & ~study.known_accuracy).any():
        message = f"{listing(names[idle])} always gave one result, so tells nobody apart."
        notices.append(Notice("constant-test", message))
    originals: dict[bytes, str] = {}
    copies = [
        f"{original} and {name}"
        for name, column in zip(names[~constant], results.T[~constant], strict=True)
        if (original := originals.setdefault(column.tobytes(), name)) != name
    ]
    if copies:
        message = (
            f"{listing(copies)} agree on every subject, so the model will take them as perfect. "
            "If one is a copy of the other, remove it."
        )
        notices.append(Notice("identical-tests", message))
    return notices
