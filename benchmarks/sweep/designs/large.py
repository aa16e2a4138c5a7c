"""Random studies that are large in one respect, for each of the library's limits on a model."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from goldless.studies.study import Array

from ..case import Case, labels, lengthen
from . import categorical, mixes, rare, raters, resolver

Rng = np.random.Generator
# These limit a file and not a model. A study near one would fill a small machine's memory.
OF_FILES = ("bytes in a file", "rows", "cells")


def _binary(case: Case, count: int, risk: Array, rng: Rng) -> Array:
    """Add so many independent tests, and return each subject's chance of a positive on each."""
    case.of_size(len(risk))
    case.keywords["tests"] = tests = labels("t", count)
    sensitivity, specificity = rng.uniform((0.7, 0.85), (0.95, 0.98), (count, 2)).T
    case.truth["prevalence"] = float(risk.mean())
    for test, if_diseased, if_healthy in zip(tests, sensitivity, specificity, strict=True):
        case.truth[f"sensitivity[{test}]"] = float(if_diseased)
        case.truth[f"specificity[{test}]"] = float(if_healthy)
    diseased = rng.random(len(risk)) < risk
    positive = np.where(diseased[:, None], sensitivity, 1 - specificity)
    results = pd.DataFrame(1 * (rng.random(positive.shape) < positive), columns=tests)
    case.data = results.join(case.data)
    return positive


def _subjects(size: int, rng: Rng) -> Case:
    case = Case("latent-class", truth={"prevalence": rng.uniform(0.15, 0.6)})
    rare.count_results(case, labels("t", 4), case.of_size(size), case.truth["prevalence"], rng)
    return case


def _tests(size: int, rng: Rng) -> Case:
    case = Case("latent-class")
    _binary(case, size, np.full(100, 0.4), rng)
    return case


def _repeats(size: int, rng: Rng) -> Case:
    """One subject takes the first test so many times."""
    case = Case("latent-class", kinds=["repeats"])
    positive = _binary(case, 3, np.full(200, 0.4), rng)
    lengthen(case, case.keywords["tests"], "test", "result")
    again = case.data.iloc[[0] * (size - 1)]
    again = again.assign(result=1 * (rng.random(size - 1) < positive[0, 0]))
    case.data = pd.concat([case.data, again], ignore_index=True)
    case.keywords["duplicates"] = "keep"
    return case


def _levels(size: int, rng: Rng) -> Case:
    case = Case("latent-class", keywords={"prevalence": "farm"}, kinds=["over 12 groups"])
    farm = np.arange(30 * size) % size
    case.data["farm"] = np.array(labels("f", size))[farm]
    _binary(case, 3, expit(rng.normal(-0.7, 0.8, size))[farm], rng)
    return case


def _coefficients(size: int, rng: Rng) -> Case:
    """The intercept is one of them."""
    names = labels("x", size - 1)
    covariates = rng.normal(size=(30 * size, len(names))).round(2)
    case = Case("latent-class", pd.DataFrame(covariates, columns=names))
    case.kinds.append("continuous covariate")
    case.keywords["prevalence"] = " + ".join(names)
    _binary(case, 4, expit(covariates @ rng.normal(0, size**-0.5, len(names)) - 0.5), rng)
    return case


def _rated(subjects: int, count: int, classes: int, rng: Rng) -> Case:
    """Each subject is seen by five of so many named raters."""
    case = Case("categorical", keywords={"subject": "id", "rater": "rater", "rating": "rating"})
    scale, names = labels("c", classes), labels("r", count)
    shares = np.full(classes, 1 / classes)
    matrices = categorical.draw_matrices(case, count, classes, classes, rng)
    categorical.note_truth(case, shares, dict(zip(names, matrices, strict=True)), scale)
    state = rng.integers(classes, size=case.of_size(subjects)).repeat(5)
    # Five steps of one random length round the list reach five different raters.
    steps = rng.integers(1, count // 5 + 1, (subjects, 1)) * np.arange(5)
    rater = ((np.arange(subjects)[:, None] + steps) % count).ravel()
    bounds = matrices.cumsum(axis=2)[rater, state, :-1]
    rating = (rng.random((len(state), 1)) > bounds).sum(axis=1)
    case.data["id"] = np.repeat(labels("s", subjects), 5)
    case.data["rater"] = np.array(names)[rater]
    case.data["rating"] = np.array(scale)[rating]
    return case


def _categories(size: int, rng: Rng) -> Case:
    case, shares, subjects = Case("ordinal-raters"), np.array([0.6, 0.4]), 200
    effects = raters.draw_effects(len(shares), rng)
    scores = raters.draw_scores(case, shares, (case.of_size(subjects), 6), effects, rng)
    return raters.grade(case, scores, shares, size, np.zeros(subjects), rng)


def _values(size: int, rng: Rng, censored: bool = False) -> Case:
    """If they are `censored`, a tenth of the healthy are below the limit on each."""
    case = Case("continuous", kinds=["several values", *["censored values"] * censored])
    names, gap = labels("v", size), rng.uniform(1.5, 2.5, size)
    diseased = rng.random(case.of_size(500)) < 0.4
    noise = 0.8 * rng.normal(size=(len(diseased), size)) + 0.6 * rng.normal(size=(len(diseased), 1))
    case.data = pd.DataFrame(5 + gap * diseased[:, None] + noise, columns=names)
    case.keywords["values"] = names
    if censored:
        case.keywords["limits"] = {name: [3.72, 20] for name in names}
    case.truth["prevalence"] = 0.4
    for name, distance in zip(names, gap, strict=True):
        case.truth[f"auc[{name}]"] = float(ndtr(distance / np.sqrt(2)))
    return case


# By the name of a limit, a study that has so many of that thing.
SIMULATORS: dict[str, Callable[[int, Rng], Case]] = {
    "subjects": _subjects,
    "tests": _tests,
    "raters": lambda size, rng: raters.draw_panel(rng, shape=(30, size)),
    "named raters": lambda size, rng: _rated(2 * size, size, 2, rng),
    "experts": lambda size, rng: raters.draw_panel(rng, shape=(50, 5), experts=size),
    "classes": lambda size, rng: _rated(100 * size, 5, size, rng),
    "categories": _categories,
    "ratings of one subject": _repeats,
    "levels of a factor": _levels,
    "coefficients": _coefficients,
    "strata": lambda size, rng: resolver.draw(rng, {100 * size: 1}, {size: 1}),
    "tests in --varying": lambda size, rng: mixes.draw(
        "latent-class", ["sites", "two-varying"][:size], rng
    ),
    "columns of values": _values,
    "censored or stepped values in a row": lambda size, rng: _values(size, rng, censored=True),
}


def draw(what: str, size: int, rng: Rng) -> Case:
    """A study that has `size` of what a limit counts."""
    case = SIMULATORS[what](size, rng)
    case.kinds.append("near a limit")
    return case
