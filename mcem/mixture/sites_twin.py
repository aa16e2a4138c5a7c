"""The compiled twin of the sums over the subjects of each cluster within each site.

The plain code, in `likelihood` and `louis`, makes arrays with an axis for each of rows, the site's
nodes, the cluster's nodes and the parameters. These kernels take one cluster at a time, pass over
the pairs of nodes that its results rule out, and see only the directions in theta that move its
site. So the work grows in proportion to the sites. With no clusters, each site is one cluster,
whose effect has one node.
"""

from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from ..engine.compiled import kernel

# A row's score is a combination of a few directions in theta: its other factors' scores in each
# class, and then up to three for each linear predictor that an effect moves.
HEALTHY, DISEASED, PREDICTORS = range(3)
TERMS = 3
LEAST_CHANCE = 1e-200
# A pair of nodes with less posterior weight than this adds nothing to the derivatives.
NEGLIGIBLE = 1e-11


class Members(NamedTuple):
    """Cluster h has the rows `row[first[h]:first[h + 1]]`, with so many subjects of each.

    Attributes
    ----------
    first : (cluster + 1,)
    row, counts : (entry,)
    site : (cluster,)
    """

    first: Array
    row: Array
    counts: Array
    site: Array


class Chances(NamedTuple):
    """The three factors of P(class, results | effects).

    Attributes
    ----------
    steady : (class, row)
    at_site : (class, row, site's node)
    in_cluster : (class, row, cluster's node)
    """

    steady: Array
    at_site: Array
    in_cluster: Array


class SiteSlopes(NamedTuple):
    """How the varying accuracies depend on theta. They alternate, with a sensitivity first.

    Attributes
    ----------
    right, results : (row, effect)
    accuracy : (row, effect, site's node)
    multipliers : (site, effect, term, site's node)
        The slopes of each logit in its median, its SD and its angle.
    """

    right: Array
    results: Array
    accuracy: Array
    multipliers: Array


class ClusterSlopes(NamedTuple):
    """How the classes' shares, and the weights of the clusters' nodes, depend on theta.

    Attributes
    ----------
    score, information : (class, row, cluster's node)
        Of the log share, in the log odds.
    multipliers : (term, cluster's node)
    of_weights : (cluster, direction, cluster's node)
    """

    score: Array
    information: Array
    multipliers: Array
    of_weights: Array


@kernel
def log_marginals(members: Members, chances: Chances) -> Array:
    """log P(a cluster's results | effects), as (cluster, site's node, cluster's node)."""
    steady, at_site, in_cluster = chances
    totals = np.zeros((len(members.site), at_site.shape[2], in_cluster.shape[2]))
    for h in range(len(totals)):
        for entry in range(members.first[h], members.first[h + 1]):
            r = members.row[entry]
            for q in range(at_site.shape[2]):
                healthy = steady[HEALTHY, r] * at_site[HEALTHY, r, q]
                diseased = steady[DISEASED, r] * at_site[DISEASED, r, q]
                for n in range(in_cluster.shape[2]):
                    marginal = healthy * in_cluster[HEALTHY, r, n]
                    marginal += diseased * in_cluster[DISEASED, r, n]
                    totals[h, q, n] += members.counts[entry] * np.log(marginal + LEAST_CHANCE)
    return totals


@kernel
def _add_products(values: Array, weights: Array, moments: Array, first: int) -> None:
    """Add the weighted products of the rows of `values` to `moments`, from its `first` row on."""
    for a in range(len(values)):
        for b in range(a + 1):
            total = 0.0
            for i in range(len(weights)):
                total += weights[i] * values[a, i] * values[b, i]
            moments[first + a, first + b] += total
            if b != a:
                moments[first + b, first + a] += total


@kernel
def _of_one_row(
    r: int,
    q: Array,
    n: Array,
    subjects: Array,
    chances: Chances,
    sites: SiteSlopes,
    clusters: ClusterSlopes,
    multipliers: Array,
) -> tuple[Array, Array]:
    """Louis's formula over the class of the row `r`, along its own terms.

    Parameters
    ----------
    q, n, subjects : (pair,)
        The site's and the cluster's node of each pair, and how many subjects are expected there.
    multipliers : (predictor, term, pair)

    Returns
    -------
    mean : (term, pair)
        One subject's score. Its first two rows are the classes' posterior chances.
    information : (term, term)
    """
    effects = sites.right.shape[1]
    terms = PREDICTORS + TERMS * len(multipliers)
    mean = np.empty((terms, len(q)))
    contrast = np.empty((terms, len(q)))  # The score if diseased, less that if healthy.
    information = np.zeros((terms, terms))
    for d in range(2):
        for i in range(len(q)):
            of_effects = chances.at_site[d, r, q[i]] * chances.in_cluster[d, r, n[i]]
            mean[d, i] = chances.steady[d, r] * of_effects
            contrast[d, i] = 2 * d - 1
    for i in range(len(q)):
        scale = 1 / (mean[HEALTHY, i] + mean[DISEASED, i] + LEAST_CHANCE)
        mean[HEALTHY, i] *= scale
        mean[DISEASED, i] *= scale

    averaged, difference, weights = np.empty(len(q)), np.empty(len(q)), np.empty(len(q))
    for k in range(len(multipliers)):
        if k < effects:
            d = 1 - k % 2
            for i in range(len(q)):
                accuracy = sites.accuracy[r, k, q[i]]
                score = sites.right[r, k] - sites.results[r, k] * accuracy
                averaged[i] = mean[d, i] * score
                difference[i] = (2 * d - 1) * score
                variance = sites.results[r, k] * accuracy * (1 - accuracy)
                weights[i] = subjects[i] * mean[d, i] * variance
        else:
            for i in range(len(q)):
                if_healthy = clusters.score[HEALTHY, r, n[i]]
                if_diseased = clusters.score[DISEASED, r, n[i]]
                averaged[i] = mean[HEALTHY, i] * if_healthy + mean[DISEASED, i] * if_diseased
                difference[i] = if_diseased - if_healthy
                bend = mean[HEALTHY, i] * clusters.information[HEALTHY, r, n[i]]
                bend += mean[DISEASED, i] * clusters.information[DISEASED, r, n[i]]
                weights[i] = subjects[i] * bend
        first = PREDICTORS + TERMS * k
        for j in range(TERMS):
            for i in range(len(q)):
                mean[first + j, i] = averaged[i] * multipliers[k, j, i]
                contrast[first + j, i] = difference[i] * multipliers[k, j, i]
        _add_products(multipliers[k], weights, information, first)
    for i in range(len(q)):
        weights[i] = -subjects[i] * mean[HEALTHY, i] * mean[DISEASED, i]
    _add_products(contrast, weights, information, 0)
    return mean, information


@kernel
def _add_along(directions: Array, moments: Array, information: Array) -> None:
    """Add `moments` (term, term) along the terms' `directions`, most of whose entries are 0."""
    terms, size = directions.shape
    combined = np.empty(size)
    for a in range(terms):
        combined[:] = 0.0
        for b in range(terms):
            for j in range(size):
                combined[j] += moments[a, b] * directions[b, j]
        for j in range(size):
            if directions[a, j]:
                for k in range(size):
                    information[j, k] += directions[a, j] * combined[k]


@kernel
def given_sites(
    members: Members,
    p_nodes: Array,
    directions: Array,
    chances: Chances,
    sites: SiteSlopes,
    clusters: ClusterSlopes,
) -> tuple[Array, Array, Array, Array]:
    """Louis's formula over the classes and the clusters' effects, at each node of the sites'.

    Parameters
    ----------
    p_nodes : (cluster, site's node, cluster's node)
        The posterior.
    directions : (row, term, direction)
        Those of each row's terms, among its site's own directions in theta.

    Returns
    -------
    in_class : (class, row)
        How many subjects are expected.
    given_site : (cluster, site's node, direction)
        The cluster's score, with its own effect summed out.
    by_node : (cluster, cluster's node, direction)
        Its score times the posterior, with the site's effects summed out.
    information : (site, direction, direction)
    """
    count, site_nodes, cluster_nodes = p_nodes.shape
    rows, terms, size = directions.shape
    effects = sites.right.shape[1]
    in_class = np.zeros((2, rows))
    given_site = np.zeros((count, site_nodes, size))
    by_node = np.zeros((count, cluster_nodes, size))
    information = np.zeros((len(sites.multipliers), size, size))
    q_all = np.empty(site_nodes * cluster_nodes, dtype=np.uintp)
    n_all = np.empty(site_nodes * cluster_nodes, dtype=np.uintp)
    for h in range(count):
        s = members.site[h]
        pairs = 0
        for a in range(site_nodes):
            for b in range(cluster_nodes):
                if p_nodes[h, a, b] > NEGLIGIBLE:
                    q_all[pairs], n_all[pairs] = a, b
                    pairs += 1
        q, n = q_all[:pairs], n_all[:pairs]
        weights, subjects = np.empty(pairs), np.empty(pairs)
        multipliers = np.zeros(((terms - PREDICTORS) // TERMS, TERMS, pairs))
        scores = np.empty((size, pairs))
        for i in range(pairs):
            weights[i] = p_nodes[h, q[i], n[i]]
            for j in range(size):
                scores[j, i] = clusters.of_weights[h, j, n[i]]
            for k in range(effects):
                for j in range(TERMS):
                    multipliers[k, j, i] = sites.multipliers[s, k, j, q[i]]
            for j in range(len(clusters.multipliers)):
                multipliers[effects, j, i] = clusters.multipliers[j, n[i]]

        for entry in range(members.first[h], members.first[h + 1]):
            r = members.row[entry]
            for i in range(pairs):
                subjects[i] = members.counts[entry] * weights[i]
            mean, moments = _of_one_row(r, q, n, subjects, chances, sites, clusters, multipliers)
            _add_along(directions[r], moments, information[s])
            for d in range(2):
                for i in range(pairs):
                    in_class[d, r] += subjects[i] * mean[d, i]
            for a in range(terms):
                for j in range(size):
                    step = members.counts[entry] * directions[r, a, j]
                    if step != 0:
                        for i in range(pairs):
                            scores[j, i] += step * mean[a, i]

        # The score's mean and variance over the cluster's effect.
        p_site = np.zeros(site_nodes)
        for i in range(pairs):
            p_site[q[i]] += weights[i]
        for i in range(pairs):
            for j in range(size):
                given_site[h, q[i], j] += weights[i] / p_site[q[i]] * scores[j, i]
                by_node[h, n[i], j] += weights[i] * scores[j, i]
        if cluster_nodes > 1:
            for i in range(pairs):
                weights[i] = -weights[i]
                for j in range(size):
                    scores[j, i] -= given_site[h, q[i], j]
            _add_products(scores, weights, information[s], 0)
    return in_class, given_site, by_node, information
