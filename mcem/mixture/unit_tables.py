"""Each cluster's own prevalence, and each site's own accuracy."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...studies.interval_rules import BLUR, FAR_LOGIT, LONGEST_STRETCH
from ...studies.mixture.site_tables import as_tables
from ...studies.mixture.study import TwoClasses
from ...studies.study import Array
from ..estimator import Outcome
from . import louis
from .clusters import ClusterLevel
from .likelihood import expected_units
from .model import Model
from .slices import Axis, Logits, integrated


def _of_clusters(model: Model, theta: Array) -> tuple[Array, Array, Array]:
    """What the results say of each cluster's effect.

    Returns
    -------
    nodes : (node,)
    posterior : (cluster, node)
    scores : (cluster, node, parameter)
        The score of the cluster's whole site, were the cluster's effect at that node.
    """
    parts = model.parts
    assert parts.clusters
    at = model.integrate(theta)
    of_clusters = louis.evaluate(at, parts).of_clusters
    assert of_clusters
    posterior = expected_units(at, parts)[0].sum(axis=1)
    named = slice(len(parts.clusters.record.names))
    return at.effects[0].nodes, posterior[named], of_clusters()[named]


def _means(unit: Array, weights: Array, values: Array) -> Array:
    """The mean of `values` (pattern, ...) over each unit."""
    inside = unit >= 0
    totals = np.zeros((unit.max() + 1, *values.shape[1:]))
    np.add.at(totals, unit[inside], (weights * values.T).T[inside])
    return np.asarray((totals.T / np.bincount(unit[inside], weights[inside]).clip(1e-300)).T)


def _through_weights(shares: Array, centres: Array, scores: louis.Scores) -> Array:
    """How theta moves a posterior mean by moving the nodes' weights, as (unit, parameter)."""
    centred = centres - (shares * centres).sum(axis=1, keepdims=True)
    return scores.combined(shares * centred)


def _cluster_logits(model: Model, theta: Array) -> Logits:
    level = model.parts.clusters
    assert isinstance(level, ClusterLevel)
    cluster = level.record.unit
    classes = level.structure.classes
    individuals = level.structure.counts * classes.sizes
    nodes, shares, scores = _of_clusters(model, theta)
    risk = expit(level.log_odds(theta, slice(None), nodes))
    centres = logit(_means(cluster, individuals, risk).clip(1e-12, 1 - 1e-12))
    p_zero = np.zeros((len(shares), 1))
    if level.record.free:
        p_zero = shares[:, :1]
        shares, centres, scores = shares[:, 1:], centres[:, 1:], scores[:, 1:]
        shares = shares / shares.sum(axis=1, keepdims=True).clip(1e-300)
    gradient = _through_weights(shares, centres.clip(-FAR_LOGIT, FAR_LOGIT), louis.Scores(scores))
    # The coefficients may move the nodes themselves too.
    basis = _means(cluster, individuals, classes.basis)
    gradient += level.distribution.directions(basis, len(theta))[:, :1].sum(axis=1)
    # Each node stands for the stretch around it.
    blur = np.gradient(centres, axis=1).clip(max=LONGEST_STRETCH) / np.sqrt(12)
    return Logits(shares, centres, blur, gradient, p_zero)


def cluster_table(model: Model, theta: Array, level: float) -> pd.DataFrame:
    """Each cluster's expected prevalence at the estimate `theta`, and its interval."""
    clusters = model.parts.clusters
    assert isinstance(clusters, ClusterLevel)
    record = clusters.record
    distribution = clusters.distribution
    axes = [Axis(distribution.spread, distribution.longest_step)]
    if clusters.infected is not None:
        axes.append(Axis(clusters.infected, 0.125))
    mixture = integrated(model, theta, axes, partial(_cluster_logits, model))
    subjects = np.bincount(record.unit + 1, clusters.structure.counts)[1:].astype(int)
    summary = mixture.summary(_cluster_logits(model, theta).mean, level)
    table = pd.DataFrame({"cluster": record.names, "subjects": subjects, **summary})
    if record.free or record.design_prevalence:
        table["p_free"] = mixture.below(logit(record.design_prevalence or 0)).clip(0, 1)
    return table


def _site_logits(model: Model, effect: int, theta: Array) -> Logits:
    """One varying accuracy at each site, and last of all at a new one."""
    sites = model.parts.sites
    assert sites
    at = model.integrate(theta)
    z = at.effects[-1].nodes
    shares = at.p_site
    scores = louis.evaluate(at, model.parts).scores
    loading = sites.loadings(theta)
    rows = model.parts.varying
    directions = rows.directions[:, effect]
    everyone = _means(0 * rows.site, rows.counts, directions)
    directions = np.vstack([_means(rows.site, rows.counts, directions), everyone])
    effects = loading.value[effect] @ z
    gradient = directions.copy()
    gradient[:-1] += _through_weights(shares, effects, scores)
    angle = sites.angles[effect // 2]
    gradient[:-1, angle] += (shares * (loading.by_angle[effect] @ z)).sum(axis=1)

    mean = (shares * effects).sum(axis=1, keepdims=True)
    sd = np.sqrt((shares * (effects - mean) ** 2).sum(axis=1, keepdims=True))
    narrowed = mean + (effects - mean) * np.sqrt(1 - BLUR**2)
    centres = (directions @ theta)[:, None] + np.vstack([narrowed, 0 * effects[:1]])
    blur = np.vstack([BLUR * sd, theta[sites.sds[effect]]])
    return Logits(np.vstack([shares, shares[:1]]), centres, blur + 0 * centres, gradient)


def site_tables(model: Model, study: TwoClasses, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Each site's expected accuracy with its interval, and the prediction for a new site."""
    solution = outcome.solution
    theta = solution.theta
    summaries = []
    for effect, position in enumerate(model.layout.positions["site_sd"]):
        logits_at = partial(_site_logits, model, effect)
        mixture = integrated(model, theta, [Axis(position, 0.4)], logits_at)
        summaries.append(mixture.summary(logits_at(theta).mean, outcome.level))
    positions = [list(study.quantities).index(of.name) for of in study.varying_accuracies]
    meaning = model.parametrisation
    _, jacobian = meaning.differentiate(
        lambda at: logit(meaning.quantities(at)[:, positions]), theta
    )
    jacobian[np.isnan(solution.se[positions])] = np.nan
    limits = outcome.estimates[["lower", "upper"]].to_numpy()[positions]
    return as_tables(study, summaries, jacobian @ solution.covariance @ jacobian.T, limits)
