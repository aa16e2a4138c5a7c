"""The results of whole clusters, with each one's effect integrated out."""

import math
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.latent_class.study import LatentClass
from ....studies.limits import check_limit
from ....studies.study import MISSING, Array, collapse
from ...inference.integration import sum_over_nodes
from ...inference.loops import Loop
from ...tensors import Tensor
from .infection import Infection
from .likelihood import MixtureOfTests


class UnitsOfTests(MixtureOfTests):
    """A row holds a `unit`'s subjects one after another. A subject of none has a row alone."""

    classes = 1

    def __init__(self, study: LatentClass, resolution: float, unit: Array, called: str) -> None:
        super().__init__(study, resolution)
        self.dims = (called, "result")
        panel = np.flatnonzero(unit == MISSING)
        inside = np.flatnonzero(unit != MISSING)
        member = np.repeat(inside, study.counts[inside].astype(int))
        sizes = np.r_[np.bincount(unit[member]), np.ones(len(panel), dtype=int)]
        check_limit("cells", len(sizes) * sizes.max() * self.patterns.shape[1])
        # Each member's pattern, or MISSING beyond a unit's last.
        self.members = np.full((len(sizes), sizes.max()), MISSING)
        self.members[np.arange(sizes.max()) < sizes[:, None]] = np.r_[member, panel]
        self.counts = np.r_[np.ones(len(sizes) - len(panel)), study.counts[panel]]
        self.outcomes = self._spread(self.patterns[np.r_[member, panel]], self.members)

    def _spread(self, results: Array, members: Array) -> Array:
        outcomes = np.full((*members.shape, results.shape[1]), MISSING, dtype=np.int8)
        outcomes[members != MISSING] = results
        return outcomes.reshape(len(members), -1)

    @cached_property
    def units(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))

    def _entries(self, outcomes: Array, unit: Array) -> tuple[Array, Array, Array, Array]:
        """The distinct subjects of each row: that row, their pattern, results and count."""
        members = self.members[unit]
        row = np.nonzero(members != MISSING)[0]
        context = members[members != MISSING]
        results = outcomes.reshape(*members.shape, -1)[members != MISSING]
        first, _, count = collapse(np.c_[row, context, results], np.ones(len(row)))
        return row[first], context[first], results[first], count

    def _tally_subjects(self, results: Array, context: Array) -> dict[str, Array]:
        return MixtureOfTests.tally(self, results, context)


class ClustersOfTests(UnitsOfTests):
    """Each cluster has a normal effect on the log odds of prevalence."""

    def __init__(self, study: LatentClass, resolution: float) -> None:
        assert study.cluster is not None
        super().__init__(study, resolution, study.cluster, "cluster")
        self.infection = Infection(study, self.members.shape[1], resolution)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        row, context, results, count = self._entries(outcomes, unit)

        # Subjects with the same covariates and results share their chance at each effect.
        study = self.study
        bases = [study.basis, study.outside[:, None], *(each.basis for each in study.regressions)]
        first, sort, _ = collapse(np.c_[np.hstack(bases)[context], results], count)
        order = np.argsort(sort, kind="stable")
        return self._tally_subjects(results[first], context[first]) | {
            "unit": unit,
            "row": row[order],
            "pattern": context[order],
            "sort": sort[order],
            "count": count[order],
            "inside": ~study.outside[context[first]],
            "effect": self.infection.nodes,
        }

    def _parts(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each sort's log chance by class and log odds, the effects, and log P(cluster, effect)."""
        by_class = self.given_class(data, parameters)
        log_odds = parameters["log_odds"][data["context"]]
        shift = parameters["cluster_sd"] * data["effect"]
        log_weight = -(data["effect"] ** 2) / 2
        log_weight -= pt.log(pt.exp(log_weight).sum())
        tallied = (data[name] for name in ("inside", "sort", "count", "row", "unit"))
        return by_class, log_odds, shift, by_effect(by_class, log_odds, shift, log_weight, *tallied)

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        return sum_over_nodes(self._parts(data, parameters)[3])[:, None]

    def describe(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor], shares: Tensor
    ) -> None:
        by_class, log_odds, shift, by_node = self._parts(data, parameters)
        effect = pm.Deterministic(
            "effect_probability", pt.exp(by_node - sum_over_nodes(by_node)[:, None])
        )
        given = pt.sigmoid((log_odds + by_class[:, 1] - by_class[:, 0])[:, None] + shift)
        pm.Deterministic(
            "class_probability",
            (effect[data["row"]] * given[data["sort"]]).sum(axis=1, keepdims=True),
        )

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        members = self.members[self.units]
        shift = rng.normal(0, parameters["cluster_sd"], len(members))[
            np.nonzero(members != MISSING)[0]
        ]
        return self._spread(
            self._draw_subjects(rng, parameters, members[members != MISSING], shift), members
        )


def by_effect(
    by_class: Tensor,
    log_odds: Tensor,
    shift: Tensor,
    log_weight: Tensor,
    inside: Tensor,
    sort: Tensor,
    count: Tensor,
    row: Tensor,
    rows: Tensor,
) -> Tensor:
    """log P(cluster's results, its effect), with shape (cluster, node).

    Parameters
    ----------
    by_class : (sort, class)
    log_odds, inside : (sort,)
    shift, log_weight : (node,)
    sort, count, row : (entry,)
        Cluster `row` has `count` subjects of that `sort`. The sorts ascend.
    """
    at_nodes = (log_odds[:, None] + shift) * inside[:, None]
    healthy = by_class[:, :1]
    diseased = by_class[:, 1:]
    mixed = (
        healthy
        + pt.softplus(at_nodes + diseased - healthy)
        - pt.softplus(at_nodes) * inside[:, None]
    )
    graph = pt.zeros((rows.shape[0], shift.shape[0]))[row].inc(count[:, None] * mixed[sort])
    inputs = by_class, log_odds, shift, log_weight, inside, sort, count, row, rows
    return LOOP.stands_for(log_weight + graph, *inputs)


def _forward(
    by_class: Array,
    log_odds: Array,
    shift: Array,
    log_weight: Array,
    inside: Array,
    sort: Array,
    count: Array,
    row: Array,
    rows: Array,
    out: Array,
    factor: Array,
    work: Array,
) -> None:
    for n in range(len(shift)):
        factor[n] = math.exp(shift[n])
    for h in range(len(rows)):
        for n in range(len(shift)):
            out[h, n] = log_weight[n]
    for entry in range(len(row)):
        s = sort[entry]
        if entry == 0 or s != sort[entry - 1]:
            peak = max(by_class[s, 0], by_class[s, 1])
            healthy = math.exp(by_class[s, 0] - peak)
            diseased = math.exp(by_class[s, 1] - peak)
            odds = math.exp(min(max(log_odds[s], -200.0), 200.0))
            for n in range(len(shift)):
                odds_at_node = odds * factor[n]
                mixed = (
                    (healthy + odds_at_node * diseased) / (1 + odds_at_node)
                    if inside[s]
                    else healthy + diseased
                )
                work[n] = peak + math.log(mixed)
        of_cluster = out[row[entry]]
        subjects = count[entry]
        for n in range(len(shift)):
            of_cluster[n] += subjects * work[n]


def _backward(
    by_class: Array,
    log_odds: Array,
    shift: Array,
    log_weight: Array,
    inside: Array,
    sort: Array,
    count: Array,
    row: Array,
    rows: Array,
    out: Array,
    factor: Array,
    work: Array,
    slope: Array,
    to_class: Array,
    to_odds: Array,
    to_shift: Array,
) -> None:
    for entry in range(len(row)):
        s = sort[entry]
        if entry == 0 or s != sort[entry - 1]:
            for n in range(len(shift)):
                work[n] = 0.0
        of_cluster = slope[row[entry]]
        subjects = count[entry]
        for n in range(len(shift)):
            work[n] += subjects * of_cluster[n]
        if entry + 1 < len(row) and s == sort[entry + 1]:
            continue

        odds = math.exp(min(max(log_odds[s], -200.0), 200.0))
        ratio = math.exp(min(by_class[s, 1] - by_class[s, 0], 300.0))
        total = 0.0
        diseased = 0.0
        expected = 0.0
        for n in range(len(shift)):
            odds_at_node = odds * factor[n]
            after = work[n] * odds_at_node * ratio / (1 + odds_at_node * ratio)
            before = work[n] * odds_at_node / (1 + odds_at_node)
            total = total + work[n]
            diseased = diseased + after
            expected = expected + before
            to_shift[n] += inside[s] * (after - before)
        to_class[s, 0] += total - diseased
        to_class[s, 1] += diseased
        to_odds[s] += inside[s] * (diseased - expected)


LOOP = Loop(
    forward=_forward,
    backward=_backward,
    shapes=lambda by_class, log_odds, shift, *tallied: [(tallied[-1][0], shift[0]), shift, shift],
    arrays=("f2", "f1", "f1", "f1", "f1", "i1", "f1", "i1", "i1", "f2", "f1", "f1"),
    inputs=9,
    varying=3,
)
