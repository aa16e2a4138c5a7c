"""From a table of values to a study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from ...accuracy import ACCURACY
from ...errors import InputError, Notice, listing, plural
from ...limits import check_limit
from ...mixture import mixes
from ...mixture.census import Standard
from ...mixture.reading import Options, Rows, merge_rows, read_fields, with_provenance
from ...mixture.scales import ABOVE, ABSENT, BELOW, EXACT, FUNCTIONS, LEAST, Scale
from ...options import Names, Numbers, as_choice, as_names, as_numbers
from ...reading.columns import Reading, Source
from ...reading.table import Table
from ...reading.unused import forgotten_count
from ...study import MISSING, Array
from ...usual_analysis import with_reference
from . import columns
from .cells import Assay, read_values
from .outliers import find_suspects, without
from .shape import better_transform, skewed_values
from .spikes import heap_warnings
from .steps import Step, intervals
from .study import Continuous

FEWEST_DISTINCT = 6
FEWEST_TOGETHER = 10


class _Unstated(str):
    """A default that can be told from the same word when it is given."""


NO_TRANSFORM = _Unstated("none")


def continuous(
    data: Source,
    *,
    values: Names,
    transform: str | Mapping[str, str] = NO_TRANSFORM,
    variances: str = "unequal",
    lower_is_positive: bool = False,
    lower: Names | None = None,
    limits: columns.Limits | None = None,
    steps: columns.ByColumn | None = None,
    undetected: Names | Mapping[str, object] | None = None,
    cutoffs: columns.Cutoffs | None = None,
    at_specificity: Numbers | None = None,
    tests: Names | None = None,
    count: str | None = None,
    prevalence: str | None = None,
    subject: str | None = None,
    truth: str | None = None,
    validation: str | None = None,
    fixed: Mapping[str, float] | str | None = None,
    combine: str | Iterable[str] | None = None,
    at_prevalence: float | None = None,
    reference: str | None = None,
    dependence: str = "none",
    dependent: Names | Iterable[Sequence[str]] | None = None,
    dependent_in: str | None = None,
    loadings: str | None = None,
    accuracy: Names | Mapping[str, str] | None = None,
    cluster: str | None = None,
    free_clusters: bool = False,
    cluster_distribution: str | None = None,
    design_prevalence: float | None = None,
    site: str | None = None,
    varying: Names | None = None,
    site_correlation: float | None = None,
    differences: Names | None = None,
    covariance_by: str | None = None,
    covariance_form: str | None = None,
    standardise: Standard | None = None,
    **reading: Unpack[Reading],
) -> Continuous:
    """Read a study of assays that give a number, with a row per subject.

    Parameters
    ----------
    data
        A DataFrame or a file. A value such as <5 or >5000 is censored there, and 1:160 is the
        titre 160.
    values
        The columns of values, which are multivariate normal within each class.
    transform
        What makes them so: "none", "log", "log10", "log1p", or "box-cox" with an estimated power.
        It is for every column, or by column, as in {"od": "log"}. A clearly skewed column for which
        none is stated gets a warning.
    variances
        Whether the classes have "unequal" or "equal" SDs and correlations.
    lower_is_positive, lower
        The diseased have the lower values, as with a PCR's cycle threshold: in every column, or in
        those that `lower` names.
    limits
        The assay's range, as (5, 5000) or (5, None), or by column. A value at or beyond a limit is
        censored there.
    steps
        How values are recorded, for every column or by column: "x2" for a doubling series, 1 for
        whole numbers, or "none". By default a dilution series or a coarse rounding is recognised.
    undetected
        Words that mean no signal, besides such as "Undetermined" and "ND". They are censored at the
        limit on the healthy side.
    cutoffs
        Values at which to report sensitivity and specificity, for every column or by column.
    at_specificity
        Specificities for which to report the cut-off and its sensitivity.
    tests
        Columns of binary results, independent of the values given the class.
    count, prevalence, subject, truth, validation, fixed, combine, at_prevalence, standardise
        As for `latent_class`.
    reference
        A binary test for the table `naive` to take as perfect, against the others and the cut-offs.
    dependence, dependent, dependent_in, loadings, accuracy, differences
        For the binary tests, as for `latent_class`.
    covariance_by, covariance_form
        Likewise.
    cluster, free_clusters, cluster_distribution, design_prevalence
        Herds between which prevalence varies, as for `latent_class`.
    site, varying, site_correlation
        Sites between which a binary test's accuracy varies, as for `latent_class`.
    positive, negative, missing, sheet, header_row, encoding, decimal, labels
        How to read the file, as for `latent_class`.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> from goldless import mcem, studies
    >>> data, keywords, truth = studies.simulate("censored-titres", seed=1)
    >>> study = studies.continuous(data, values="titre", transform="log", cutoffs=40)
    >>> study.headline
    ['prevalence', 'auc[titre]', 'sensitivity[titre>40]', 'specificity[titre>40]']
    """
    mixes.refuse_lacking("continuous", reading)
    names = as_names(values)
    binary = as_names(tests)
    if not names:
        raise InputError("Name the columns of values in --values.")
    check_limit("columns of values", len(names))
    check_limit("tests", len(binary))
    stated = columns.by_column(
        None if transform is NO_TRANSFORM else transform, names, "--transform"
    )
    transforms = [as_choice(each or "none", "--transform", FUNCTIONS) for each in stated]
    downwards = columns.read_lower(lower, bool(lower_is_positive), names)
    stated_steps = columns.by_column(steps, names, "--steps")
    as_choice(variances, "--variances", ("unequal", "equal"))
    options = Options(
        prevalence=prevalence,
        truth=truth,
        validation=validation,
        fixed=fixed,
        dependence=dependence,
        dependent=dependent,
        dependent_in=dependent_in,
        loadings=loadings,
        accuracy=accuracy,
        cluster=cluster,
        free_clusters=free_clusters,
        cluster_distribution=cluster_distribution,
        design_prevalence=design_prevalence,
        site=site,
        varying=varying,
        site_correlation=site_correlation,
        differences=differences,
        combine=combine,
        at_prevalence=at_prevalence,
        covariance_by=covariance_by,
        covariance_form=covariance_form,
        standardise=standardise,
    )
    _refuse_values_as_tests(names, binary, options)
    wanted = [*names, *binary, *filter(None, (count, subject, truth, *options.columns))]
    table = Table(data, wanted, reading)
    table.name_results(*names, *binary, truth, count)
    given_limits = columns.read_limits(limits, names)
    words = columns.read_undetected(undetected, names)
    assays = [
        Assay(name, transforms[v], v in downwards, given_limits[:, v], words[v], stated_steps[v])
        for v, name in enumerate(names)
    ]
    counts = table.counts(count)
    measured, status, found_steps, in_force = read_values(table, assays, counts)
    results, known = _read_results(table, binary, truth)
    if not count:
        table.warnings += forgotten_count(table, np.c_[measured, results], by_header_alone=True)
    if subject and not count:
        table.warnings += _repeated_subjects(table, subject)
    described = pd.DataFrame(index=table.index)
    if subject:
        described["subject"] = table.identifiers(subject)

    rows = Rows(table, binary, (), results, known, counts, np.empty(0), described)
    fields, usable, formulas = read_fields(rows, options, _mean_rank(measured, status, downwards))
    weights = fields["counts"] * usable
    used = weights > 0
    _refuse_too_few(names, measured[used], status[used], weights[used], found_steps, len(binary))
    ends = intervals(measured, status, found_steps, np.array([LEAST[t] for t in transforms]))
    every_row = Continuous(
        values=names,
        measured=measured,
        status=status,
        stepped=found_steps if any(found_steps) else (),
        limits=columns.limits_seen(measured, status, weights, in_force),
        scale=Scale.of(transforms, ends, weights),
        variances=variances,
        lower_is_positive=len(downwards) == len(names),
        lower=downwards if len(downwards) < len(names) else (),
        cutoffs=columns.read_cutoffs(cutoffs, names, transforms),
        at_specificity=_specificities(at_specificity),
        **fields,
    )
    study = merge_rows(every_row, table, usable, bool(count))
    # Again from the sorted patterns, so that the order of the rows cannot change the rounding.
    study = replace(study, scale=Scale.of(transforms, study.intervals, study.counts))
    study = _screened(study, table, stated)
    table.coding += _steps_in_words(study, stated_steps) + _censoring_in_words(study)

    own = {
        "values": names,
        "transform": transform,
        "variances": variances,
        "lower_is_positive": study.lower_is_positive or None,
        "lower": [names[value] for value in study.lower] or None,
        "steps": steps,
        "undetected": undetected,
        "limits": columns.limits_as_flag(given_limits, names),
        "cutoffs": [f"{names[cutoff.value]}={cutoff.at!r}" for cutoff in study.cutoffs] or None,
        "at_specificity": study.at_specificity or None,
        "tests": binary or None,
        "count": count,
        "subject": subject,
    }
    if reference and study._calls() is None:
        raise InputError("--reference needs a binary test, and another test or --cutoffs to judge.")
    study = with_provenance(study, table, own | dict(reading), options, formulas)
    return with_reference(study, reference)


def _screened(study: Continuous, table: Table, transforms: list[str | None]) -> Continuous:
    """Warn of heaps, and of skew where none of the `transforms` was stated. Mark any suspects."""
    table.warnings += heap_warnings(study)
    suspects = find_suspects(study, table.rows)
    tame = without(study, suspects) if suspects else study
    suited = list(study.scale.transforms)
    for value, stated in enumerate(transforms):
        if stated is None and (better := better_transform(tame, value)):
            table.warnings.append(skewed_values(study, value, better))
            # A long tail is not wild. A code below 0 has no logarithm, and is wild on any scale.
            suited[value] = better if study.measured[:, value].min() > LEAST[better] else "none"
    if suspects and suited != list(study.scale.transforms):
        suspects = find_suspects(study.with_model(suited), table.rows)
    return replace(study, suspects=suspects)


def _refuse_values_as_tests(
    values: tuple[str, ...], tests: tuple[str, ...], options: Options
) -> None:
    if not tests and (options.dependence != "none" or options.accuracy or options.varying):
        raise InputError(mixes.VALUE_AS_TEST.message(listing(values)))
    linked = options.dependent if isinstance(options.dependent, str) else ""
    named = {*as_names(options.varying), *as_names(linked.replace(":", ","))} - set(tests)
    formulas = " ".join(as_names(options.accuracy))
    for value in values:
        if value in named or any(f"{kind}[{value}]" in formulas for kind in ACCURACY):
            raise InputError(mixes.VALUE_AS_TEST.message(value))


def _mean_rank(measured: Array, status: Array, lower: tuple[int, ...]) -> Array:
    """Each row's values as one number from 0 to 1, or NaN if it has none."""
    along_first = np.isin(np.arange(measured.shape[1]), lower) == (0 in lower)
    ranks = pd.DataFrame(np.where(along_first, measured, -measured))
    ranks = ranks.mask(status == ABSENT).rank(pct=True)
    return np.asarray(ranks.mean(axis="columns"))


def _read_results(table: Table, tests: tuple[str, ...], truth: str | None) -> tuple[Array, Array]:
    """The binary results (row, test), and the known states."""
    coded = np.full((len(table.rows), len(tests) + 1), MISSING, dtype=np.int8)
    if names := [*tests, *filter(None, [truth])]:
        coded[:, : len(names)] = table.results(names)
    return coded[:, :-1], coded[:, -1]


def _repeated_subjects(table: Table, subject: str) -> list[Notice]:
    repeats = pd.Series(table.identifiers(subject)).duplicated().sum()
    message = (
        f"An ID in '{subject}' is repeated in {plural(repeats, 'row')}. Each row counts as a "
        "separate subject, so the intervals are too short if the rows are repeated measurements."
    )
    return [Notice("reused-ids", message)] if repeats else []


def _specificities(given: Numbers | None) -> tuple[float, ...]:
    shares = tuple(dict.fromkeys(as_numbers(given, "--at-specificity")))
    if not all(0 < share < 1 for share in shares):
        raise InputError("--at-specificity must lie between 0 and 1, as in 0.95.")
    return shares


def _refuse_too_few(
    names: tuple[str, ...],
    measured: Array,
    status: Array,
    counts: Array,
    steps: Sequence[Step],
    tests: int,
) -> None:
    """Two normals have five parameters, and a correlation needs subjects with both values.

    Each of the binary `tests` doubles the cells of a value in steps, and adds only two parameters.
    So five steps are enough beside one test, and four beside two.
    """
    for value, name in enumerate(names):
        distinct = len(np.unique(measured[status[:, value] == EXACT, value]))
        if steps[value]:
            beyond = int(np.isin((BELOW, ABOVE), status[:, value]).sum())  # Each is one more step.
            needed, advice = FEWEST_DISTINCT - beyond - min(tests, 2), ""
        else:
            needed, advice = FEWEST_DISTINCT, " For a dilution series, give --steps."
        if distinct < needed:
            raise InputError(
                f"Column '{name}' has {plural(distinct, 'different value')} besides any that are "
                f"censored, and two normal classes need {needed}. For a yes/no result use "
                f"--tests, and for grades the `categorical` design.{advice}"
            )
        for other in range(value):
            both = (status[:, [other, value]] == EXACT).all(axis=1)
            if counts @ both < FEWEST_TOGETHER:
                raise InputError(
                    f"Fewer than {FEWEST_TOGETHER} subjects have exact values of both "
                    f"'{names[other]}' and '{name}', too few for their correlation. Fit each alone."
                )
            _refuse_redundant(names, measured[both], [other, value])
    complete = (status == EXACT).all(axis=1)
    if len(names) > 2 and complete.sum() >= FEWEST_TOGETHER:
        _refuse_redundant(names, measured[complete], list(range(len(names))))


def _refuse_redundant(names: tuple[str, ...], measured: Array, chosen: list[int]) -> None:
    """Refuse some values of which one is a linear function of the others, as a total is."""
    size = np.abs(measured[:, chosen]).max(axis=0)  # The rank must not depend on their units.
    terms = np.c_[measured[:, chosen] / size.clip(1e-300), np.ones(len(measured))]
    if np.linalg.matrix_rank(terms) <= len(chosen):
        *others, last = (f"'{names[value]}'" for value in chosen)
        raise InputError(f"{last} follows from {listing(others)}. Leave one of them out.")


def _steps_in_words(study: Continuous, stated: Sequence[str | None]) -> list[str]:
    sentences = []
    for value, (name, step) in enumerate(zip(study.values, study.steps, strict=True)):
        if step:
            points = study.distinct(value)[0]
            middle = points[len(points) // 2]
            sentences.append(
                f"{name} is taken to be {step}, so {middle:g} means from "
                f"{step.bottom(middle):g} to {step.top(middle):g}."
                + " If that is wrong, give --steps."
                * (not stated[value])
            )
    return sentences


def _censoring_in_words(study: Continuous) -> list[str]:
    sentences = []
    for name, status in zip(study.values, study.status.T, strict=True):
        below, above, absent = (study.counts @ (status == kind) for kind in (BELOW, ABOVE, ABSENT))
        if below or above or absent:
            sentences.append(
                f"Of {name}, {below:,.0f} are censored below a limit, {above:,.0f} above one, and "
                f"{absent:,.0f} missing."
            )
    return sentences
