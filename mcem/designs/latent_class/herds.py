"""Each cluster's own prevalence, with the uncertainty of every parameter.

Given the parameters, a cluster's effect has a posterior on the nodes. The parameters are then
integrated out: `cluster_sd` on a grid, weighted by its likelihood, and the rest by a normal
approximation at each point of the grid (Kass and Steffey 1989).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, softmax

from ....studies.quantities import MAX_SCALE
from ....studies.study import Array
from ...engine.newton import maximise
from .extensions import Data, cluster_nodes, likelihood, prepare
from .layout import Layout

# The grid ends where the likelihood has fallen by this much, or after so many steps.
NEGLIGIBLE = 7.0
MOST_STEPS = 25
# No parameter is vaguer than this: an accuracy spread evenly over half its range, or a logit.
VAGUEST_ACCURACY = 0.15
VAGUEST_OTHER = 2.5


class Slice(NamedTuple):
    """The clusters' log odds at one value of `cluster_sd`, as a mixture of normals.

    Attributes
    ----------
    log_weight
        The likelihood of this value, with the other parameters integrated out.
    shares, centres : (cluster, node)
    sd : (cluster,)
    """

    log_weight: float
    shares: Array
    centres: Array
    sd: Array


def _by_cluster(data: Data, values: Array) -> Array:
    """The mean of `values` (pattern, ...) over each cluster's subjects."""
    counts = data.population.counts
    starts = data.population.offsets[1:-1]
    totals = np.add.reduceat((counts * values.T).T, starts)
    return np.asarray((totals.T / np.add.reduceat(counts, starts)).T)


def _log_odds(data: Data, theta: Array) -> Array:
    """The log odds (cluster, node) of each cluster's prevalence."""
    effects = theta[-1] * cluster_nodes(theta, data)[0]
    risk = expit((data.population.basis @ theta[data.layout.coefficients])[:, None] + effects)
    return np.asarray(logit(_by_cluster(data, risk).clip(1e-12, 1 - 1e-12)))


def _slice(data: Data, theta: Array) -> Slice:
    """At a point that is the maximum for its `cluster_sd`."""
    at = likelihood(theta, data)
    bounds = data.layout.bounds
    free = np.r_[bounds.free[:-1], False]
    vaguest = np.where(bounds.upper - bounds.lower <= 1, VAGUEST_ACCURACY, VAGUEST_OTHER)
    # At a bound the likelihood falls off by its slope, like an exponential distribution.
    at_bound = ~bounds.interior(theta)
    precision = at.expansion.information + np.diag(at_bound * at.expansion.score**2)
    scaled = (precision * np.outer(vaguest, vaguest))[np.ix_(free, free)]
    eigenvalues, eigenvectors = np.linalg.eigh(scaled)
    eigenvalues = eigenvalues.clip(0) + 1

    shares = at.posterior[1:]  # The first unit is any validation panel.
    centres = _log_odds(data, theta)
    centred = centres - (shares * centres).sum(axis=1, keepdims=True)
    # A parameter moves a cluster's mean through its nodes' weights, and through their values.
    gradient = np.einsum("hn,hnp->hp", shares * centred, at.scores()[1:])
    gradient[:, data.layout.coefficients] += _by_cluster(data, data.population.basis)
    variance = (((gradient * vaguest)[:, free] @ eigenvectors) ** 2 / eigenvalues).sum(axis=1)
    # Each node stands for the stretch around it.
    variance += np.diff(centres, axis=1).max(axis=1) ** 2 / 12
    # Few clusters often look alike by chance, so an SD of 0 gets no weight (Chung et al. 2013).
    log_weight = at.expansion.log_likelihood - np.log(eigenvalues).sum() / 2 + np.log(theta[-1])
    return Slice(log_weight, shares, centres, np.sqrt(variance + 1e-12))


def _slices(data: Data, theta: Array) -> list[Slice]:
    """Evenly spaced values of `cluster_sd`, outwards from its estimate."""
    curvature = likelihood(theta, data).expansion.information[-1, -1]
    step = float(np.clip(1 / np.sqrt(max(curvature, 1)), 0.01, 0.25))
    first = (theta[-1] // step + 0.5) * step
    slices: list[Slice] = []
    for grid in (np.arange(first, MAX_SCALE, step), np.arange(first - step, 0, -step)):
        point = theta.copy()
        for value in grid[:MOST_STEPS]:
            point[-1] = value
            held = data.layout.bounds.holding(-1, point)
            point = maximise(lambda at: likelihood(at, data).expansion, point, held, 1e-2).theta
            slices.append(_slice(data, point))
            if slices[-1].log_weight < max(one.log_weight for one in slices) - NEGLIGIBLE:
                break
    return slices


def cluster_table(layout: Layout, theta: Array, level: float) -> pd.DataFrame:
    """Each cluster's expected prevalence at the estimate `theta`, and its interval."""
    study = layout.study
    data = prepare(study, layout)
    slices = _slices(data, theta)
    weights = softmax([one.log_weight for one in slices])
    shares = np.hstack([w * one.shares for w, one in zip(weights, slices, strict=True)])
    centres = np.hstack([one.centres for one in slices])
    sd = np.hstack([np.broadcast_to(one.sd[:, None], one.shares.shape) for one in slices])

    def quantile(share: float) -> Array:
        value = np.zeros((len(shares), 1))
        step = 16.0
        while step > 1e-4:  # Bisection, for every cluster at once.
            below = (shares * ndtr((value - centres) / sd)).sum(axis=1, keepdims=True)
            value = value + np.where(below < share, step, -step)
            step /= 2
        return np.asarray(expit(value[:, 0]))

    # Two points, one SD to each side, have a normal's mean and variance.
    values = expit(np.stack([centres - sd, centres + sd]))
    mean = (shares * values).sum(axis=(0, 2)) / 2
    variance = (shares * (values - mean[:, None]) ** 2).sum(axis=(0, 2)) / 2
    posterior = likelihood(theta, data).posterior[1:]
    estimate = (posterior * expit(_log_odds(data, theta))).sum(axis=1)
    columns = {
        "cluster": study.clusters,
        "subjects": np.add.reduceat(study.counts, data.population.offsets[1:-1]).astype(int),
        "estimate": estimate,
        "se": np.sqrt(variance),
        "lower": np.minimum(quantile((1 - level) / 2), estimate),
        "upper": np.maximum(quantile((1 + level) / 2), estimate),
    }
    return pd.DataFrame(columns)
