"""Reading what every study of two classes may have besides its results.

A design's reader finds the results, calls `read_fields`, adds any fields of its own, and hands the
study of every row to `merge_rows`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..accuracy import as_prevalence, moved_in_words
from ..combinations import read_combinations
from ..errors import InputError, Notice, listing, unknown
from ..options import Names, as_assignments, as_names, as_probability
from ..reading.by_subject import BySubject
from ..reading.covariates import Covariates, read_covariates
from ..reading.formula_names import quoted
from ..reading.new_covariates import new_basis
from ..reading.table import Table
from ..reading.unused import reused_ids
from ..study import MISSING, Array
from . import mixes, units
from .census import WEIGHT, Standard, as_option, read_census
from .data import FreeGroups
from .dependence import has_a_pair, read_dependence
from .formulas import accuracy_formulas, read_formulas
from .study import TwoClasses

Design = TypeVar("Design", bound=TwoClasses)


class Rows(NamedTuple):
    """The results, with the table from which to read each row's other columns.

    Attributes
    ----------
    repeated
        Each column's test, if any is repeated.
    results : (row, column)
    known, counts : (row,)
    of_test : (long row,)
    described
        What tells the user which row is which.
    """

    table: Table
    tests: tuple[str, ...]
    repeated: tuple[int, ...]
    results: Array
    known: Array
    counts: Array
    of_test: Array
    described: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that the designs share, as `latent_class` describes them."""

    prevalence: str | None
    truth: str | None
    validation: str | None
    fixed: Mapping[str, float] | str | None
    dependence: str
    dependent: Names | Iterable[Sequence[str]] | None
    dependent_in: str | None
    loadings: str | None
    accuracy: Names | Mapping[str, str] | None
    cluster: str | None
    free_clusters: bool
    cluster_distribution: str | None
    design_prevalence: float | None
    site: str | None
    varying: Names | None
    site_correlation: float | None
    differences: Names | None
    combine: str | Iterable[str] | None
    at_prevalence: float | None
    covariance_by: str | None
    covariance_form: str | None
    standardise: Standard | None

    def __post_init__(self) -> None:
        if self.validation and not self.truth:
            raise InputError("--validation needs --truth, the column with those rows' known state.")

    @property
    def columns(self) -> list[str | None]:
        """Those that the file must have, besides the results and the known state."""
        return [self.cluster, self.validation, None if self.site == self.cluster else self.site]


class Fields(NamedTuple):
    """What was read for a study that has a pattern for every row.

    Attributes
    ----------
    values
        The study's fields, by name.
    usable : (row,)
        A mask of the rows that have every covariate and label that they need.
    formulas
        The right-hand side of each regression on accuracy.
    """

    values: dict[str, Any]
    usable: Array
    formulas: list[str]


def read_fields(rows: Rows, options: Options, score: Array | None = None) -> Fields:
    """Read the known states, the covariates, the clusters and sites, and the model of the tests.

    Parameters
    ----------
    score : (row,)
        A number that sums up a row's results, or NaN if it has none. By default it is the share of
        its binary results that are positive.
    """
    table = rows.table
    tests = rows.tests
    fields = read_dependence(
        tests,
        options.dependence,
        options.dependent,
        options.dependent_in,
        options.loadings,
        options.covariance_by,
        options.covariance_form,
    )
    fields |= units.site_model(tests, options.site, options.varying, options.site_correlation)
    fields |= units.cluster_model(
        options.cluster,
        options.free_clusters,
        options.cluster_distribution,
        options.design_prevalence,
    )
    if options.site:
        table.name_units(options.site)

    taken = rows.results != MISSING
    if score is None:
        share = (rows.results == 1).sum(axis=1) / taken.sum(axis=1).clip(1)
        score = np.where(taken.any(axis=1), share, np.nan)
    known = rows.known
    outside = _validation_panel(rows, options)
    empty = np.isnan(score) & ~taken.any(axis=1) & (known == MISSING)
    table.drop(empty & (rows.counts > 0), "for having no result")
    counts = np.where(empty, 0, rows.counts)
    if not (counts * ~outside).any():
        where = " outside --validation" if options.validation else ""
        raise InputError(f"No row{where} has a result.")

    known_accuracy, declared = units.split_fixed(options.fixed)
    if declared:
        free, group = units.read_free_groups(table, options.prevalence, declared, counts * ~outside)
        group[outside] = MISSING
        if options.truth:
            diseased = (group != MISSING) & (known == 1) & (counts > 0)
            reason = "is a case in a population that --fixed declares free."
            table.refuse(options.truth, diseased, reason)
        fields |= {"free_groups": free, "free_group": group}
        known = np.where(group == MISSING, known, 0).astype(np.int8)
        outside = outside | (group != MISSING)

    test_of = np.array(rows.repeated or range(len(tests)))
    has_group = np.ones(len(counts), dtype=bool)
    if options.covariance_by:
        paired = has_a_pair(rows.results, test_of, fields["dependent"])
        groups, group, has_group = _covariance_groups(table, options.covariance_by, counts, paired)
        fields |= {"covariance_groups": groups, "covariance_group": group}
        counts = counts * has_group

    formulas = accuracy_formulas(options.accuracy, tests, table.headers)
    reads = {
        (state, k): (
            table.among(rows.of_test == k) if isinstance(table, BySubject) else table,
            taken[:, test_of == k].any(axis=1) & (known != 1 - state),
        )
        for state, k in formulas
    }
    covariates, basis, regressions, usable = read_formulas(
        table, options.prevalence, formulas, reads, counts, outside, fields.get("free_groups")
    )

    usable &= has_group
    if options.standardise is not None:
        is_free = partial(_declared_free, fields["free_groups"]) if declared else None
        fields["census"] = read_census(options.standardise, table, covariates, is_free)

    if site := options.site:
        fields |= units.read_sites(table, site, usable, counts > 0)
        usable &= fields["site"] != MISSING
        for formula in (r.covariates for r in regressions if r.test in fields["varying"]):
            sites = len(fields["sites"])
            units.refuse_fixed_and_random(table, site, sites, formula, mixes.FIXED_SITES)
    if cluster := options.cluster:
        fields |= units.read_clusters(table, cluster, usable & ~outside, counts > 0, covariates)
        usable &= outside | (fields["cluster"] != MISSING)
        weight = counts * (fields["cluster"] != MISSING)
        reused_ids(table, "cluster", cluster, fields["cluster"], np.nan_to_num(score), weight)

    at_prevalence = options.at_prevalence
    fields |= {
        "tests": tests,
        "results": rows.results,
        "truth": known,
        "validation": outside if outside.any() else None,
        "basis": basis,
        "counts": counts,
        "covariates": covariates,
        "regressions": regressions,
        "fixed": _fixed_accuracy(known_accuracy, tests),
        "differences": _compared_tests(options.differences, tests),
        "combinations": read_combinations(options.combine, tests),
        "at_prevalence": None if at_prevalence is None else as_prevalence(at_prevalence),
        "rows": rows.described,
    }
    return Fields(fields, usable, list(formulas.values()))


def _covariance_groups(
    table: Table, name: str, counts: Array, paired: Array
) -> tuple[Covariates, Array, Array]:
    """The groups, each row's place among them, and a mask of the rows that can be used.

    A row that is not `paired`, since it lacks a result of each pair, can do without a group.
    """
    groups, basis, known = read_covariates(table, f"C({quoted(name)})", counts, needed=paired)
    return groups, groups.group_of(basis) * known, known | ~paired


def _declared_free(free: FreeGroups, census: Table) -> Array:
    basis, known = new_basis(census, free.covariates, "", census.numbers(WEIGHT) > 0)
    return np.asarray(known & (free.place_of(basis) != MISSING))


def _validation_panel(rows: Rows, options: Options) -> Array:
    """A mask of the rows of known state from outside the population."""
    if not options.validation:
        return np.zeros(len(rows.counts), dtype=bool)
    panel = rows.table.flags(options.validation)
    unknown_state = panel & (rows.known == MISSING)
    rows.table.refuse(options.validation, unknown_state, f"marks a row with no '{options.truth}'.")
    return panel


def merge_rows(every_row: Design, table: Table, usable: Array, counted: bool) -> Design:
    """The study of distinct patterns. Its `rows` keep their counts if the file was `counted`."""
    if reason := every_row.senseless_mix():
        raise InputError(reason)
    study, pattern = every_row.regrouped(np.flatnonzero(usable), every_row.counts[usable])
    table.warnings += _uninformative_tests(study)
    if study.at_prevalence:
        table.coding.append(moved_in_words(study.at_prevalence))
    rows = every_row.rows.assign(pattern=MISSING)
    rows.loc[usable, "pattern"] = pattern
    if counted:
        rows["count"] = every_row.counts
    return replace(study, rows=rows)


def with_provenance(
    study: Design, table: Table, own: dict[str, Any], options: Options, formulas: list[str]
) -> Design:
    """The study, with the flags that would read it again: the design's `own`, and the `options`."""
    shared = vars(options) | {
        "dependence": None if study.dependence == "none" else study.dependence,
        "dependent": [study.joined(linked) for linked in study.dependent] or None,
        "accuracy": None,
        "free_clusters": study.free_clusters or None,
        "design_prevalence": study.design_prevalence,
        "varying": as_names(options.varying) or None,
        "site_correlation": study.site_correlation,
        "differences": study.differences or None,
        "combine": None,
        "standardise": as_option(options.standardise),
        "at_prevalence": study.at_prevalence,
    }
    provenance = table.provenance(own | shared)
    # These two flags are repeated, since their values may hold commas.
    if study.regressions:
        spelt = zip(study.regressions, formulas, strict=True)
        provenance["options"]["accuracy"] = [
            f"{study.regressed(regression)} ~ {text}" for regression, text in spelt
        ]
    if study.combinations:
        provenance["options"]["combine"] = [rule.name for rule in study.combinations]
    return replace(study, **provenance)


def _compared_tests(differences: Names | None, tests: tuple[str, ...]) -> tuple[str, ...]:
    compared = tuple(dict.fromkeys(as_names(differences)))
    for test in compared:
        if test not in tests:
            raise unknown("test", test, tests)
    if len(compared) == 1:
        raise InputError("--differences needs at least two tests.")
    return compared


def _fixed_accuracy(fixed: Mapping[str, Any] | str | None, tests: tuple[str, ...]) -> Array:
    """What --fixed gives (2, test): sensitivities and specificities, else NaN."""
    names = [f"{kind}[{test}]" for kind in ("sensitivity", "specificity") for test in tests]
    values = np.full(len(names), np.nan)
    for name, value in as_assignments(fixed, "--fixed").items():
        if name not in names:
            raise unknown("sensitivity or specificity", name, names)
        values[names.index(name)] = as_probability(value, name)
    return values.reshape(2, len(tests))


def _uninformative_tests(study: TwoClasses) -> list[Notice]:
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
        message = (
            f"Every result of {listing(names[idle])} is the same, which cannot separate the "
            "diseased from the healthy."
        )
        notices.append(
            Notice("constant-test", message, "Check the coding, or leave that test out.")
        )
    originals: dict[bytes, str] = {}
    copies = [
        f"{original} and {name}"
        for name, column in zip(names[~constant], results.T[~constant], strict=True)
        if (original := originals.setdefault(column.tobytes(), name)) != name
    ]
    if copies:
        message = (
            f"{listing(copies)} agree on every subject, so the model will take them as perfect."
        )
        remedy = "If one is a copy of the other, remove it."
        notices.append(Notice("identical-tests", message, remedy))
    return notices
