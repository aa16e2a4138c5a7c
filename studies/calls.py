"""A study's results with no model: who said what of whom."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]


class Calls(NamedTuple):
    """Every result of a study.

    Attributes
    ----------
    pattern, rater, category : (result,)
        Its place in `counts`, in `raters` and among the `categories`.
    scores : (category,)
        Each one's place on a scale, if they are ordered.
    """

    pattern: Array
    rater: Array
    category: Array
    counts: Array
    raters: Sequence[str]
    categories: int
    scores: Array | None = None

    def shares(self) -> Any:
        """A sparse matrix (pattern, rater × category). A rater's repeats share one vote."""
        pair = np.unique(self.pattern * len(self.raters) + self.rater, return_inverse=True)[1]
        column = self.rater * self.categories + self.category
        shape = len(self.counts), len(self.raters) * self.categories
        return sparse.csr_array((1 / np.bincount(pair)[pair], (self.pattern, column)), shape)

    def tables(self, first: slice = slice(None)) -> Array:
        """Some raters' tables against every rater, as (first, second, category, category)."""
        shares = self.shares().tocsc()
        columns = np.arange(shares.shape[1]).reshape(-1, self.categories)[first]
        joint = shares[:, columns.ravel()].T @ shares.multiply(self.counts[:, None]).tocsc()
        tables = joint.toarray().reshape(*columns.shape, len(self.raters), self.categories)
        return np.asarray(tables.transpose(0, 2, 1, 3))
