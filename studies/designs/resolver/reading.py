"""From a table of specimens, or from 2x2 tables, to a resolver study."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...accuracy import as_prevalence, moved_in_words
from ...combinations import read_combinations
from ...errors import InputError
from ...limits import check_limit
from ...options import Names, as_names
from ...reading.columns import Reading, Source
from ...reading.formulas import group_label
from ...reading.ordering import ranks
from ...reading.table import Table
from ...reading.unused import forgotten_count
from ...study import MISSING, Array, collapse
from .study import Resolver


def resolver(
    data: Source,
    *,
    index: str = "index",
    reference: str = "reference",
    resolver: str = "resolver",
    count: str | None = None,
    strata: Names | None = None,
    no_reference: bool = False,
    combine: str | Iterable[str] | None = None,
    at_prevalence: float | None = None,
    **reading: Unpack[Reading],
) -> Resolver:
    """Read a resolver study, with the resolver blank where it was not run.

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    index, reference, resolver
        The three result columns.
    count
        A column that says how many specimens each row stands for.
    strata
        Further columns on which the chance of being resolved may depend.
    no_reference
        There is only the index test and a partly applied gold standard.
    combine, at_prevalence
        As for `latent_class`.
    positive, negative, missing, sheet, header_row, encoding, decimal, labels
        How to read the data, as for `latent_class`.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> from goldless import studies
    >>> data, keywords, truth = studies.simulate("hawkins", seed=1)
    >>> study = studies.resolver(data, **keywords)
    >>> study.headline[:2]
    ['prevalence', 'sensitivity[index]']
    """
    if no_reference and reference != "reference":
        raise InputError("--no-reference cannot go with --reference.")
    tests = [index] if no_reference else [index, reference]
    table = Table(data, [index, resolver, *as_names(strata), *filter(None, [count])], reading)
    columns = tuple(part for name in as_names(strata) for part in table.parts(name))
    if not no_reference:
        table.want(reference, "If the study has no reference test, give --no-reference.")
    table.name_results(*tests, resolver, count)
    results = table.results([*tests, resolver])
    counts = table.counts(count)
    if not count:
        table.warnings += forgotten_count(table, results)
    incomplete = (results[:, :-1] == MISSING).any(axis=1)
    table.drop(
        incomplete & (counts > 0),
        f"for a missing index{'' if no_reference else ' or reference'} result",
    )
    if not counts[~incomplete].any():
        raise InputError(
            "No row has an index result."
            if no_reference
            else "No row has both an index and a reference result."
        )
    labels, stratum, counts = _read_strata(table, columns, counts * ~incomplete)
    results = results[counts > 0]
    stratum = stratum[counts > 0]
    counts = counts[counts > 0]
    cell = stratum * 2 ** len(tests) + (1 - results[:, :-1]) @ 2 ** np.arange(len(tests))[::-1]
    size = max(1, len(labels)) * 2 ** len(tests)
    options = {
        "index": index,
        "reference": None if no_reference else reference,
        "resolver": resolver,
        "count": count,
        "strata": strata,
        "no_reference": no_reference or None,
        "at_prevalence": at_prevalence,
    }
    if at_prevalence is not None:
        at_prevalence = as_prevalence(at_prevalence)
        table.coding.append(moved_in_words(at_prevalence))
    provenance = table.provenance(options | dict(reading))
    if combinations := read_combinations(combine, tests):
        provenance["options"]["combine"] = [rule.name for rule in combinations]
    return Resolver(
        tests=tuple(tests),
        specimens=np.bincount(cell, counts, size),
        resolved=np.bincount(cell, counts * (results[:, -1] != MISSING), size),
        positive=np.bincount(cell, counts * (results[:, -1] == 1), size),
        strata=labels,
        combinations=combinations,
        at_prevalence=at_prevalence,
        **provenance,
    )


def _read_strata(
    table: Table, columns: tuple[str, ...], counts: Array
) -> tuple[tuple[str, ...], Array, Array]:
    """The strata's labels, each row's stratum, and the counts of the rows that have one."""
    stratum = np.zeros(len(counts), dtype=np.int64)
    if not columns:
        return (), stratum, counts
    frame = pd.DataFrame(
        {
            name: table.labelled_factor(name)
            if table.holds_codes(name)
            else pd.Series(table.levels(name), dtype=object).where(lambda level: level != "")
            for name in columns
        }
    )
    unknown = frame.isna().any(axis="columns").to_numpy()
    table.drop(unknown & (counts > 0), "for a missing stratum")
    used = ~unknown & (counts > 0)
    if not used.any():
        raise InputError("No row has both its results and its stratum.")
    first, stratum[used], _ = collapse(ranks(frame[used]), counts[used])
    check_limit("strata", len(first))
    return (
        tuple(map(group_label, frame[used].iloc[first].to_dict("records"))),
        stratum,
        counts * used,
    )


def resolver_tables(specimens: ArrayLike, *, resolved: ArrayLike, positive: ArrayLike) -> Resolver:
    """Make a resolver study from 2x2 tables, laid out as in the paper.

    Parameters
    ----------
    specimens
        Rows are the index test and columns the reference test, positive first.
    resolved
        How many were given to the resolver. One number will do, if it is that of every cell.
    positive
        How many of those it found diseased.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.
    """
    total = cell_counts(specimens, "specimens")
    tested = cell_counts(resolved, "resolved")
    diseased = cell_counts(positive, "positive")
    if (tested > total).any() or (diseased > tested).any() or not total.any():
        raise InputError("Each cell needs positive <= resolved <= specimens, and some specimens.")
    return Resolver(
        tests=("index", "reference"),
        specimens=total,
        resolved=tested,
        positive=diseased,
        source="2x2 tables",
    )


def cell_values(table: ArrayLike, name: str) -> Array:
    """A 2x2 table, four numbers or one number, as one value per cell."""
    try:
        values = np.array(table, dtype=float).ravel()
        return np.broadcast_to(values, 4).copy()
    except ValueError:
        raise InputError(f"{name} must be a 2x2 table of numbers: ++, +-, -+, --.") from None


def cell_counts(table: ArrayLike, name: str) -> Array:
    """`cell_values` that must be counts."""
    values = cell_values(table, name)
    if not (np.isfinite(values) & (values >= 0) & (values == np.round(values))).all():
        raise InputError(f"{name} must hold whole numbers, 0 or more.")
    return values
