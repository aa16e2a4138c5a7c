"""The compiled twin of the sums over the subjects of each cluster within each site.

The plain code, in `likelihood` and `louis`, makes arrays with an axis for each of rows, the site's
nodes, the cluster's nodes and the parameters. These kernels take one cluster at a time, pass over
the nodes that its results rule out, and see only the directions in theta that move its site. So
the work grows in proportion to the sites. With no clusters, each site is one cluster, whose effect
has one node. The innermost loops run over the site's nodes, which are the most numerous.
"""

from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from ..engine.compiled import kernel

HEALTHY, DISEASED = range(2)
# A row's score is a combination of a few terms: its other factors' scores in each class, and then,
# from the position PREDICTORS on, up to TERMS for each linear predictor that an effect moves.
PREDICTORS = 2
TERMS = 3
LEAST_CHANCE = 1e-200
# A logarithm costs many products. So the chances of rows with at most so many subjects are
# multiplied, until one more chance could make their product underflow.
MOST_FACTORS = 12
LEAST_PRODUCT = 1e-100
# A cluster's node with less posterior weight than this adds nothing to the derivatives.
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
        How many of the row's results agree with the effect's class, and how many there are.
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


class Cluster(NamedTuple):
    """One cluster, at those of its `nodes` that have any weight.

    Attributes
    ----------
    weights : (node, site's node)
        The posterior.
    scores : (node, direction, site's node)
        Those of its subjects so far, with their classes summed out.
    """

    site: int
    nodes: Array
    weights: Array
    scores: Array


@kernel
def _multiply(product: Array, chance: Array, total: Array) -> None:
    """Multiply by a `chance`, and move any `product` that has grown small into its log `total`."""
    small = 0
    for q in range(len(product)):
        product[q] *= chance[q]
        small += product[q] < LEAST_PRODUCT
    for q in range(len(product) if small else 0):
        if product[q] < LEAST_PRODUCT:
            total[q] += np.log(product[q])
            product[q] = 1.0


@kernel
def log_marginals(members: Members, chances: Chances) -> Array:
    """log P(a cluster's results | effects), as (cluster, site's node, cluster's node)."""
    steady, at_site, in_cluster = chances
    site_nodes = at_site.shape[2]
    totals = np.empty((len(members.site), site_nodes, in_cluster.shape[2]))
    chance, product, total = np.empty(site_nodes), np.empty(site_nodes), np.empty(site_nodes)
    for h in range(len(totals)):
        for n in range(in_cluster.shape[2]):
            product[:] = 1.0
            total[:] = 0.0
            for entry in range(members.first[h], members.first[h + 1]):
                r, count = members.row[entry], members.counts[entry]
                healthy = steady[HEALTHY, r] * in_cluster[HEALTHY, r, n]
                diseased = steady[DISEASED, r] * in_cluster[DISEASED, r, n]
                for q in range(site_nodes):
                    mixed = healthy * at_site[HEALTHY, r, q] + diseased * at_site[DISEASED, r, q]
                    chance[q] = mixed + LEAST_CHANCE
                if count <= MOST_FACTORS and count % 1 == 0:
                    for _ in range(int(count)):
                        _multiply(product, chance, total)
                else:
                    for q in range(site_nodes):
                        total[q] += count * np.log(chance[q])
            for q in range(site_nodes):
                totals[h, q, n] = total[q] + np.log(product[q])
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
def _class_posterior(r: int, n: int, chances: Chances, p_class: Array) -> None:
    """Fill `p_class` (class, site's node) for the row `r`, at the cluster's node `n`."""
    steady, at_site, in_cluster = chances
    if_healthy = steady[HEALTHY, r] * in_cluster[HEALTHY, r, n]
    if_diseased = steady[DISEASED, r] * in_cluster[DISEASED, r, n]
    for q in range(p_class.shape[1]):
        healthy = if_healthy * at_site[HEALTHY, r, q]
        diseased = if_diseased * at_site[DISEASED, r, q]
        scale = 1 / (healthy + diseased + LEAST_CHANCE)
        p_class[HEALTHY, q] = healthy * scale
        p_class[DISEASED, q] = diseased * scale


@kernel
def _class_of(term: int) -> int:
    """The class in which a term that no cluster's effect moves has its score."""
    return term if term < PREDICTORS else 1 - (term - PREDICTORS) // TERMS % 2


@kernel
def _fill_contrast(r: int, s: int, sites: SiteSlopes, contrast: Array) -> None:
    """Fill `contrast` (term, site's node) with the score if diseased, less that if healthy."""
    contrast[HEALTHY] = -1.0
    contrast[DISEASED] = 1.0
    for k in range(sites.right.shape[1]):
        sign = 1 - 2 * (k % 2)
        right, results = sign * sites.right[r, k], sign * sites.results[r, k]
        for j in range(TERMS):
            along = contrast[PREDICTORS + TERMS * k + j]
            for q in range(len(along)):
                score = right - results * sites.accuracy[r, k, q]
                along[q] = score * sites.multipliers[s, k, j, q]


@kernel
def _fill_by_class(contrast: Array, directions: Array, by_class: Array, moved: Array) -> None:
    """Turn a row's `contrast` into its scores (class, direction, site's node).

    Only those are filled that `moved` (class, direction) then marks, since most are 0.
    """
    moved[:] = False
    for term in range(len(contrast)):
        d = _class_of(term)
        for j in range(directions.shape[1]):
            step = (2 * d - 1) * directions[term, j]
            if step == 0:
                continue
            if not moved[d, j]:
                moved[d, j] = True
                by_class[d, j] = 0.0
            for q in range(contrast.shape[1]):
                by_class[d, j, q] += step * contrast[term, q]


@kernel
def _add_scaled(total: Array, factor: float, one: Array, other: Array) -> float:
    """Add a `factor` times the product of two arrays to `total`, and return the sum of that."""
    added = 0.0
    for q in range(len(total)):
        term = factor * one[q] * other[q]
        total[q] += term
        added += term
    return added


@kernel
def _add_row(
    r: int,
    subjects: float,
    cluster: Cluster,
    directions: Array,
    chances: Chances,
    sites: SiteSlopes,
    clusters: ClusterSlopes,
    in_class: Array,
) -> Array:
    """Louis's formula over the class of so many `subjects` of the row `r`.

    With p the posterior of the class, and c the score if diseased less that if healthy,

        information = subjects × E[complete information - p_0 p_1 c c'],

    where E is over the effects. The subjects' scores are added to the `cluster`'s, and their
    expected classes to `in_class`.

    Returns
    -------
    information : (term, term)
        Along the row's own `directions` (term, direction).
    """
    terms, size = directions.shape
    site_nodes = cluster.weights.shape[1]
    powers = len(clusters.multipliers)  # The slope of the log odds is a polynomial in the node.
    first = PREDICTORS + TERMS * sites.right.shape[1]  # That of the terms of the cluster's effect.
    contrast = np.empty((first, site_nodes))
    by_class = np.empty((2, size, site_nodes))
    moved = np.empty((2, size), dtype=np.bool_)
    _fill_contrast(r, cluster.site, sites, contrast)
    _fill_by_class(contrast, directions, by_class, moved)

    # These are summed over the cluster's nodes, so that the costly products need not be.
    expected = np.zeros((2, site_nodes))
    doubt = np.zeros(site_nodes)  # The weighted -p_0 p_1.
    crossed = np.zeros((powers, site_nodes))  # The same, times c in each of the cluster's terms.
    information = np.zeros((terms, terms))
    p_class = np.empty((2, site_nodes))
    both = np.empty(site_nodes)
    for i, n in enumerate(cluster.nodes):
        weights, scores = cluster.weights[i], cluster.scores[i]
        _class_posterior(r, n, chances, p_class)
        for q in range(site_nodes):
            both[q] = p_class[HEALTHY, q] * p_class[DISEASED, q]
        of_node = _add_scaled(doubt, -subjects, weights, both)
        step = clusters.score[DISEASED, r, n] - clusters.score[HEALTHY, r, n] if powers else 0.0
        bend = of_node * step**2  # The information in the log odds, at this node.
        for d in range(2):
            of_node = _add_scaled(expected[d], subjects, weights, p_class[d])
            in_class[d, r] += of_node
            bend += of_node * clusters.information[d, r, n] if powers else 0.0
            for j in range(size):
                if moved[d, j]:
                    _add_scaled(scores[j], subjects, p_class[d], by_class[d, j])
        for a in range(powers):
            power = clusters.multipliers[a, n]
            _add_scaled(crossed[a], -subjects * step * power, weights, both)
            for b in range(powers):
                information[first + a, first + b] += bend * power * clusters.multipliers[b, n]
            for j in range(size):
                along = subjects * power * directions[first + a, j]
                if along:
                    if_healthy = along * clusters.score[HEALTHY, r, n]
                    if_diseased = along * clusters.score[DISEASED, r, n]
                    for q in range(site_nodes):
                        scores[j, q] += if_healthy * p_class[HEALTHY, q]
                        scores[j, q] += if_diseased * p_class[DISEASED, q]

    _add_products(contrast, doubt, information, 0)
    for a in range(powers):
        for term in range(first):
            total = 0.0
            for q in range(site_nodes):
                total += crossed[a, q] * contrast[term, q]
            information[first + a, term] = information[term, first + a] = total
    for k in range(sites.right.shape[1]):
        accuracy = sites.accuracy[r, k]
        variance = expected[1 - k % 2] * sites.results[r, k] * accuracy * (1 - accuracy)
        _add_products(
            sites.multipliers[cluster.site, k], variance, information, PREDICTORS + TERMS * k
        )
    return information


@kernel
def _sum_out_cluster(cluster: Cluster, mean: Array, by_node: Array, information: Array) -> None:
    """The score's mean and variance over a cluster's effect, for the arrays of `given_sites`."""
    _, nodes, weights, scores = cluster
    size, site_nodes = scores.shape[1:]
    p_site = weights.sum(axis=0)
    total = np.empty(site_nodes)
    for j in range(size):
        total[:] = 0.0
        for i, n in enumerate(nodes):
            by_node[n, j] = _add_scaled(total, 1.0, weights[i], scores[i, j])
        for q in range(site_nodes):
            mean[q, j] = total[q] = total[q] / p_site[q] if p_site[q] else 0.0
        for i in range(len(nodes)):
            for q in range(site_nodes):
                scores[i, j, q] -= total[q]
    for i in range(len(nodes) if len(nodes) > 1 else 0):
        _add_products(scores[i], -weights[i], information, 0)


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
    size = directions.shape[2]
    in_class = np.zeros((2, len(directions)))
    given_site = np.zeros((count, site_nodes, size))
    by_node = np.zeros((count, cluster_nodes, size))
    information = np.zeros((len(sites.multipliers), size, size))
    for h in range(count):
        s = members.site[h]
        nodes = np.flatnonzero(p_nodes[h].sum(axis=0) > NEGLIGIBLE)
        weights = np.empty((len(nodes), site_nodes))
        scores = np.empty((len(nodes), size, site_nodes))
        for i, n in enumerate(nodes):
            for q in range(site_nodes):
                weights[i, q] = p_nodes[h, q, n]
            for j in range(size):
                scores[i, j] = clusters.of_weights[h, j, n]
        cluster = Cluster(s, nodes, weights, scores)

        for entry in range(members.first[h], members.first[h + 1]):
            r, subjects = members.row[entry], members.counts[entry]
            of_row = _add_row(
                r, subjects, cluster, directions[r], chances, sites, clusters, in_class
            )
            _add_along(directions[r], of_row, information[s])
        _sum_out_cluster(cluster, given_site[h], by_node[h], information[s])
    return in_class, given_site, by_node, information
