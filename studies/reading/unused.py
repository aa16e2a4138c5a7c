"""Columns that no option names, but that change what the named ones mean."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..errors import InputError, Notice, Option
from ..study import Array
from .files import fold
from .table import Table

MOST_COLUMNS = 50
COUNT_HEADER = r"n|nn|counts?|freq\w*|totals?|tally|(n|no|num|number)(of)?(subjects|patients)"
PLACE_HEADER = r"(region|district|province|county|country|area|zone|site|cent(re|er))(id|code)?"
# Results differ within an ID if they vary this many times as much as chance allows, and surely.
LEAST_F = 2.0
LARGEST_P = 1e-4


def _unused_columns(table: Table) -> Iterator[tuple[str, Array, int]]:
    """Each one's header, its rows' values by number, and how many values it has."""
    for name in table.unused()[:MOST_COLUMNS]:
        with suppress(InputError):  # It need not be readable, since nobody asked for it.
            values, distinct = pd.factorize(table.column(name), use_na_sentinel=False)
            yield name, values, len(distinct)


def forgotten_count(
    table: Table, results: Array, takes_count: bool = True, by_header_alone: bool = False
) -> list[Notice]:
    """Warn of tallied `results` (row, column) that are read as one subject to a row."""
    patterns = pd.DataFrame(results)
    every_pattern_differs = not by_header_alone and not patterns.duplicated().any()
    # Among many possible patterns, single subjects would all differ too.
    crowded = (
        every_pattern_differs
        and len(results) > 2
        and math.prod(patterns.nunique().tolist()) <= 4 * len(results)
    )
    for name in table.unused()[:MOST_COLUMNS]:
        if not (re.fullmatch(COUNT_HEADER, fold(name)) or crowded):
            continue
        try:
            counts = table.counts(name)
        except InputError:
            continue
        serial = (np.diff(np.sort(counts)) == 1).all()
        if counts.sum() > len(counts) and not serial:
            message = (
                f"{'Every row is a different pattern, and ' * every_pattern_differs}'{name}' looks "
                f"like a count, but each row is read as one subject, which gives {len(counts):,} "
                "subjects."
            )
            step = (
                ("give ", Option("count", name))
                if takes_count
                else (f"repeat each row as often as {name} says",)
            )
            remedy = (f"If the rows represent {counts.sum():,.0f} subjects, ", *step, ".")
            return [Notice("unused-count", message, remedy)]
    return []


def reused_ids(
    table: Table, option: str, name: str, ids: Array, score: Array, weight: Array
) -> None:
    """Warn where the same ID seems to stand for different units in another column's groups.

    Parameters
    ----------
    option, name
        The option, and the ID column that it names.
    ids, score, weight : (row,)
        Each row's ID, a number that sums up its results, and how many subjects it stands for.
    """
    used = weight > 0
    number, labels = pd.factorize(ids[used])
    for other, values, count in _unused_columns(table):
        if not 1 < count <= used.sum() / 3:
            continue
        group = pd.factorize(values[used])[0]
        cell = pd.factorize(number * count + group)[0]
        freedom = cell.max() + 1 - len(labels) - group.max()
        if freedom < 1:  # One of the two lies within the other.
            continue
        place = re.fullmatch(PLACE_HEADER, fold(other))
        if place or _interact(number, group, cell, score[used], weight[used], freedom):
            message = (
                f"The same {name} appears in more than one "
                f"{other}{'' if place else ', and its results differ between them'}."
            )
            joined = Option(option, f"{other}:{name}")
            remedy = (f"If IDs start again in each {other}, give ", joined, ".")
            table.warnings.append(Notice("reused-ids", message, remedy))
            return


def _interact(
    ids: Array, group: Array, cell: Array, score: Array, weight: Array, freedom: int
) -> bool:
    """The F test of the interaction, in a two-way analysis of variance."""

    def less_means(values: Array, factors: Sequence[Array]) -> Array:
        for by in factors:
            values = values - (np.bincount(by, weight * values) / np.bincount(by, weight))[by]
        return values

    within = weight @ less_means(score, [cell]) ** 2
    between = weight @ less_means(score, [ids, group] * 10) ** 2 - within
    spare = weight.sum() - cell.max() - 1
    if spare < 1 or within < 1e-9:
        return False
    ratio = (between / freedom) / (within / spare)
    return bool(ratio > LEAST_F and fdtrc(freedom, spare, ratio) < LARGEST_P)
