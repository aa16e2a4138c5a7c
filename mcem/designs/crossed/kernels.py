"""The compiled likelihood given the rater effects, with each subject's class and effect summed out.

A node is one class with one value of the subject effect. Derivatives run over each class's block
(cutpoints, sigma, tau, coefficients), then the parameters of the nodes' weights, then the raters.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ....studies.study import Array
from ...engine.compiled import inlined_in_kernels, kernel

Z_LIMIT = 11
STEPS_PER_UNIT = 128
_GRID = np.arange(-Z_LIMIT * STEPS_PER_UNIT, Z_LIMIT * STEPS_PER_UNIT + 1) / STEPS_PER_UNIT
NORMAL_TABLE = np.column_stack([ndtr(_GRID), np.exp(-(_GRID**2) / 2) / np.sqrt(2 * np.pi)])
# Eight ratings this improbable still have a product that a float can hold.
LEAST_PROBABILITY = 1e-25
RESCALE_EVERY = 8
NEGLIGIBLE = 1e-7


class Ratings(NamedTuple):
    """The arrays of `Crossed`, with P(experts' calls | class) as `p_calls` (pattern, class)."""

    rater: Array
    category: Array
    covariates: Array
    offsets: Array
    cells: Array
    counts: Array
    p_calls: Array


class Nodes(NamedTuple):
    """Class d has the parameters blocks[d] and the nodes first[d]:first[d + 1]."""

    blocks: Array
    first: Array
    value: Array
    weight: Array
    # (node, parameter): the derivatives of log weight.
    weight_slopes: Array


@inlined_in_kernels
def _normal(z: float) -> tuple[float, float]:
    """Phi and its density from a table, good to 1e-11, at a fifth of the cost of erfc and exp."""
    z = min(max(z, -Z_LIMIT), Z_LIMIT)
    position = np.uint64((z + Z_LIMIT) * STEPS_PER_UNIT + 0.5)
    near = position / STEPS_PER_UNIT - Z_LIMIT
    step = z - near
    density = NORMAL_TABLE[position, 1]
    linear = near * step
    square = (near * near - 1) * step * step
    area = NORMAL_TABLE[position, 0] + density * step * (1 - linear / 2 + square / 6)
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
                terms[1, cell, n] = high
                terms[2, cell, n] = low
                terms[3, cell, n] = at_high
                terms[4, cell, n] = -at_low


@inlined_in_kernels
def _posterior(data: Ratings, nodes: Nodes, chance: Array, pattern: int, joint: Array) -> float:
    """Fill `joint` with P(node | the pattern's ratings), and return their log-likelihood."""
    for d in range(len(nodes.blocks)):
        for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
            joint[n] = nodes.weight[n] * data.p_calls[pattern, d]
    log_scale = 0.0
    entry = data.offsets[pattern]
    last = data.offsets[pattern + 1]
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
    data: Ratings, nodes: Nodes, effects: Array, with_score: int, with_hessian: int
) -> tuple[Array, Array, Array, Array]:
    """For each row of `effects`, the log-likelihood and the subjects expected at each node.

    The first `with_score` rows also get the score, and the first `with_hessian` the Hessian,
    which leaves out the second derivatives of the nodes' log weights.
    """
    draws, raters = effects.shape
    count = len(nodes.value)
    size = nodes.blocks.size + nodes.weight_slopes.shape[1] + raters
    values = np.zeros(draws)
    at_node = np.zeros((with_score, count))
    scores = np.zeros((with_score, size))
    hessians = np.zeros((with_hessian, size, size))
    terms = np.empty((5, len(data.rater), count))
    joint = np.empty(count)
    at_cell = np.empty((len(data.rater), count))
    chance = terms[0]
    index = np.empty((2, size), dtype=np.int64)
    local = np.empty((size + 3, size))
    for draw in range(draws):
        _cell_terms(data, nodes, effects[draw], terms)
        for cell in range(len(chance) if draw < with_score else 0):
            for n in range(count):
                at_cell[cell, n] = 0.0
                inverse = 1 / chance[cell, n]
                terms[3, cell, n] *= inverse
                terms[4, cell, n] *= inverse
        for pattern in range(len(data.counts)):
            subjects = data.counts[pattern]
            values[draw] += subjects * _posterior(data, nodes, chance, pattern, joint)
            if draw >= with_score:
                continue
            for n in range(count):
                at_node[draw, n] += subjects * joint[n]
            for entry in range(data.offsets[pattern], data.offsets[pattern + 1]):
                cell = data.cells[entry]
                for n in range(count):
                    at_cell[cell, n] += subjects * joint[n]
            if draw < with_hessian:
                _add_missing(
                    data, nodes, effects[draw], terms, pattern, joint, hessians[draw], index, local
                )
        if draw < with_score:
            _add_score(data, nodes, effects[draw], terms, at_cell, at_node[draw], scores[draw])
        if draw < with_hessian:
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
    cuts = width - 2 - data.covariates.shape[1]
    first_rater = len(score) - len(effects)
    for cell in range(len(at_cell)):
        k = data.category[cell]
        rater = data.rater[cell]
        for d in range(classes):
            high = 0.0
            low = 0.0
            by_sigma = 0.0
            block = d * width
            for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
                high += at_cell[cell, n] * terms[3, cell, n]
                low += at_cell[cell, n] * terms[4, cell, n]
                by_sigma += (
                    at_cell[cell, n] * (terms[3, cell, n] + terms[4, cell, n]) * nodes.value[n]
                )
            score[block + k] += high  # At the ends of the scale these add 0.
            score[block + max(k - 1, 0)] += low
            score[block + cuts] += by_sigma
            score[block + cuts + 1] += (high + low) * effects[rater]
            for x in range(data.covariates.shape[1]):
                score[block + cuts + 2 + x] += (high + low) * data.covariates[cell, x]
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
    cuts = width - 2 - extra
    first_rater = len(hessian) - len(effects)
    # Each parameter moves the high limit, the low limit, both, or both in proportion to b.
    moments = np.empty((4, 4))
    position = np.empty(5 + extra, np.int64)
    factor = np.ones(5 + extra)
    for cell in range(len(at_cell)):
        k = data.category[cell]
        rater = data.rater[cell]
        for d in range(classes):
            hh = hl = ll = hb = lb = bb = slope = 0.0
            for n in range(np.uint64(nodes.first[d]), np.uint64(nodes.first[d + 1])):
                subjects = at_cell[cell, n]
                b = nodes.value[n]
                high = terms[3, cell, n]
                low = terms[4, cell, n]
                by_high = -subjects * high * (terms[1, cell, n] + high)
                by_low = -subjects * low * (terms[2, cell, n] + low)
                mixed = -subjects * high * low
                hh = hh + by_high
                hl = hl + mixed
                ll = ll + by_low
                hb = hb + (by_high + mixed) * b
                lb = lb + (by_low + mixed) * b
                bb += (by_high + 2 * mixed + by_low) * b * b
                slope += subjects * (high + low)
            moments[0, 0] = hh
            moments[0, 1] = hl
            moments[0, 2] = hb
            moments[0, 3] = hh + hl
            moments[1, 1] = ll
            moments[1, 2] = lb
            moments[1, 3] = hl + ll
            moments[2, 2] = bb
            moments[2, 3] = hb + lb
            moments[3, 3] = hh + 2 * hl + ll
            block = d * width
            position[0] = block + k
            position[1] = block + max(k - 1, 0)
            position[2] = block + cuts
            position[3] = block + cuts + 1
            factor[3] = effects[rater]
            position[4] = first_rater + rater
            factor[4] = nodes.blocks[d, cuts + 1]
            for x in range(extra):
                position[5 + x] = block + cuts + 2 + x
                factor[5 + x] = data.covariates[cell, x]
            for i in range(len(position)):
                for j in range(len(position)):
                    moment = moments[min(i, j, 3), min(max(i, j), 3)]
                    hessian[position[i], position[j]] += moment * factor[i] * factor[j]
            hessian[position[3], position[4]] += slope
            hessian[position[4], position[3]] += slope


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
    extra = data.covariates.shape[1]
    shared = nodes.weight_slopes.shape[1]
    cuts = width - 2 - extra
    size = len(hessian)
    position = index[0]
    slot = index[1]
    score = local[size]
    mean = local[size + 1]
    used = width + shared
    subjects = data.counts[pattern]
    for r in range(shared):
        position[width + r] = nodes.blocks.size + r
    for entry in range(data.offsets[pattern], data.offsets[pattern + 1]):
        rater = data.rater[data.cells[entry]]  # A pattern's cells are sorted by rater.
        if used == width + shared or position[used - 1] != size - len(effects) + rater:
            position[used] = size - len(effects) + rater
            slot[rater] = used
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
                    position[i] = d * width + i
            score[:used] = 0
            for entry in range(data.offsets[pattern], data.offsets[pattern + 1]):
                cell = data.cells[entry]
                k = data.category[cell]
                rater = data.rater[cell]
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
                mean[position[i]] += weighted
                for j in range(used):
                    local[i, j] += weighted * score[j]
        for i in range(used if active else 0):
            for j in range(used):
                hessian[position[i], position[j]] += subjects * local[i, j]
    for i in range(size):
        if mean[i] != 0:
            weighted = subjects * mean[i]
            for j in range(size):
                hessian[i, j] -= weighted * mean[j]


@kernel
def class_probabilities(data: Ratings, nodes: Nodes, effects: Array, weights: Array) -> Array:
    """P(class | all ratings) for each pattern, averaged over weighted draws."""
    terms = np.empty((5, len(data.rater), len(nodes.value)))
    joint = np.empty(len(nodes.value))
    totals = np.zeros(data.p_calls.shape)
    for draw in range(len(effects)):
        _cell_terms(data, nodes, effects[draw], terms)
        for pattern in range(len(totals)):
            _posterior(data, nodes, terms[0], pattern, joint)
            for d in range(len(nodes.blocks)):
                for n in range(nodes.first[d], nodes.first[d + 1]):
                    totals[pattern, d] += weights[draw] * joint[n]
    return totals
