"""Drawing results, given each subject's state and accuracy."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...mixture.covarying import redraw_linked
from ...mixture.dependence import Sets, joint_tables
from ...study import Array


def draw_results(
    right: Array, diseased: Array, sigma: ArrayLike | None, rng: np.random.Generator
) -> Array:
    """Results from each subject's chance of a right one (subject, class, column).

    They are independent, unless they share a subject effect with scales `sigma`, by class or by
    class and column.
    """
    rate = np.where(diseased[:, None], right[:, 1], 1 - right[:, 0])
    if sigma is not None:
        scale = np.reshape(sigma, (2, -1))[diseased.astype(int)]
        effect = rng.normal(size=(len(diseased), 1))
        rate = ndtr(ndtri(rate) * np.sqrt(1 + scale**2) + scale * effect)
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
