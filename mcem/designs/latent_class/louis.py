"""The score and the observed information of `levels`, by Louis's formula at each level.

Three things are missing: the class, the cluster's effect and the site's. The observed information
is that of the complete data, less the variance of the score over each of the three in turn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.newton import Expansion
from . import sites
from .extensions import Evaluation, Units
from .levels import LEAST_CHANCE, Integrated, Levels, summed
from .site_kernel import COVARIATES, EFFECTS, compiled_by_subject


class Predictor(NamedTuple):
    """Something through which theta moves the complete-data log-likelihood of each sort.

    Attributes
    ----------
    directions : (sort, term, parameter)
    multipliers : (sort, term, site's node, cluster's node), or what broadcasts to that
        Its gradient in theta is the sum over the terms of multiplier × direction.
    score, information : one for each class, (sort, site's node, cluster's node) or less
        The first two derivatives in it, the second with its sign changed.
    """

    directions: Array
    multipliers: Array
    score: tuple[Any, Any]
    information: tuple[Any, Any]


def _predictors(theta: Array, data: Levels, at: Integrated) -> list[Predictor]:
    """The log odds of prevalence, and the logit of each accuracy that varies."""
    layout = data.layout
    study = layout.study
    identity = np.eye(len(theta))
    sorts = len(data.first)
    found = []
    if not study.beta_clusters:  # Under a beta, theta moves only the weights of the nodes.
        directions = np.zeros((sorts, 1 + bool(study.clusters), len(theta)))
        directions[:, 0, layout.coefficients] = study.basis[data.first]
        directions[:, 1:] = identity[-1]
        multipliers = at.prior.nodes ** np.arange(directions.shape[1])[:, None, None]
        score, information = (tuple(part[:, :, None]) for part in at.shares[1:])
        found.append(Predictor(directions, multipliers[None], score, information))
    if not study.sites:
        return found

    loading = sites.loadings(theta, layout)
    by_sd, by_angle = (
        (slope @ at.proposal.z)[data.site] for slope in (loading.by_sd, loading.by_angle)
    )
    for n, sd in enumerate(layout.extras["site_sd"]):
        of_sensitivity = n % 2 == 0
        accuracy = at.given.accuracy[:, n, :, None]
        results = data.results[:, n, None, None]
        residual = data.right[:, n, None, None] - results * accuracy
        weight = results * accuracy * (1 - accuracy)
        terms = 2 if of_sensitivity else 3
        directions = np.empty((sorts, 3, len(theta)))
        directions[:, 0] = data.directions[:, n]
        directions[:, 1:] = identity[[sd, layout.extras["site_correlation"][n // 2]]]
        multipliers = np.stack([np.ones_like(by_sd[:, n]), by_sd[:, n], by_angle[:, n]], axis=1)
        score, information = ((0, x) if of_sensitivity else (x, 0) for x in (residual, weight))
        found.append(
            Predictor(directions[:, :terms], multipliers[:, :terms, :, None], score, information)
        )
    return found


def _quadratic(values: Array, weights: Array, directions: Array) -> Array:
    """The weighted sum of g g', where g is `values` (sort, term, node) along their directions."""
    local = (values * weights.reshape(len(values), 1, -1)) @ values.transpose(0, 2, 1)
    size = directions.shape[-1]
    return np.asarray(directions.reshape(-1, size).T @ (local @ directions).reshape(-1, size))


def _mean_and_variance(scores: Array, posterior: Array, weights: Array) -> tuple[Array, Array]:
    """The mean of `scores` (..., node, parameter), and their variances, summed with `weights`."""
    mean = posterior[..., None, :] @ scores
    centred = (scores - mean) * np.sqrt(weights[..., None] * posterior)[..., None]
    centred = centred.reshape(-1, scores.shape[-1])
    return mean[..., 0, :], centred.T @ centred


class BySubject(NamedTuple):
    """The derivatives given every effect, with each subject's class summed out.

    Attributes
    ----------
    scores : (cluster, site's node, cluster's node, parameter)
    information : (parameter, parameter)
        Averaged over the effects' posterior.
    class_scores : -> (sort, class, parameter)
        One subject's score at the first node, were its class known.
    """

    scores: Array
    information: Array
    class_scores: Callable[[], Array] = lambda: np.empty(0)


def _p_class(at: Integrated) -> Array:
    """(class, sort, site's node, cluster's node)."""
    return np.asarray(at.given.joint / (at.given.joint.sum(axis=0) + LEAST_CHANCE))


def by_subject(theta: Array, data: Levels, at: Integrated, p_nodes: Array) -> BySubject:
    """The complete data's information, less the variance of the score over the class.

    Parameters
    ----------
    p_nodes : (cluster, site's node, cluster's node)
        The joint posterior of a cluster's effect and its site's.
    """
    p_class = _p_class(at)
    in_class = summed(data.members.T, p_nodes) * p_class
    sorts, *nodes = shape = p_class.shape[1:]
    information = at.steady.information(in_class.sum(axis=(2, 3)))
    predictors = _predictors(theta, data, at)
    directions = np.concatenate([at.steady.scores, *(p.directions for p in predictors)], axis=1)

    # A subject's score along each of the directions, were its class known.
    by_class = np.zeros((2, sorts, directions.shape[1], *nodes))
    by_class[0, :, 0] = by_class[1, :, 1] = 1
    term = 2
    for predictor in predictors:
        terms = predictor.directions.shape[1]
        multipliers = np.broadcast_to(predictor.multipliers, (sorts, terms, *nodes))
        weights = np.zeros(shape)
        for state in (0, 1):
            if isinstance(score := predictor.score[state], np.ndarray):
                by_class[state, :, term : term + terms] = score[:, None] * multipliers
                weights += in_class[state] * predictor.information[state]
        flat = multipliers.reshape(sorts, terms, -1)
        information += _quadratic(flat, weights, predictor.directions)
        term += terms

    by_class = by_class.reshape(2, sorts, term, -1)
    information -= _quadratic(by_class[1] - by_class[0], in_class[0] * p_class[1], directions)
    healthy, diseased = p_class.reshape(2, sorts, 1, -1)
    mean = healthy * by_class[0] + diseased * by_class[1]
    scores = (mean.transpose(0, 2, 1) @ directions).reshape(*shape, -1)
    return BySubject(
        summed(data.members, scores),
        information,
        lambda: by_class[..., 0].transpose(1, 0, 2) @ directions,
    )


def by_subject_quickly(theta: Array, data: Levels, at: Integrated, p_nodes: Array) -> BySubject:
    """The same by the compiled twin, where there is one."""
    layout = data.layout
    study = layout.study
    if study.clusters or not study.sites:
        return by_subject(theta, data, at, p_nodes)
    sorts, effects = data.right.shape
    directions = np.zeros((sorts, EFFECTS + 3 * effects, len(theta)))
    directions[:, :COVARIATES] = at.steady.scores
    directions[:, COVARIATES, layout.coefficients] = study.basis[data.first]
    directions[:, EFFECTS::3] = data.directions
    medians = EFFECTS + 3 * np.arange(effects)
    directions[:, medians + 1, layout.extras["site_sd"]] = 1
    directions[:, medians[1::2] + 2, layout.extras["site_correlation"]] = 1
    loading = sites.loadings(theta, layout)
    slopes = np.ones((len(at.p_site), effects, 3, at.p_site.shape[1]))
    slopes[:, :, 1] = loading.by_sd @ at.proposal.z
    slopes[:, :, 2] = loading.by_angle @ at.proposal.z
    arrays = (
        *(data.site, np.bincount(data.sort, study.counts), directions, at.given.joint[..., 0]),
        *(at.shares.score[..., 0], at.shares.information[..., 0], data.right, data.results),
        *(at.given.accuracy, slopes, at.p_site),
    )
    scores, information, in_class = compiled_by_subject(*map(np.ascontiguousarray, arrays))
    return BySubject(
        scores.transpose(0, 2, 1)[:, :, None], information + at.steady.information(in_class)
    )


def evaluate(
    theta: Array,
    data: Levels,
    at: Integrated,
    by_subject: Callable[..., BySubject] = by_subject_quickly,
) -> Evaluation:
    """The score and the observed information, with what the E-step needs."""
    layout = data.layout
    study = layout.study
    p_effect = at.given.p_effect
    p_site_of_cluster = data.within.T @ at.p_site
    p_nodes = p_site_of_cluster[..., None] * p_effect
    node_scores, information, class_scores = by_subject(theta, data, at, p_nodes)

    cluster_scores = site_scores = node_scores[:, :, 0]
    if study.clusters:
        node_scores += at.prior.scores[:, None]
        cluster_scores, variance = _mean_and_variance(node_scores, p_effect, p_site_of_cluster)
        information += at.prior.information(p_nodes.sum(axis=1)) - variance
        site_scores = summed(data.within, cluster_scores)
    by_site, variance = _mean_and_variance(site_scores, at.p_site, np.ones(len(site_scores)))
    score = by_site.sum(axis=0)
    if study.sites:
        information -= variance + sites.curvature(theta, layout, score)

    def by_pattern() -> Array:
        p_class = _p_class(at)[:, data.sort]
        return np.asarray(np.einsum("iqn,diqn->id", p_nodes[data.cluster], p_class))

    def of_clusters() -> Units:
        posterior = p_nodes.sum(axis=1)
        elsewhere = summed(data.within.T, site_scores) - cluster_scores
        scores = np.einsum("hqn,hqnp->hnp", p_nodes, node_scores + elsewhere[:, :, None])
        real = slice(len(study.clusters))
        return Units(
            at.prior.nodes, posterior[real], (scores / posterior.clip(1e-300)[..., None])[real]
        )

    # The E-step draws what is missing at the highest level.
    expansion = Expansion(at.log_likelihood, score, information)
    if study.sites:
        of_sites = Units(at.proposal.z, at.p_site, site_scores)
        once = np.ones(len(by_site))
        return Evaluation(
            expansion,
            by_pattern,
            once,
            at.p_site,
            lambda: site_scores,
            of_clusters,
            lambda: of_sites,
        )
    if study.clusters:
        once = np.ones(len(p_effect))
        return Evaluation(
            expansion, by_pattern, once, p_effect[:, 0], lambda: node_scores[:, 0], of_clusters
        )
    return Evaluation(
        expansion, by_pattern, study.counts, by_pattern(), lambda: class_scores()[data.sort]
    )
