"""The likelihood of subjects within clusters within sites. `louis` has its derivatives.

    L = prod_s  integral  prod_h  integral  prod_i  sum_d  P(d | u_h) P(Y_i | d, z_s)  du_h dz_s,

over the sites s, their clusters h, those clusters' subjects i, and the classes d. `clusters` gives
P(d | u), and `sites` the effects z. A level that the study lacks has one unit, or one node.

Patterns that differ only in their cluster are of one sort. Arrays over sorts have the axes
(sort, site's node, cluster's node).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import MISSING, Array, Parameters, collapse
from . import clusters, extensions, sites
from .extensions import Data
from .layout import Layout
from .steady import Steady, steady_tests

LEAST_CHANCE = 1e-200
# A matrix of members with more entries than this is kept sparse.
DENSE = 20_000
ONE_SITE = sites.Proposal(np.empty(0), np.empty(0), 1, np.zeros((1, 0, 1)), np.zeros((1, 1)))


class Levels(NamedTuple):
    """A study's observations, sort by sort.

    Attributes
    ----------
    steady : theta -> Steady
        The chance of the tests that do not vary by site.
    sort, cluster : (pattern,)
        Subjects of a site who are in no cluster have one to themselves, after the real ones.
    first, site : (sort,)
        One pattern of each, and its site.
    members : (cluster, sort)
        How many subjects.
    within : (site, cluster)
    right, results : (sort, effect)
        For each accuracy that varies, how many results agree with its class, and of how many.
    directions : (sort, effect, parameter)
        The logit of that accuracy at the median site is this @ theta.
    basis : (cluster or 1, term)
    largest_cluster
        Its number of subjects.
    """

    layout: Layout
    steady: Callable[[Array], Steady]
    sort: Array
    cluster: Array
    first: Array
    site: Array
    members: Any
    within: Array
    right: Array
    results: Array
    directions: Array
    basis: Array
    largest_cluster: float


def prepare(patterns: Data) -> Levels:
    """Sort the patterns, and count each cluster's members."""
    layout = patterns.layout
    study = layout.study
    site = np.zeros(len(study.counts), dtype=int) if study.site is None else study.site
    cluster = np.full(len(site), MISSING) if study.cluster is None else study.cluster
    key = np.where(cluster == MISSING, len(study.clusters) + site, cluster)
    _, of_cluster, cluster = np.unique(key, return_index=True, return_inverse=True)
    keys = [site, patterns.row, study.results, study.truth, study.outside, study.sizes, study.basis]
    first, sort, _ = collapse(np.column_stack(keys), study.counts)
    members = sparse.csr_array((study.counts, (cluster, sort)))

    negative, positive = (tally[:, study.varying] for tally in study.tallies(study.results[first]))
    right = np.stack([positive, negative], axis=-1).reshape(len(first), -1)
    return Levels(
        layout=layout,
        steady=steady_tests(patterns, first),
        sort=sort,
        cluster=cluster,
        first=first,
        site=site[first],
        members=members if np.prod(members.shape) > DENSE else members.toarray(),
        within=1.0 * (site[of_cluster] == np.arange(site.max() + 1)[:, None]),
        right=right,
        results=(positive + negative).repeat(2, axis=1),
        directions=sites.directions(layout, first),
        basis=study.basis[of_cluster] if study.has_covariates else np.ones((1, 1)),
        largest_cluster=np.bincount(cluster, study.counts)[: len(study.clusters)].max(initial=0),
    )


def summed(matrix: Any, values: Array) -> Array:
    """A matrix times the first axis of an array."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _posterior(log_joint: Array) -> tuple[Array, Array]:
    """The log of the sum along the last axis, and each term's share of it."""
    peak = log_joint.max(axis=-1, keepdims=True)
    joint = np.exp(log_joint - peak)
    total = joint.sum(axis=-1, keepdims=True)
    return (peak + np.log(total))[..., 0], joint / total


class GivenSites(NamedTuple):
    """The model at some values of each site's effects.

    Attributes
    ----------
    log_likelihood : (site, site's node)
    accuracy : (sort, effect, site's node)
    joint : (class, sort, site's node, cluster's node)
    p_effect : (cluster, site's node, cluster's node)
        The posterior of the cluster's effect, given the site's.
    """

    log_likelihood: Array
    accuracy: Array
    joint: Array
    p_effect: Array


def given_sites(
    logits: Array, data: Levels, steady: Array, shares: Array, log_weights: Array
) -> GivenSites:
    """Sum over the classes, and integrate each cluster over its effect.

    Parameters
    ----------
    logits : (sort, effect, site's node)
    steady : (class, sort)
    shares : (class, sort, cluster's node)
    log_weights : (cluster or 1, cluster's node)
    """
    logits = logits.clip(-60, 60)
    odds = np.exp(logits)
    log_chance = data.right[..., None] * logits - data.results[..., None] * np.log1p(odds)
    varying = np.array([log_chance[:, 1::2].sum(axis=1), log_chance[:, ::2].sum(axis=1)])
    joint = (steady[..., None] * np.exp(varying))[..., None] * shares[:, :, None]
    log_marginal = np.log(joint[0] + joint[1] + LEAST_CHANCE)
    by_cluster = summed(data.members, log_marginal) + log_weights[:, None]
    if by_cluster.shape[-1] == 1:
        log_cluster, p_effect = by_cluster[..., 0], np.ones_like(by_cluster)
    else:
        log_cluster, p_effect = _posterior(by_cluster)
    return GivenSites(data.within @ log_cluster, odds / (1 + odds), joint, p_effect)


class Integrated(NamedTuple):
    """The likelihood at theta, with the posterior of everything that is missing.

    Attributes
    ----------
    log_likelihood
    proposal
        The sites' nodes.
    p_site : (site, site's node)
    given
        The model at those nodes.
    """

    log_likelihood: float
    proposal: sites.Proposal
    p_site: Array
    given: GivenSites
    steady: Steady
    prior: clusters.Prior
    shares: clusters.Shares


def integrate(
    theta: Array, data: Levels, proposal: sites.Proposal | None = None, finer: int = 0
) -> Integrated:
    """The log-likelihood.

    Parameters
    ----------
    proposal
        That of a nearby theta. It is kept while it serves, so that near a maximum the
        log-likelihood is one smooth function, with exact derivatives.
    finer
        Adds to the order of the sites' quadrature.
    """
    layout = data.layout
    study = layout.study
    steady = data.steady(theta)
    prior = clusters.effect_prior(theta, layout, data.basis, data.largest_cluster)
    log_odds = clusters.log_odds_at(theta, layout, study.basis[data.first], prior.nodes)
    shares = clusters.class_shares(log_odds, study.sizes[data.first], ~study.outside[data.first])
    median = (data.directions @ theta)[..., None]
    loading = sites.loadings(theta, layout).value if study.sites else np.zeros((0, 0))

    def at(z: Array) -> GivenSites:
        logits = median + (loading @ z)[data.site]
        return given_sites(logits, data, steady.chance, shares.chance, prior.log_weights)

    def on(nodes: sites.Proposal) -> Integrated:
        given = at(nodes.z)
        log_site, p_site = _posterior(given.log_likelihood + nodes.log_weights)
        log_likelihood = log_site.sum() + study.counts @ steady.log_unit[data.sort]
        return Integrated(float(log_likelihood), nodes, p_site, given, steady, prior, shares)

    if not study.sites:
        return on(ONE_SITE)
    scale = theta[layout.extras["site_sd"]].max()
    order = sites.rule_order(scale, len(loading), bool(study.clusters)) + finer
    ample = sites.rule_order(1.3 * scale, len(loading), bool(study.clusters)) + finer
    if proposal is not None:
        found = on(proposal)
        drift = proposal.drift(found.p_site)
        if drift < sites.SERVES and order <= proposal.order <= ample:
            return found
        if drift < sites.SHOWS:
            return on(proposal.moved_to(found.p_site, order))
    proposal = sites.fitted_proposal(
        lambda z: at(z).log_likelihood, len(study.sites), len(loading), scale, order
    )
    found = on(proposal)
    if proposal.drift(found.p_site) < sites.SERVES / 2:
        return found
    return on(proposal.moved_to(found.p_site, order))


def integrator(data: Levels) -> Callable[[Array], Integrated]:
    """`integrate`, with each call's nodes offered to the next."""
    proposal = None

    def integrate_near(theta: Array) -> Integrated:
        nonlocal proposal
        found = integrate(theta, data, proposal)
        proposal = found.proposal
        return found

    return integrate_near


def site_posterior(study: LatentClass, parameters: Parameters) -> tuple[Array, Array]:
    """What each site adds to the logits of accuracy (site, node, class, test), and the weights."""
    layout = Layout(study)
    theta = layout.pack(parameters)
    at = integrate(theta, prepare(extensions.prepare(study, layout)))
    effects = (sites.loadings(theta, layout).value @ at.proposal.z).transpose(0, 2, 1)
    shifts = np.zeros((*at.p_site.shape, 2, len(study.tests)))
    shifts[:, :, 1, study.varying] = effects[..., ::2]
    shifts[:, :, 0, study.varying] = effects[..., 1::2]
    return shifts, at.p_site
