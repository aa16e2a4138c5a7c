"""Drawing results, given each subject's state and accuracy."""

from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from ....mixture.covarying import redraw_linked
from ....mixture.dependence import Sets, joint_tables
from ....study import Array


def draw_results(
    right: Array, diseased: Array, sigma: Array | None, rng: np.random.Generator
) -> Array:
    """Independent results, from each subject's chance of a right one (subject, class, column)."""
    state = diseased.astype(int)
    rate = np.where(diseased[:, None], right[:, 1], 1 - right[:, 0])
    if sigma is not None:
        rate = ndtr(
            ndtri(rate) * np.sqrt(1 + sigma[state] ** 2)
            + sigma[state] * rng.normal(size=(len(state), 1))
        )
    return np.asarray(rng.random(rate.shape) < rate, dtype=np.int8)


def add_covariance(
    results: Array,
    right: Array,
    diseased: Array,
    run: Array,
    pairs: Sets,
    covariance: Array,
    rng: np.random.Generator,
) -> float:
    """Redraw each group of linked columns, and return the least chance of a cell.

    `run` is (subject, column), and `covariance` is (class, pair).
    """
    least = 1.0
    for tables, state in product(joint_tables(pairs, run), (0, 1)):
        rows = np.flatnonzero(diseased == state)
        correct = results[rows] == state
        arguments = (tables, pairs, right[0, state], covariance[state], rng)
        least = min(least, redraw_linked(correct, run[rows], *arguments))
        results[rows] = correct == state
    return least
