"""`kernels.evaluate` in plain NumPy, which is what `compiled=False` runs.

A node is one class with one value of the subject effect. The variables are each class's block
(cutpoints, sigma, tau, coefficients), then the parameters of the nodes' weights, then the raters.
"""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from ....studies.study import Array
from ...papers.xie_2013 import p_rating, probit_limits
from .kernels import Nodes, Ratings


def evaluate(
    data: Ratings, nodes: Nodes, effects: Array, with_score: int, with_hessian: int
) -> tuple[Array, Array, Array, Array]:
    """The log-likelihood at each row of `effects` (draw, rater), and the first few's derivatives.

    Returns
    -------
    values : (draw,)
    at_node : (with_score, node)
        How many subjects are expected there.
    scores : (with_score, variable)
    hessians : (with_hessian, variable, variable)
        They leave out the second derivatives of the nodes' log weights.
    """
    classes, width = nodes.blocks.shape
    cuts = width - 2 - data.covariates.shape[1]
    cutpoints, sigma, tau, slopes = np.split(nodes.blocks, [cuts, cuts + 1, cuts + 2], axis=1)
    parameters = {"cutpoints": cutpoints, "sigma": sigma[:, 0], "tau": tau[:, 0]}
    parameters["coefficients"] = slopes
    d = np.repeat(np.arange(classes), np.diff(nodes.first))
    ratings = sparse.csr_array((np.ones(len(data.cells)), data.cells, data.offsets)).toarray()
    log_prior = np.log((nodes.weight * data.p_calls[:, d]).clip(1e-300))  # (pattern, node)
    raters = effects.shape[1]
    of_weights = np.pad(nodes.weight_slopes, ((0, 0), (nodes.blocks.size, raters)))
    size = of_weights.shape[1]

    values = np.zeros(len(effects))
    at_node = np.zeros((with_score, len(d)))
    scores = np.zeros((with_score, size))
    hessians = np.zeros((with_hessian, size, size))
    for draw, c in enumerate(effects):
        missing = d[:, None], nodes.value[:, None], c[data.rater]
        below, above = probit_limits(parameters, data.category, data.covariates, *missing)
        limits = np.clip([below, above], -40, 40)  # The derivatives need them finite.
        chance = p_rating(*limits)  # (node, cell)
        log_joint = log_prior + ratings @ np.log(chance).T
        by_pattern = logsumexp(log_joint, axis=1)
        values[draw] = data.counts @ by_pattern
        if draw >= with_score:
            continue

        # Fisher's identity: the score is the posterior mean of the complete-data score.
        posterior = np.exp(log_joint - by_pattern[:, None])
        subjects = data.counts[:, None] * posterior
        at_node[draw] = subjects.sum(axis=0)
        at_cell = subjects.T @ ratings
        jacobian = _jacobian(data, nodes, d, c)
        by_limit = np.exp(-(limits**2) / 2) / (np.sqrt(2 * np.pi) * chance) * [[[-1]], [[1]]]
        by_cell = np.einsum("snc,sncv->ncv", by_limit, jacobian)
        scores[draw] = np.tensordot(at_cell, by_cell, 2) + at_node[draw] @ of_weights
        if draw >= with_hessian:
            continue

        # Louis's identity: the complete data's Hessian, plus the variance of their score.
        hessian = _sum_of_squares(-limits * by_limit * at_cell, jacobian)
        hessian -= _sum_of_squares(at_cell, by_cell)
        product = np.zeros((size, size))  # The index holds tau times c.
        places = (d * width + cuts + 1)[:, None], size - raters + data.rater
        np.add.at(product, places, at_cell * by_limit.sum(axis=0))
        complete = np.tensordot(ratings, by_cell, (1, 1)) + of_weights  # (pattern, node, variable)
        mean = np.einsum("pn,pnv->pv", posterior, complete)
        variance = _sum_of_squares(subjects, complete - mean[:, None])
        hessians[draw] = hessian + product + product.T + variance
    return values, at_node, scores, hessians


def _jacobian(data: Ratings, nodes: Nodes, d: Array, c: Array) -> Array:
    """That of the lower and the upper probit limit, as (side, node, cell, variable)."""
    classes, width = nodes.blocks.shape
    cuts = width - 2 - data.covariates.shape[1]
    shape = 2, len(d), len(data.rater)
    own = np.zeros((*shape, width))
    own[0, ..., :cuts] = data.category[:, None] - 1 == np.arange(cuts)
    own[1, ..., :cuts] = data.category[:, None] == np.arange(cuts)
    own[..., cuts] = nodes.value[:, None]
    own[..., cuts + 1] = c[data.rater]
    own[..., cuts + 2 :] = data.covariates

    jacobian = np.zeros((*shape, nodes.blocks.size + nodes.weight_slopes.shape[1] + len(c)))
    for state in range(classes):
        jacobian[:, d == state, :, state * width : (state + 1) * width] = own[:, d == state]
    jacobian[..., -len(c) :] = nodes.blocks[d, cuts + 1, None, None] * np.eye(len(c))[data.rater]
    return jacobian


def _sum_of_squares(weights: Array, vectors: Array) -> Array:
    """The sum of `weights` (...) times the outer square of each of `vectors` (..., variable)."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return np.asarray(flat.T * weights.ravel() @ flat)
