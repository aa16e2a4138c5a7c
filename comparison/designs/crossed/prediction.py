"""New subjects of either design with crossed subject and rater effects."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ....studies.designs.crossed.study import NORMAL, Crossed, mixture_parts
from ....studies.reading.new_covariates import new_basis
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters, collapse
from ...using.ratings import NewRatings
from ...using.subjects import Subjects, like_subjects, summed, tally

NODES = np.linspace(-5.5, 5.5, 81)
PATTERNS_AT_A_TIME = 100


def rated_subjects(
    fit: Fit,
    ratings: NewRatings,
    classes: Sequence[str],
    shares: Array | None,
    p_calls: Array | None = None,
) -> Subjects:
    """A rater of the fit keeps their own effect, and each rating by a new one has a fresh one.

    `p_calls` is P(experts' calls | class), as (subject, class).
    """
    study = fit.study
    assert isinstance(study, Crossed)
    table = ratings.table
    rated = np.isin(np.arange(len(table.rows)), ratings.row)
    basis, known = new_basis(table, study.covariates, study.options.get("covariates", ""), rated)
    usable = np.bincount(ratings.subject, rated & ~known) == 0
    rows = np.c_[ratings.place_of_rater(study.raters), ratings.result, basis[ratings.row, 1:]]
    cells, cell = np.unique(rows, axis=0, return_inverse=True)
    owner = ratings.subject[ratings.row]
    calls = np.ones((ratings.subjects, study.classes)) if p_calls is None else p_calls
    first, pattern = like_subjects(owner, cell.ravel(), collapse(calls, np.ones(len(calls)))[1])
    tallies = tally(owner, cell.ravel(), (ratings.subjects, len(cells)))[first]

    def of_few(parameters: Parameters, patterns: Array) -> Array:
        used = np.unique(tallies[patterns].indices)
        log_chance = np.log(_cell_chance(fit, parameters, cells[used]) + 1e-30)
        by_node = summed(tallies[patterns][:, used], log_chance, axis=-3)
        by_node = np.exp(by_node - by_node.max(axis=(-1, -2), keepdims=True))
        chance = (by_node * _node_weights(parameters)[..., None, None, :]).sum(axis=-1)
        prior = parameters["prevalence"][..., None, :] if shares is None else shares
        return np.asarray(prior * chance * calls[first[patterns]])

    def joint(parameters: Parameters, patterns: Array) -> Array:
        parts = np.array_split(patterns, -(-len(patterns) // PATTERNS_AT_A_TIME))
        return np.concatenate([of_few(parameters, part) for part in parts], axis=-2)

    return Subjects(table, classes, np.where(usable, pattern, MISSING)[ratings.subject], joint)


def _node_weights(parameters: Parameters) -> Array:
    """The density (..., node) of the subject's effect, up to a factor."""
    weights, means, sd = mixture_parts(parameters.get("subject_mixture", NORMAL))
    distance = (NODES - means[..., None]) / np.asarray(sd)[..., None, None]
    return np.asarray((weights[..., None] * np.exp(-(distance**2) / 2)).sum(axis=-2))


def _cell_chance(fit: Fit, parameters: Parameters, cells: Array) -> Array:
    """P(category | class, subject's effect), as (..., cell, class, node).

    A row of `cells` holds the rater, the category and the covariates. A normal effect of the rater
    integrates out in closed form, and a mixture is two of those.
    """
    rater, category = cells[:, :2].T.astype(int)
    if "rater_effect" in parameters:
        effect, effect_sd = parameters["rater_effect"][..., rater], 0.0
    else:
        effect, effect_sd = fit.tables["raters"][["estimate", "se"]].to_numpy()[rater].T
    weights, means, part_sd = mixture_parts(parameters.get("rater_mixture", NORMAL))
    sd = np.where(rater == MISSING, np.asarray(part_sd)[..., None], effect_sd)[..., None]

    cutpoints = np.swapaxes(parameters["cutpoints"], -1, -2)
    far = np.full_like(cutpoints[..., :1, :], np.inf)
    edges = np.concatenate([-far, cutpoints, far], axis=-2)  # (..., edge, class)
    shift = cells[:, 2:] @ np.swapaxes(parameters["coefficients"], -1, -2)
    tau = parameters["tau"][..., None, :]
    of_subject = parameters["sigma"][..., None, :, None] * NODES
    spread = np.sqrt(1 + (tau * sd) ** 2)[..., None]
    chance = np.zeros(1)
    for part in range(2):
        mean = np.where(rater == MISSING, means[..., [part]], effect)[..., None]
        centre = (shift + tau * mean)[..., None] + of_subject
        below, above = (edges[..., k, :, None] + centre for k in (category, category + 1))
        side = np.where(below > 0, -1, 1)  # Subtract in the tail that is exact.
        between = np.abs(ndtr(side * above / spread) - ndtr(side * below / spread))
        chance = chance + weights[..., part, None, None, None] * between
    return chance
