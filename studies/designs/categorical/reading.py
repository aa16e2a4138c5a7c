"""From a wide or a long table to a categorical study."""

import re
from contextlib import suppress
from itertools import compress
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ...errors import InputError, Notice, listing, whole_number
from ...limits import LIMITS, check_limit
from ...mixture import mixes
from ...mixture.census import Standard, as_option, read_census
from ...mixture.ratings import patterns_of
from ...mixture.units import read_clusters
from ...options import Names, as_names
from ...reading.by_subject import BySubject
from ...reading.coding import code, label_meaning
from ...reading.columns import Reading, Source
from ...reading.covariates import read_covariates
from ...reading.duplicates import copies
from ...reading.ordering import numbered
from ...reading.table import Table
from ...reading.unused import forgotten_count, reused_ids
from ...study import MISSING, Array, collapse
from ...usual_analysis import with_reference
from .scale import find_scale
from .study import Categorical

# With more values than this, fractions or values that seldom repeat are taken for measurements.
FEW_VALUES = 8


def _rank(label: str) -> tuple[int, float, str]:
    """Numbers rise, a negative comes first and a positive last, and other words go A to Z."""
    with suppress(ValueError):
        return 1, float(label), label
    return {0: 0, 1: 3}.get(label_meaning(label), 2), 0.0, label.casefold()


def _read_labels(
    table: Table, columns: list[str], order: tuple[str, ...] = ()
) -> tuple[Array, list[str]]:
    """Each value's place (row, column) among the labels, which are in `order` if that is given."""
    stated = [code(label) for label in order]
    if len(set(stated)) < len(stated):
        raise InputError("--categories names a category twice.")
    spelt: dict[str, str] = {}
    ranks: dict[str, tuple[int, float, str]] = {}
    read = []
    for name in columns:
        positions, texts = table.distinct(name)
        stored = table.value_labels(name)
        shown = [stored.get(code(text), text) if text else "" for text in texts]
        for label, text in sorted(zip(shown, texts, strict=True)):
            if label:
                spelt.setdefault(code(label), code(label) if _rank(code(label))[0] == 1 else label)
                ranks.setdefault(code(label), _rank(code(text)))
        keys = [code(label) if label else "" for label in shown]
        if stated:
            unlisted = ~np.isin(keys, ["", *stated])[positions]
            table.refuse(name, unlisted, "is not in --categories. Add it, or list it in --missing.")
        read.append((positions, keys))
    in_order = sorted(ranks, key=stated.index if stated else ranks.__getitem__)
    position = {key: n for n, key in enumerate(in_order)}
    _warn_of_slips(table, [spelt[key] for key in position])
    values = [np.array([position.get(key, MISSING) for key in keys])[at] for at, keys in read]
    return np.column_stack(values), [spelt[key] for key in position]


def _warn_of_slips(table: Table, labels: list[str]) -> None:
    """A stray space or full stop would make a category of its own."""
    first: dict[str, str] = {}
    pairs = [
        f"'{other}' and '{label}'"
        for label in labels
        if (other := first.setdefault(re.sub(r"\s|[.,;]$", "", label.casefold()), label)) != label
    ]
    if pairs:
        message = f"The categories {listing(pairs, 3)} look alike, but count as different."
        table.warnings.append(
            Notice("similar-labels", message, "If they are the same, correct the data.")
        )


def _refuse_measurements(column: str, labels: list[str], rows: int, advice: str) -> None:
    fractions = any(_rank(label)[1] % 1 for label in labels)
    doubtful = len(labels) > FEW_VALUES and (fractions or 2 * len(labels) > rows)
    if doubtful or len(labels) > LIMITS["categories"]:
        raise InputError(
            f"'{column}' has {len(labels):,} different values ({listing(labels, 3)}), so it looks "
            f"like IDs or measurements, not categories, of which the limit is "
            f"{LIMITS['categories']}. {advice}"
        )


def _wanted(wide: list[str], count: str | None, *long: str | None) -> list[str]:
    subject, rater, rating = long
    if count and subject:
        raise InputError("--count cannot go with --subject: a row with an ID is one subject.")
    if wide and not rater and not rating:
        return wide
    if subject and rater and rating and not wide:
        return [rating]
    raise InputError(
        "Give --tests for a column per test or rater, or else --subject, --rater and --rating for "
        "a row per rating."
    )


def categorical(
    data: Source,
    *,
    tests: Names | None = None,
    count: str | None = None,
    subject: str | None = None,
    rater: str | None = None,
    rating: str | None = None,
    categories: Names | None = None,
    classes: int | None = None,
    prevalence: str | None = None,
    truth: str | None = None,
    duplicates: str | None = None,
    reference: str | None = None,
    cluster: str | None = None,
    cluster_classes: int | None = None,
    standardise: Standard | None = None,
    **reading: Unpack[Reading],
) -> Categorical:
    """Read results that have any number of unordered categories, wide or long.

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    tests, count
        For wide input, a column per test or rater, and one of counts per row.
    subject, rater, rating
        For long input, with a row per rating. A rating may be repeated.
    categories
        Their order, lowest first. By default numbers rise, and words go from A to Z.
    classes
        By default one per category where all share a scale, else one per `truth`, or two.
    prevalence
        A formula for the classes' multinomial logit.
    truth
        A column with the true class where it is known.
    duplicates
        "keep" or "drop" a rater's repeated ratings of a subject where they never differ.
    reference
        A rater for the table `naive` to take as perfect. The model does not.
    cluster
        A column of herds or clinics, each with a normal effect on the log odds of the second of two
        classes.
    cluster_classes
        Instead, each cluster is in one of so many classes, which have their own shares of any
        number of the subjects' classes (Vermunt 2003).
    standardise
        As for `latent_class`. It adds `prevalence_standardised[CLASS]`.
    positive, negative, missing, sheet, header_row, encoding, decimal, labels
        How to read the data, as for `latent_class`.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> from goldless import studies
    >>> data, keywords, truth = studies.simulate("dawid-skene", seed=1)
    >>> study = studies.categorical(data, **keywords)
    >>> study.classes
    3
    """
    mixes.refuse_lacking("categorical", reading)
    for flag in filter(reading.get, ("positive", "negative")):
        raise InputError(f"categorical keeps every category as it is, so it takes no --{flag}.")
    if duplicates and not subject:
        raise InputError("--duplicates needs --subject.")
    if cluster_classes is not None:
        check_limit("classes", whole_number(cluster_classes, "--cluster-classes", 1))
        if not cluster:
            raise InputError(
                "--cluster-classes needs --cluster, the column that names each cluster."
            )
    columns = _wanted(list(as_names(tests)), count, subject, rater, rating)
    table = Table(data, [*columns, *filter(None, [count, subject, rater, truth, cluster])], reading)
    table.name_results(*columns, truth, count)
    values, labels = _read_labels(table, columns, as_names(categories))
    people = BySubject(table, subject) if subject else table
    number = people.number if isinstance(people, BySubject) else np.arange(len(table.rows))
    counts = people.counts(count)
    state = np.full(len(people.rows), MISSING)
    states = list[str]()
    if truth:
        found, states = _read_labels(people, [truth])
        _refuse_measurements(truth, states, 10**9, "Give the true class there.")
        spelling = {code(label): label for label in labels}
        state = found[:, 0]
        states = [spelling.get(code(name), name) for name in states]

    row, column = np.nonzero(values != MISSING)
    if rater:
        table.drop(values[:, 0] == MISSING, "for having no rating")
        raters = table.identifiers(rater, named=True, needed=values[:, 0] != MISSING)
        test, names = numbered(raters[row])
    else:
        test = column
        names = np.array(columns, dtype=object)
    if subject:
        kept = ~copies(table, duplicates, row, number[row], test, values[row, column], names)
        row = row[kept]
        column = column[kept]
        test = test[kept]
        rated = np.bincount(row, minlength=len(number))
        mean = np.bincount(row, values[row, column], len(number)) / rated.clip(1)
        reused_ids(table, "subject", subject, number, mean, rated > 0)
    elif not count:
        table.warnings += forgotten_count(table, values)
    empty = np.bincount(number[row], minlength=len(counts)) == 0
    people.drop(empty & (counts > 0), "for having no result")
    covariates, basis, usable = read_covariates(people, prevalence, counts * ~empty)
    counts = counts * (usable & ~empty)
    kept = counts[number[row]] > 0
    owner = number[row][kept]
    test = test[kept]
    label = values[row, column][kept]
    if not len(owner):
        raise InputError("No row has a result.")

    check_limit("named raters", len(names))
    advice = "Leave it out, or group its values first."
    if rating:
        _refuse_measurements(rating, [labels[k] for k in np.unique(label)], len(label), advice)
    for j, name in enumerate([] if rating else columns):
        of_test = label[test == j]
        _refuse_measurements(
            name, [labels[k] for k in np.unique(of_test)], 10**9 if count else len(of_test), advice
        )
    present = np.bincount(test, minlength=len(names)) > 0
    if silent := list(names[~present]):
        message = f"These tests or raters have no results, and were left out: {listing(silent)}."
        table.warnings.append(Notice("dropped-raters", message))
    names = names[present]
    test = (present.cumsum() - 1)[test]

    active = np.flatnonzero(counts > 0)
    first, position, _ = collapse(basis[active], counts[active])
    group = np.zeros(len(counts), dtype=np.int64)
    group[active] = position
    recorded = np.unique(state[active][state[active] != MISSING])
    state = np.where(state == MISSING, MISSING, np.searchsorted(recorded, state))
    states = [states[k] for k in recorded]
    if classes is not None:
        check_limit("classes", whole_number(classes, "--classes", max(1, len(states))))
    scale, used, size, notices = find_scale(
        owner, test, label, counts, list(names), labels, states, classes
    )
    table.warnings += notices
    cell = (used.cumsum().reshape(used.shape) - 1)[test, label]
    herds: dict[str, Any] = {}
    if cluster:
        herds = read_clusters(people, cluster, counts > 0, counts > 0, covariates)
        rated = np.bincount(owner, minlength=len(counts))
        mean = np.bincount(owner, label, len(counts)) / rated.clip(1)
        # The table has a row for each rating if it is long, so each shares its subject's weight.
        weight = (counts / np.bincount(number))[number]
        reused_ids(table, "cluster", cluster, herds["cluster"][number], mean[number], weight)
    fields, pattern = patterns_of(
        owner, cell, counts, truth=state, group=group, cluster=herds.get("cluster")
    )

    check_limit("classes", size)
    of_tests = tuple(tuple(compress(labels, mask)) for mask in used)
    table.coding.append(_in_words(list(names), of_tests, scale))
    rows = (
        pd.DataFrame({"subject": people.subjects})
        if isinstance(people, BySubject)
        else pd.DataFrame(index=table.index)
    )
    options = {"tests": tests, "count": count, "subject": subject, "rater": rater, "rating": rating}
    options |= {"prevalence": prevalence, "truth": truth, "duplicates": duplicates}
    options |= {"cluster": cluster, "categories": categories}
    options |= {"standardise": as_option(standardise)}
    numbers = {"classes": classes, "cluster_classes": cluster_classes}
    census = None if standardise is None else read_census(standardise, table, covariates)
    study = Categorical(
        tests=tuple(names),
        categories=of_tests,
        scale=scale,
        cluster_classes=cluster_classes or 0,
        census=census,
        classes=size,
        states=tuple(states),
        basis=basis[active[first]],
        covariates=covariates,
        rows=rows.assign(**{"count": counts} if count else {}, pattern=pattern),
        **herds | fields | table.provenance({**options, **numbers, **reading}),
    )
    if cluster and size != 2 and not cluster_classes:
        raise InputError(mixes.CLUSTERED_CLASSES.message(str(size)))
    if cluster and study.crowd:
        raise InputError(mixes.CLUSTERED_CROWD.message(f"{len(names):,} raters"))
    return with_reference(study, reference)


def _in_words(
    tests: list[str], categories: tuple[tuple[str, ...], ...], scale: tuple[str, ...]
) -> str:
    if scale:
        return f"All share one scale: {listing(scale, 20)}."
    each = [
        f"{test} has {listing(of_test, 20)}"
        for test, of_test in zip(tests, categories, strict=True)
    ]
    return f"Categories: {'; '.join(each[:12])}{'; and so on' * (len(each) > 12)}."
