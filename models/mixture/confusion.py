"""The priors of confusion matrices: uniform, pooled across the raters, or as given."""

from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from ...studies.study import Array
from ..averages import over_clusters, with_accuracy
from ..priors.chosen import Chosen
from ..priors.pooling import members, normal, softmax, spread
from ..priors.variables import adjustable, labelled, replaced
from ..tensors import Tensor
from .confusion_text import (
    CLASS_SD,
    LEVEL,
    LEVEL_SD,
    PATTERN_SD,
    PATTERN_SPREAD,
    RATER_SPREAD,
    ROW_SPREAD,
    accuracy_names,
    has_raters,
    row_targets,
)
from .part import Tensors


def by_size(study: Any) -> dict[str, tuple[list[str], Array]]:
    """Tests with as many categories share a variable: by its name, the tests and their cells."""
    results = study.results
    sizes = np.unique(study.results.sizes)
    return {
        "confusion" if len(sizes) == 1 else f"confusion_{size}": (
            list(compress(study.tests, results.sizes == size)),
            results.first[results.sizes == size, None] + np.arange(size),
        )
        for size in sizes
    }


def cell_order(study: Any) -> Array:
    """Each cell's place among those of `by_size`, laid end to end."""
    return np.argsort(np.concatenate([cells.ravel() for _, cells in by_size(study).values()]))


def matrices(study: Any, priors: Chosen, classes: Tensors) -> Tensor:
    """The chance of each result, with shape (class, cell), given the `classes`' parameters."""
    model = pm.modelcontext(None)
    every = range(len(study.tests))
    rows = [row_targets(study, test) for test in every] if priors else []
    given = any(map(priors.name_any_row, rows)) or priors.name_any(accuracy_names(study))
    pooled = _pooled(study, priors) if priors.pooled and has_raters(study) else None
    by_cell = []
    for name, (tests, cells) in by_size(study).items():
        dims = ("class", name.replace("confusion", "rater"), name.replace("confusion", "category"))
        size = cells.shape[1]
        categories = study.scale if size == len(study.scale) else list(map(str, range(size)))
        model.add_coords({dims[1]: tests, dims[2]: categories})
        if pooled is None:
            matrix = _uniform(name, given or priors.pooled, (study.classes, *cells.shape), dims)
        else:
            place = study.results.test[cells] * len(study.labels) + study.cell_label[cells]
            matrix = pooled.reshape((study.classes, -1)).T[place].transpose(2, 0, 1)
        if given:
            matrix = _adjusted(study, priors, name, matrix, cells, classes)
        if given or priors.pooled:
            matrix = pm.Deterministic(name, matrix, dims=dims)
        by_cell.append(matrix.reshape((study.classes, -1)))
    return pt.concatenate(by_cell, axis=1)[:, cell_order(study)]


def _uniform(name: str, adjusted: bool, shape: tuple[int, ...], dims: tuple[str, ...]) -> Tensor:
    return adjustable(
        name, adjusted, lambda variable: pm.Dirichlet(variable, np.ones(shape), dims=dims)
    )


def _pooled(study: Any, priors: Chosen) -> Tensor:
    """Each rater's matrix, with shape (class, rater, label)."""
    dims = ("class", labelled("pooled_rater", study.tests), labelled("result", study.labels))
    offered = np.zeros((len(study.tests), len(study.labels)), dtype=bool)
    offered[study.results.test, study.cell_label] = True
    # A guess at each rater's ratings of one class. A rater with priors is not learnt from.
    ratings = study.results.totals(study.cell_totals) / study.classes
    for test in range(len(study.tests)) if priors else ():
        ratings[test] *= not priors.name_any_row(row_targets(study, test))

    if not study.named:
        favoured = np.linspace(0, len(study.scale) - 1, study.classes).round()[:, None]
        start = 2.0 * (np.arange(len(study.labels)) == favoured)
        return _patterns(dims, offered, ratings, 2 * PATTERN_SPREAD, start)

    level = normal("mean_logit", LEVEL, LEVEL_SD, start=1.5)
    by_class = normal("class_logit", level, CLASS_SD, dims[:1], start=1.5)
    precision = 0.12 * ratings  # Of a logit, when about six ratings in seven are right.
    of_skill = study.classes * precision / (1 + precision * ROW_SPREAD**2) * RATER_SPREAD**2
    skill = members("skill", 0.0, spread("rater_sd", RATER_SPREAD), of_skill, dims[1:2])
    mean = by_class[:, None] + skill
    row_sd = spread("row_sd", ROW_SPREAD)
    logit = members("row_logit", mean, row_sd, precision * ROW_SPREAD**2, dims[:2], start=1.5)

    diagonal = (np.arange(len(study.labels)) == np.arange(study.classes)[:, None])[:, None]
    errors = 1.0 * ~diagonal
    if len(study.labels) > 2:
        errors = _patterns(dims, offered & ~diagonal, ratings / 7, PATTERN_SPREAD, 0.0)
    logit = logit.clip(-30, 30)[..., None]
    return pt.sigmoid(logit) * diagonal + pt.sigmoid(-logit) * errors


def pooled_start(study: Any, chance: Array) -> dict[str, Array]:
    """Values of the variables of `_pooled` that roughly give `p_result` (class, cell)."""
    labels = len(study.labels)
    by_label = np.full((study.classes, len(study.tests), labels), 1 / labels)
    by_label[:, study.results.test, study.cell_label] = chance
    logits = np.log(by_label) - np.log(by_label).mean(axis=-1, keepdims=True)
    values = {"pattern": logits.mean(axis=1), "rater_pattern": logits}
    if study.named:
        every_class = np.arange(study.classes)
        right = special.logit(by_label[every_class, :, every_class])  # (class, rater)
        values |= {
            "mean_logit": right.mean(),
            "class_logit": right.mean(axis=1),
            "row_logit": right,
        }
    return values


def _patterns(
    dims: tuple[str, ...], mask: Array, counts: Array, typical: float, start: Tensor
) -> Tensor:
    """Shares (class, rater, label) of the labels in a `mask`, which vary about a common pattern."""
    pattern = normal("pattern", 0, PATTERN_SD, (dims[0], dims[2]), start)
    information = counts[:, None] / mask.shape[-1] * typical**2
    sd = spread("pattern_sd", typical)
    by_rater = np.atleast_2d(start)[:, None]
    return softmax(
        members("rater_pattern", pattern[:, None], sd, information, dims, by_rater), mask
    )


def _adjusted(
    study: Any, priors: Chosen, name: str, matrix: Tensor, cells: Array, classes: Tensors
) -> Tensor:
    """One variable's `matrix` (class, rater, category), under the priors that were given."""
    tests = study.results.test[cells[:, 0]].tolist()
    rows = [row for test in tests for row in row_targets(study, test)]
    flat = matrix.transpose(1, 0, 2).reshape((len(rows), cells.shape[1]))
    matrix = priors.rows(f"given_{name}", flat, rows).reshape((len(tests), study.classes, -1))
    names = list(compress(accuracy_names(study), np.isin(range(len(study.tests)), tests)))
    if (chosen := priors.among(names)).any():
        diagonal = study.cell_label[cells[chosen]][:, None] == np.arange(study.classes)[:, None]
        accuracy = priors.given(name.replace("confusion", "given_accuracy"), names)
        prevalence = _prevalence(study, classes)
        moved = with_accuracy(matrix[np.flatnonzero(chosen)], diagonal, prevalence, accuracy)
        matrix = replaced(matrix, chosen, moved)
    return matrix.transpose(1, 0, 2)


def _prevalence(study: Any, classes: Tensors) -> Tensor:
    """Each class's share (class,), averaged over the covariates and any clusters."""
    log_share = classes["log_share"]
    if "cluster_sd" not in classes:
        return (study.group_shares[:, None] * pt.exp(log_share)).sum(axis=0)
    central = log_share[:, 1] - log_share[:, 0]
    log_odds, weights = over_clusters(central, study.group_shares, classes["cluster_sd"])
    second = (weights * pt.sigmoid(log_odds)).sum()
    return pt.stack([1 - second, second])
