"""Each cluster's own prevalence, and each site's own accuracy."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from ....studies.mixture.site_tables import as_tables
from ....studies.study import Array
from ...engine.solution import Solution
from . import sites
from .clusters import log_odds_at
from .extensions import Units
from .model import Model
from .slices import Axis, Logits, integrated

# Beyond this, a change in a cluster's log odds is no change in its prevalence.
FAR_LOGIT = 9.0
# The share of a site's posterior SD by which each of its few nodes is blurred.
BLUR = 0.5


def _units(model: Model, theta: Array, of_sites: bool) -> Units:
    assert model.evaluate
    at = model.evaluate(theta)
    units = at.of_sites if of_sites else at.of_clusters
    assert units
    return units()


def _means(unit: Array, weights: Array, values: Array) -> Array:
    """The mean of `values` (pattern, ...) over each unit."""
    inside = unit >= 0
    totals = np.zeros((unit.max() + 1, *values.shape[1:]))
    np.add.at(totals, unit[inside], (weights * values.T).T[inside])
    return np.asarray((totals.T / np.bincount(unit[inside], weights[inside]).clip(1e-300)).T)


def _through_weights(shares: Array, centres: Array, scores: Array) -> Array:
    """How theta moves a posterior mean by moving the nodes' weights, as (unit, parameter)."""
    centred = centres - (shares * centres).sum(axis=1, keepdims=True)
    return np.asarray(np.einsum("hn,hnp->hp", shares * centred, scores))


def _cluster_logits(model: Model, theta: Array) -> Logits:
    study = model.study
    assert study.cluster is not None
    individuals = study.counts * study.sizes
    nodes, shares, scores = _units(model, theta, of_sites=False)
    risk = expit(log_odds_at(theta, model.layout, study.basis, nodes))
    centres = logit(_means(study.cluster, individuals, risk).clip(1e-12, 1 - 1e-12))
    p_zero = np.zeros((len(shares), 1))
    if study.free_clusters:
        p_zero = shares[:, :1]
        shares, centres, scores = shares[:, 1:], centres[:, 1:], scores[:, 1:]
        shares = shares / shares.sum(axis=1, keepdims=True).clip(1e-300)
    gradient = _through_weights(shares, centres.clip(-FAR_LOGIT, FAR_LOGIT), scores)
    if not study.beta_clusters:
        gradient[:, model.layout.coefficients] += _means(study.cluster, individuals, study.basis)
    # Each node stands for the stretch around it.
    blur = np.gradient(centres, axis=1).clip(max=1.5) / np.sqrt(12)
    return Logits(shares, centres, blur, gradient, p_zero)


def cluster_table(model: Model, theta: Array, level: float) -> pd.DataFrame:
    """Each cluster's expected prevalence at the estimate `theta`, and its interval."""
    study = model.study
    assert study.cluster is not None
    # Few clusters often look alike by chance, so an SD of 0 gets no weight (Chung et al. 2013).
    axes = [Axis(len(theta) - 1, 0.25, np.log)]
    if study.beta_clusters:  # The correlation within a cluster gets an even weight.
        axes = [Axis(len(theta) - 1, 0.7, lambda value: log_expit(value) + log_expit(-value))]
    if study.free_clusters:
        axes.append(Axis(model.layout.extras["infected_clusters"][0], 0.125, lambda value: 0.0))
    mixture = integrated(model, theta, axes, partial(_cluster_logits, model))
    subjects = np.bincount(study.cluster + 1, study.counts)[1:].astype(int)
    summary = mixture.summary(_cluster_logits(model, theta).mean, level)
    table = pd.DataFrame({"cluster": study.clusters, "subjects": subjects, **summary})
    if study.free_clusters or study.design_prevalence:
        table["p_free"] = mixture.below(logit(study.design_prevalence or 0)).clip(0, 1)
    return table


def _site_weight(sd: float) -> float:
    """Where some sites make no error, the likelihood never rules out a vast SD. So it fades."""
    return float(np.log(sd) - sd)


def _site_logits(model: Model, effect: int, theta: Array) -> Logits:
    """One varying accuracy at each site, and last of all at a new one."""
    study = model.study
    layout = model.layout
    assert study.site is not None
    z, shares, scores = _units(model, theta, of_sites=True)
    loading = sites.loadings(theta, layout)
    directions = sites.directions(layout, np.arange(len(study.counts)))[:, effect]
    everyone = _means(0 * study.site, study.counts, directions)
    directions = np.vstack([_means(study.site, study.counts, directions), everyone])
    effects = loading.value[effect] @ z
    gradient = directions.copy()
    gradient[:-1] += _through_weights(shares, effects, scores)
    angle = layout.extras["site_correlation"][effect // 2]
    gradient[:-1, angle] += (shares * (loading.by_angle[effect] @ z)).sum(axis=1)

    mean = (shares * effects).sum(axis=1, keepdims=True)
    sd = np.sqrt((shares * (effects - mean) ** 2).sum(axis=1, keepdims=True))
    narrowed = mean + (effects - mean) * np.sqrt(1 - BLUR**2)
    centres = (directions @ theta)[:, None] + np.vstack([narrowed, 0 * effects[:1]])
    blur = np.vstack([BLUR * sd, theta[layout.extras["site_sd"][effect]]])
    return Logits(np.vstack([shares, shares[:1]]), centres, blur + 0 * centres, gradient)


def site_tables(model: Model, solution: Solution, level: float) -> dict[str, pd.DataFrame]:
    """Each site's expected accuracy with its interval, and the prediction for a new site."""
    study = model.study
    theta = solution.theta
    summaries = []
    for effect, position in enumerate(model.layout.extras["site_sd"]):
        logits_at = partial(_site_logits, model, effect)
        mixture = integrated(model, theta, [Axis(position, 0.4, _site_weight)], logits_at)
        summaries.append(mixture.summary(logits_at(theta).mean, level))
    positions = [list(study.quantities).index(of.name) for of in study.varying_accuracies]
    meaning = model.parametrisation
    _, jacobian = meaning.differentiate(
        lambda at: logit(meaning.quantities(at)[:, positions]), theta
    )
    jacobian[np.isnan(solution.se[positions])] = np.nan
    return as_tables(study, summaries, jacobian @ solution.covariance @ jacobian.T)
