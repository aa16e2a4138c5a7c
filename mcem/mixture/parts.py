"""A model's parts, made from its `Structure`, and how its units lie within one another."""

import importlib
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...studies.mixture.structure import ClusterClasses, Clusters, Structure
from ...studies.study import MISSING, Array, collapse
from .accuracy import add_accuracies, add_slopes
from .by_site import BySite, own_directions
from .classes import Shares
from .cluster_classes import ClusterClassLevel
from .clusters import ClusterLevel
from .layout import Layout
from .part import Factor
from .pools import MemberShares
from .sites import SiteLevel, Varying

# A matrix of members with more entries than this is kept sparse.
DENSE = 20_000
LEVELS: dict[str, Any] = {Clusters.kind: ClusterLevel, ClusterClasses.kind: ClusterClassLevel}


class Nesting(NamedTuple):
    """Patterns that differ only in their cluster have the same chances, and so share a row.

    Attributes
    ----------
    first, counts : (row,)
        One pattern of each, and its number of subjects.
    row : (pattern,)
    of_factors : (row,) for each factor
        The row of the factor's own that it has.
    ruled_out : (class, row)
        Minus infinity where the true class is known to be another, and else 0.
    members : (unit, member) for each level
        How many subjects of each row a unit holds or, at an outer level, which inner units.
    """

    first: Array
    counts: Array
    row: Array
    of_factors: list[Array]
    ruled_out: Array
    members: list[Any]


class Parts:
    """The parts of one model, each of which has added its parameters to the `layout`.

    Attributes
    ----------
    factors
        Those that no random effect moves: the blocks and, without clusters, the classes' shares.
    levels
        From the innermost outwards.
    compiled
        False passes over the compiled twins.
    """

    def __init__(self, structure: Structure, least_share: float, compiled: bool = True) -> None:
        self.structure = structure
        self.compiled = compiled
        self.layout = layout = Layout(least_share)
        if structure.tests:
            add_accuracies(structure, layout)
        shares = Shares if structure.classes.members is None else MemberShares
        self.shares = shares(structure, layout)
        if structure.tests:
            add_slopes(structure, layout)
        self.blocks: list[Factor] = []
        for record in structure.blocks:
            module = importlib.import_module(f".blocks.{record.kind}", __package__)
            self.blocks.append(module.block(record, structure, layout))
            self.blocks[-1].compiled = compiled
        self.sites = SiteLevel(structure.sites, structure, layout) if structure.sites else None
        self.clusters: ClusterLevel | ClusterClassLevel | None = None
        if structure.clusters:
            self.clusters = LEVELS[structure.clusters.kind](structure.clusters, self.shares)
        self.factors = self.blocks if self.clusters else [*self.blocks, self.shares]
        self.levels = [level for level in (self.clusters, self.sites) if level]

    @cached_property
    def nesting(self) -> Nesting:
        """It is worked out only when it is needed, since a compiled twin does without."""
        counts = self.structure.counts
        classes = self.structure.classes
        first = row = np.arange(len(counts))
        if self.levels:
            keys = [factor.rows.row for factor in self.factors]
            keys += [level.keys() for level in self.levels]
            first, row, _ = collapse(np.column_stack([*keys, classes.known]), counts)

        members = []
        inner, weights = row, counts
        for level in self.levels:
            matrix = sparse.csr_array((weights, (level.unit, inner)))
            members.append(matrix if np.prod(matrix.shape) > DENSE else matrix.toarray())
            inner = level.unit
            weights = 1 / np.bincount(inner)[inner]  # Each inner unit counts once.

        known = classes.known[first]
        is_other = (known != MISSING) & (known != np.arange(classes.count)[:, None])
        return Nesting(
            first=first,
            counts=np.bincount(row, counts),
            row=row,
            of_factors=[factor.rows.row[first] for factor in self.factors],
            ruled_out=np.where(is_other, -np.inf, 0),
            members=members,
        )

    @cached_property
    def varying(self) -> Varying:
        """The results that any sites' effects act on, row by row."""
        assert self.sites
        return self.sites.varying(self.nesting.first, self.nesting.counts)

    @cached_property
    def by_site(self) -> BySite | None:
        """The compiled twin of the sums within any sites."""
        if not (self.sites and self.compiled):
            return None
        directions = own_directions(self.shares, self.sites.unit, self.layout.size)
        of_accuracies = self.sites.directions(self.varying)
        members = self.nesting.members[0]
        site = np.zeros(members.shape[0], dtype=int)
        site[self.levels[0].unit] = self.sites.unit
        return BySite(members, site, self.varying.site, directions, of_accuracies)


def summed(matrix: Any, values: Array) -> Array:
    """A matrix times the first axis of an array."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
