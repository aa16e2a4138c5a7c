"""The plain questions that choose a design, and the fields that each answer leads to."""

from dataclasses import replace
from typing import Any

from .fields import Answers, Choice, Field, Form, Range, every_field

SHARE = Range(1e-12, 1, advice="Give a share above 0 and at most 1, as in 0.95.")


def _whole(least: int) -> Range:
    return Range(least, 2**31, whole=True, advice=f"Give a whole number, {least} or more.")


def _choices(**words: str) -> dict[str, Choice]:
    return {answer: Choice(text) for answer, text in words.items()}


def _column(name: str, label: str, hint: str = "", **more: Any) -> Field:
    return Field(name, "one", label, hint, **{"among": "columns", **more})


def _columns(name: str, label: str, hint: str = "", **more: Any) -> Field:
    return Field(name, "several", label, hint, **{"among": "columns", **more})


def _known(name: str, label: str, hint: str = "", **more: Any) -> Field:
    return Field(name, "number", label, hint, "model", known=True, within=SHARE, **more)


# Reading the file.

ENCODINGS = {
    "": "Detect it",
    "utf-8": "Unicode (UTF-8)",
    "cp1252": "Western European (Windows-1252)",
    "cp1250": "Central European (Windows-1250)",
    "cp1251": "Cyrillic (Windows-1251)",
    "cp1253": "Greek (Windows-1253)",
    "cp1254": "Turkish (Windows-1254)",
    "cp1255": "Hebrew (Windows-1255)",
    "cp1256": "Arabic (Windows-1256)",
    "cp1257": "Baltic (Windows-1257)",
    "cp874": "Thai (Windows-874)",
    "gb18030": "Simplified Chinese (GB 18030)",
    "big5": "Traditional Chinese (Big5)",
    "cp932": "Japanese (Shift JIS)",
    "cp949": "Korean (Windows-949)",
    "mac-roman": "Western European (Mac)",
}
MARKS = {"": "Detect it", ".": "A point, as in 1.5", ",": "A comma, as in 1,5"}
OF_THE_FILE = (
    Field("sheet", "one", "Sheet", step="data", among="sheets"),
    Field("header_row", "one", "Header row", step="data", among="rows", each="file"),
    Field(
        "encoding", "choice", "Alphabet", step="data", each="file", choices=_choices(**ENCODINGS)
    ),
    Field("decimal", "choice", "Decimal mark", step="data", choices=_choices(**MARKS)),
)

# Where the results are, and what their words mean.

TESTS = _columns("tests", "Result columns", "Tick one for each test.", required=True, results=True)
RATERS = replace(TESTS, name="raters", label="Raters' columns", hint="Tick one for each rater.")
COUNT = _column("count", "Count column", "Choose it if a row stands for several subjects.")
SUBJECT = _column("subject", "Subject column", "It names the subject of each row.", required=True)
DUPLICATES = Field(
    "duplicates",
    "choice",
    "Repeated results that never differ",
    rare=True,
    choices=_choices(**{"": "Tell me of them", "keep": "Keep them", "drop": "Drop the copies"}),
)
LONG_RATINGS = (
    SUBJECT,
    _column("rater", "Rater column", "It says who gave each rating.", required=True),
    _column("rating", "Rating column", required=True, results=True),
    DUPLICATES,
)
CELLS = tuple(
    _column(name, label, into="cells", required=True)
    for name, label in (
        ("both", "Count positive on both tests (TP)"),
        ("first_only", "Count positive on the index test only (FP)"),
        ("second_only", "Count positive on the reference only (FN)"),
        ("neither", "Count positive on neither (TN)"),
    )
)
MISSING = Field(
    "missing",
    "codes",
    "Codes that mean no value",
    "Separate them with commas. A blank and NA always mean that.",
    rare=True,
)
POSITIVE = Field("positive", "meanings", "What the results mean", among="words")
MEANINGS = (POSITIVE, replace(POSITIVE, name="negative"), MISSING)
GRADES = Field("categories", "order", "Order of the grades", "Put the lowest first.", among="words")

# The subjects.

GROUPS = _columns(
    "groups",
    "Groups",
    "Tick any column of groups between which prevalence differs, such as farms or regions.",
    into="prevalence",
)
PREVALENCE = (
    GROUPS,
    _columns("amounts", "Prevalence follows these numbers", into="prevalence", rare=True),
    _columns("curves", "Prevalence follows these along a curve", into="prevalence", rare=True),
    Field("formula", "kept", "The analysis file's formula for prevalence", into="prevalence"),
    Field("standardise", "table", "Census to which prevalence is standardised"),
)
TRUTH = _column("truth", "True state", "It is blank where not known.", rare=True, results=True)
VALIDATION = _column(
    "validation", "Stored samples", "A yes/no column that marks those of known state.", rare=True
)
CLUSTER = _column("cluster", "Herd column", "Prevalence varies at random by herd.", required=True)
HERDS = (
    CLUSTER,
    Field("free_clusters", "flag", "Some herds may be free of disease"),
    Field(
        "cluster_distribution",
        "choice",
        "Distribution of prevalence among infected herds",
        rare=True,
        choices=_choices(**{"": "Logit-normal", "beta": "Beta"}),
    ),
    Field(
        "design_prevalence",
        "number",
        "Design prevalence",
        "A herd counts as free below this prevalence.",
        rare=True,
        within=SHARE,
    ),
)
POOLS = _column("pool_size", "Pool size", "It says how many a sample holds.", required=True)
POOL = _column("pool", "Pool column", "It names the pool of each row.", required=True)
IN_HERDS = "In many herds, flocks, villages or clinics, which stand for others like them"


def _sampling(herds: tuple[Field, ...], **pooled: Choice) -> Field:
    choices = {
        "singly": Choice("One by one, from one population or from a few groups"),
        "herds": Choice(IN_HERDS, herds, signs=("cluster",)),
    }
    return Field("sampling", "question", "How were the subjects sampled?", choices=choices | pooled)


IN_HERDS_OR_POOLS = _sampling(
    HERDS,
    pools=Choice("In pools, with one result for several", (POOLS,), signs=("pool_size",)),
    members=Choice("In pools, with a row for each member", (POOL,), signs=("pool",)),
    both=Choice("In pools within herds", (*HERDS, POOLS), signs=("cluster", "pool_size")),
)

# The model of the tests.

LABELS = Field("labels", "text", "Name of {} in the report", step="model", each="named")
KNOWN = (
    _known("known_sensitivity", "Known sensitivity of {}", into="fixed", each="tests"),
    _known("known_specificity", "Known specificity of {}", into="fixed", each="tests"),
    Field("known_other", "kept", "Known {}", step="model", into="fixed", each="any", known=True),
)
IN_PAIRS = (
    _columns(
        "pairs",
        "Pairs that err together",
        step="model",
        into="dependent",
        among="pairs",
        required=True,
    ),
    Field(
        "dependent_in",
        "choice",
        "Those pairs err together",
        step="model",
        choices=_choices(
            both="In the diseased and in the healthy",
            diseased="In the diseased only",
            healthy="In the healthy only",
        ),
    ),
    _column("covariance_by", "Groups that have their own covariances", step="model", rare=True),
    Field(
        "covariance_form",
        "choice",
        "Form of the covariance",
        "Many published scripts add one term to every cell.",
        step="model",
        rare=True,
        choices=_choices(multiplicative="Multiplicative", additive="Additive"),
    ),
)
SHARING = _columns(
    "sharing",
    "Tests that share the random effect",
    "This model gives each subject a random effect, in place of covariances. If you tick no test, "
    "all of them share it.",
    step="model",
    into="dependent",
    among="tests",
    fewest=2,
)
DEPENDENCE = Field(
    "dependence",
    "choice",
    "Do some tests err together?",
    "Tests that detect the same thing, such as two ELISAs, often do.",
    "model",
    choices={
        "none": Choice("No"),
        "covariance": Choice("Yes, in pairs: each pair gets a covariance", IN_PAIRS),
        "random-effect": Choice("Yes, several at once: they share a random effect", (SHARING,)),
    },
)
VARYING = _columns("varying", "Tests whose accuracy varies by site", step="model", among="tests")
BY_SITE = (
    _column(
        "site",
        "Site column",
        "Accuracy then varies at random by site. If prevalence does too, tick it under Groups.",
        step="model",
        rare=True,
        needs="varying",
    ),
    replace(VARYING, rare=True, needs="site"),
)
BY_KIND = tuple(
    _column(name, label, step="model", into="accuracy", among=among, rare=True, needs=other)
    for name, label, among, other in (
        ("differing", "A test whose accuracy differs by group", "tests", "differing_by"),
        ("differing_by", "The column of those groups", "columns", "differing"),
    )
)
OF_BINARY_TESTS = (*KNOWN, DEPENDENCE, *BY_SITE, *BY_KIND)

# The designs.

LAYOUT = "How is the file laid out?"
WIDE = Choice("A column for each test", (TESTS, COUNT))
LONG = (
    SUBJECT,
    _column("test", "Test column", "It names the test of each row.", required=True),
    _column("result", "Result column", required=True, results=True),
    DUPLICATES,
)
TALLIED = (
    _column("positives", "Number positive", required=True),
    _column("count", "Number tested", required=True),
)
TALLIED_REPEATS = (
    _column("positives", "Number of positive runs", required=True),
    _column("repeats", "Number of runs", required=True),
    COUNT,
)
LAYOUTS = {
    "wide": WIDE,
    "long": Choice("A row for each result", LONG, signs=("test", "result")),
    "cells": Choice("A row for each 2 × 2 table of two tests", CELLS, signs=("cells",)),
    "positives": Choice("A row for each count of positives", TALLIED, signs=("positives",)),
    "runs": Choice(
        "A count of the positives in several runs of one test",
        TALLIED_REPEATS,
        signs=("positives", "repeats"),
    ),
}
LATENT_CLASS = (
    Field("layout", "question", LAYOUT, choices=LAYOUTS),
    *MEANINGS,
    *PREVALENCE,
    IN_HERDS_OR_POOLS,
    TRUTH,
    VALIDATION,
    *OF_BINARY_TESTS,
)
REVIEW = (
    Field("tables", "question", LAYOUT, choices={"cells": LAYOUTS["cells"], "wide": WIDE}),
    *MEANINGS,
    _columns(
        "study",
        "Study column",
        "Each study gets its own prevalence and accuracy. Tick two columns if it takes both to "
        "name a study, as with author and year.",
        into="site",
        required=True,
    ),
    replace(VARYING, label="Tests whose accuracy varies by study", step="study", required=True),
    *KNOWN,
    DEPENDENCE,
    *BY_KIND,
)


def _present_or_none(label: str, column: Field, none: str) -> Field:
    """Neither answer is assumed, since the wrong one biases the estimates."""
    choices = {
        "yes": Choice("Yes", (column,), signs=(column.name,)),
        "no": Choice("There is none", sets={none: True}, signs=(none,)),
    }
    return Field(f"has_{column.name}", "question", label, required=True, choices=choices)


def _results(name: str, label: str, hint: str = "") -> Field:
    return _column(name, label, hint, required=True, results=True)


RESOLVER = (
    _results("index", "Test under study"),
    _present_or_none(
        "Is there an imperfect reference test too?",
        _results("reference", "Imperfect reference"),
        "no_reference",
    ),
    _results("resolver", "Perfect test", "It is blank where it was not run."),
    COUNT,
    *MEANINGS,
    _columns("strata", "Other columns that decided who got the perfect test", rare=True),
)
DATE_ORDERS = {"": "Detect it", "dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}
SCREENING = (
    SUBJECT,
    _column("time", "Time or date of the visit", required=True),
    _results("screen", "Screening result"),
    _present_or_none(
        "Is there a test that confirms a positive result?",
        _results("confirm", "Confirmatory result"),
        "unconfirmed",
    ),
    *MEANINGS,
    Field(
        "at",
        "text",
        "Times at which to report incidence",
        "Such as 1, 5, 10.",
        rare=True,
        numbers=True,
    ),
    _column("baseline", "Date of entry", "It is needed if the visits have dates.", rare=True),
    Field("date_order", "choice", "Order of a date", rare=True, choices=_choices(**DATE_ORDERS)),
    _columns("groups", "Risk differs between these groups", into="covariates", rare=True),
    _columns("amounts", "Risk follows these numbers", into="covariates", rare=True),
    Field("formula", "kept", "The analysis file's formula for risk", into="covariates"),
    Field("prevalent", "flag", "Some subjects have the disease at entry", rare=True),
    DUPLICATES,
    _known("sensitivity", "Known sensitivity of the screen"),
    _known("specificity", "Known specificity of the screen"),
)
EXPERT_ACCURACY = (
    _known(
        "expert_sensitivity",
        "Sensitivity of each expert",
        "The model takes the experts' accuracy as known, and their errors as independent.",
        needs="experts",
    ),
    _known("expert_specificity", "Specificity of each expert", needs="experts"),
)
EXPERTS = _columns("experts", "Experts' columns", "Leave it empty if there are none.", results=True)
LONG_EXPERTS = _columns("experts", "Experts", "Tick any raters who are experts.", among="tests")


def _ratings(wide: tuple[Field, ...], long: tuple[Field, ...] = ()) -> Field:
    choices = {
        "wide": Choice("A column for each test or rater", wide),
        "long": Choice("A row for each rating", (*LONG_RATINGS, *long), signs=("rater", "rating")),
    }
    return Field("rating_layout", "question", LAYOUT, choices=choices)


PANEL = (_ratings((RATERS, EXPERTS), (LONG_EXPERTS,)), *MEANINGS, *EXPERT_ACCURACY)
CLASSES = Field(
    "classes",
    "number",
    "Number of true classes",
    "Blank gives one for each grade.",
    within=_whole(1),
)
CLUSTER_CLASSES = Field(
    "cluster_classes",
    "number",
    "Number of classes of herds",
    "Blank lets prevalence vary smoothly between herds, which needs two true classes.",
    within=_whole(1),
)
CATEGORICAL = (
    _ratings((TESTS, COUNT)),
    GRADES,
    CLASSES,
    *PREVALENCE,
    _sampling((CLUSTER, CLUSTER_CLASSES)),
    replace(TRUTH, results=False),
    MISSING,
)
ORDINAL = (_ratings((RATERS,)), GRADES, CLASSES, MISSING)
SCALES = {
    "none": "As they are",
    "log": "Natural logarithm",
    "log10": "Logarithm to base 10",
    "log1p": "Logarithm of 1 + the value",
    "box-cox": "The power that fits best (Box-Cox)",
}
STEPS = {
    "": "Detect it",
    "none": "Exact values",
    **{f"x{factor}": f"Dilutions by {factor}" for factor in (2, 3, 4, 5, 10)},
    **{size: f"Rounded to {size}" for size in ("0.01", "0.1", "0.5", "1", "5", "10")},
}
CONTINUOUS = (
    _columns("values", "Value columns", "Tick one for each assay.", required=True),
    Field("undetected", "meanings", "What the words among the values mean", among="other_words"),
    Field(
        "transform",
        "choice",
        "Scale of {}",
        each="values",
        required=True,
        choices=_choices(**SCALES),
    ),
    Field("steps", "choice", "Steps of {}", each="values", choices=_choices(**STEPS)),
    Field("lowest", "number", "Lower limit of {}", into="limits", each="values"),
    Field("highest", "number", "Upper limit of {}", into="limits", each="values"),
    Field("cutoffs", "text", "Cut-offs to report for {}", each="values", numbers=True),
    _columns(
        "lower",
        "Values that are lower in the diseased",
        "A PCR's cycle threshold is one.",
        among="values",
    ),
    replace(TESTS, hint="Tick any tests that are positive or negative.", required=False),
    *MEANINGS,
    *PREVALENCE,
    _sampling(HERDS),
    replace(COUNT, rare=True),
    TRUTH,
    VALIDATION,
    *OF_BINARY_TESTS,
)
OF_BINARY = {
    "tests": Choice(
        "Tests on the same subjects, and none is sure to be right", LATENT_CLASS, "latent-class"
    ),
    "review": Choice("A review of several studies of the same tests", REVIEW, "latent-class"),
    "resolver": Choice("A perfect test was run, but only on some", RESOLVER, "resolver"),
    "screening": Choice("One test was repeated over time", SCREENING, "screening"),
    "panel": Choice("Many raters, who stand for others like them", PANEL, "expert-panel"),
}
OF_CATEGORIES = {
    "these": Choice("These very tests or raters", CATEGORICAL, "categorical"),
    "typical": Choice("A typical rater, on grades that have an order", ORDINAL, "ordinal-raters"),
}
KIND = Field("kind", "question", "Which best describes your study?", choices=OF_BINARY)
WHOM = Field("whom", "question", "Whom is the study about?", choices=OF_CATEGORIES)
REPORTS = Field(
    "reports",
    "question",
    "What does each test or rater report?",
    choices={
        "binary": Choice("Positive or negative", (KIND,)),
        "categories": Choice("One of several categories or grades", (WHOM,)),
        "number": Choice("A number, such as a titre", CONTINUOUS, "continuous"),
    },
)

# The run.

FOR_MCEM = (Field("starts", "number", "Starting points", step="run", rare=True, within=_whole(1)),)
FOR_PYMC = (
    Field(
        "belief", "belief", "Belief about the {}", step="model", into="priors", each="quantities"
    ),
    Field("prior", "text", "Prior for the {}", step="model", into="priors", each="quantities"),
    Field("draws", "number", "Draws in each chain", step="run", rare=True, within=_whole(50)),
)
VARY = Field("vary_priors", "flag", "Also refit under other priors", step="run", rare=True)
ENGINE = Field(
    "engine",
    "choice",
    "Method",
    step="run",
    choices={
        "both": Choice("Both, and compare them", (*FOR_MCEM, *FOR_PYMC, VARY)),
        "mcem": Choice("Maximum likelihood only", FOR_MCEM),
        "pymc": Choice("Bayesian only", FOR_PYMC),
    },
)
LEVEL = Range(0.01, 0.9999, advice="Give a level between 0 and 1, as in 0.95.")
FIRST = (
    *OF_THE_FILE,
    REPORTS,
    LABELS,
    ENGINE,
    Field(
        "seed",
        "number",
        "Seed",
        "It makes a run repeatable.",
        "run",
        required=True,
        within=_whole(0),
    ),
    Field("level", "number", "Level of the intervals", step="run", rare=True, within=LEVEL),
    _column("leave_out", "Also refit without each group of", step="run", rare=True),
)
# Fields of one name are of one kind, wherever they stand.
FIELDS = {one.name: one for one in reversed(list(every_field(FIRST)))}


def form_of(answers: Answers) -> Form:
    """What the page asks, given these answers."""
    return Form(FIRST, answers)
