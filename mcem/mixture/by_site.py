"""What the kernels of `sites_twin` need, and their results as derivatives in theta.

A meta-analysis may have a prevalence for each of hundreds of sites, and yet only one of those
moves any one site. So each site has a few directions in theta, along which all of its work is done.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...studies.study import Array
from . import sites_twin
from .classes import Shares
from .part import Effects
from .sites_twin import TERMS, Chances, ClusterSlopes, Members, SiteSlopes


class Sums(NamedTuple):
    """Louis's formula over the classes and any clusters, along each site's own directions.

    Attributes
    ----------
    in_class : (class, row)
        How many subjects are expected.
    scores : (site, site's node, direction)
    information : (site, direction, direction)
    of_clusters : (cluster, site's node, direction)
        Each one's part of those scores.
    by_node : (cluster, cluster's node, direction)
        Its score times the posterior, with the site's effects summed out.
    """

    in_class: Array
    scores: Array
    information: Array
    of_clusters: Array
    by_node: Array


def own_directions(shares: Shares, site: Array, size: int) -> Array:
    """Orthonormal directions (site, direction, parameter) that span each site's scores.

    Parameters
    ----------
    site : (pattern,)
    size
        That of theta.
    """
    spans = []
    for patterns in np.split(np.argsort(site), np.cumsum(np.bincount(site))[:-1]):
        _, lengths, axes = np.linalg.svd(shares.covariates(patterns), full_matrices=False)
        spans.append(axes[lengths > 1e-10 * lengths[0]])
    others = np.delete(np.eye(size), shares.positions, axis=0)
    directions = np.zeros((len(spans), len(others) + max(map(len, spans)), size))
    directions[:, : len(others)] = others
    for own, span in zip(directions, spans, strict=True):
        own[len(others) : len(others) + len(span), shares.positions] = span
    return directions


class BySite:
    """The rows of a model with sites, by cluster within site.

    Parameters
    ----------
    members : (cluster, row)
        How many subjects of each row a cluster holds. With no clusters, a site is one.
    site : (cluster,)
    of_rows : (row,)
        The site of each.
    directions : (site, direction, parameter)
    of_accuracies : (row, effect, term, parameter)
        The directions of the varying accuracies' logits.
    """

    def __init__(
        self, members: Any, site: Array, of_rows: Array, directions: Array, of_accuracies: Array
    ) -> None:
        held = sparse.csr_array(members)
        first, row = held.indptr.astype(int), held.indices.astype(int)
        self.members = Members(first, row, held.data.astype(float), site)
        self.directions = directions
        self._of_rows = np.ascontiguousarray(directions[of_rows].transpose(0, 2, 1))
        flat = of_accuracies.reshape(len(of_rows), -1, directions.shape[2])
        self._of_accuracies = flat @ self._of_rows

    def _chances(self, steady: Array, effects: list[Effects]) -> Chances:
        *clusters, sites = effects
        in_cluster = clusters[0].chance[:, :, 0] if clusters else np.ones((*steady.shape, 1))
        return Chances(*map(np.ascontiguousarray, (steady, sites.chance[..., 0], in_cluster)))

    def log_marginals(self, steady: Array, effects: list[Effects]) -> Array:
        """log P(a cluster's results | effects), as (cluster, site's node, cluster's node).

        `steady` (class, row) is the product of the factors that no effect moves.
        """
        return sites_twin.log_marginals(self.members, self._chances(steady, effects))

    def sums(self, steady: Array, effects: list[Effects], scores: Array, p_nodes: Array) -> Sums:
        """The derivatives, from the steady factors' `scores` (class, parameter, row).

        `p_nodes` (cluster, site's node, cluster's node) is the effects' posterior.
        """
        *clusters, sites = effects
        of_log_odds, cluster_slopes = self._of_clusters(clusters)
        terms = [scores.transpose(2, 0, 1) @ self._of_rows, self._of_accuracies, of_log_odds]
        assert sites.for_twin
        in_class, given_site, by_node, information = sites_twin.given_sites(
            self.members,
            np.ascontiguousarray(p_nodes),
            np.concatenate(terms, axis=1),
            self._chances(steady, effects),
            SiteSlopes(*map(np.ascontiguousarray, sites.for_twin())),
            ClusterSlopes(*map(np.ascontiguousarray, cluster_slopes)),
        )
        by_site = np.zeros((len(self.directions), *given_site.shape[1:]))
        for cluster, site in enumerate(self.members.site.tolist()):
            by_site[site] += given_site[cluster]
        return Sums(in_class, by_site, information, given_site, by_node)

    def _of_clusters(self, clusters: list[Effects]) -> tuple[Array, ClusterSlopes]:
        """The directions (row, term, direction) of the log odds of disease, and its slopes."""
        rows, _, size = self._of_rows.shape
        of_weights = np.zeros((len(self.members.site), size, 1))
        slopes = []
        for effects in clusters:
            scores = np.asarray(effects.scores)[:, 0].transpose(0, 2, 1)
            of_weights = self.directions[self.members.site] @ scores
            slopes = effects.slopes()
        directions = np.zeros((rows, TERMS * len(slopes), size))
        if not slopes:  # Under a beta distribution, theta moves only the weights of the nodes.
            none = np.zeros((2, 0, 0))
            return directions, ClusterSlopes(none, none, none[0], of_weights)
        (log_odds,) = slopes
        directions[:, : log_odds.directions.shape[1]] = log_odds.directions @ self._of_rows
        score, information = (
            np.array([by_class[0], by_class[1]])[:, :, 0]
            for by_class in (log_odds.score, log_odds.information)
        )
        multipliers = log_odds.multipliers[0, :, 0]
        return directions, ClusterSlopes(score, information, multipliers, of_weights)
