"""What the parts say at given parameters, for predictions and fit checks.

Parameters may have leading axes, such as a posterior's draws, and the results then have them too.
"""

from collections.abc import Callable

import numpy as np

from ...studies.mixture.base import Mixture
from ...studies.mixture.ratings import Results
from ...studies.mixture.structure import Block, Categories
from ...studies.study import MISSING, Array, Parameters
from ..engine.parametrisation import DIFFERENCE_STEP
from .likelihood import Integral, integrate
from .parts import Parts
from .site_nodes import Proposal


def parts_of(study: Mixture) -> Parts:
    """The parts of a study's model."""
    return Parts(study.structure, study._least_share)


def _for_each_draw(
    function: Callable[[Parameters, tuple[int, ...]], Array], parts: Parts, parameters: Parameters
) -> Array:
    """A part takes one set of parameters at a time. The `function` is given its index too."""
    name = parts.structure.classes.parameter
    draws = parameters[name].shape[: -1 if name == "coefficients" else -2]
    found = [
        function({name: values[index] for name, values in parameters.items()}, index)
        for index in np.ndindex(draws)
    ]
    return np.reshape(found, (*draws, *found[0].shape))


def log_density(block: Block, parts: Parts, parameters: Parameters) -> Array:
    """log f(results | class) of a block of any kind, as (..., pattern, class)."""
    if isinstance(block, Categories):
        return log_chance_of_categories(block.results, parameters["p_result"])
    factor = parts.blocks[parts.structure.blocks.index(block)]
    states = range(parts.structure.classes.count)

    thetas = _for_each_draw(lambda draw, _: parts.layout.pack(draw), parts, parameters)
    first, *others = flat = thetas.reshape(-1, parts.layout.size)
    if others and np.abs(flat - first).max() < 2 * DIFFERENCE_STEP:
        # These draws are for a gradient by differences, which the block's own scores give sooner.
        found = np.empty((len(flat), len(factor.rows.first), len(states)))
        for state in states:
            log, derivatives = factor.density(first, state)
            positions, scores, _ = derivatives()
            found[..., state] = log + (flat - first)[:, positions] @ scores
    else:
        by_state = [[factor.density(theta, state).log for state in states] for theta in flat]
        found = np.array(by_state).transpose(0, 2, 1)
    return found[:, factor.rows.row].reshape(*thetas.shape[:-1], -1, len(states))


def log_chance_of_categories(results: Results, p_result: Array) -> Array:
    """The categorical block's density for all the draws at once, and sparse enough for a crowd."""
    with np.errstate(divide="ignore"):
        by_cell = np.log(p_result).reshape(-1, results.size)
    by_pattern = (results.by_cell @ by_cell.T).reshape(-1, *p_result.shape[:-1])
    return np.asarray(np.moveaxis(by_pattern, 0, -2))


def site_effects(parts: Parts, parameters: Parameters) -> Array:
    """The posterior mean of each site's standard normal effects, as (site, varying test, 2)."""
    at = integrate(parts.layout.pack(parameters), parts)
    means = np.einsum("sq,szq->sz", at.p_site, at.effects[-1].nodes)
    return np.asarray(means.reshape(len(means), -1, 2))


def over_levels(fitted: Parts, new: Parts, shares: Array, parameters: Parameters) -> Array:
    """P(class, the varying tests' results) of new subjects, as (..., pattern, class).

    The effects of a cluster or a site that was `fitted` are integrated over their posterior. Those
    of one that is MISSING are integrated over their prior.

    Parameters
    ----------
    shares : (..., pattern, class)
        P(class) in a new cluster.
    """

    def given(draw: Parameters, index: tuple[int, ...]) -> Array:
        theta = fitted.layout.pack(draw)
        at = integrate(theta, fitted)
        joint = shares[index].T[..., None]  # (class, pattern, site's node)
        if new.clusters:
            joint = _in_own_clusters(joint, theta, at, fitted, new)
        if new.sites:
            joint = joint * _at_own_sites(new.layout.pack(draw), at, new)
        return np.asarray(joint.sum(axis=-1).T)

    return _for_each_draw(given, fitted, parameters)


def _in_own_clusters(shares: Array, theta: Array, at: Integral, fitted: Parts, new: Parts) -> Array:
    """P(class | the cluster's results, the site's effect), as (class, pattern, site's node)."""
    assert fitted.clusters
    assert new.clusters
    classes = new.structure.classes
    cluster = new.clusters.record.unit
    known = np.flatnonzero((cluster != MISSING) & ~classes.outside)
    member = np.zeros(len(fitted.clusters.record.names) + 1, dtype=int)  # A pattern of each.
    member[fitted.clusters.record.unit] = np.arange(len(fitted.structure.counts))
    member = member[cluster[known]]
    posterior = at.posteriors[0][fitted.clusters.unit[member]]  # (pattern, site's node, node)
    if fitted.sites and new.sites:
        # A subject who is tested elsewhere shares no effect with the site of the cluster.
        site = fitted.sites.unit[member]
        elsewhere = new.sites.unit[known] != site
        marginal = np.einsum("iq,iqn->in", at.p_site[site], posterior)
        posterior[elsewhere] = marginal[elsewhere, None]

    by_node = new.clusters.chance(theta, known, at.effects[0].nodes)
    shares = shares.repeat(posterior.shape[1], axis=-1)
    shares[:, known] = np.einsum("iqn,din->diq", posterior, by_node)
    return shares


def _at_own_sites(theta: Array, at: Integral, new: Parts) -> Array:
    """P(the varying tests' results, the site's node | class), as (class, pattern, node)."""
    sites = new.sites
    assert sites
    assert at.nodes
    dimensions = len(sites.sds)
    prior = Proposal.of(np.zeros((1, dimensions, 1)), np.eye(dimensions)[None], at.nodes.order)
    # A new site comes last, where MISSING points.
    nodes = np.concatenate([at.nodes.z, prior.z])
    weights = np.concatenate([at.p_site, np.exp(prior.log_weights)])
    results = sites.varying(np.arange(len(sites.unit)), new.structure.counts)
    chance = sites.effects(theta, results, nodes, np.zeros((1, 1))).chance[..., 0]
    return np.asarray(chance * weights[sites.unit])
