"""From a table of results to a latent-class study."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from ...errors import InputError, Notice, listing, unknown
from ...limits import check_limit
from ...options import Names, as_assignments, as_choice, as_names, as_probability
from ...reading.covariates import read_covariates
from ...reading.table import Reading, Source, Table
from ...study import MISSING, Array, collapse
from .study import DEPENDENCE, LatentClass


def latent_class(
    data: Source,
    *,
    tests: Names,
    count: str | None = None,
    prevalence: str | None = None,
    subject: str | None = None,
    truth: str | None = None,
    fixed: Mapping[str, float] | str | None = None,
    dependence: str = "none",
    differences: Names | None = None,
    **reading: Unpack[Reading],
) -> LatentClass:
    """Read a study of binary tests, with a row per subject or per pattern.

    tests: the result columns.
    count: a column that says how many subjects each row stands for.
    prevalence: a formula for the logit of prevalence, such as "age + I(age**2)".
    subject: an ID column, carried into the per-row output.
    truth: a column with the true state where it is known, and blank elsewhere.
    fixed: accuracies known in advance, such as {"specificity[culture]": 1}.
    dependence: "random-effect" adds the probit subject effect of Qu, Tan and Kutner (1996).
    differences: tests whose sensitivities and specificities to compare, pair by pair.
    """
    names = as_names(tests)
    if not names:
        raise InputError("Name the result columns in --tests.")
    check_limit("tests", len(names))
    as_choice(dependence, "--dependence", DEPENDENCE)
    compared = _compared_tests(differences, names)
    table = Table(data, [*names, *filter(None, (count, subject, truth))], reading)
    coded = table.results([*names, *filter(None, [truth])])
    results = coded[:, : len(names)]
    known = coded[:, -1] if truth else np.full(len(coded), MISSING, dtype=np.int8)
    counts = table.counts(count)
    empty = (coded == MISSING).all(axis=1)
    table.drop(empty & (counts > 0), "for having no result")
    counts = np.where(empty, 0, counts)
    if not counts.any():
        raise InputError("No row has a result.")
    covariates, basis, usable = read_covariates(table, prevalence, counts)
    table.warnings += _uninformative_tests(names, results[usable & (counts > 0)])

    keys = np.column_stack([coded[usable], basis[usable, 1:].round(12)])
    first, pattern, totals = collapse(keys, counts[usable])
    first = np.flatnonzero(usable)[first]
    rows = pd.DataFrame({"pattern": MISSING}, index=table.index)
    rows.loc[usable, "pattern"] = pattern
    if count:
        rows["count"] = counts
    if subject:
        rows.insert(0, "subject", table.identifiers(subject))
    options = {
        "tests": names,
        "count": count,
        "prevalence": prevalence,
        "subject": subject,
        "truth": truth,
        "fixed": fixed,
        "dependence": None if dependence == "none" else dependence,
        "differences": compared or None,
    }
    return LatentClass(
        tests=names,
        results=results[first],
        truth=known[first],
        basis=basis[first],
        counts=totals,
        covariates=covariates,
        fixed=_fixed_accuracy(fixed, names),
        dependence=dependence,
        differences=compared,
        rows=rows,
        **table.provenance(options | dict(reading)),
    )


def _compared_tests(differences: Names | None, tests: tuple[str, ...]) -> tuple[str, ...]:
    compared = tuple(dict.fromkeys(as_names(differences)))
    for test in compared:
        if test not in tests:
            raise unknown("test", test, tests)
    if len(compared) == 1:
        raise InputError("--differences needs at least two tests.")
    return compared


def _fixed_accuracy(fixed: Mapping[str, float] | str | None, tests: tuple[str, ...]) -> Array:
    names = [f"{kind}[{test}]" for kind in ("sensitivity", "specificity") for test in tests]
    values = np.full(len(names), np.nan)
    for name, value in as_assignments(fixed, "--fixed").items():
        if name not in names:
            raise unknown("sensitivity or specificity", name, names)
        values[names.index(name)] = as_probability(value, name)
    return values.reshape(2, -1)


def _uninformative_tests(tests: tuple[str, ...], results: Array) -> list[Notice]:
    """Refuse a test with no results; warn of one that never varies or that copies another."""
    names = np.array(tests)
    ever_positive, ever_negative = (results == 1).any(axis=0), (results == 0).any(axis=0)
    if not (ever_positive | ever_negative).all():
        raise InputError(
            f"No results at all for {listing(names[~ever_positive & ~ever_negative])}."
        )
    notices = []
    constant = ever_positive != ever_negative
    if constant.any():
        message = f"{listing(names[constant])} always gave one result, so tells nobody apart."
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
