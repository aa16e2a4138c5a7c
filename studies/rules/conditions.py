"""The questions that a testing rule may ask."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import listing
from ..reading.covariates import Covariates
from ..study import MISSING, Array
from .rule import Condition

# How many of the earlier columns are asked about alone, in twos, and in threes.
ASKED = {1: 12, 2: 6, 3: 4}
MOST_CUTS = 9
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
KNOWN_STATE = "the true state"


class Covariate(NamedTuple):
    """A value for each pattern: a continuous covariate, or else a place among the `levels`."""

    name: str
    values: Array
    levels: tuple[str, ...] = ()


class Record(NamedTuple):
    """What a study recorded, as a table.

    Attributes
    ----------
    outcomes : (pattern, column)
        A place among the `results`, or MISSING.
    counts : (pattern,)
    names : (column,)
    test_of : (column,)
        The repeats of a test are neighbours. They are in no order, but their gaps come last.
    """

    outcomes: Array
    counts: Array
    names: Sequence[str]
    test_of: Array
    results: Sequence[str]
    covariates: Sequence[Covariate] = ()


def turn_names(what: str, turns: int) -> list[str]:
    """The names of a test's columns, as in "the second result of t1"."""
    ordinals = [*ORDINALS, *["next"] * turns][:turns]
    return [f"the {ordinal} {what}" for ordinal in ordinals]


def covariates_of(covariates: Covariates, basis: Array) -> list[Covariate]:
    """A formula's groups if it has any, and else its terms, from `basis` (pattern, term)."""
    if covariates.groups:
        return [Covariate("the group", covariates.group_of(basis), covariates.groups)]
    values = basis @ np.linalg.inv(covariates.rotation)
    return [
        Covariate(term, _without_rounding_error(column))
        for term, column in zip(covariates.terms[1:], values.T[1:], strict=True)
    ]


def _without_rounding_error(values: Array) -> Array:
    """Ten digits of the largest value are kept, whatever the covariate's unit."""
    largest = np.abs(values).max(initial=0) or 1.0
    return values.round(10 - int(np.ceil(np.log10(largest))))


def _joined(names: list[str], word: str) -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else names[0]


def any_is(record: Record, columns: tuple[int, ...], result: int) -> Condition:
    """Whether some of these columns has the result."""
    names = [record.names[column] for column in columns]
    label = record.results[result]
    no = f"none of {_joined(names, 'and')} was" if len(names) > 1 else f"{names[0]} was not"
    words = f"{no} {label}", f"{_joined(names, 'or')} was {label}"
    return Condition("any", words, columns, result)


def disagree(record: Record, columns: tuple[int, ...]) -> Condition:
    """Whether these columns have different results."""
    names = _joined([record.names[column] for column in columns], "and")
    return Condition("disagree", (f"{names} did not differ", f"{names} differed"), columns)


def about_results(record: Record, earlier: Sequence[int]) -> Iterator[Condition]:
    """The questions about some `earlier` columns, the simplest first."""
    sets = [subset for size, most in ASKED.items() for subset in combinations(earlier[:most], size)]
    if len(earlier) > max(ASKED):
        sets.append(tuple(earlier))
    for columns in sets:
        for result in reversed(range(len(record.results))):
            yield any_is(record, columns, result)
        if len(columns) > 1:
            yield disagree(record, columns)
    for column in earlier[: ASKED[1]]:
        if (record.outcomes[:, column] == MISSING).any():
            name = record.names[column]
            yield Condition("missing", (f"{name} was recorded", f"{name} was missing"), (column,))


def about_covariate(covariate: Covariate, counts: Array, run: Array) -> Iterator[Condition]:
    """Ways to part the patterns. Levels are ranked by the share in which the test was `run`."""
    name, values, levels = covariate
    share = np.empty(0)
    if levels:
        sizes = np.bincount(values, counts, len(levels))
        share = np.bincount(values, counts * run, len(levels)) / sizes.clip(1)
        values = share[values]
    cuts = np.unique(values[counts > 0])[:-1]
    if len(cuts) > MOST_CUTS:
        deciles = np.linspace(0, 1, MOST_CUTS + 2)[1:-1]
        cuts = np.unique(np.quantile(values, deciles, weights=counts, method="inverted_cdf"))
    for cut in cuts:
        words = f"{name} was at most {cut:g}", f"{name} was above {cut:g}"
        if levels:
            above = np.array(levels)[share > cut]
            named = f"{'one of ' * (len(above) > 1)}{listing(above)}"
            words = f"{name} was not {named}", f"{name} was {named}"
        yield Condition("covariates", words, patterns=values > cut)
