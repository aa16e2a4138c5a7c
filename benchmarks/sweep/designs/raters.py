"""Random studies of the two rater designs.

A rater sees a subject's score through standard normal noise, and cuts it into categories. The score
moves with the subject's effect, the rater's, and any covariate, and each class has its own cuts.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax
from scipy.stats import binom

from goldless.studies.study import Array

from ..case import Case, labels, lengthen, pick, spell

SIZES = {20: 2, 50: 4, 100: 4, 200: 1}
# Around the 5 raters below which a warning is due.
RATERS = {3: 1, 4: 2, 5: 3, 8: 3, 12: 1}
# A mixture's two parts are equally likely, and their means lie this far from 0.
SEPARATION = 0.8
# That of Zhang, Chen and Albert (2012), for four experts.
EXPERT_LOGIT = (-4.5, 0.1, 0.2)
GRID = np.linspace(-7, 7, 1401)


class Effects(NamedTuple):
    """The SDs by which the subjects, the raters and any covariate move a score, by class or not."""

    subject: float | Array
    rater: float | Array
    covariate: float = 0.0


class Scores(NamedTuple):
    """What the raters perceive, before any covariate.

    Attributes
    ----------
    state : (subject,)
    perceived : (subject, rater)
    subject_sd, rater_sd : (class,)
    separation
        Of both effects' two parts. It is 0 for normal effects.
    lost : (subject, rater)
        A mask of the ratings that are missing whatever the others are.
    """

    state: Array
    perceived: Array
    subject_sd: Array
    rater_sd: Array
    separation: float
    lost: Array


def draw_ordinal(rng: np.random.Generator, effects: Effects | None = None) -> Case:
    """Classes that are well apart, on a scale with as many categories or one more."""
    case = Case("ordinal-raters")
    classes = pick({1: 3, 2: 5, 3: 4, 4: 0.3}, rng)
    categories = max(2, classes + (rng.random() < 0.3))
    shares = rng.uniform(1, 2, classes)
    if classes > 1 and case.maybe("rare disease", 0.12, rng):
        shares[-1] = 0.08
    effects = effects or draw_effects(classes, rng)
    shape = case.subjects(SIZES, rng), pick(RATERS, rng)
    scores = draw_scores(case, shares / shares.sum(), shape, effects, rng)
    shift = effects.covariate * _draw_covariate(case, rng)
    return grade(case, scores, shares / shares.sum(), categories, shift, rng)


def draw_panel(
    rng: np.random.Generator, shape: tuple[int, int] | None = None, experts: int | None = None
) -> Case:
    """Binary raters, with experts who see some or all of the subjects."""
    case = Case("expert-panel")
    prevalence = 0.04 if case.maybe("rare disease", 0.12, rng) else rng.uniform(0.3, 0.7)
    sensitivity, specificity = rng.uniform(0.8, 0.92, 2)
    case.truth = {"prevalence": prevalence, "sensitivity": sensitivity, "specificity": specificity}
    subjects, raters = shape or (pick(SIZES, rng), pick(RATERS, rng))
    shares, effects = np.array([1 - prevalence, prevalence]), draw_effects(2, rng)
    scores = draw_scores(case, shares, (case.of_size(subjects), raters), effects, rng)
    matrix = np.array([[specificity, 1 - specificity], [1 - sensitivity, sensitivity]])
    columns = _rate(case, scores, shares, matrix, np.zeros(subjects))
    if experts or not case.maybe("no experts", 0.12, rng):
        columns += _add_experts(case, scores.state, experts, rng)
    if case.maybe("informative priors", 0.1, rng):
        case.priors["prevalence"] = "beta(2,2)"
    spell(case, columns, rng)
    _lay_out(case, columns, rng)
    return case


def draw_effects(classes: int, rng: np.random.Generator) -> Effects:
    """From slight to large, and a little different in each class."""
    subject = pick({0.25: 1, 0.5: 2, 1.0: 1}, rng) * rng.uniform(0.8, 1.25, classes)
    rater = pick({0.15: 1, 0.3: 2, 0.6: 1}, rng) * rng.uniform(0.8, 1.25, classes)
    return Effects(subject, rater, pick({0.0: 1, 0.3: 2}, rng))


def draw_scores(
    case: Case, shares: Array, shape: tuple[int, int], effects: Effects, rng: np.random.Generator
) -> Scores:
    """The classes, effects and noise of so many subjects and raters, and which ratings are lost."""
    subjects, raters = shape
    case.data = pd.DataFrame(index=range(subjects))
    separation = SEPARATION * case.maybe("mixture effects", 0.08, rng)
    if separation:
        case.keywords |= {"subject_effect": "mixture", "rater_effect": "mixture"}
    state = rng.choice(len(shares), subjects, p=shares)
    of_subject, of_rater = (
        rng.normal(rng.choice([-separation, separation], size, p=[0.5, 0.5]), _within(separation))
        for size in shape
    )
    subject_sd, rater_sd = (np.broadcast_to(sd, len(shares)) for sd in effects[:2])
    moved = (subject_sd[state] * of_subject)[:, None] + rater_sd[state, None] * of_rater
    perceived = rng.normal(size=shape) - moved

    lost = np.zeros(shape, dtype=bool)
    kinds = {"": 6, "missing by chance": 2, "missing by rule": 2 * (raters > 3)}
    if case.one_of(kinds, rng) == "missing by chance":
        lost = rng.random(shape) < 0.1
    if raters > 4 and case.maybe("raters with three ratings", 0.2, rng):
        lost[3:, -2] = True
    return Scores(state, perceived, subject_sd, rater_sd, separation, lost)


def grade(
    case: Case,
    scores: Scores,
    shares: Array,
    categories: int,
    shift: Array,
    rng: np.random.Generator,
) -> Case:
    """Finish an ordinal study, in which a covariate adds `shift` (subject,) to the scores."""
    classes = len(shares)
    centres = np.linspace(0, categories - 1, classes) if classes > 1 else np.array([0.7])
    # A long scale is no sharper than one of five categories.
    sharpness = 2.2 * min(1, 5 / categories)
    matrix = softmax(-sharpness * np.abs(centres[:, None] - np.arange(categories)), axis=1)
    raters = _rate(case, scores, shares, matrix, shift)
    case.keywords["classes"] = classes
    case.thin = bool(case.data[raters].stack().nunique() < categories)
    for d in range(classes):
        case.truth[f"prevalence[{d}]"] = float(shares[d])
        case.truth[f"sigma[{d}]"] = float(scores.subject_sd[d])
        case.truth[f"tau[{d}]"] = float(scores.rater_sd[d])
        case.truth |= {f"p_rating[{k}|{d}]": float(p) for k, p in enumerate(matrix[d])}
    if classes == categories:
        case.truth["p_correct"] = float(shares @ matrix.diagonal())
    _lay_out(case, raters, rng)
    return case


def _within(separation: float) -> float:
    """The SD within each part that leaves an effect with a variance of 1."""
    return float(np.sqrt(1 - separation**2))


def _cut(share: float, scores: Scores, d: int, shift: Array) -> float:
    """The point below which this share of class d's scores lie, over all subjects and raters."""
    subject_sd, rater_sd = scores.subject_sd[d], scores.rater_sd[d]
    parts = np.array([-scores.separation, scores.separation])
    means = np.add.outer(shift, np.add.outer(subject_sd * parts, rater_sd * parts))
    spread = np.sqrt(1 + (subject_sd**2 + rater_sd**2) * _within(scores.separation) ** 2)
    return float(brentq(lambda cut: ndtr((cut - means) / spread).mean() - share, -30, 30))


def _kappa(scores: Scores, shares: Array, cuts: Array) -> float:
    """The model-based kappa at the mean of any covariate, on a grid of the subject's effect."""
    parts = np.array([-scores.separation, scores.separation])
    within = _within(scores.separation)
    weights = softmax(np.logaddexp(*(-(((GRID - part) / within) ** 2) / 2 for part in parts)))
    subject_sd, rater_sd = scores.subject_sd[:, None, None], scores.rater_sd[:, None, None]
    spread = np.sqrt(1 + (rater_sd * within) ** 2)
    moved = cuts[:, None] + subject_sd * GRID[:, None]  # (class, node, boundary)
    below = np.mean([ndtr((moved + rater_sd * part) / spread) for part in parts], axis=0)
    agreement = shares @ (np.diff(below, prepend=0, append=1) ** 2).sum(axis=-1) @ weights

    def in_one_class(correlation: float, at_most: Array) -> float:
        given = ndtr((ndtri(at_most) + correlation**0.5 * GRID[:, None]) / (1 - correlation) ** 0.5)
        chances = np.diff(given, prepend=0, append=1)
        return float(softmax(-(GRID**2) / 2) @ (chances**2).sum(axis=1))

    overall = shares @ (weights @ below)
    correlation = brentq(lambda rho: in_one_class(rho, overall) - agreement, 0, 0.999)
    count = cuts.shape[1] + 1
    return (count * in_one_class(correlation, np.arange(1, count) / count) - 1) / (count - 1)


def _rate(case: Case, scores: Scores, shares: Array, matrix: Array, shift: Array) -> list[str]:
    """Add the ratings whose expected `matrix` is (class, category), and return their columns."""
    below = matrix.cumsum(axis=1)[:, :-1]
    cuts = np.zeros(below.shape)
    for (d, k), share in np.ndenumerate(below):
        cuts[d, k] = _cut(share, scores, d, shift)
    case.truth["kappa"] = _kappa(scores, shares, cuts)
    perceived = scores.perceived + shift[:, None]
    ratings = (perceived[..., None] > cuts[scores.state, None]).sum(axis=-1).astype(float)
    if "missing by rule" in case.kinds:
        ratings[ratings[:, 0] == ratings[:, 1], -1] = np.nan
    ratings[scores.lost] = np.nan
    raters = [f"rater{j + 1}" for j in range(ratings.shape[1])]
    case.data = pd.DataFrame(ratings, columns=raters).join(case.data)
    case.keywords["raters"] = raters
    return list(raters)


def _draw_covariate(case: Case, rng: np.random.Generator) -> Array:
    """Perhaps add a covariate of the subjects, and return it standardised."""
    subjects = len(case.data)
    formula = pick({"": 8, "clinic": 2, "age": 1}, rng)
    if not formula:
        return np.zeros(subjects)
    case.keywords["covariates"] = formula
    if formula == "clinic":
        groups = min(pick({2: 3, 13: 1}, rng), subjects // 5)
        case.kinds.append("2 to 12 groups" if groups <= 12 else "over 12 groups")
        values = np.arange(subjects) % groups
        case.data["clinic"] = np.array(labels("c", groups))[values]
    else:
        case.kinds.append("continuous covariate")
        case.data["age"] = values = rng.integers(20, 71, subjects)
    return np.asarray((values - values.mean()) / values.std())


def _add_experts(
    case: Case, state: Array, experts: int | None, rng: np.random.Generator
) -> list[str]:
    """Four who follow the paper's logit, or else so many who call independently."""
    accuracy = 0.9
    if not experts and case.maybe("perfect tests", 0.15, rng):
        experts, accuracy = pick({1: 1, 2: 1}, rng), 0.999
    if experts:
        p_right = binom.pmf(np.arange(experts + 1), experts, accuracy)
        case.keywords["expert_table"] = np.r_[p_right[::-1], p_right].tolist()
    else:
        experts = 4
        logits = np.vander(np.arange(experts), 3, increasing=True) @ EXPERT_LOGIT
        p_right = softmax(np.r_[logits, 0])
        case.keywords["expert_logit"] = list(EXPERT_LOGIT)
    number_right = rng.choice(experts + 1, len(state), p=p_right)
    right = rng.permuted(np.arange(experts) < number_right[:, None], axis=1)
    calls = 1.0 * (right == (state[:, None] == 1))
    calls[rng.random(len(state)) >= pick({1.0: 2, 0.5: 1}, rng)] = np.nan
    case.keywords["experts"] = names = labels("expert", experts)
    case.data = case.data.join(pd.DataFrame(calls, columns=names))
    return names


def _lay_out(case: Case, columns: list[str], rng: np.random.Generator) -> None:
    if case.one_of({"wide": 1, "long": 1}, rng) == "long":
        del case.keywords["raters"]
        lengthen(case, columns, "rater", "rating")
