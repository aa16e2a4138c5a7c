"""Reading the formulas of --prevalence and --accuracy."""

import re
from collections.abc import Mapping

import numpy as np

from ..accuracy import ACCURACY
from ..errors import InputError, unknown
from ..options import Names
from ..reading.covariates import Covariates, read_covariates
from ..reading.formula_names import split_formula
from ..reading.table import Table
from ..study import Array
from . import units
from .data import FreeGroups
from .regression import Regression


def accuracy_formulas(
    given: Names | Mapping[str, str] | None, tests: tuple[str, ...], headers: list[str]
) -> dict[tuple[int, int], str]:
    """Each formula's right-hand side, by (class, test)."""
    if isinstance(given, Mapping):
        given = [f"{name} ~ {text}" for name, text in given.items()]
    positions = {
        f"{kind}[{test}]": (1 - n, k)
        for n, kind in enumerate(ACCURACY)
        for k, test in enumerate(tests)
    }
    # A test's name may hold a tilde too, so the known names are tried first.
    names = "|".join(map(re.escape, sorted(positions, key=len, reverse=True)))
    formulas = {}
    for text in [given] if isinstance(given, str) else given or ():
        found = re.fullmatch(rf"\s*({names}|[^~]*?)\s*~\s*(.*?)\s*", text, re.S)
        name, terms = found.groups() if found else ("", "")
        if terms in ("", "1") or split_formula(terms, headers)[0]:
            raise InputError(
                f"--accuracy takes one formula, as in 'sensitivity[t1] ~ age', not '{text}'."
            )
        matches = [known for known in positions if name in (known, known.partition("[")[0])]
        if not matches:
            raise unknown("sensitivity or specificity", name, list(positions))
        for match in matches:
            if positions[match] in formulas:
                raise InputError(f"--accuracy gives {match} two formulas. Join them with +.")
            formulas[positions[match]] = terms
    return dict(sorted(formulas.items(), key=lambda item: (-item[0][0], item[0][1])))


def read_formulas(
    table: Table,
    prevalence: str | None,
    formulas: dict[tuple[int, int], str],
    reads: dict[tuple[int, int], tuple[Table, Array]],
    counts: Array,
    outside: Array,
    free: FreeGroups | None,
) -> tuple[Covariates, Array, tuple[Regression, ...], Array]:
    """Every formula learns from the rows that have all the covariates that they need.

    For each of the `formulas`, `reads` has its table, and a mask of the rows that need its
    covariates: those with a result of that test, which may be of that class.
    """
    usable = np.ones(len(counts), dtype=bool)
    for _ in range(2):
        before = counts * usable
        only = units.one_population(free) if free else None
        covariates, basis, known = read_covariates(
            table,
            prevalence,
            before * (only is not None or ~outside),
            many_groups=units.MANY_GROUPS,
        )
        if only:
            covariates, basis = only, np.ones((len(counts), 1))
        basis[outside] = 0
        regressions = []
        usable &= known | outside
        for (state, test), text in formulas.items():
            source, needed = reads[state, test]
            of_formula, rows, known = read_covariates(source, text, counts * usable, needed=needed)
            usable &= known | ~needed
            rows[~known, 0] = 1  # They stand at the covariates' mean.
            measured = None if known[usable].all() else known
            regressions.append(
                Regression(
                    state=state, test=test, covariates=of_formula, basis=rows, measured=measured
                )
            )
        if not formulas or np.array_equal(before, counts * usable):
            break
    table.warnings[:] = dict.fromkeys(table.warnings)
    return covariates, basis, tuple(regressions), usable
