"""A compiled twin of the sum in `Clusters.log_joint`, for the tape.

It gives log P(cluster's outcomes | its effect) as `out` (cluster, node), from:

by_class : (sort, class)
    log P(outcomes | class).
log_odds, inside : (sort,)
shift : (node,)
sort, count, row : (entry,)
    Cluster `row` has `count` subjects of that `sort`. The sorts ascend.
"""

import math

from ...studies.study import Array
from ..inference.loops import Loop


def _forward(
    by_class: Array,
    log_odds: Array,
    shift: Array,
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
            out[h, n] = 0.0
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
    arrays=("f2", "f1", "f1", "f1", "i1", "f1", "i1", "i1", "f2", "f1", "f1"),
    inputs=8,
    varying=3,
)
