"""The plain questions that choose a design, and the fields that each way through them needs."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from ...studies.errors import Command, Option, in_terminal

Kind = Literal["column", "columns", "tests", "test", "number", "text", "flag", "choice"]


class Field(NamedTuple):
    """One thing to fill in. Its `name` is the study's keyword, unless `request` makes one of it.

    A field that is not `required` and is `rare` is folded away. `tests` and `test` choose among the
    study's tests, and so are asked once those are known.
    """

    name: str
    kind: Kind
    label: str
    required: bool = False
    rare: bool = False
    choices: Mapping[str, str] | None = None


class Form(NamedTuple):
    """Where the questions end: a design, with its fields."""

    design: str
    fields: tuple[Field, ...]


class Question(NamedTuple):
    """A question, and by its key each answer's words and where it leads."""

    text: str
    answers: Mapping[str, tuple[str, "Question | Form"]]


def _needed(name: str, label: str, kind: Kind = "column") -> Field:
    return Field(name, kind, label, required=True)


def _rare(name: str, label: str, kind: Kind = "column") -> Field:
    return Field(name, kind, label, rare=True)


TESTS = _needed("tests", "Which columns hold the results?", "columns")
COUNT = Field("count", "column", "If a row stands for several subjects, which column counts them?")
SUBJECT = _needed("subject", "Which column names the subject?")
GROUPS = Field("groups", "columns", "Does prevalence differ between groups, such as farms?")
AMOUNTS = (
    _rare("amounts", "Prevalence follows these amounts, such as age", "columns"),
    _rare("curves", "Prevalence follows these amounts along a curve", "columns"),
)
TRUTH = _rare("truth", "The true state, where it is known")
VALIDATION = _rare("validation", "A yes/no column that marks stored samples of known state")
DUPLICATES = Field(
    "duplicates",
    "choice",
    "Repeated results that never differ",
    rare=True,
    choices={"": "Tell me of them", "keep": "Are real: keep them", "drop": "Are copies: drop them"},
)
MISSING = _rare("missing", "Codes that mean no result, besides a blank or NA", "text")
CODES = (_rare("positive", "Codes that mean positive, unless they are usual ones", "text"), MISSING)
CLASSES = Field("classes", "number", "How many true classes are there? Leave blank for the usual.")
LONG_RATINGS = (
    SUBJECT,
    _needed("rater", "Which column names the rater?"),
    _needed("rating", "Which column holds the rating?"),
    DUPLICATES,
)
RATERS = _needed("raters", "Which columns hold the raters' ratings?", "columns")
CELLS = ("both", "first_only", "second_only", "neither")

CLUSTER = _rare("cluster", "Herds or clinics, between which prevalence varies at random")
HERDS = (
    CLUSTER,
    _rare("free_clusters", "Some of those herds may be free of disease", "flag"),
    Field(
        "cluster_distribution",
        "choice",
        "The prevalences of infected herds are",
        rare=True,
        choices={"": "Logit-normal", "beta": "Beta"},
    ),
    _rare("design_prevalence", "Count a herd as free below this prevalence", "number"),
)
OF_TESTS = (
    Field("dependent", "tests", "Do two or more tests tend to err together?"),
    Field("site", "column", "Does accuracy vary between sites or studies? Name their column."),
    Field("varying", "tests", "If so, for which test?"),
    _rare("differing", "One test's accuracy differs between kinds or groups", "test"),
    _rare("differing_by", "The column of those kinds"),
)
POOLS = _rare("pool_size", "For pooled samples, how many individuals each holds")
BINARY = (GROUPS, *AMOUNTS, TRUTH, VALIDATION, *HERDS, POOLS, *CODES, *OF_TESTS)
# These stand with the tests that they are about.
OF_THE_MODEL = tuple(field.name for field in OF_TESTS)
LATENT_CLASS = {
    "wide": ("A column for each test", (TESTS, COUNT)),
    "long": (
        "A row for each result",
        (
            SUBJECT,
            _needed("test", "Which column names the test?"),
            _needed("result", "Which column holds the result?"),
            DUPLICATES,
        ),
    ),
    "cells": (
        "A row for each 2 × 2 table of two tests",
        (
            _needed("both", "How many were positive on both?"),
            _needed("first_only", "How many on the index test only?"),
            _needed("second_only", "How many on the reference only?"),
            _needed("neither", "How many on neither?"),
        ),
    ),
    "positives": (
        "A row for each count of positives on one test",
        (
            _needed("positives", "How many were positive?"),
            _needed("count", "How many were tested?"),
        ),
    ),
}
RESOLVER = (
    _needed("index", "Which column holds the test under study?"),
    Field("reference", "column", "Which holds the imperfect reference, if there is one?"),
    _needed("resolver", "Which holds the perfect test, blank where it was not run?"),
    COUNT,
    _rare("strata", "Other columns that decided who got the perfect test", "columns"),
    *CODES,
)
SCREENING = (
    SUBJECT,
    _needed("time", "Which column holds the time or date of the visit?"),
    _needed("screen", "Which holds the screen's result?"),
    Field("confirm", "column", "Which holds the confirmatory result, if there is one?"),
    Field("sensitivity", "number", "The screen's sensitivity, if it is known"),
    Field("specificity", "number", "The screen's specificity, if it is known"),
    _rare("at", "The times at which to report incidence, such as 1, 5, 10", "text"),
    _rare("baseline", "For dates, each subject's date of entry"),
    Field(
        "date_order",
        "choice",
        "Dates are written",
        rare=True,
        choices={"": "Unmistakably", "dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    ),
    _rare("groups", "Risk differs between these groups", "columns"),
    _rare("amounts", "Risk follows these amounts", "columns"),
    _rare("prevalent", "Some subjects have the disease at entry", "flag"),
    *CODES,
)
CONTINUOUS = (
    _needed("values", "Which columns hold the assay's values?", "columns"),
    Field(
        "transform",
        "choice",
        "Within each class the values are bell-shaped",
        choices={"": "As they are", "log": "After a logarithm", "box-cox": "After some power"},
    ),
    Field("lower_is_positive", "flag", "The diseased have the lower values"),
    Field("tests", "columns", "Which columns hold any positive or negative results?"),
    GROUPS,
    _rare("cutoffs", "Cut-offs at which to report accuracy, such as 40, 100", "text"),
    _rare("count", "A column that counts each row's subjects"),
    *AMOUNTS,
    TRUTH,
    VALIDATION,
    *HERDS,
    *CODES,
    *OF_TESTS,
)
EXPERTS = (
    Field("experts", "columns", "Which columns hold any experts' calls?"),
    Field(
        "expert_table",
        "text",
        "With experts: the chances that 0, 1, 2, … of them call a healthy subject positive, and "
        "then the same for a diseased one, separated by commas",
    ),
)
SCALE = _rare("categories", "If the grades are words, all of them from lowest to highest", "text")
LAYOUT = "How is the file laid out?"


def _by_layout(design: str, wide: tuple[Field, ...], rest: tuple[Field, ...]) -> Question:
    answers = {
        "wide": ("A column for each test or rater", Form(design, (*wide, *rest))),
        "long": ("A row for each rating", Form(design, (*LONG_RATINGS, *rest))),
    }
    return Question(LAYOUT, answers)


OF_BINARY = Question(
    "Which best describes your study?",
    {
        "tests": (
            "Tests on the same subjects, and none is sure to be right",
            Question(
                LAYOUT,
                {
                    key: (words, Form("latent-class", (*fields, *BINARY)))
                    for key, (words, fields) in LATENT_CLASS.items()
                },
            ),
        ),
        "resolver": ("A perfect test was run, but only on some", Form("resolver", RESOLVER)),
        "screening": ("One test was repeated over time", Form("screening", SCREENING)),
        "panel": (
            "Many raters, who stand for others like them",
            _by_layout("expert-panel", (RATERS, *EXPERTS), CODES),
        ),
    },
)
OF_CATEGORIES = Question(
    "Whom is the study about?",
    {
        "these": (
            "These very tests or raters",
            _by_layout(
                "categorical", (TESTS, COUNT), (CLASSES, GROUPS, *AMOUNTS, TRUTH, CLUSTER, MISSING)
            ),
        ),
        "typical": (
            "A typical rater, on grades that have an order",
            _by_layout("ordinal-raters", (RATERS,), (CLASSES, SCALE, MISSING)),
        ),
    },
)
FIRST = Question(
    "What does each test or rater report?",
    {
        "binary": ("Positive or negative", OF_BINARY),
        "categories": ("One of several categories or grades", OF_CATEGORIES),
        "number": ("A number, such as a titre", Form("continuous", CONTINUOUS)),
    },
)
MOST_QUESTIONS = 3


def field_names(start: Question | Form = FIRST) -> set[str]:
    """The name of every field that the questions can lead to."""
    if isinstance(start, Form):
        return {field.name for field in start.fields}
    return {name for _, following in start.answers.values() for name in field_names(following)}


def on_the_page(form: Form | None, part: Option | Command) -> str:
    """An option as the field that sets it. What this form lacks can be given in a terminal."""
    fields = {field.name: field for field in form.fields} if form else {}
    if isinstance(part, Command) or part.name not in fields:
        return f"{in_terminal(part)} (in a terminal)"
    field = fields[part.name]
    if part.value is None or part.value is True:
        return f"the field “{field.label}”"
    value = (field.choices or {}).get(str(part.value), part.value)
    return f"“{value}” in the field “{field.label}”"
