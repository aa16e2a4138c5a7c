"""Pools that are given member by member, each member with covariates of its own."""

import numpy as np
import pandas as pd

from ..limits import check_limit
from ..study import Array


def side_by_side(pool: Array, basis: Array) -> Array:
    """Each pool's members' rows of the `basis` (member, term), as (pool, member and term).

    They are sorted, so that pools with the same members look alike, and then padded with zeros.
    """
    order = np.lexsort((*basis.round(12).T[::-1], pool))
    place = pd.Series(pool[order]).groupby(pool[order]).cumcount().to_numpy()
    shape = pool.max() + 1, place.max() + 1, basis.shape[1]
    check_limit("cells", int(np.prod(shape)))
    members = np.zeros(shape)
    members[pool[order], place] = basis[order]
    return members.reshape(len(members), -1)


def mean_of_members(members: Array, terms: int) -> tuple[Array, Array]:
    """Each pool's mean row of the basis, and a mask of the pools that have any member."""
    totals = members.reshape(len(members), -1, terms).sum(axis=1)
    # The first term is the intercept, so its total counts the members.
    return totals / totals[:, :1].clip(0.5), totals[:, 0] > 0
