"""Whether a design's results could tell so many classes apart, however many subjects it had."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...mixture.ratings import Results
from ...rules.rule import Rule
from ...study import MISSING, Array, Refusal

MOST_RANKED = 1000
# A rater is light with fewer ratings than this for each parameter, or than half the subjects.
LIGHT = 2
# `Categorical.redrawn`, which follows the study's testing rule.
Redrawn = Callable[[Array, Array, Array, np.random.Generator, bool], tuple[Array, Array, Array]]


class Design(NamedTuple):
    """Who took which tests. The arrays run over the patterns."""

    results: Results
    counts: Array
    known: Array
    basis: Array
    rule: Rule


def _three_views(sizes: Array, classes: int) -> bool:
    """Kruskal's sufficient condition, as Allman, Matias and Rhodes (2009) apply it."""
    views = [1, 1, 1]
    for size in sorted(sizes.tolist(), reverse=True):
        views[views.index(min(views))] = min(classes, min(views) * size)
    return sum(views) >= 2 * classes + 2


def _scores(design: Design, classes: int, used: Array, redrawn: Redrawn) -> Array:
    """The scores (outcome, parameter) of random outcomes, at parameters in general position.

    The parameters are the log weights (class, cell), and then the logits (class, basis).
    """
    results, _, known, basis, rule = design
    rng = np.random.default_rng(0)
    tests = results.by_test
    # Patterns that differ only in their results get the same key.
    key = tests @ rng.random(tests.shape[1]) + basis @ rng.random(basis.shape[1]) + np.pi * known
    layouts = rng.permutation(np.unique(key.round(9), return_index=True)[1])[: 4 * MOST_RANKED]
    patterns = np.resize(layouts, max(20 * classes * results.size, 4 * len(layouts)))
    even = results.normalised(np.tile(1.0 * used, (classes, 1)))
    state = rng.integers(classes, size=len(patterns)) if rule else known[patterns].clip(0)
    owner, cell, verified = redrawn(even, state, patterns, rng, True)
    seen = np.zeros((len(patterns), results.size))
    np.add.at(seen, (owner, cell), 1)
    chance = results.normalised(rng.gamma(2, size=(classes, results.size)) * used)
    prior = softmax(basis[patterns] @ rng.normal(0, 0.5, (basis.shape[1], classes)), axis=1)
    posterior = softmax(np.log(prior) + seen @ np.log(chance + ~used).T, axis=1)
    posterior = np.where(verified[:, None], np.eye(classes)[state], posterior)
    given = results.totals(seen)[:, results.test]
    scores = [posterior[:, [d]] * (seen - given * chance[d]) for d in range(classes)]
    scores += [(posterior - prior)[:, [d]] * basis[patterns] for d in range(classes)]
    return np.hstack(scores)


def _rank(scores: Array) -> int:
    strength = np.linalg.svd(scores, compute_uv=False)
    return int((strength > 1e-9 * strength[0]).sum())


def _only_light_raters_are_loose(design: Design, classes: int, used: Array, scores: Array) -> bool:
    """Whether the rest is determined, whatever the matrices of the raters with few ratings."""
    results = design.results
    ratings = design.counts @ results.by_test
    free = classes * (results.totals(1 * used) - 1)
    light = (ratings < LIGHT * free) | (ratings < design.counts.sum() / 2)
    if ratings[light].sum() > ratings.sum() / 2:  # In a crowd, nobody sees half of the subjects.
        light = ratings < LIGHT * free
    if not light.any() or ratings[light].sum() > ratings.sum() / 2:
        return False
    theirs = np.flatnonzero(np.tile(light[results.test], classes))
    others = free[~light].sum() + (classes - 1) * design.basis.shape[1]
    return bool(_rank(scores) - _rank(scores[:, theirs]) >= others)


def refusal(design: Design, classes: int, used: Array, redrawn: Redrawn) -> Refusal | None:
    """Why the model is unidentified, or None. `used` is a mask of the cells."""
    results = design.results
    rule = design.rule
    sizes = results.totals(1 * used)
    fullest = results.test[results.of(np.argsort(-results.lengths)[:1])[1]]
    if classes == 1 or (_three_views(sizes[fullest], classes) and not rule.excludes):
        return None
    wanted = classes * int(sizes.sum() - len(sizes)) + (classes - 1) * design.basis.shape[1]
    if classes * results.size <= MOST_RANKED:
        scores = _scores(design, classes, used, redrawn)
        found = _rank(scores)
        shortfall = f"the model has {wanted} parameters, and these tests can determine {found}"
        if found >= wanted or _only_light_raters_are_loose(design, classes, used, scores):
            return None
    elif len(fullest) > 2 or (design.known != MISSING).any():
        return None
    else:
        shortfall = "no subject has more than two results"
    because = f" {rule.in_words()}" * rule.excludes
    return Refusal(
        f"{classes} classes are not identified: {shortfall}.{because}",
        "Use fewer --classes, or add tests, repeated ratings, or subjects of known state with "
        "--truth.",
    )
