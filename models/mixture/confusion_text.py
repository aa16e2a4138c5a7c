"""The priors of `confusion`: their numbers, in words, and in a script."""

from typing import Any, NamedTuple

import numpy as np

from ...studies.study import Array
from ..averages_text import Weights, write_with_accuracy
from ..priors import Stated, Target
from ..priors.given_text import write_dirichlet, write_each, write_prior, write_rows, write_softmax
from ..priors.pooling_text import spread_in_words, write_members, write_spread
from ..scripts.script import Script

# On the logit scale: the raters' mean chance of a right result, and how far a class's lies from it.
LEVEL = 1.0
LEVEL_SD = 1.5
CLASS_SD = 0.75
# The typical SDs between raters, between the rows of one, and between raters' patterns of error.
RATER_SPREAD = 0.5
ROW_SPREAD = 0.4
PATTERN_SPREAD = 0.5
PATTERN_SD = 1.5
FEWEST_RATERS = 2


def row_targets(study: Any, test: int) -> list[Target]:
    """The rows of one test's matrix."""
    name = study.tests[test]
    rows = np.reshape(study.result_names(test), (study.classes, -1))
    return [
        Target(
            f"p_result[{name}=*|{d}]", "p_result", "shares", tuple(row), (f"p_result[{name}|{d}]",)
        )
        for d, row in zip(study.class_names, rows.tolist(), strict=True)
    ]


def accuracy_names(study: Any) -> list[str]:
    """Each rater's accuracy, where the classes have names."""
    return [f"accuracy[{test}]" for test in study.tests if study.named]


def has_raters(study: Any) -> bool:
    """Whether the tests share a scale, and so can learn from one another."""
    return bool(study.scale) and study.classes > 1 and len(study.tests) >= FEWEST_RATERS


def raters_in_words(study: Any) -> str:
    """The pooled prior."""
    if not study.named:
        return (
            "partially pooled, with logits that are normal about a "
            f"Normal(0, {PATTERN_SD:g}) mean for each "
            f"class and category, and have {spread_in_words(2 * PATTERN_SPREAD)}"
        )
    words = (
        f"pooled, with a logit of being right that is Normal({LEVEL:g}, {LEVEL_SD:g}) overall and "
        f"varies normally by class with an SD of {CLASS_SD:g}, by rater with "
        f"{spread_in_words(RATER_SPREAD)}, and by both with {spread_in_words(ROW_SPREAD)}"
    )
    errors = (
        f", and with logits of the wrong categories that are normal about a Normal(0, "
        f"{PATTERN_SD:g}) mean for each class and category, and have "
        f"{spread_in_words(PATTERN_SPREAD)}"
    )
    return words + errors * (len(study.labels) > 2)


class Grid(NamedTuple):
    """How a script lays out the matrices: by `state`, `rater` and `result`, which are indices.

    Attributes
    ----------
    place : (cell,)
        Each cell's position along `result`.
    offered, is_right
        The formulas of a mask of the results that each rater has, and of those that are the class.
    """

    state: str
    rater: str
    result: str
    place: Array
    offered: str
    is_right: str


def write_matrices(script: Script, study: Any, priors: Stated, grid: Grid, prevalence: str) -> str:
    """The chance of each result, by class and rater."""
    results = study.results
    # At first each class favours its own category, or what its known members show.
    favoured = np.linspace(0, 1, study.classes)[:, None] * (results.sizes[results.test] - 1)
    members = study.counts * (study.known == np.arange(study.classes)[:, None])
    start = np.ones(script.shape(grid[:3]))
    start[:, results.test, grid.place] += (
        6 * (results.category == favoured.round()) + members @ results.by_cell
    )
    start /= start.sum(axis=-1, keepdims=True)

    every = range(len(study.tests)) if priors else ()
    rows = {
        (state, test): (row, grid.place[results.test == test].tolist())
        for test in every
        for state, row in enumerate(row_targets(study, test))
        if priors.name_any_row([row])
    }
    names = accuracy_names(study)
    name = "default_confusion" if rows or priors.name_any(names) else "confusion"
    if priors.pooled and has_raters(study):
        matrix = _write_pooled(script, name, study, grid)
    else:
        script.explain("Each row of each confusion matrix is uniform Dirichlet.")
        alike = start[:, :1] if (start == start[:, :1]).all() else start
        matrix = write_dirichlet(script, name, "1", *grid[:3], mask=grid.offered, start=alike)
    script.explain("The rows that have a prior of their own.")
    matrix = write_rows(script, "confusion", matrix, grid.result, rows, priors, start)  # type: ignore[arg-type]
    if not priors.name_any(names):
        return matrix
    script.explain(
        "A prior on a rater's accuracy scales the odds of a right result in every class alike. "
        "Newton's method finds by how much."
    )
    accuracy: dict[tuple[int, ...], str] = {}
    if priors.among(names).all():
        accuracy[()] = write_each(script, "stated_accuracy", grid.rater, priors.of(names), 0.8)
    else:
        for test in np.flatnonzero(priors.among(names)).tolist():
            accuracy[test,] = write_prior(script, names[test], priors[names[test]], start=0.8)
    weights = Weights(prevalence, grid.state)
    return write_with_accuracy(script, "confusion", matrix, grid.is_right, weights, accuracy)


def _write_pooled(script: Script, name: str, study: Any, grid: Grid) -> str:
    state, rater, result = grid[:3]
    labels = script.axes[result].size
    ratings = study.results.totals(study.cell_totals) / study.classes

    def patterns(name: str, mask: str, counts: Array, typical: float, start: Array | None) -> str:
        common = script.sample("pattern", f"Normal(0, {PATTERN_SD:g})", state, result, start=start)
        sd = write_spread(script, "pattern_sd", typical)
        begin = None if start is None else start[:, None]
        own = write_members(
            script, "rater_pattern", common, sd, (rater,), counts / labels * typical**2, begin
        )
        return write_softmax(script, name, own, result, mask)

    if not study.named:
        script.explain("Each rater's logits of the results in a class vary about a common pattern.")
        favoured = np.linspace(0, len(study.scale) - 1, study.classes).round()[:, None]
        start = 2.0 * (np.arange(labels) == favoured)
        return patterns(name, grid.offered, ratings, 2 * PATTERN_SPREAD, start)

    script.explain("The logit of a right result varies by class, by rater, and by both.")
    level = script.sample("mean_right", f"Normal({LEVEL:g}, {LEVEL_SD:g})", start=1.5)
    by_class = script.sample("class_right", f"Normal({level}, {CLASS_SD:g})", state, start=1.5)
    precision = 0.12 * ratings  # Of a logit, when about six ratings in seven are right.
    of_skill = study.classes * precision / (1 + precision * ROW_SPREAD**2) * RATER_SPREAD**2
    rater_sd = write_spread(script, "rater_sd", RATER_SPREAD)
    skill = write_members(script, "skill", "0", rater_sd, (rater,), of_skill)
    row_sd = write_spread(script, "row_sd", ROW_SPREAD)
    logit = write_members(
        script, "logit_right", f"{by_class} + {skill}", row_sd, (), precision * ROW_SPREAD**2, 1.5
    )
    right = script.let("right", f"ilogit({logit})")
    errors = "1"
    if labels > 2:
        script.explain(
            "How a rater's errors fall among the other results varies about a common pattern."
        )
        mask = f"{grid.offered} * (1 - {grid.is_right})"
        errors = patterns("error_share", mask, ratings / 7, PATTERN_SPREAD, None)
    return script.let(name, f"ifelse({grid.is_right}, {right}, (1 - {right}) * {errors})")
