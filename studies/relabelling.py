"""Holding class labels still, where the rule that orders the classes would swap them.

Each resample or draw is matched to a pivot (Marin, Mengersen and Robert 2005). A class is known
by its profile: its chances of each result.
"""

import numpy as np

from .study import Array

MOST_PASSES = 10
# The rule that orders the classes nearly ties if it swaps more than this share of the draws.
SWAPPED = 0.025


def matching_order(profiles: Array, pivot: Array, free: Array | None = None) -> Array:
    """The order (..., class) that brings `profiles` (..., class, result) nearest to the `pivot`.

    Only the classes that are `free` may move: by default, all.
    """
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    free = np.arange(len(pivot)) if free is None else free
    # The sum of squared distances is least where that of the inner products is greatest.
    likeness = pivot[free] @ np.swapaxes(profiles[..., free, :], -1, -2)
    order = np.broadcast_to(np.arange(len(pivot)), profiles.shape[:-1]).copy()
    for draw in np.ndindex(likeness.shape[:-2]):
        order[draw][free] = free[linear_sum_assignment(likeness[draw], maximize=True)[1]]
    return order


def settled_order(profiles: Array, order: Array, free: Array | None = None) -> Array:
    """The order (draw, class) that matches each draw to the mean of all, from a first `order`."""
    draw = np.arange(len(profiles))[:, None]
    pivot = profiles[draw, order].mean(axis=0)
    # Where the first order swaps two classes half the time, their means are alike, and a draw
    # near the mean makes a sharper pivot.
    nearest = ((profiles[draw, order] - pivot) ** 2).sum(axis=(1, 2)).argmin()
    pivot = profiles[nearest, order[nearest]]
    for _ in range(MOST_PASSES):
        before = order
        order = matching_order(profiles, pivot, free)
        pivot = profiles[draw, order].mean(axis=0)
        if (order == before).all():
            break
    return order
