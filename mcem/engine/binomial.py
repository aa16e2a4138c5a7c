"""What the designs share whose missing datum is one yes or no for each subject."""

import numpy as np

from ...studies.study import Array
from .driver import Schedule

E_STEPS = ("binomial", "augmented", "exact")
# The most coins that one augmented E-step may toss, and the most that it holds in memory.
MOST_TOSSES = 200_000_000
TOSSES_AT_ONCE = 4_000_000


def schedule(e_step: str, counts: Array) -> Schedule:
    """A binomial draw costs the same for any M, so M can grow until its error is nothing."""
    if e_step == "exact":
        return Schedule(0, 0, 1, 1e-3, 1e-9)
    if e_step == "binomial":
        return Schedule(100, int(1e17 / counts.max(initial=1)), 10, 1e-3, 1e-7)
    most_draws = max(100, int(MOST_TOSSES / counts.sum().clip(1)))
    return Schedule(100, most_draws, 4, 2e-2, 1e-3)


def augmented_e_step(
    counts: Array, posterior: Array, draws: int, rng: np.random.Generator
) -> Array:
    """The usual data augmentation (Wei and Tanner 1990): `draws` coin tosses for every subject.

    Parameters
    ----------
    counts : (pattern,)
    posterior : (pattern, class)

    Returns
    -------
    (pattern, class)
        The share of the tosses that gave each class.
    """
    pattern = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    heads = np.zeros(len(pattern))
    block = max(1, TOSSES_AT_ONCE // len(pattern))
    for done in range(0, draws, block):
        tosses = rng.random((min(block, draws - done), len(pattern)))
        heads += (tosses < posterior[pattern, 1]).sum(axis=0)
    diseased = np.bincount(pattern, heads, len(counts))
    trials = counts * draws
    return np.asarray(np.column_stack([trials - diseased, diseased]) / trials.clip(1)[:, None])
