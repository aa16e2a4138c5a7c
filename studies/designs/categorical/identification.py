"""Whether a design's results could tell so many classes apart, however many subjects it had."""

import numpy as np
from scipy.special import softmax

from ...study import MISSING, Array, Refusal
from .results import Results

MOST_RANKED = 1000


def _three_views(sizes: Array, classes: int) -> bool:
    """Kruskal's sufficient condition, as Allman, Matias and Rhodes (2009) apply it."""
    views = [1, 1, 1]
    for size in sorted(sizes.tolist(), reverse=True):
        views[views.index(min(views))] = min(classes, min(views) * size)
    return sum(views) >= 2 * classes + 2


def _rank(results: Results, classes: int, known: Array, basis: Array, used: Array) -> int:
    """The rank of the scores of random outcomes, at parameters in general position."""
    rng, tests = np.random.default_rng(0), results.by_test
    # Patterns that differ only in their results get the same key.
    key = tests @ rng.random(tests.shape[1]) + basis @ rng.random(basis.shape[1]) + np.pi * known
    layouts = rng.permutation(np.unique(key.round(9), return_index=True)[1])[: 4 * MOST_RANKED]
    patterns = np.resize(layouts, max(20 * classes * results.size, 4 * len(layouts)))
    owner, cell = results.of(patterns)
    even = results.normalised(1.0 * used[None])
    cell = results.draw(even, np.zeros_like(cell), results.test[cell], rng)
    seen = np.zeros((len(patterns), results.size))
    np.add.at(seen, (owner, cell), 1)
    chance = results.normalised(rng.gamma(2, size=(classes, results.size)) * used)
    prior = softmax(basis[patterns] @ rng.normal(0, 0.5, (basis.shape[1], classes)), axis=1)
    split = softmax(np.log(prior) + seen @ np.log(chance + ~used).T, axis=1)
    split = np.where(known[patterns, None] == MISSING, split, np.eye(classes)[known[patterns]])
    given = results.totals(seen)[:, results.test]
    scores = [split[:, [d]] * (seen - given * chance[d]) for d in range(classes)]
    scores += [(split - prior)[:, [d]] * basis[patterns] for d in range(classes)]
    strength = np.linalg.svd(np.hstack(scores), compute_uv=False)
    return int((strength > 1e-9 * strength[0]).sum())


def refusal(
    results: Results, classes: int, known: Array, basis: Array, used: Array
) -> Refusal | None:
    """Why the model is unidentified, or None. `basis` is (pattern, basis), and `used` (cell,)."""
    sizes = results.totals(1 * used)
    fullest = results.test[results.of(np.argsort(-results.lengths)[:1])[1]]
    if classes == 1 or _three_views(sizes[fullest], classes):
        return None
    wanted = classes * int(sizes.sum() - len(sizes)) + (classes - 1) * basis.shape[1]
    if classes * results.size <= MOST_RANKED:
        found = _rank(results, classes, known, basis, used)
        shortfall = f"the model has {wanted} parameters, and these tests can determine {found}"
        if found >= wanted:
            return None
    elif len(fullest) > 2 or (known != MISSING).any():
        return None
    else:
        shortfall = "no subject has more than two results"
    return Refusal(
        f"{classes} classes are not identified: {shortfall}.",
        "Use fewer --classes, or add tests, repeated ratings, or subjects of known state with "
        "--truth.",
    )
