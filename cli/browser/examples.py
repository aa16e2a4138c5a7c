"""The simulated examples, each with its answers to the page's questions."""

from pathlib import Path
from typing import Any, NamedTuple

from ... import studies

SEED = 1


class Example(NamedTuple):
    """What the list calls it, its way through the questions, and its fields."""

    title: str
    way: tuple[str, ...]
    fields: dict[str, Any]


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{number}" for number in range(1, count + 1)]


WIDE = ("binary", "tests", "wide")
TWO_TESTS = {"tests": _numbered("t", 2)}
EXAMPLES = {
    "hui-walter": Example(
        "Two tests in two populations", WIDE, TWO_TESTS | {"groups": ["population"]}
    ),
    "kang-1-n500": Example(
        "Three tests, and prevalence by age", WIDE, {"tests": _numbered("t", 3), "curves": ["age"]}
    ),
    "free-herds": Example(
        "Herds that may be free of disease",
        WIDE,
        TWO_TESTS | {"cluster": "herd", "free_clusters": True},
    ),
    "meta-analysis": Example(
        "A meta-analysis of 15 studies",
        WIDE,
        TWO_TESTS | {"groups": ["site"], "site": "site", "varying": ["t1"]},
    ),
    "hawkins": Example(
        "A perfect test on a sample",
        ("binary", "resolver"),
        {name: name for name in ("index", "reference", "resolver", "count")},
    ),
    "witte-constant-moderate-se50-sp90-n1000": Example(
        "Repeated screening",
        ("binary", "screening"),
        {name: name for name in ("subject", "time", "screen", "confirm")} | {"sensitivity": 0.5},
    ),
    "dawid-skene": Example(
        "Five raters and three grades",
        ("categories", "these", "wide"),
        {"tests": _numbered("rater", 5)},
    ),
    "titres-and-test": Example(
        "A titre and a binary test",
        ("number",),
        {"values": ["titre"], "transform": "log", "tests": ["t1"], "groups": ["population"]},
    ),
}


def write_example(scenario: str, folder: Path) -> Path:
    """The file that `goldless simulate` would write."""
    path = folder / f"simulated-{scenario}.csv"
    studies.simulate(scenario, seed=SEED).data.to_csv(path, index=False, lineterminator="\n")
    return path
