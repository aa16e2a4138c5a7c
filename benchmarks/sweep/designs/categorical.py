"""Random categorical studies."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from goldless.studies.study import Array

from ..case import Case, labels, lengthen, pick, tally

SIZES = {20: 8, 50: 14, 150: 38, 500: 32, 2000: 8}
# Around the thresholds of 10 raters for a shared scale, 24 for figures and 30 for the fit check.
RATERS = {3: 26, 4: 28, 5: 22, 10: 6, 11: 6, 25: 4, 31: 4, 70: 4}
WORDS = ("negative", "inconclusive", "positive")


def draw(rng: np.random.Generator) -> Case:
    """Every subject has three results or more, which identify the classes (Kruskal 1977)."""
    case = Case("categorical")
    subjects, raters = case.subjects(SIZES, rng), pick(RATERS, rng)
    named = raters > 5 or not case.maybe("fewer classes than categories", 0.3, rng)
    classes = pick({2: 5, 3: 5, 4: 0.7, 5: 0.2}, rng) if named else 2
    scale = tuple("abcde"[:classes]) if named else WORDS
    names = labels("r", raters)
    case.data = pd.DataFrame(index=range(subjects))

    shares = _draw_shares(case, subjects, classes, rng)
    state = (rng.random((subjects, 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
    matrices = draw_matrices(case, raters, classes, len(scale), rng)
    drawn = draw_ratings(matrices, state, rng)
    given = _who_rates(case, drawn, rng)
    ratings = pd.DataFrame(np.array(scale, dtype=object)[drawn], columns=names).where(given)
    case.data = case.data.join(ratings)

    note_truth(case, shares.mean(axis=0), dict(zip(names, matrices, strict=True)), scale)
    if named and case.maybe("known states", 0.12, rng):
        recorded = pd.Series(np.array(scale, dtype=object)[state])
        case.data["state"] = recorded.where(rng.random(subjects) < 0.25)
        case.keywords["truth"] = "state"
    if not named or rng.random() < 0.3:
        case.keywords["classes"] = classes
    # A handful of tests must each show every category, and a crowd must between them.
    shown = ratings.nunique().min() if raters <= 5 else ratings.stack().nunique()
    case.thin = bool(shown < len(scale))

    layout = case.one_of({"wide": 3, "tallied": 2, "long": 3 if raters <= 11 else 30}, rng)
    if layout == "long":
        lengthen(case, names, "rater", "rating")
    else:
        case.keywords["tests"] = names
    if layout == "tallied":
        tally(case)
    return case


def class_names(classes: int, scale: Sequence[str]) -> list[str]:
    """Classes take the categories' names if there is one for each, and are otherwise numbered."""
    return list(scale) if classes == len(scale) else [str(d) for d in range(classes)]


def note_truth(
    case: Case, prevalence: Array, matrices: Mapping[str, Array], scale: Sequence[str]
) -> None:
    """From each class's share, and each rater's matrix (class, category)."""
    classes = class_names(len(prevalence), scale)
    for d, share in zip(classes, prevalence, strict=True):
        case.truth[f"prevalence[{d}]"] = float(share)
    for name, matrix in matrices.items():
        if len(classes) == len(scale):
            case.truth[f"accuracy[{name}]"] = float(prevalence @ matrix.diagonal())
        for (d, k), chance in np.ndenumerate(matrix):
            case.truth[f"p_result[{name}={scale[k]}|{classes[d]}]"] = float(chance)


def draw_ratings(matrices: Array, state: Array, rng: np.random.Generator) -> Array:
    """Each subject's category by each rater, as (subject, rater)."""
    bounds = matrices.cumsum(axis=2)[:, state, :-1]
    return np.asarray((rng.random((len(matrices), len(state), 1)) > bounds).sum(axis=2).T)


def _draw_shares(case: Case, subjects: int, classes: int, rng: np.random.Generator) -> Array:
    """Each subject's chance of each class."""
    logits = np.tile(rng.normal(0, 0.4, classes), (subjects, 1))
    if case.maybe("rare disease", 0.12, rng):
        logits[:, -1] -= 2.8
    formula = pick({"": 15, "farm": 4, "age": 1}, rng)
    if formula == "farm":
        groups = min(pick({2: 4, 3: 2, 12: 1, 13: 2}, rng), subjects // 5)
        case.kinds.append("2 to 12 groups" if groups <= 12 else "over 12 groups")
        shift = rng.normal(0, 0.6, (groups, classes))
        if case.maybe("a group with no cases", 0.3, rng):
            shift[0, -1] = -np.inf
        farm = np.arange(subjects) % groups
        logits += shift[farm]
        case.data["farm"] = np.array(labels("f", groups))[farm]
    if formula == "age":
        case.kinds.append("continuous covariate")
        case.data["age"] = rng.integers(20, 71, subjects)
        logits[:, -1] += 0.04 * (case.data["age"].to_numpy() - 45)
    if formula:
        case.keywords["prevalence"] = formula
    return np.asarray(softmax(logits, axis=1))


def draw_matrices(
    case: Case, raters: int, classes: int, categories: int, rng: np.random.Generator
) -> Array:
    """The chance of each result, with shape (rater, class, category)."""
    right = rng.uniform(0.68, 0.93, (raters, classes, 1))
    if case.maybe("perfect tests", 0.12, rng):
        right[0] = 1
    usual = np.linspace(0, categories - 1, classes).round()[:, None] == np.arange(categories)
    errors = rng.uniform(0.5, 1.5, (raters, classes, categories)) * ~usual
    return np.asarray(right * usual + (1 - right) * errors / errors.sum(axis=2, keepdims=True))


def _who_rates(case: Case, drawn: Array, rng: np.random.Generator) -> Array:
    """A mask (subject, rater) of the ratings that were made."""
    subjects, raters = drawn.shape
    given = np.ones(drawn.shape, dtype=bool)
    if raters > 11:
        case.kinds.append("a crowd")
        given = rng.permuted(np.tile(np.arange(raters) < 4, (subjects, 1)), axis=1)
    else:
        missing = case.one_of(
            {"": 6, "missing by chance": 2, "missing by rule": 2 * (raters > 3)}, rng
        )
        if missing == "missing by chance":
            given = rng.random(drawn.shape) > 0.1
        if missing == "missing by rule":
            given[:, -1] = drawn[:, 0] != drawn[:, 1]
    if raters > 4 and case.maybe("raters with three ratings", 0.25, rng):
        given[:, -2] = rng.permutation(subjects) < 3
    return given
