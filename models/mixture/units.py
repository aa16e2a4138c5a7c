"""Whole sites or clusters as the rows of the observed variable, since only they are independent.

A group is a cluster or, where there are none, a site. Subjects with the same covariates and
outcomes are of one sort, and an entry counts those of one sort and pattern in one group.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.limits import check_limit
from ...studies.mixture.structure import Structure
from ...studies.study import MISSING, Array, collapse
from ..tensors import Tensor
from .part import Tensors

# Clusters are summed by a matrix product while it has at most so many entries for each pattern.
DENSE = 4


class Units:
    """A row holds the subjects of one unit of the outermost level. A subject of none is alone.

    Parameters
    ----------
    patterns : (pattern, column)
        The outcomes.
    covariates : (pattern, column)
        All else that a subject's likelihood depends on.

    Attributes
    ----------
    members : (row, member)
        Each one's pattern, or MISSING beyond a row's last.
    """

    def __init__(self, structure: Structure, patterns: Array, covariates: Array) -> None:
        self.structure = structure
        self.covariates = covariates
        unit = structure.levels[-1].unit
        alone = np.flatnonzero(unit == MISSING)
        inside = np.flatnonzero(unit != MISSING)
        inside = inside[np.argsort(unit[inside], kind="stable")]
        member = np.repeat(inside, structure.counts[inside].astype(int))
        sizes = np.r_[np.bincount(unit[member]), np.ones(len(alone), dtype=int)]
        check_limit("cells", len(sizes) * sizes.max() * patterns.shape[1])
        self.members = np.full((len(sizes), sizes.max()), MISSING)
        self.members[np.arange(sizes.max()) < sizes[:, None]] = np.r_[member, alone]
        self.counts = np.r_[np.ones(len(sizes) - len(alone)), structure.counts[alone]]
        self.dtype = patterns.dtype
        self.outcomes = self.side_by_side(patterns[np.r_[member, alone]], self.members)
        sorts = len(collapse(np.c_[covariates, patterns], structure.counts)[0])
        self.dense = not structure.sites and len(sizes) * sorts <= DENSE * len(patterns)

    def side_by_side(self, subjects: Array, members: Array) -> Array:
        """The outcomes (subject, column) of some `members`, as (row, member and column)."""
        outcomes = np.full((*members.shape, subjects.shape[1]), MISSING, dtype=self.dtype)
        outcomes[members != MISSING] = subjects
        return outcomes.reshape(len(members), -1)

    def tally(self, outcomes: Array, unit: Array) -> tuple[Array, dict[str, Array]]:
        """The outcomes (sort, column) of each sort in some rows, and where the sorts are found."""
        members = self.members[unit]
        row = np.nonzero(members != MISSING)[0]
        pattern = members[members != MISSING]
        subjects = outcomes.reshape(*members.shape, -1)[members != MISSING]
        entry, _, count = collapse(np.c_[row, pattern, subjects], np.ones(len(row)))
        row, pattern, subjects = row[entry], pattern[entry], subjects[entry]

        of_sort, sort, _ = collapse(np.c_[self.covariates[pattern], subjects], count)
        # Those who are in no cluster have one to themselves, after the others.
        innermost = self.structure.levels[0]
        key = np.where(innermost.unit == MISSING, len(innermost.names), innermost.unit)[pattern]
        of_group, group, _ = collapse(np.c_[key, row], count)
        basis = self.structure.classes.basis[pattern[of_group]]
        of_kind, kind, _ = collapse(basis, count[of_group])
        order = np.argsort(sort, kind="stable")
        data = {
            "context": pattern[of_sort],
            # Of each entry.
            "pattern": pattern[order],
            "sort": sort[order],
            "group": group[order],
            "count": count[order],
            # Of each group; and a pattern for each kind of group, by its covariates.
            "row": row[of_group],
            "kind_of_group": kind,
            "like": pattern[of_group[of_kind]],
            "unit": unit,
        }
        if self.dense:
            data["members"] = np.zeros((len(of_group), len(of_sort)))
            np.add.at(data["members"], (group, sort), count)
        return subjects[of_sort], data


def total_by_group(data: Tensors, by_sort: Tensor) -> Tensor:
    """Values (sort, node), summed over each group's subjects."""
    if "members" in data:
        return data["members"] @ by_sort
    by_entry = data["count"][:, None] * by_sort[data["sort"]]
    return pt.zeros((data["row"].shape[0], by_sort.shape[1]))[data["group"]].inc(by_entry)


def describe_units(data: Tensors, effect: Tensor, log_odds: Tensor) -> None:
    """Add the posterior `effect` (group, node), and each entry's chance of the second class.

    `log_odds` (sort, node) are those of that class, given a subject's outcomes.
    """
    pm.Deterministic("effect_probability", effect)
    by_entry = effect[data["group"]] * pt.sigmoid(log_odds)[data["sort"]]
    pm.Deterministic("class_probability", by_entry.sum(axis=1, keepdims=True))


def total_by_row(data: Tensors, by_group: Tensor) -> Tensor:
    """Values (group, node), summed over each row's groups."""
    return pt.zeros((data["unit"].shape[0], by_group.shape[1]))[data["row"]].inc(by_group)
