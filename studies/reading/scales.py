"""Which labels form the raters' common scale."""

import numpy as np

from ..study import Array

# A label with at most this share of the ratings may be a slip.
STRAY_SHARE = 0.01
# A test lacks a label, and did not just happen to miss it, if it was due to use it so often.
DUE = 5


def stray_labels(subject: Array, label: Array, counts: Array) -> Array:
    """The labels that cannot stand for a class: rare ones on which no two ratings agree.

    `subject` and `label` number each rating's own, and `counts` is by subject.
    """
    size = label.max() + 1
    totals = np.bincount(label, counts[subject])
    given, times = np.unique(subject * size + label, return_counts=True)
    agreed = np.isin(np.arange(size), given[times > 1] % size)
    rare = (totals > 0) & (totals <= max(1, STRAY_SHARE * totals.sum()))
    return np.flatnonzero(rare & ~agreed & (agreed.sum() >= 2))


def lacking(tally: Array) -> Array:
    """A mask (test, label) of what a test never gave, though others do too often for chance."""
    ratings = tally.sum(axis=1)
    rate = tally.sum(axis=0) / ratings.sum()
    return np.asarray((tally == 0) & (np.outer(ratings, rate) >= DUE))


def share_a_scale(tally: Array) -> bool:
    """Whether the tests' ratings (test, label) differ in their labels only as raters' would."""
    users = (tally > 0).sum(axis=0)
    lacks = lacking(tally)
    common = (users >= lacks.sum(axis=0)) & (users >= min(2, len(tally) / 2))
    return bool(common.all() and ((tally > 0).all(axis=1).any() or not lacks.any()))
