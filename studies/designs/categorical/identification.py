"""Whether a design's results could tell so many classes apart, however many subjects it had."""

import math

import numpy as np
from scipy.special import softmax

from ...mixture.identification import lone_subjects, tied_counts
from ...study import MISSING, Array, Refusal
from .data import Ratings

MOST_RANKED = 1000
# A rater is light with fewer ratings than this for each parameter, or than half the subjects.
LIGHT = 2


def _three_views(sizes: Array, classes: int) -> bool:
    """Kruskal's sufficient condition, as Allman, Matias and Rhodes (2009) apply it."""
    views = [1, 1, 1]
    for size in sorted(sizes.tolist(), reverse=True):
        views[views.index(min(views))] = min(classes, min(views) * size)
    return sum(views) >= 2 * classes + 2


def _scores(study: Ratings) -> Array:
    """The scores (outcome, parameter) of random outcomes, at parameters in general position.

    The parameters are the log weights (class, cell), and then the logits (class, basis). Clusters
    reveal as much as two populations do, so one more covariate stands for their effect.
    """
    results = study.results
    classes = study.classes
    known = study.known
    used = study.cell_totals > 0
    basis = study.basis[study.group]
    rng = np.random.default_rng(0)
    tests = results.by_test
    # Patterns that differ only in their results get the same key.
    key = tests @ rng.random(tests.shape[1]) + basis @ rng.random(basis.shape[1]) + np.pi * known
    layouts = rng.permutation(np.unique(key.round(9), return_index=True)[1])[: 4 * MOST_RANKED]
    patterns = np.resize(layouts, max(20 * classes * results.size, 4 * len(layouts)))
    even = results.normalised(np.tile(1.0 * used, (classes, 1)))
    state = rng.integers(classes, size=len(patterns)) if study._rule else known[patterns].clip(0)
    owner, cell, verified = study.redrawn(even, state, patterns, rng, True)
    seen = np.zeros((len(patterns), results.size))
    np.add.at(seen, (owner, cell), 1)
    chance = results.normalised(rng.gamma(2, size=(classes, results.size)) * used)
    covariates = basis[patterns]
    effects = study.has_cluster_sd + len(study.cluster_labels[1:])
    if effects:
        covariates = np.c_[
            covariates, 2 * np.eye(effects + 1)[rng.choice(effects + 1, len(patterns)), 1:] - 1
        ]
    prior = softmax(covariates @ rng.normal(0, 0.5, (covariates.shape[1], classes)), axis=1)
    posterior = softmax(np.log(prior) + seen @ np.log(chance + ~used).T, axis=1)
    posterior = np.where(verified[:, None], np.eye(classes)[state], posterior)
    given = results.totals(seen)[:, results.test]
    scores = [posterior[:, [d]] * (seen - given * chance[d]) for d in range(classes)]
    scores += [(posterior - prior)[:, [d]] * covariates for d in range(classes)]
    return np.hstack(scores)


def _rank(scores: Array) -> int:
    strength = np.linalg.svd(scores, compute_uv=False)
    return int((strength > 1e-9 * strength[0]).sum())


def _only_light_raters_are_loose(study: Ratings, scores: Array) -> bool:
    """Whether the rest is determined, whatever the matrices of the raters with few ratings."""
    results = study.results
    ratings = study.counts @ results.by_test
    free = study.classes * (results.totals(1 * (study.cell_totals > 0)) - 1)
    light = (ratings < LIGHT * free) | (ratings < study.subjects / 2)
    if ratings[light].sum() > ratings.sum() / 2:  # In a crowd, nobody sees half of the subjects.
        light = ratings < LIGHT * free
    if not light.any() or ratings[light].sum() > ratings.sum() / 2:
        return False
    theirs = np.flatnonzero(np.tile(light[results.test], study.classes))
    others = study.free_parameters - free[light].sum()
    return bool(_rank(scores) - _rank(scores[:, theirs]) >= others)


def _too_few_for_cluster_classes(study: Ratings) -> Refusal | None:
    """A cluster's subjects are like repeated tests of its class.

    Three identify as many cluster classes as there are classes (Kruskal 1977), and 2K - 1 identify
    any number K (Teicher 1963).
    """
    count = len(study.cluster_labels)
    if count < 2 or study.cluster is None:
        return None
    needed = 3 if count <= study.classes else 2 * count - 1
    largest = np.bincount(study.cluster, study.counts).max()
    if largest >= needed and len(study.clusters) > count:
        return None
    return Refusal(
        f"{count} classes of clusters are not identified. They need more than {count} clusters, "
        f"and one of at least {needed} subjects. There are {len(study.clusters):,}, and the "
        f"largest has {largest:,.0f}.",
        "Use fewer --cluster-classes.",
    )


def refusal(study: Ratings) -> Refusal | None:
    """Why the model is unidentified, or None."""
    if study.clustered and (lone := lone_subjects(study.structure)):
        return lone
    if too_few := _too_few_for_cluster_classes(study):
        return too_few
    results = study.results
    classes = study.classes
    rule = study._rule
    sizes = results.totals(1 * (study.cell_totals > 0))
    fullest = results.test[results.of(np.argsort(-results.lengths)[:1])[1]]
    if classes == 1 or (_three_views(sizes[fullest], classes) and not rule.excludes):
        return None
    # The cluster classes' own shares show only in how the clusters differ.
    wanted = found = study.free_parameters - len(study.cluster_labels[1:])
    tied = ""
    if classes * results.size <= MOST_RANKED:
        scores = _scores(study)
        found = _rank(scores)
        shortfall = f"the model has {wanted} parameters, and these tests can determine {found}"
        if found >= wanted or _only_light_raters_are_loose(study, scores):
            return None
        each_once = (results.lengths == len(study.tests)).all() and results.by_test.max() == 1
        if each_once and len(study.basis) == 1 and not (study.states or study.clustered):
            tied = tied_counts(math.prod(sizes.tolist()) - 1, found)
    elif len(fullest) > 2 or (study.known != MISSING).any():
        return None
    else:
        shortfall = "no subject has more than two results"
    because = f" {rule.in_words()}" * rule.excludes
    return Refusal(
        f"{classes} classes are not identified: {shortfall}.{tied}{because}",
        "Use fewer --classes, or add tests, repeated ratings, or subjects of known state with "
        "--truth.",
        wanted - found,
    )
