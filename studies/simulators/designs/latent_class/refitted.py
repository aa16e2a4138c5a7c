"""Studies like one that was fitted."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from ....designs.latent_class.study import LatentClass
from ....mixture.effects import in_pool, site_shifts
from ....study import MISSING, Array, Parameters
from ... import in_proportion, recounted
from .results import add_covariance, draw_results


def _prevalence(study: LatentClass, parameters: Parameters, rng: np.random.Generator) -> Array:
    """That of each pattern's individuals, in clusters that are drawn afresh."""
    log_odds = study.basis @ parameters["coefficients"]
    if study.cluster is None:
        return np.asarray(expit(log_odds))
    clusters = len(study.clusters)
    if study.beta_clusters:
        mean = np.full(clusters, 0.5)
        mean[study.cluster[~study.outside]] = expit(log_odds[~study.outside].clip(-30, 30))
        shapes = parameters["cluster_precision"] * np.array([mean, 1 - mean])
        prevalence = rng.beta(*shapes)[study.cluster]
    else:
        prevalence = expit(
            log_odds + rng.normal(0, parameters["cluster_sd"], clusters)[study.cluster]
        )
    if study.free_clusters:
        prevalence *= (rng.random(clusters) < parameters["infected_clusters"])[study.cluster]
    return np.asarray(prevalence)


def like(study: LatentClass, parameters: Parameters, rng: np.random.Generator) -> LatentClass:
    """Redraw the results and any units' effects, keeping the covariates and the testing rule."""
    pattern = np.repeat(np.arange(len(study.counts)), study.counts.astype(int))
    risk = _prevalence(study, parameters, rng)
    if study.pooled:
        risk = in_pool(risk, study.sizes)
    diseased = rng.random(len(pattern)) < np.where(study.outside, study.truth, risk)[pattern]
    right = np.tile([parameters["specificity"], parameters["sensitivity"]], (len(pattern), 1, 1))
    for regression, coefficients in zip(
        study.regressions, study.accuracy_coefficients(parameters), strict=True
    ):
        right[:, regression.state, regression.test] = expit(regression.basis @ coefficients)[
            pattern
        ]
    if study.site is not None:
        standard = rng.normal(size=(len(study.sites), len(study.varying), 2))
        right = expit(logit(right) + site_shifts(study, parameters, standard)[study.site[pattern]])
    right = right[..., study.test_of]
    sigma = (study.loading @ parameters["sigma"])[:, study.test_of] if study.random_effect else None
    results = draw_results(right, diseased, sigma, rng)
    if study.pairs:
        covariance = np.zeros((2, len(study.pairs)))
        covariance[list(study.covarying)] = parameters["covariance"]
        columns = tuple(tuple(study.test_of.searchsorted(pair).tolist()) for pair in study.pairs)
        run = study.results[pattern] != MISSING
        add_covariance(results, right, diseased, run, columns, covariance, rng)
    recorded = study.as_recorded(np.c_[results, diseased], pattern, rng).astype(np.int8)
    results = recorded[:, :-1]
    truth = recorded[:, -1]
    drawn = study.regrouped(pattern, np.ones(len(pattern)), results=results, truth=truth)[0]
    return replace(drawn, source="simulated", warnings=())


def resized(study: LatentClass, subjects: int, rng: np.random.Generator) -> LatentClass:
    """Any validation panel stays as it is."""
    counts = in_proportion(study.counts * ~study.in_panel, subjects, rng)
    return recounted(study, counts + study.counts * study.in_panel)
