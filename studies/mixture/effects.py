"""How prevalence varies between clusters, and accuracy between sites.

It serves the averages, the checks, the simulator and predictions. Each engine derives its
likelihood without it.
"""

import numpy as np
from scipy.special import betaln, expit, log_expit, softmax

from ..study import Array, Parameters
from .data import Patterns


def in_pool(prevalence: Array, size: Array) -> Array:
    """The chance that a pool holds a diseased individual."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(size * np.log1p(-prevalence)))


def across_clusters(
    study: Patterns, parameters: Parameters, patterns: Array | slice, nodes: int
) -> tuple[Array, Array]:
    """The prevalences that a cluster may have at some patterns' covariates, and their weights.

    Returns
    -------
    prevalence, weights : (..., row, node)
        With free clusters there is one more node, which comes first.
    """
    log_odds = study.log_odds(parameters, patterns)[..., None]
    if not study.clusters:
        return expit(log_odds), np.ones_like(log_odds)
    if study.beta_clusters:
        precision = parameters["cluster_precision"][..., None]
        # The nodes spread out into the tails, which are long where the precision is low.
        steps = np.linspace(-5, 5, nodes)
        scale = (1 + precision * expit(log_odds) * expit(-log_odds)) ** -0.5
        logits = log_odds + scale * np.sinh(steps)
        log_density = expit(log_odds) * log_expit(logits) + expit(-log_odds) * log_expit(-logits)
        weights = softmax(precision * log_density + np.log(np.cosh(steps)), axis=-1)
    else:
        steps = np.linspace(-6, 6, nodes)
        logits = log_odds + parameters["cluster_sd"][..., None] * steps
        weights = np.broadcast_to(softmax(-(steps**2) / 2), logits.shape)
    if not study.free_clusters:
        return expit(logits), weights
    infected = np.broadcast_to(parameters["infected_clusters"][..., None], log_odds.shape)
    return (
        np.concatenate([np.zeros_like(log_odds), expit(logits)], axis=-1),
        np.concatenate([1 - infected, infected * weights], axis=-1),
    )


def sample_risk(
    study: Patterns, parameters: Parameters, patterns: Array | slice = slice(None)
) -> Array:
    """The chance (..., pattern) that a sample is diseased, averaged over the clusters."""
    basis, size = study.basis[patterns], study.sizes[patterns]
    if not study.pooled:
        return study.risk(parameters, basis)
    if not study.beta_clusters:
        prevalence, weights = across_clusters(study, parameters, patterns, 41)
        return np.asarray((weights * in_pool(prevalence, size[:, None])).sum(axis=-1))
    mean = study.risk_in_infected(parameters, basis).clip(1e-12, 1 - 1e-12)
    alpha, beta = parameters["cluster_precision"] * np.stack([mean, 1 - mean])
    risk = -np.expm1(betaln(alpha, beta + size) - betaln(alpha, beta))
    return np.asarray(risk * parameters.get("infected_clusters", 1))


def site_shifts(study: Patterns, parameters: Parameters, standard: Array) -> Array:
    """What sites add to each logit of accuracy, as (site, class, test).

    Parameters
    ----------
    standard : (site, varying test, 2)
        Independent standard normal values.
    """
    of_sensitivity, of_specificity = parameters["site_sd"].reshape(-1, 2).T
    correlation = parameters["site_correlation"]
    first, second = np.moveaxis(standard, -1, 0)
    shifts = np.zeros((len(standard), 2, len(study.tests)))
    shifts[:, 1, study.varying] = of_sensitivity * first
    shifts[:, 0, study.varying] = of_specificity * (
        correlation * first + np.sqrt(1 - correlation**2) * second
    )
    return shifts
