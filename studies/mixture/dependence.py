"""Which tests depend on each other within a class, and how."""

import re
from collections.abc import Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..options import as_choice, as_names
from ..study import MISSING, Array

DEPENDENCE = ("none", "covariance", "random-effect")
CLASSES = {"both": (1, 0), "diseased": (1,), "healthy": (0,)}
LOADINGS = ("class", "common", "test")
MOST_LINKED = 8
# How a pair's covariance is shared among the other tests' results: by their chances, or evenly.
MULTIPLICATIVE, ADDITIVE = FORMS = ("multiplicative", "additive")
Sets = tuple[tuple[int, ...], ...]


def linked(pairs: Sets) -> list[list[int]]:
    """The pairs' positions, in groups that share a test directly or through others."""
    groups: list[list[int]] = []
    for n, pair in enumerate(pairs):
        touching = [g for g in groups if any(set(pair) & set(pairs[other]) for other in g)]
        groups = [g for g in groups if g not in touching] + [
            sorted([n, *(other for g in touching for other in g)])
        ]
    return groups


def members(pairs: Sets, group: list[int]) -> list[int]:
    """The tests in a group of pairs."""
    return sorted({test for n in group for test in pairs[n]})


def has_a_pair(results: Array, test_of: Array, pairs: Sets) -> Array:
    """A mask of the rows of `results` (row, column) that hold both results of some pair."""
    run = (results != MISSING)[:, test_of.searchsorted(pairs)]
    return np.asarray(run.all(axis=2).any(axis=1))


class JointTable(NamedTuple):
    """Linked tests that some subject took together, and the positions of the pairs among them."""

    tests: list[int]
    pairs: list[int]
    form: str = MULTIPLICATIVE


def joint_tables(pairs: Sets, run: Array, form: str = MULTIPLICATIVE) -> list[list[JointTable]]:
    """The fullest tables of each linked group, from which tests each pattern `run`.

    No cell of these may have a negative chance. Tests that nobody took together have no table. An
    additive term enters every cell, and so links every test.
    """
    if form == ADDITIVE:
        return [[JointTable(list(range(run.shape[1])), list(range(len(pairs))), form)]]
    groups = []
    for group in linked(pairs):
        both = np.column_stack([run[:, pairs[n]].all(axis=1) for n in group])
        alone = np.eye(len(group), dtype=bool)
        sets = [
            set(np.array(group)[mask].tolist()) for mask in np.unique(np.r_[both, alone], axis=0)
        ]
        fullest = [sorted(subset) for subset in sets if not any(subset < other for other in sets)]
        groups.append([JointTable(members(pairs, subset), subset) for subset in fullest[::-1]])
    return groups


def split_tests(text: str, tests: tuple[str, ...]) -> tuple[int, ...]:
    """Names joined by colons. A name may hold a colon itself."""
    for n, test in sorted(enumerate(tests), key=lambda item: -len(item[1])):
        if text == test:
            return (n,)
        if re.match(rf"{re.escape(test)}\s*:", text):
            return (n, *split_tests(text[len(test) :].strip()[1:].strip(), tests))
    raise unknown("test", text.partition(":")[0], tests)


def read_dependence(
    tests: tuple[str, ...],
    dependence: str,
    dependent: object,
    dependent_in: str | None,
    loadings: str | None,
    by: str | None = None,
    form: str | None = None,
) -> dict[str, Any]:
    """The study's fields, from the options. The groups of `by` are read with the covariates."""
    as_choice(dependence, "--dependence", DEPENDENCE)
    if isinstance(dependent, Iterable) and not isinstance(dependent, str):
        dependent = [item if isinstance(item, str) else ":".join(item) for item in dependent]
    sets = tuple(split_tests(text, tests) for text in as_names(dependent))
    needs = {
        "--dependent-in": (dependent_in, "covariance"),
        "--covariance-by": (by, "covariance"),
        "--covariance-form": (form, "covariance"),
        "--loadings": (loadings, "random-effect"),
    }
    for flag, (value, kind) in needs.items():
        if value is not None and dependence != kind:
            raise InputError(f"{flag} goes with --dependence {kind}, not with '{dependence}'.")
    if sets and dependence == "none":
        raise InputError("--dependent needs --dependence covariance or random-effect.")
    if any(len(set(tests_named)) < max(len(tests_named), 2) for tests_named in sets):
        raise InputError("--dependent joins different tests with colons, as in t1:t2.")
    if dependence == "random-effect" and len(sets) > 1:
        raise InputError("There is one random effect: name its tests once, as in t1:t2:t3.")
    if dependence == "covariance":
        if not sets and len(tests) != 2:
            raise InputError("--dependence covariance needs its pairs, as in --dependent t1:t2.")
        pairs = [pair for tests_named in sets or [(0, 1)] for pair in combinations(tests_named, 2)]
        sets = tuple({frozenset(pair): pair for pair in pairs}.values())
        if max(len(members(sets, group)) for group in linked(sets)) > MOST_LINKED:
            raise InputError(
                f"Covariances can link {MOST_LINKED} tests at most. Try random-effect."
            )
    if form == ADDITIVE and len(tests) > MOST_LINKED:
        raise InputError(
            f"An additive covariance links every test, of which {MOST_LINKED} at most."
        )
    return {
        "covariance_form": as_choice(form or MULTIPLICATIVE, "--covariance-form", FORMS),
        "dependence": dependence,
        "dependent": sets,
        "dependent_in": as_choice(dependent_in or "both", "--dependent-in", CLASSES),
        "loadings": as_choice(loadings or "class", "--loadings", LOADINGS),
    }
