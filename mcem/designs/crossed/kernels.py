"""The likelihood given the rater effects, with each subject's class and effect summed out.

A node is one class with one value of the subject effect. Derivatives run over each class's block
(cutpoints, sigma, tau, coefficients), then the parameters of the nodes' weights, then the raters.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ....studies.study import Array
from ...engine.compiled import also_in_kernels, kernel

REACH, STEPS_PER_UNIT = 11, 128
_GRID = np.arange(-REACH * STEPS_PER_UNIT, REACH * STEPS_PER_UNIT + 1) / STEPS_PER_UNIT
NORMAL_TABLE = np.column_stack([ndtr(_GRID), np.exp(-(_GRID**2) / 2) / np.sqrt(2 * np.pi)])
# Eight ratings this improbable still have a product that a float can hold.
LEAST_PROBABILITY, RESCALE_EVERY = 1e-25, 8
NEGLIGIBLE = 1e-7


class Ratings(NamedTuple):
    """The arrays of `Crossed`, with P(experts' calls | class) as `prior` (pattern, class)."""

    rater: Array
    category: Array
    covariates: Array
    offsets: Array
    cells: Array
    counts: Array
    prior: Array


class Nodes(NamedTuple):
    """Class d has the parameters blocks[d] and the nodes first[d]:first[d + 1]."""

    blocks: Array
    first: Array
    value: Array
    weight: Array
    # (node, parameter): the derivatives of log weight.
    weight_slopes: Array


@also_in_kernels
def _normal(z: float) -> tuple[float, float]:
    """Phi and its density from a table, good to 1e-11, at a fifth of the cost of erfc and exp."""
    z = min(max(z, -REACH), REACH)
    place = np.uint64((z + REACH) * STEPS_PER_UNIT + 0.5)
    near = place / STEPS_PER_UNIT - REACH
    step, density = z - near, NORMAL_TABLE[place, 1]
    linear, square = near * step, (near * near - 1) * step * step
    area = NORMAL_TABLE[place, 0] + density * step * (1 - linear / 2 + square / 6)
    return area, density * (1 - linear + square / 2)


@kernel
def _cell_terms(data: Ratings, nodes: Nodes, effects: Array, terms: Array) -> None:
    """Fill terms (5, cell, node): P(cell), its two probit limits, and its slope in each."""
    cuts = nodes.blocks.shape[1] - 2 - data.covariates.shape[1]
    for cell in range(len(data.rater)):
        k = data.category[cell]
        for d in range(len(nodes.blocks)):
            block = nodes.blocks[d]
            shift = block[cuts + 1] * effects[data.rater[cell]]
            for x in range(data.covariates.shape[1]):
                shift += block[cuts + 2 + x] * data.covariates[cell, x]
            top = block[k] + shift if k < cuts else 1e3
            bottom = block[k - 1] + shift if k > 0 else -1e3
            for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
                high = top + block[cuts] * nodes.value[n]
                low = bottom + block[cuts] * nodes.value[n]
                side = -1.0 if high + low > 0 else 1.0  # Subtract in the tail that is exact.
                above, at_high = _normal(side * high) if k < cuts else (0.0, 0.0)
                below, at_low = _normal(side * low) if k > 0 else (0.0, 0.0)
                terms[0, cell, n] = abs(above - below) + LEAST_PROBABILITY
                if k == cuts and side > 0:
                    terms[0, cell, n] = 1 - below
                elif k == 0 and side < 0:
                    terms[0, cell, n] = 1 - above
                terms[1, cell, n], terms[2, cell, n] = high, low
                terms[3, cell, n], terms[4, cell, n] = at_high, -at_low


@also_in_kernels
def _posterior(data: Ratings, nodes: Nodes, chance: Array, pattern: int, joint: Array) -> float:
    """Fill `joint` with P(node | the pattern's ratings), and return their log-likelihood."""
    for d in range(len(nodes.blocks)):
        for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
            joint[n] = nodes.weight[n] * data.prior[pattern, d]
    log_scale, entry, last = 0.0, data.offsets[pattern], data.offsets[pattern + 1]
    while True:
        stop = min(entry + RESCALE_EVERY, last)
        for rating in range(entry, stop):
            cell = data.cells[rating]
            for m in range(len(joint)):
                joint[m] *= chance[cell, m]
        total = 1e-300
        for m in range(len(joint)):
            total += joint[m]
        log_scale += math.log(total)
        inverse = 1 / total
        for m in range(len(joint)):
            joint[m] = joint[m] * inverse + 1e-100  # Subnormal numbers would be slow.
        entry = stop
        if entry == last:
            return log_scale


@kernel
def evaluate(
    data: Ratings, nodes: Nodes, effects: Array, scored: int, curved: int
) -> tuple[Array, Array, Array, Array]:
    """For each row of `effects`, the log-likelihood and the subjects expected at each node.

    The first `scored` rows also get the score, and the first `curved` the Hessian, which leaves
    out the second derivatives of the nodes' log weights.
    """
    (draws, raters), count = effects.shape, len(nodes.value)
    size = nodes.blocks.size + nodes.weight_slopes.shape[1] + raters
    values, at_node = np.zeros(draws), np.zeros((scored, count))
    scores, hessians = np.zeros((scored, size)), np.zeros((curved, size, size))
    terms, joint = np.empty((5, len(data.rater), count)), np.empty(count)
    at_cell, chance = np.empty((len(data.rater), count)), terms[0]
    index, local = np.empty((2, size), dtype=np.int64), np.empty((size + 3, size))
    for draw in range(draws):
        _cell_terms(data, nodes, effects[draw], terms)
        for cell in range(len(chance) if draw < scored else 0):
            for n in range(count):
                at_cell[cell, n], inverse = 0.0, 1 / chance[cell, n]
                terms[3, cell, n] *= inverse
                terms[4, cell, n] *= inverse
        for pattern in range(len(data.counts)):
            subjects = data.counts[pattern]
            values[draw] += subjects * _posterior(data, nodes, chance, pattern, joint)
            if draw >= scored:
                continue
            for n in range(count):
                at_node[draw, n] += subjects * joint[n]
            for entry in range(data.offsets[pattern], data.offsets[pattern + 1]):
                cell = data.cells[entry]
                for n in range(count):
                    at_cell[cell, n] += subjects * joint[n]
            if draw < curved:
                _add_missing(
                    data, nodes, effects[draw], terms, pattern, joint, hessians[draw], index, local
                )
        if draw < scored:
            _add_score(data, nodes, effects[draw], terms, at_cell, at_node[draw], scores[draw])
        if draw < curved:
            _add_complete(data, nodes, effects[draw], terms, at_cell, hessians[draw])
    return values, at_node, scores, hessians


@kernel
def _add_score(
    data: Ratings,
    nodes: Nodes,
    effects: Array,
    terms: Array,
    at_cell: Array,
    at_node: Array,
    score: Array,
) -> None:
    classes, width = nodes.blocks.shape
    cuts, first_rater = width - 2 - data.covariates.shape[1], len(score) - len(effects)
    for cell in range(len(at_cell)):
        k, rater = data.category[cell], data.rater[cell]
        for d in range(classes):
            high, low, by_sigma, own = 0.0, 0.0, 0.0, d * width
            for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
                high += at_cell[cell, n] * terms[3, cell, n]
                low += at_cell[cell, n] * terms[4, cell, n]
                by_sigma += (
                    at_cell[cell, n] * (terms[3, cell, n] + terms[4, cell, n]) * nodes.value[n]
                )
            score[own + k] += high  # At the ends of the scale these add 0.
            score[own + max(k - 1, 0)] += low
            score[own + cuts] += by_sigma
            score[own + cuts + 1] += (high + low) * effects[rater]
            for x in range(data.covariates.shape[1]):
                score[own + cuts + 2 + x] += (high + low) * data.covariates[cell, x]
            score[first_rater + rater] += (high + low) * nodes.blocks[d, cuts + 1]
    for n in range(len(at_node)):
        for r in range(nodes.weight_slopes.shape[1]):
            score[nodes.blocks.size + r] += at_node[n] * nodes.weight_slopes[n, r]


@kernel
def _add_complete(
    data: Ratings, nodes: Nodes, effects: Array, terms: Array, at_cell: Array, hessian: Array
) -> None:
    """The expected curvature, were each subject's node known."""
    classes, width = nodes.blocks.shape
    extra = data.covariates.shape[1]
    cuts, first_rater = width - 2 - extra, len(hessian) - len(effects)
    # Each parameter moves the high limit, the low limit, both, or both in proportion to b.
    moments, place, factor = np.empty((4, 4)), np.empty(5 + extra, np.int64), np.ones(5 + extra)
    for cell in range(len(at_cell)):
        k, rater = data.category[cell], data.rater[cell]
        for d in range(classes):
            hh = hl = ll = hb = lb = bb = slope = 0.0
            for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
                subjects, b = at_cell[cell, n], nodes.value[n]
                high, low = terms[3, cell, n], terms[4, cell, n]
                by_high = -subjects * high * (terms[1, cell, n] + high)
                by_low, mixed = -subjects * low * (terms[2, cell, n] + low), -subjects * high * low
                hh, hl, ll = hh + by_high, hl + mixed, ll + by_low
                hb, lb = hb + (by_high + mixed) * b, lb + (by_low + mixed) * b
                bb += (by_high + 2 * mixed + by_low) * b * b
                slope += subjects * (high + low)
            moments[0, 0], moments[0, 1], moments[0, 2], moments[0, 3] = hh, hl, hb, hh + hl
            moments[1, 1], moments[1, 2], moments[1, 3] = ll, lb, hl + ll
            moments[2, 2], moments[2, 3], moments[3, 3] = bb, hb + lb, hh + 2 * hl + ll
            own = d * width
            place[0], place[1], place[2] = own + k, own + max(k - 1, 0), own + cuts
            place[3], factor[3] = own + cuts + 1, effects[rater]
            place[4], factor[4] = first_rater + rater, nodes.blocks[d, cuts + 1]
            for x in range(extra):
                place[5 + x], factor[5 + x] = own + cuts + 2 + x, data.covariates[cell, x]
            for i in range(len(place)):
                for j in range(len(place)):
                    moment = moments[min(i, j, 3), min(max(i, j), 3)]
                    hessian[place[i], place[j]] += moment * factor[i] * factor[j]
            hessian[place[3], place[4]] += slope
            hessian[place[4], place[3]] += slope


@kernel
def _add_missing(
    data: Ratings,
    nodes: Nodes,
    effects: Array,
    terms: Array,
    pattern: int,
    joint: Array,
    hessian: Array,
    index: Array,
    local: Array,
) -> None:
    """The variance of one pattern's score over its nodes. `index` and `local` are scratch space."""
    classes, width = nodes.blocks.shape
    extra, shared = data.covariates.shape[1], nodes.weight_slopes.shape[1]
    cuts, size = width - 2 - extra, len(hessian)
    place, slot, score, mean = index[0], index[1], local[size], local[size + 1]
    used, subjects = width + shared, data.counts[pattern]
    for r in range(shared):
        place[width + r] = nodes.blocks.size + r
    for entry in range(data.offsets[pattern], data.offsets[pattern + 1]):
        rater = data.rater[data.cells[entry]]  # A pattern's cells are sorted by rater.
        if used == width + shared or place[used - 1] != size - len(effects) + rater:
            place[used], slot[rater] = size - len(effects) + rater, used
            used += 1
    mean[:] = 0
    for d in range(classes):
        active = False
        for n in range(nodes.first[d], nodes.first[d + 1]):
            if joint[n] < NEGLIGIBLE:
                continue
            if not active:
                active = True
                local[:used, :used] = 0
                for i in range(width):
                    place[i] = d * width + i
            score[:used] = 0
            for entry in range(data.offsets[pattern], data.offsets[pattern + 1]):
                cell = data.cells[entry]
                k, rater = data.category[cell], data.rater[cell]
                slope = terms[3, cell, n] + terms[4, cell, n]
                score[k] += terms[3, cell, n]
                score[max(k - 1, 0)] += terms[4, cell, n]
                score[cuts] += slope * nodes.value[n]
                score[cuts + 1] += slope * effects[rater]
                for x in range(extra):
                    score[cuts + 2 + x] += slope * data.covariates[cell, x]
                score[slot[rater]] += slope * nodes.blocks[d, cuts + 1]
            for r in range(shared):
                score[width + r] = nodes.weight_slopes[n, r]
            for i in range(used):
                weighted = joint[n] * score[i]
                mean[place[i]] += weighted
                for j in range(used):
                    local[i, j] += weighted * score[j]
        for i in range(used if active else 0):
            for j in range(used):
                hessian[place[i], place[j]] += subjects * local[i, j]
    for i in range(size):
        if mean[i] != 0:
            weighted = subjects * mean[i]
            for j in range(size):
                hessian[i, j] -= weighted * mean[j]


@kernel
def class_probabilities(data: Ratings, nodes: Nodes, effects: Array, weights: Array) -> Array:
    """P(class | all ratings) for each pattern, averaged over weighted draws."""
    terms, joint = np.empty((5, len(data.rater), len(nodes.value))), np.empty(len(nodes.value))
    totals = np.zeros(data.prior.shape)
    for draw in range(len(effects)):
        _cell_terms(data, nodes, effects[draw], terms)
        for pattern in range(len(totals)):
            _posterior(data, nodes, terms[0], pattern, joint)
            for d in range(len(nodes.blocks)):
                for n in range(nodes.first[d], nodes.first[d + 1]):
                    totals[pattern, d] += weights[draw] * joint[n]
    return totals
