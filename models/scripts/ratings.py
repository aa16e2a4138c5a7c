"""A data file with a row for each rating, which three of the designs have."""

from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from .script import Script, check_results


class Ratings(NamedTuple):
    """The indices of the `row`s and of the `subject`s, and each row's `cell`.

    `rated` is the formula of a mask. It is 0 in the one row of a subject who has no rating.
    """

    row: str
    subject: str
    cell: Array
    rated: str


def write_ratings(script: Script, owner: Array, cell: Array, subjects: int) -> Ratings:
    """Lay out some ratings, from each one's subject and cell."""
    sizes = np.bincount(owner, minlength=subjects)
    check_results(int(sizes.max()))
    unrated = np.flatnonzero(sizes == 0)
    rated = np.r_[np.ones(len(owner)), np.zeros(len(unrated))]
    owner, cell = np.r_[owner, unrated], np.r_[cell, np.full(len(unrated), cell[0])]
    order = np.argsort(owner, kind="stable")
    script.row = "one rating. Like subjects are listed once, and `count` says how many they are"
    row = script.axis("r", "row", len(owner))
    subject = script.axis("i", "subject", subjects)
    script.codes(subject, owner[order], row)
    mask = script.column("rated", rated[order], row) if len(unrated) else "1"
    return Ratings(row, subject, cell[order], mask)
