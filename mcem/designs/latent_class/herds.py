"""Each cluster's own prevalence, with the uncertainty of every parameter.

Given the parameters, a cluster's effect has a posterior on the nodes. The parameters are then
integrated out: `cluster_sd` on a grid, weighted by its likelihood, and the rest by a normal
approximation at each point of the grid (Kass and Steffey 1989).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, softmax

from ....studies.study import MAX_SCALE, Array
from ...engine.newton import Expansion
from ...engine.region import maximise
from ...engine.smooth import ON_THE_WALL
from .likelihood import Likelihood

# The grid ends where the likelihood has fallen by this much, or after so many steps.
NEGLIGIBLE, MOST_STEPS = 7.0, 25
# No parameter is vaguer than this: an accuracy spread evenly over half its range, or a logit.
VAGUEST_ACCURACY, VAGUEST_OTHER = 0.15, 2.5


class Slice(NamedTuple):
    """The clusters' log odds at one value of `cluster_sd`, as a mixture of normals.

    Attributes
    ----------
    log_weight
        The likelihood of this value, with the other parameters integrated out.
    shares, centres : (cluster, node)
    spread : (cluster,)
    """

    log_weight: float
    shares: Array
    centres: Array
    spread: Array


def _by_cluster(model: Likelihood, values: Array) -> Array:
    """The mean of `values` (pattern, ...) over each cluster's subjects."""
    counts, starts = model.study.counts, model.offsets[1:-1]
    totals = np.add.reduceat((counts * values.T).T, starts)
    return np.asarray((totals.T / np.add.reduceat(counts, starts)).T)


def _log_odds(model: Likelihood, theta: Array) -> Array:
    """The log odds (cluster, node) of each cluster's prevalence."""
    shift = theta[-1] * model.nodes(theta)[0]
    risk = expit((model.study.basis @ theta[model.coefficients])[:, None] + shift)
    return np.asarray(logit(_by_cluster(model, risk).clip(1e-12, 1 - 1e-12)))


def _slice(model: Likelihood, theta: Array) -> Slice:
    """At a point that is the maximum for its `cluster_sd`."""
    mixed, box = model.evaluate(theta)[0], model.box
    free = np.r_[(box.lower < box.upper)[:-1], False]
    vaguest = np.where(box.upper - box.lower <= 1, VAGUEST_ACCURACY, VAGUEST_OTHER)
    # At a bound the likelihood falls off by its slope, like an exponential distribution.
    at_bound = np.minimum(theta - box.lower, box.upper - theta) < ON_THE_WALL
    precision = mixed.information + np.diag(at_bound * mixed.score**2)
    scaled = (precision * np.outer(vaguest, vaguest))[np.ix_(free, free)]
    strength, axes = np.linalg.eigh(scaled)
    strength = strength.clip(0) + 1

    shares, centres = mixed.posterior[1:], _log_odds(model, theta)
    centred = centres - (shares * centres).sum(axis=1, keepdims=True)
    # A parameter moves a cluster's mean through its nodes' weights, and through their places.
    gradient = np.einsum("hn,hnp->hp", shares * centred, mixed.node_scores[1:])
    gradient[:, model.coefficients] += _by_cluster(model, model.study.basis)
    variance = (((gradient * vaguest)[:, free] @ axes) ** 2 / strength).sum(axis=1)
    # Each node stands for the stretch around it.
    variance += np.diff(centres, axis=1).max(axis=1) ** 2 / 12
    # Few clusters often look alike by chance, so an SD of 0 gets no weight (Chung et al. 2013).
    log_weight = mixed.log_likelihood - np.log(strength).sum() / 2 + np.log(theta[-1])
    return Slice(log_weight, shares, centres, np.sqrt(variance + 1e-12))


def _slices(model: Likelihood, theta: Array) -> list[Slice]:
    """Evenly spaced values of `cluster_sd`, outwards from its estimate."""
    curvature = model.evaluate(theta)[0].information[-1, -1]
    step = float(np.clip(1 / np.sqrt(max(curvature, 1)), 0.01, 0.25))
    first = (theta[-1] // step + 0.5) * step
    slices: list[Slice] = []
    for grid in (np.arange(first, MAX_SCALE, step), np.arange(first - step, 0, -step)):
        point = theta.copy()
        for value in grid[:MOST_STEPS]:
            held = model.box._replace(lower=model.box.lower.copy(), upper=model.box.upper.copy())
            point[-1] = held.lower[-1] = held.upper[-1] = value
            point = maximise(
                lambda at, _: Expansion(*model.evaluate(at)[0][:3]), None, point, held, 1e-2
            )[0]
            slices.append(_slice(model, point))
            if slices[-1].log_weight < max(own.log_weight for own in slices) - NEGLIGIBLE:
                break
    return slices


def cluster_table(model: Likelihood, theta: Array, level: float) -> pd.DataFrame:
    """Each cluster's expected prevalence at the estimate `theta`, and its interval."""
    slices = _slices(model, theta)
    weights = softmax([own.log_weight for own in slices])
    shares = np.hstack([w * own.shares for w, own in zip(weights, slices, strict=True)])
    centres = np.hstack([own.centres for own in slices])
    spread = np.hstack([np.broadcast_to(own.spread[:, None], own.shares.shape) for own in slices])

    def quantile(share: float) -> Array:
        value, step = np.zeros((len(shares), 1)), 16.0
        while step > 1e-4:  # Bisection, for every cluster at once.
            below = (shares * ndtr((value - centres) / spread)).sum(axis=1, keepdims=True)
            value, step = value + np.where(below < share, step, -step), step / 2
        return np.asarray(expit(value[:, 0]))

    # Two points, one SD to each side, have a normal's mean and variance.
    values = expit(np.stack([centres - spread, centres + spread]))
    mean = (shares * values).sum(axis=(0, 2)) / 2
    variance = (shares * (values - mean[:, None]) ** 2).sum(axis=(0, 2)) / 2
    posterior = model.evaluate(theta)[0].posterior[1:]
    estimate = (posterior * expit(_log_odds(model, theta))).sum(axis=1)
    columns = {
        "cluster": model.study.clusters,
        "subjects": np.add.reduceat(model.study.counts, model.offsets[1:-1]).astype(int),
        "estimate": estimate,
        "se": np.sqrt(variance),
        "lower": np.minimum(quantile((1 - level) / 2), estimate),
        "upper": np.maximum(quantile((1 + level) / 2), estimate),
    }
    return pd.DataFrame(columns)
