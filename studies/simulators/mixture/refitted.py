"""The parts of a study like one that was fitted."""

from typing import TypeVar

import numpy as np
from scipy.special import expit, logit

from ...mixture.data import Patterns
from ...mixture.dependence import joint_tables
from ...mixture.effects import in_pool, site_shifts
from ...mixture.patterns import positive_rates
from ...mixture.structure import BETA, Clusters
from ...study import MISSING, Array, Parameters
from .. import in_proportion, recounted
from .results import Linked, draw_results, with_covariance

Design = TypeVar("Design", bound=Patterns)


def draw_prevalence(
    clusters: Clusters | None, log_odds: Array, parameters: Parameters, rng: np.random.Generator
) -> Array:
    """The prevalence at each of the `log_odds` (pattern,), in clusters that are drawn afresh."""
    if clusters is None:
        return np.asarray(expit(log_odds))
    count = len(clusters.names)
    unit = clusters.unit
    if clusters.distribution == BETA:
        inside = unit != MISSING
        mean = np.full(count, 0.5)
        mean[unit[inside]] = expit(log_odds[inside].clip(-30, 30))
        prevalence = rng.beta(*parameters["cluster_precision"] * np.array([mean, 1 - mean]))[unit]
    else:
        prevalence = expit(log_odds + rng.normal(0, parameters["cluster_sd"], count)[unit])
    if clusters.free:
        prevalence *= (rng.random(count) < parameters["infected_clusters"])[unit]
    return np.asarray(prevalence)


def redraw_states(
    study: Patterns, parameters: Parameters, pattern: Array, rng: np.random.Generator
) -> Array:
    """Whether each subject, of some `pattern`, is diseased. A validation panel keeps its states."""
    risk = draw_prevalence(study.structure.clusters, study.log_odds(parameters), parameters, rng)
    if study.pooled:
        risk = in_pool(risk, study.sizes)
    return rng.random(len(pattern)) < np.where(study.outside, study.truth, risk)[pattern]


def redraw_results(
    study: Patterns,
    parameters: Parameters,
    pattern: Array,
    diseased: Array,
    rng: np.random.Generator,
) -> Array:
    """Every binary result (subject, column), with no gaps, at sites that are drawn afresh."""
    right = np.tile([parameters["specificity"], parameters["sensitivity"]], (len(pattern), 1, 1))
    coefficients = study.accuracy_coefficients(parameters)
    for regression, on_basis in zip(study.regressions, coefficients, strict=True):
        right[:, regression.state, regression.test] = expit(regression.basis @ on_basis)[pattern]
    if study.site is not None:
        standard = rng.normal(size=(len(study.sites), len(study.varying), 2))
        right = expit(logit(right) + site_shifts(study, parameters, standard)[study.site[pattern]])
    right = right[..., study.test_of]
    sigma = (study.loading @ parameters["sigma"])[:, study.test_of] if study.random_effect else None
    results = draw_results(right, diseased, sigma, rng)
    if study.pairs:
        covariance = np.zeros((2, parameters["covariance"].shape[1]))
        covariance[list(study.covarying)] = parameters["covariance"]
        columns = tuple(tuple(study.test_of.searchsorted(pair).tolist()) for pair in study.pairs)
        run = study.results[pattern] != MISSING
        tables = joint_tables(columns, run, study.covariance_form)
        by_group = covariance.reshape(2, -1, len(columns))
        for group, like in enumerate(study.covariance_like):
            rows = study.covariance_of[pattern] == group
            rates = positive_rates(study, parameters, like[None])[0][:, study.test_of]
            accuracy = np.stack([1 - rates[0], rates[1]])
            linked = Linked(columns, tables, accuracy, by_group[:, group])
            redrawn, _ = with_covariance(results[rows], diseased[rows], run[rows], linked, rng)
            results[rows] = redrawn
    return results


def resized(study: Design, subjects: int, rng: np.random.Generator) -> Design:
    """The same with another number of subjects. Any validation panel stays as it is."""
    counts = in_proportion(study.counts * ~study.in_panel, subjects, rng)
    return recounted(study, counts + study.counts * study.in_panel)
