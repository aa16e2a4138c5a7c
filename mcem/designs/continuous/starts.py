"""Where the search begins: the subjects are split in two, and each part gives a class."""

import numpy as np
from scipy.special import logit, ndtr

from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.labelling import FEWEST_AGAINST
from ....studies.mixture.scales import ABSENT
from ....studies.study import MISSING, Array
from ...engine.steps import Point
from .model import ContinuousModel

# The shares of the subjects that the first starts call diseased.
SPLITS = (0.3, 0.7, 0.1, 0.5, 0.9, 0.03, 0.97)
THINNED_ROWS = 1500


def from_split(model: ContinuousModel, diseased: Array, rng: np.random.Generator) -> Array:
    """Theta from a guess (pattern,) at each subject's chance of disease."""
    study = model.study
    layout = model.layout
    diseased = np.where(study.truth == MISSING, diseased, study.truth)
    members = study.counts * np.array([1 - diseased, diseased]) + 1e-9
    present = study.status != ABSENT
    sizes = members @ present
    mean = members @ study.standardised / sizes
    # The small term keeps a start off a heap.
    variance = members @ study.standardised**2 / sizes - mean**2 + 0.5 / (1 + sizes)
    if study.shares_spread:
        variance = np.average(variance, axis=0, weights=sizes)

    negative, positive = study.tallies(study.results)
    positive_rate = (members @ positive + 1) / (members @ (negative + positive) + 2)
    start = layout.start(True, rng)
    start["coefficients"][0] = logit((members[1].sum() + 1) / (members.sum() + 2))
    scale = study.scale
    of_classes = {
        "specificity": 1 - positive_rate[0],
        "sensitivity": positive_rate[1],
        "mean": scale.centre + scale.spread * mean,
        "sd": scale.spread * np.sqrt(np.broadcast_to(variance, mean.shape)),
    }
    return layout.pack(start | of_classes)


def _ranks(study: Continuous, weights: Array) -> Array:
    """The share of the subjects that lie beyond each pattern, on a weighted sum of the values."""
    order = np.argsort(-study.standardised @ (study.signs * weights), kind="stable")
    ranks = np.empty(len(order))
    ranks[order] = (study.counts[order].cumsum() - study.counts[order] / 2) / study.counts.sum()
    return ranks


def swapped_splits(study: Continuous) -> tuple[float, ...]:
    """Known states may show that the values run the other way, so some starts have them do so."""
    known = study.counts[study.truth != MISSING].sum()
    return SPLITS[:2] if known >= FEWEST_AGAINST else ()


def starts(model: ContinuousModel, count: int, rng: np.random.Generator) -> list[Point]:
    """Splits at fixed quantiles, and then at random ones, by random mixes of the evidence."""
    study = model.study
    values = len(study.values)
    ranks = _ranks(study, np.ones(values))
    # Only the first start may be the same in every call.
    shares = [s * rng.uniform(0.97, 1.02) if n else s for n, s in enumerate(SPLITS[:count])]
    first = [1.0 * (ranks < share) for share in shares]
    first += [1.0 * (ranks > share) for share in swapped_splits(study)[: count - len(first)]]
    others = [_random_split(study, rng) for _ in range(count - len(first))]
    return [Point(from_split(model, split, rng)) for split in (*first, *others)]


def _random_split(study: Continuous, rng: np.random.Generator) -> Array:
    ranks = _ranks(study, rng.dirichlet(np.full(len(study.values), 0.5)))
    kind = rng.random()
    if study.tests and kind < 0.3:
        results = study.results[:, rng.integers(len(study.tests))]
        return np.where(results == MISSING, 0.5, results)
    if kind > 0.6 and not study.shares_spread:  # One class inside the other.
        outer = np.abs(ranks - rng.uniform(0.15, 0.85)) > rng.uniform(0.08, 0.4)
        return np.asarray(1.0 * (outer == (rng.random() < 0.5)))
    return np.asarray(1.0 * (ranks < ndtr(rng.normal(0, 1.2))))


def thinned(study: Continuous) -> Continuous:
    """A large study by a few of its patterns, each weighted for its neighbours in order.

    The tails are kept most finely, since a rare class lies there. The subjects of each known state
    are thinned apart, since a few of them may decide which class is diseased.
    """
    by_value = np.argsort(study.standardised @ (study.signs * study.signs[0]), kind="stable")
    kept = []
    counts = []
    for state in np.unique(study.truth):
        order = by_value[study.truth[by_value] == state]
        edges = np.unique((ndtr(np.linspace(-3.5, 3.5, THINNED_ROWS)) * len(order)).astype(int))
        edges = np.unique(np.r_[0, edges, len(order)])
        kept.append(order[(edges[:-1] + edges[1:]) // 2])
        counts.append(np.add.reduceat(study.counts[order], edges[:-1]))
    return study.regrouped(np.concatenate(kept), np.concatenate(counts))[0]
