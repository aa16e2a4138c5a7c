"""The simulated examples, each with its answers to the page's questions."""

from pathlib import Path
from typing import Any, NamedTuple

from ... import studies
from .fields import Answers

SEED = 1


class Example(NamedTuple):
    """What the list calls it, and its answers."""

    title: str
    answers: Answers


def _example(title: str, of_each: Answers | None = None, /, **answers: Any) -> Example:
    return Example(title, {(name,): one for name, one in answers.items()} | (of_each or {}))


EXAMPLES = {
    "hui-walter": _example(
        "Two tests in two populations", tests=["t1", "t2"], groups=["population"]
    ),
    "kang-1-n500": _example(
        "Three tests, and prevalence by age", tests=["t1", "t2", "t3"], curves=["age"]
    ),
    "free-herds": _example(
        "Herds that may be free of disease",
        tests=["t1", "t2"],
        sampling="herds",
        cluster="herd",
        free_clusters=True,
    ),
    "meta-analysis": _example(
        "A review of 15 studies",
        kind="review",
        tables="wide",
        tests=["t1", "t2"],
        study=["site"],
        varying=["t1"],
    ),
    "hawkins": _example(
        "A perfect test on a sample",
        kind="resolver",
        has_reference="yes",
        **{name: name for name in ("index", "reference", "resolver", "count")},
    ),
    "witte-constant-moderate-se50-sp90-n1000": _example(
        "Repeated screening",
        kind="screening",
        has_confirm="yes",
        sensitivity="0.5",
        **{name: name for name in ("subject", "time", "screen", "confirm")},
    ),
    "dawid-skene": _example(
        "Five raters and three grades",
        reports="categories",
        tests=[f"rater{n}" for n in range(1, 6)],
    ),
    "titres-and-test": _example(
        "A titre and a binary test",
        {("transform", "titre"): "log"},
        reports="number",
        values=["titre"],
        tests=["t1"],
        groups=["population"],
    ),
}


def write_example(scenario: str, folder: Path) -> Path:
    """The file that `goldless simulate` would write."""
    path = folder / f"simulated-{scenario}.csv"
    studies.simulate(scenario, seed=SEED).data.to_csv(path, index=False, lineterminator="\n")
    return path
