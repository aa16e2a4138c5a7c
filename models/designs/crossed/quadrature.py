"""The sum over a subject's effect, as a graph for PyMC and as a quicker loop for the tape."""

import math

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtr

from ....studies.study import Array
from ...inference.integration import log_sum_exp, normal_cdf
from ...inference.loops import Loop
from ...tensors import Tensor

# Just above the rounding error of a difference of two probabilities.
LEAST_CHANCE = 1e-14
# Sixteen such chances still have a product that a float can hold.
BLOCK = 16
LIMIT = 9
PIECES_PER_UNIT = 64


def _cubic_pieces() -> Array:
    """Hermite's cubic for Phi on each short piece: good to 1e-10, and far quicker than erfc."""
    knots = np.linspace(-LIMIT, LIMIT, 2 * LIMIT * PIECES_PER_UNIT + 1)
    rise = np.diff(ndtr(knots))
    slope = np.exp(-(knots**2) / 2) / np.sqrt(2 * np.pi) / PIECES_PER_UNIT
    left = slope[:-1]
    right = slope[1:]
    return np.column_stack(
        [ndtr(knots[:-1]), left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )


CUBICS = _cubic_pieces()


def given_class(
    edge: Tensor,
    sigma: Tensor,
    weight: Tensor,
    node: Tensor,
    row: Tensor,
    cells: Tensor,
    rows: Tensor,
) -> Tensor:
    """log P(row's ratings | class) by the trapezoid rule, with shape (row, class).

    edge: (context, cutpoint, class). Each rating has a `row` and a cell, which is
    context * categories + category. `rows` is an array as long as the rows are many.
    """
    below = normal_cdf(edge[..., None] + sigma[:, None] * node)
    ends = pt.zeros_like(below[:, :1])
    chance = pt.diff(pt.concatenate([ends, below, ends + 1], axis=1), axis=1) + LEAST_CHANCE
    log_cell = pt.log(chance).reshape((-1, sigma.shape[0], node.shape[0]))
    by_node = pt.zeros((rows.shape[0], sigma.shape[0], node.shape[0]))[row].inc(log_cell[cells])
    graph = log_sum_exp(by_node + pt.log(weight), axis=2)
    return LOOP.stands_for(graph, edge, sigma, weight, node, row, cells, rows)


def _shapes(
    edge: Tensor,
    sigma: Tensor,
    weight: Tensor,
    node: Tensor,
    row: Tensor,
    cells: Tensor,
    rows: Tensor,
) -> list[tuple[int, ...]]:
    """The result, then notes whose last axis runs over classes and, within each, over nodes."""
    contexts, cuts, classes = edge
    width = edge[2] * node[0]
    return [
        (rows[0], classes),
        (contexts * (cuts + 1), width),
        (contexts * cuts, width),
        (rows[0], width),
    ]


def _forward(
    edge: Array,
    sigma: Array,
    weight: Array,
    node: Array,
    row_of: Array,
    cells: Array,
    rows: Array,
    logs: Array,
    chance: Array,
    density: Array,
    posterior: Array,
) -> None:
    contexts, cuts, classes = edge.shape
    nodes = len(node)
    for context in range(contexts):
        last = chance[context * (cuts + 1) + cuts]
        for m in range(len(last)):
            last[m] = 0.0  # It holds the chance of the categories so far.
        for k in range(cuts):
            probability = chance[context * (cuts + 1) + k]
            slope = density[context * cuts + k]
            for d in range(classes):
                centre = (edge[context, k, d] + LIMIT) * PIECES_PER_UNIT
                scale = sigma[d] * PIECES_PER_UNIT
                for n in range(nodes):
                    at, m = centre + scale * node[n], np.uint64(d * nodes + n)  # type: ignore[assignment]
                    at = min(at if at > 0 else 0.0, 2 * LIMIT * PIECES_PER_UNIT - 1e-6)
                    piece = np.uint64(at)
                    t = at - piece
                    linear = CUBICS[piece, 1]
                    square = CUBICS[piece, 2]
                    cube = CUBICS[piece, 3]
                    below = CUBICS[piece, 0] + t * (linear + t * (square + t * cube))
                    slope[m] = PIECES_PER_UNIT * (linear + t * (2 * square + 3 * t * cube))
                    probability[m] = abs(below - last[m]) + LEAST_CHANCE
                    last[m] = below
        for m in range(len(last)):
            last[m] = abs(1 - last[m]) + LEAST_CHANCE

    rating = 0
    for row in range(len(rows)):
        product = posterior[row]
        for d in range(classes):
            logs[row, d] = 0.0
            for n in range(nodes):
                product[np.uint64(d * nodes + n)] = weight[n]
        more = True
        while more:
            for _ in range(BLOCK):
                if rating < len(cells) and row_of[rating] == row:
                    factor = chance[cells[rating]]
                    rating = rating + 1
                    for m in range(len(product)):
                        product[m] *= factor[m]
            more = rating < len(cells) and row_of[rating] == row
            for d in range(classes):
                part = product[d * nodes : (d + 1) * nodes]
                total = 0.0
                for n in range(len(part)):
                    total += part[n]
                logs[row, d] += math.log(total)
                inverse = 1 / total
                for n in range(len(part)):
                    part[n] = part[n] * inverse + 1e-60  # Subnormal numbers would be slow.


def _backward(
    edge: Array,
    sigma: Array,
    weight: Array,
    node: Array,
    row_of: Array,
    cells: Array,
    rows: Array,
    logs: Array,
    chance: Array,
    normal_density: Array,
    posterior: Array,
    slope: Array,
    by_edge: Array,
    by_sigma: Array,
    by_weight: Array,
) -> None:
    contexts, cuts, classes = edge.shape
    nodes = len(node)
    pull = np.zeros(chance.shape)
    for row in range(len(rows)):
        for d in range(classes):
            size = slope[row, d] if abs(slope[row, d]) > 1e-60 else 0.0
            part = posterior[row, d * nodes :]
            for n in range(nodes):
                part[n] *= size
                by_weight[n] += part[n] / weight[n]
    for rating in range(len(cells)):
        target = pull[cells[rating]]
        of_row = posterior[row_of[rating]]
        for m in range(len(of_row)):
            target[m] += of_row[m]
    for cell in range(len(pull)):
        for m in range(pull.shape[1]):
            pull[cell, m] /= chance[cell, m]
    for context in range(contexts):
        for k in range(cuts):
            for d in range(classes):
                cell = context * (cuts + 1) + k
                start = d * nodes
                plain = 0.0
                scaled = 0.0
                density = normal_density[context * cuts + k, start:]
                lower = pull[cell, start:]
                upper = pull[cell + 1, start:]
                for n in range(nodes):
                    term = density[n] * (lower[n] - upper[n])
                    plain = plain + term
                    scaled = scaled + term * node[n]
                by_edge[context, k, d] += plain
                by_sigma[d] += scaled


LOOP = Loop(
    forward=_forward,
    backward=_backward,
    shapes=_shapes,
    arrays=("f3", "f1", "f1", "f1", "i1", "i1", "i1", "f2", "f2", "f2", "f2"),
    inputs=7,
    varying=3,
)
