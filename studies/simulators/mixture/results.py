"""Drawing results, given each subject's state and accuracy."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...mixture.covarying import redraw_linked
from ...mixture.dependence import JointTable, Sets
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


class Linked(NamedTuple):
    """The covariances of one group of subjects.

    Attributes
    ----------
    pairs, tables
        Of columns, as `joint_tables` gives them.
    accuracy : (class, column)
    covariance : (class, pair)
    """

    pairs: Sets
    tables: list[list[JointTable]]
    accuracy: Array
    covariance: Array


def with_covariance(
    results: Array, diseased: Array, run: Array, linked: Linked, rng: np.random.Generator
) -> tuple[Array, float]:
    """The results (subject, column) with the linked ones redrawn, and a cell's least chance."""
    results = results.copy()
    least = 1.0
    for tables, state in product(linked.tables, (0, 1)):
        rows = np.flatnonzero(diseased == state)
        correct = results[rows] == state
        arguments = (tables, linked.pairs, linked.accuracy[state], linked.covariance[state], rng)
        least = min(least, redraw_linked(correct, run[rows], *arguments))
        results[rows] = correct == state
    return results, least
