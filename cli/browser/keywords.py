"""From the answers in some fields to one keyword of the analysis file, and back.

A reader raises `ValueError` for a value that the page's fields cannot hold.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ...studies.accuracy import ACCURACY
from ...studies.labels import labels_as_flags
from ...studies.options import as_assignments, as_names, split_assignment
from ...studies.reading.formula_names import names_in, quoted
from . import beliefs
from .fields import Answers, Field, as_number

# A file's headers may come from anyone, so each is quoted in a formula, and is then never parsed.
TERMS = {"groups": "C({0})", "amounts": "I({0})", "curves": "I({0}) + I({0}**2)"}
Fields = Sequence[Field]


class Spelling(NamedTuple):
    """`write` gives the keyword's value, or None. `read` may consult the answers read before it."""

    write: Callable[[Fields, Answers], Any]
    read: Callable[[Fields, Any, Answers], Answers]


def _of_each(name: str, answers: Answers) -> dict[str, Any]:
    """A field's answers, by the item that each is about."""
    return {key[1]: answers[key] for key in sorted(answers) if key[0] == name}


def _as_value(field: Field, answer: Any) -> Any:
    return as_number(answer, field.within) if field.kind == "number" else answer


def _as_answer(field: Field, value: Any) -> Any:
    if isinstance(value, Mapping) != (field.kind == "table"):
        raise ValueError
    if field.kind == "table":
        return dict(value)
    if field.kind in ("several", "codes", "meanings", "order"):
        return list(as_names(value))
    if isinstance(value, list) or field.numbers:
        return ", ".join(as_names(value))
    if field.kind == "number":
        return f"{float(value):.15g}"
    return value if field.kind == "flag" else str(value)


def _write_plain(fields: Fields, answers: Answers) -> Any:
    (field,) = fields
    if field.each:
        return {item: _as_value(field, one) for item, one in _of_each(field.name, answers).items()}
    return _as_value(field, answers[field.name,]) if (field.name,) in answers else None


def _read_plain(fields: Fields, value: Any, _: Answers) -> Answers:
    (field,) = fields
    if field.kind == "flag" and not value:  # It may overrule a default.
        raise ValueError
    return {(field.name,): _as_answer(field, value)}


def _write_for_file(fields: Fields, answers: Answers) -> Any:
    (field,) = fields
    answer = next(iter(_of_each(field.name, answers).values()), None)
    return int(answer) if answer and field.among == "rows" else answer


def _read_for_file(fields: Fields, value: Any, earlier: Answers) -> Answers:
    return {(fields[0].name, earlier["data",]): str(value)}


def _read_by_column(fields: Fields, value: Any, earlier: Answers) -> Answers:
    """One setting for every column of values, or some such as od=log."""
    (field,) = fields
    if not isinstance(value, Mapping):
        settings: dict[str, list[str]] = {}
        for item in as_names(value):
            column, _, setting = item.rpartition("=")
            settings.setdefault(column.strip(), []).append(setting.strip())
        common = settings.pop("", [])
        if common and settings:
            raise ValueError
        value = settings or dict.fromkeys(earlier.get(("values",), ()), common)
    return {(field.name, column): _as_answer(field, one) for column, one in value.items()}


def _write_limits(fields: Fields, answers: Answers) -> Any:
    limits: dict[str, list[float]] = {}
    for side, field in enumerate(fields):
        for column, text in _of_each(field.name, answers).items():
            limits.setdefault(column, [-math.inf, math.inf])[side] = as_number(text, field.within)
    return limits


def _read_limits(fields: Fields, value: Any, earlier: Answers) -> Answers:
    if not isinstance(value, Mapping):
        pair = value.split(",") if isinstance(value, str) else value
        value = dict.fromkeys(earlier.get(("values",), ()), pair)
    return {
        (field.name, column): _as_answer(field, limit)
        for column, pair in value.items()
        for field, limit in zip(fields, pair, strict=True)
        if limit != "" and math.isfinite(float(limit))
    }


def _write_formula(fields: Fields, answers: Answers) -> Any:
    terms = [
        TERMS[field.name].format(quoted(column))
        for field in fields
        if field.name in TERMS
        for column in answers.get((field.name,), ())
    ]
    return " + ".join([*terms, *filter(None, [answers.get(("formula",))])])


def _read_formula(fields: Fields, value: Any, _: Answers) -> Answers:
    """Terms that the page would have written become ticks, and any rest stays as a formula."""
    found: Answers = {}
    names = [field.name for field in fields if field.name in TERMS]
    rest = f"{value} + "
    while columns := names_in(rest):
        terms = {name: f"{TERMS[name].format(quoted(columns[0]))} + " for name in names}
        name = next((name for name in reversed(names) if rest.startswith(terms[name])), None)
        if name is None:
            break
        found.setdefault((name,), []).append(columns[0])
        rest = rest.removeprefix(terms[name])
    return found | {("formula",): rest.removesuffix(" + ")}


def by_study(answers: Answers) -> str:
    """A review's formula for prevalence, which gives each study its own."""
    return f"C({':'.join(map(quoted, answers['study',]))})" if ("study",) in answers else ""


def _write_site(fields: Fields, answers: Answers) -> Any:
    return ":".join(answers["study",]) if ("study",) in answers else answers.get(("site",))


def _read_site(fields: Fields, value: Any, earlier: Answers) -> Answers:
    if fields[0].name == "site":
        return {("site",): value}
    found: Answers = {("study",): names_in(earlier.get(("prevalence",), ""))}
    if _write_site(fields, found) != value or by_study(found) != earlier.get(("prevalence",)):
        raise ValueError
    return found


def _write_cells(fields: Fields, answers: Answers) -> Any:
    cells = [answers.get((field.name,)) for field in fields]
    return cells if all(cells) else None


def _read_cells(fields: Fields, value: Any, _: Answers) -> Answers:
    return {(field.name,): cell for field, cell in zip(fields, as_names(value), strict=True)}


def _write_fixed(fields: Fields, answers: Answers) -> Any:
    fixed = {
        f"{kind}[{test}]": as_number(text, field.within)
        for kind, field in zip(ACCURACY, fields, strict=False)
        for test, text in _of_each(field.name, answers).items()
    }
    return fixed | _of_each(fields[-1].name, answers)


def _read_fixed(fields: Fields, value: Any, _: Answers) -> Answers:
    found: Answers = {}
    for name, number in as_assignments(value, "fixed").items():
        if accuracy := re.fullmatch(rf"({'|'.join(ACCURACY)})\[(.*)\]", name, re.S):
            field = fields[ACCURACY.index(accuracy[1])]
            found[field.name, accuracy[2]] = _as_answer(field, number)
        else:
            found[fields[-1].name, name] = float(str(number))
    return found


def _write_dependent(fields: Fields, answers: Answers) -> Any:
    return [answers["sharing",]] if ("sharing",) in answers else answers.get(("pairs",))


def _read_dependent(fields: Fields, value: Any, _: Answers) -> Answers:
    given = as_names(value) if isinstance(value, str) else value
    sets = [one.split(":") if isinstance(one, str) else one for one in given]
    if fields[0].name == "pairs":
        return {("pairs",): [":".join(tests) for tests in sets]}
    (tests,) = sets
    return {("sharing",): [test.strip() for test in tests]}


def _write_accuracy(fields: Fields, answers: Answers) -> Any:
    test, column = (answers.get((field.name,)) for field in fields)
    if test and column:
        return {f"{kind}[{test}]": TERMS["groups"].format(quoted(column)) for kind in ACCURACY}
    return None


def _read_accuracy(fields: Fields, value: Any, _: Answers) -> Answers:
    if not isinstance(value, Mapping):
        raise ValueError
    (name, formula), _specificity = value.items()
    (column,) = names_in(formula)
    found: Answers = {(fields[0].name,): name.partition("[")[2][:-1], (fields[1].name,): column}
    if _write_accuracy(fields, found) != value:
        raise ValueError
    return found


def _read_labels(fields: Fields, value: Any, _: Answers) -> Answers:
    if not isinstance(value, Mapping):
        flags = labels_as_flags(value)
        if any(flag.count("=") > 1 for flag in flags):  # Only the study can tell where it splits.
            raise ValueError
        value = dict(map(split_assignment, flags))
    return {("labels", name): label for name, label in value.items()}


def _write_priors(fields: Fields, answers: Answers) -> Any:
    stated = {name: beliefs.as_prior(one) for name, one in _of_each("belief", answers).items()}
    # Of two patterns that match one quantity the later holds, so these keep their order.
    return {key[1]: prior for key, prior in answers.items() if key[0] == "prior"} | stated


def _read_priors(fields: Fields, value: Any, _: Answers) -> Answers:
    found: Answers = {}
    for name, prior in value.items():
        if isinstance(prior, list):
            prior = f"{'beta' if len(prior) == 2 else 'dirichlet'}({', '.join(map(str, prior))})"
        belief = beliefs.of_prior(prior)
        found["belief" if belief else "prior", name] = belief or prior
    return found


def _read_repeats(fields: Fields, value: Any, earlier: Answers) -> Answers:
    if str(value).isdigit():  # The field names a column.
        raise ValueError
    return _read_plain(fields, value, earlier)


PLAIN = Spelling(_write_plain, _read_plain)
SPELLINGS = {
    **dict.fromkeys(("header_row", "encoding"), Spelling(_write_for_file, _read_for_file)),
    **dict.fromkeys(("transform", "steps", "cutoffs"), Spelling(_write_plain, _read_by_column)),
    **dict.fromkeys(("prevalence", "covariates"), Spelling(_write_formula, _read_formula)),
    "repeats": Spelling(_write_plain, _read_repeats),
    "limits": Spelling(_write_limits, _read_limits),
    "site": Spelling(_write_site, _read_site),
    "cells": Spelling(_write_cells, _read_cells),
    "fixed": Spelling(_write_fixed, _read_fixed),
    "dependent": Spelling(_write_dependent, _read_dependent),
    "accuracy": Spelling(_write_accuracy, _read_accuracy),
    "labels": Spelling(_write_plain, _read_labels),
    "priors": Spelling(_write_priors, _read_priors),
}
