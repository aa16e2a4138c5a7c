"""The likelihood of subjects within clusters within sites. `louis` has its derivatives.

    L = prod_s  integral  prod_h  integral  prod_i  sum_d  P(d | u_h) prod_b f_b(Y_i | d, z_s)

over the sites s with effects z, their clusters h with effects u, those clusters' subjects i, the
classes d and the blocks b. Each integral is a weighted sum over nodes. Arrays have the axes
(unit, site's node, cluster's node), and a level that the model lacks has one node.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from .part import Density, Effects
from .parts import Parts, summed
from .site_nodes import Proposal, adapted, rule_order
from .sites_twin import LEAST_CHANCE


class Integral(NamedTuple):
    """The likelihood at theta, with the posterior of everything that is missing.

    Attributes
    ----------
    log_likelihood
    densities
        Each factor's, class by class.
    effects
        Each level's.
    steady : (class, row)
        The product of the factors, divided by a constant for each row, lest it underflow.
    joint : -> (class, row, site's node, cluster's node)
        P(class, results | effects), divided by the same.
    log_joints : (unit, site's node, cluster's node) for each level
        log P(a unit's results, its effect | any outer effects).
    posteriors
        The same as shares of their sum over the unit's own nodes.
    nodes
        Those of any sites, which a nearby theta can reuse.
    """

    log_likelihood: float
    densities: list[list[Density]]
    effects: list[Effects]
    steady: Array
    joint: Callable[[], Array]
    log_joints: list[Array]
    posteriors: list[Array]
    nodes: Proposal | None = None

    @property
    def p_class(self) -> Array:
        """P(class | results, effects), by Bayes's theorem."""
        joint = self.joint()
        return np.asarray(joint / (joint.sum(axis=0) + LEAST_CHANCE))

    @property
    def p_site(self) -> Array:
        """The posterior (site, node) of the sites' effects."""
        return self.posteriors[-1][..., 0]


def integrate(
    theta: Array, parts: Parts, nodes: Proposal | None = None, finer: int = 0
) -> Integral:
    """The log-likelihood. It depends on these arguments alone.

    Parameters
    ----------
    nodes
        The sites' nodes at a nearby theta. Without them, they are fitted afresh.
    finer
        Adds to the order of the sites' quadrature.
    """
    nesting = parts.nesting
    states = range(parts.structure.classes.count)
    densities = [[factor.density(theta, state) for state in states] for factor in parts.factors]

    # The factors are independent given the class.
    log_product = nesting.ruled_out.copy()
    for by_class, row in zip(densities, nesting.of_factors, strict=True):
        for state in states:
            log_product[state] += by_class[state].log[row]
    log_scale = log_product.max(axis=0)
    steady = np.exp(log_product - log_scale)

    def given(effects: list[Effects]) -> Integral:
        @cache
        def joint() -> Array:
            product = steady[:, :, None, None]
            for of_level in reversed(effects):
                product = product * of_level.chance
            return np.asarray(product)

        # The class is summed out, and the subjects of each innermost unit are independent.
        if parts.by_site:
            log_marginal = parts.by_site.log_marginals(steady, effects)
        else:
            log_marginal = np.log(joint().sum(axis=0) + LEAST_CHANCE)
            if parts.levels:
                log_marginal = summed(nesting.members[0], log_marginal)

        log_joints = []
        posteriors = []
        counts = nesting.counts
        for n, level in enumerate(parts.levels):
            if n:
                log_marginal = summed(nesting.members[n], log_marginal)
            log_joints.append(log_marginal + effects[n].log_weights)
            log_marginal, posterior = _summed_out(log_joints[n], level.axis)
            posteriors.append(posterior)
            counts = np.ones(len(log_marginal))
        log_likelihood = float(counts @ log_marginal.ravel() + nesting.counts @ log_scale)
        return Integral(log_likelihood, densities, effects, steady, joint, log_joints, posteriors)

    inner = [parts.clusters.effects(theta, nesting.first)] if parts.clusters else []
    if not parts.sites:
        return given(inner)
    return _over_sites(theta, parts, lambda of_sites: given([*inner, of_sites]), nodes, finer)


def _summed_out(log_joint: Array, axis: int) -> tuple[Array, Array]:
    """The log of the sum along an axis, and each term's share of that sum."""
    peak = log_joint.max(axis=axis, keepdims=True)
    joint = np.exp(log_joint - peak)
    total = joint.sum(axis=axis, keepdims=True)
    return peak + np.log(total), joint / total


def _over_sites(
    theta: Array,
    parts: Parts,
    given: Callable[[Effects], Integral],
    nodes: Proposal | None,
    finer: int,
) -> Integral:
    """A site's posterior is narrow, so its nodes must be put where it lies."""
    sites = parts.sites
    assert sites

    def on(proposal: Proposal) -> Integral:
        effects = sites.effects(theta, parts.varying, proposal.z, proposal.log_weights)
        return given(effects)._replace(nodes=proposal)

    def log_likelihood(z: Array) -> Array:
        effects = sites.effects(theta, parts.varying, z, np.zeros((1, 1)))
        return given(effects).log_joints[-1][..., 0]

    shape = len(sites.record.names), len(sites.sds)
    scale = theta[sites.sds].max()
    order = rule_order(scale, shape[1], nested=bool(parts.clusters)) + finer
    ample = rule_order(1.3 * scale, shape[1], nested=bool(parts.clusters)) + finer
    return adapted(on, log_likelihood, nodes, shape, scale, (order, ample))


def expected_units(at: Integral, parts: Parts, imputed: Array | None = None) -> list[Array]:
    """Pass the posterior down, from the outermost level to the innermost.

    Parameters
    ----------
    imputed : (unit, value)
        Takes the place of the outermost posterior.

    Returns
    -------
    The posterior (unit, site's node, cluster's node) of each level's effect and any outer one.
    """
    units = at.posteriors[-1:]
    if units and imputed is not None:
        units = [imputed.reshape(units[0].shape)]
    for n in reversed(range(len(parts.levels) - 1)):
        units.insert(0, summed(parts.nesting.members[n + 1].T, units[0]) * at.posteriors[n])
    return units


def expected_subjects(at: Integral, parts: Parts, imputed: Array | None = None) -> Array:
    """How many there are expected to be, as (class, row, site's node, cluster's node).

    Parameters
    ----------
    imputed : (unit, value)
        Takes the place of the outermost posterior: that of the class, if there is no level.
    """
    nesting = parts.nesting
    if parts.levels:
        innermost = expected_units(at, parts, imputed)[0]
        return np.asarray(summed(nesting.members[0].T, innermost) * at.p_class)
    p_class = at.p_class if imputed is None else imputed.T[:, :, None, None]
    return np.asarray(nesting.counts[:, None, None] * p_class)


def class_probabilities(at: Integral, parts: Parts) -> Array:
    """P(class | all the results), as (pattern, class), even where a pattern's count is 0."""
    p_class = at.p_class[:, parts.nesting.row]
    if not parts.levels:
        return p_class[:, :, 0, 0].T
    p_effects = expected_units(at, parts)[0][parts.levels[0].unit]
    return np.asarray(np.einsum("iqn,diqn->id", p_effects, p_class))
