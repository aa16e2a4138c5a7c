"""The results of whole clusters, with each one's effect integrated out."""

import math
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.latent_class.study import LatentClass
from ....studies.limits import check_limit
from ....studies.study import MISSING, Array, collapse
from ...inference.integration import log_sum_exp, subject_grid
from ...inference.loops import Loop
from ...tensors import Tensor
from .likelihood import MixtureOfTests


class ClustersOfTests(MixtureOfTests):
    """A row holds a cluster's subjects one after another. A validation subject has a row alone."""

    classes = 1

    def __init__(self, study: LatentClass, resolution: float) -> None:
        super().__init__(study, resolution)
        assert study.cluster is not None
        self.dims = ("cluster", "result")
        panel = np.flatnonzero(study.outside)
        inside = np.flatnonzero(~study.outside)
        member = np.repeat(inside, study.counts[inside].astype(int))
        sizes = np.r_[np.bincount(study.cluster[member]), np.ones(len(panel), dtype=int)]
        check_limit("cells", len(sizes) * sizes.max() * self.patterns.shape[1])
        # Each member's pattern, or MISSING beyond a cluster's last.
        self.members = np.full((len(sizes), sizes.max()), MISSING)
        self.members[np.arange(sizes.max()) < sizes[:, None]] = np.r_[member, panel]
        self.counts = np.r_[np.ones(len(study.clusters)), study.counts[panel]]
        self.outcomes = self._spread(self.patterns[np.r_[member, panel]], self.members)

    def _spread(self, results: Array, members: Array) -> Array:
        outcomes = np.full((*members.shape, results.shape[1]), MISSING, dtype=np.int8)
        outcomes[members != MISSING] = results
        return outcomes.reshape(len(members), -1)

    @cached_property
    def units(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))

    @property
    def nodes(self) -> Array:
        """A subject says at most a quarter about a logit, where a probit rating says 0.7."""
        return subject_grid(0.6 * self.resolution, self.members.shape[1])

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        members = self.members[unit]
        row = np.nonzero(members != MISSING)[0]
        context = members[members != MISSING]
        results = outcomes.reshape(*members.shape, -1)[members != MISSING]
        first, _, count = collapse(np.c_[row, context, results], np.ones(len(row)))
        return super().tally(results[first], context[first]) | {
            "unit": unit,
            "row": row[first],
            "count": count,
            "inside": ~self.study.outside[context[first]],
            "effect": self.nodes,
        }

    def _parts(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each row's log chance by class, its log odds, the effects, and log P(cluster, effect)."""
        by_class = self.given_class(data, parameters)
        log_odds = parameters["log_odds"][data["context"]]
        shift = parameters["cluster_sd"] * data["effect"]
        log_weight = -(data["effect"] ** 2) / 2
        by_node = by_effect(
            by_class, log_odds, shift, data["inside"], data["count"], data["row"], data["unit"]
        )
        return by_class, log_odds, shift, by_node + log_weight - pt.log(pt.exp(log_weight).sum())

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        return log_sum_exp(self._parts(data, parameters)[3], axis=1)[:, None]

    def describe(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor], shares: Tensor
    ) -> None:
        by_class, log_odds, shift, by_node = self._parts(data, parameters)
        effect = pm.Deterministic(
            "effect_probability", pt.exp(by_node - log_sum_exp(by_node, axis=1)[:, None])
        )
        given = pt.sigmoid((log_odds + by_class[:, 1] - by_class[:, 0])[:, None] + shift)
        pm.Deterministic(
            "class_probability", (effect[data["row"]] * given).sum(axis=1, keepdims=True)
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
    inside: Tensor,
    count: Tensor,
    row: Tensor,
    rows: Tensor,
) -> Tensor:
    """log P(cluster's results | its effect), with shape (cluster, node)."""
    at_nodes = (log_odds[:, None] + shift) * inside[:, None]
    healthy = by_class[:, :1]
    diseased = by_class[:, 1:]
    mixed = (
        healthy
        + pt.softplus(at_nodes + diseased - healthy)
        - pt.softplus(at_nodes) * inside[:, None]
    )
    graph = pt.zeros((rows.shape[0], shift.shape[0]))[row].inc(count[:, None] * mixed)
    return LOOP.stands_for(graph, by_class, log_odds, shift, inside, count, row, rows)


def _forward(
    by_class: Array,
    log_odds: Array,
    shift: Array,
    inside: Array,
    count: Array,
    row: Array,
    rows: Array,
    out: Array,
    factor: Array,
) -> None:
    for n in range(len(shift)):
        factor[n] = math.exp(shift[n])
        for h in range(len(rows)):
            out[h, n] = 0.0
    for r in range(len(row)):
        peak = max(by_class[r, 0], by_class[r, 1])
        healthy = math.exp(by_class[r, 0] - peak)
        diseased = math.exp(by_class[r, 1] - peak)
        odds = math.exp(min(max(log_odds[r], -200.0), 200.0))
        for n in range(len(shift)):
            odds_at_node = odds * factor[n]
            mixed = (
                (healthy + odds_at_node * diseased) / (1 + odds_at_node)
                if inside[r]
                else healthy + diseased
            )
            out[row[r], n] += count[r] * (peak + math.log(mixed))


def _backward(
    by_class: Array,
    log_odds: Array,
    shift: Array,
    inside: Array,
    count: Array,
    row: Array,
    rows: Array,
    out: Array,
    factor: Array,
    slope: Array,
    to_class: Array,
    to_odds: Array,
    to_shift: Array,
) -> None:
    for r in range(len(row)):
        odds = math.exp(min(max(log_odds[r], -200.0), 200.0))
        ratio = math.exp(min(by_class[r, 1] - by_class[r, 0], 300.0))
        total = 0.0
        diseased = 0.0
        expected = 0.0
        for n in range(len(shift)):
            odds_at_node = odds * factor[n]
            size = count[r] * slope[row[r], n]
            after = size * odds_at_node * ratio / (1 + odds_at_node * ratio)
            before = size * odds_at_node / (1 + odds_at_node)
            total = total + size
            diseased = diseased + after
            expected = expected + before
            to_shift[n] += inside[r] * (after - before)
        to_class[r, 0] += total - diseased
        to_class[r, 1] += diseased
        to_odds[r] += inside[r] * (diseased - expected)


LOOP = Loop(
    forward=_forward,
    backward=_backward,
    shapes=lambda by_class, log_odds, shift, inside, count, row, rows: [(rows[0], shift[0]), shift],
    arrays=("f2", "f1", "f1", "f1", "f1", "i1", "i1", "f2", "f1"),
    inputs=7,
    varying=3,
)
