"""A latent-class posterior's tables: of subjects, clusters, sites and curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ....studies.accuracy import ACCURACY, predictive_values
from ....studies.designs.latent_class.study import LatentClass
from ....studies.mixture.site_tables import as_tables
from ....studies.study import Array
from ...inference.density import Density
from ...inference.specification import Posterior, Specification, Values
from .sites import shifts

Model = Specification[LatentClass]
# A new site is drawn this many times for each draw of the parameters.
NEW_SITES = 20


def posterior_tables(model: Model, posterior: Posterior) -> dict[str, pd.DataFrame]:
    """Those that the study has."""
    study = model.study
    if study.clusters or study.sites:
        assert posterior.values is not None
        tables = {"subjects": _subjects(model, posterior.values)}
        if study.clusters:
            tables["clusters"] = _clusters(model, posterior, posterior.values)
        if study.sites:
            tables |= _sites(model, posterior, posterior.values)
    else:
        tables = {"subjects": study.by_row(posterior.class_probability[:, 1])}
    return tables | _curves(study, posterior)


def _each_draw(model: Model, name: str, values: Values) -> Iterator[Array]:
    density = Density(model, shown=name)
    for _, batch in density.by_unit(density.flatten(values)):
        yield from batch


def _summary(posterior: Posterior, draws: Array) -> dict[str, Array]:
    estimate, *limits = posterior.summarise(draws).items()
    return dict([estimate, ("se", draws.std(axis=0)), *limits])


def _subjects(model: Model, values: Values) -> pd.DataFrame:
    likelihood = model.likelihood
    step = 1 if model.study.sites else 5  # A cluster's effect is integrated out, and so is quiet.
    few = {name: draws[::step] for name, draws in values.items()}
    tally = likelihood.tally(likelihood.outcomes, np.arange(len(likelihood.counts)))
    total = np.asarray(sum(_each_draw(model, "class_probability", few)))
    by_pattern = np.full(len(model.study.counts), np.nan)
    by_pattern[tally["pattern"]] = total[:, 0] / len(next(iter(few.values())))
    return model.study.by_row(by_pattern)


def _clusters(model: Model, posterior: Posterior, values: Values) -> pd.DataFrame:
    """Each draw of the parameters gets one draw of every cluster's effect."""
    study = model.study
    likelihood: Any = model.likelihood
    assert study.cluster is not None
    draws = model.parameters(values)
    rng = np.random.default_rng(0)
    nodes = likelihood.infection.nodes
    spacing = np.gradient(nodes).clip(max=1.5)
    inside = ~study.outside
    cluster = study.cluster[inside]
    individuals = (study.counts * study.sizes)[inside]
    size = len(study.clusters)
    if_infected, p_zero = [], []
    for n, chances in enumerate(_each_draw(model, "effect_probability", values)):
        p_zero.append(chances[:size, 0] * study.free_clusters)
        below = chances[:size, -len(nodes) :].cumsum(axis=1)
        chosen = (rng.random((size, 1)) * below[:, -1:] > below[:, :-1]).sum(axis=1)
        effect = nodes[chosen] + spacing[chosen] * rng.uniform(-0.5, 0.5, size)
        log_odds = effect[cluster]
        if not study.beta_clusters:
            log_odds = (
                study.basis[inside] @ draws["coefficients"][n] + draws["cluster_sd"][n] * log_odds
            )
        if_infected.append(np.bincount(cluster, individuals * expit(log_odds)))
    infected = np.array(if_infected) / np.bincount(cluster, individuals)
    free = np.array(p_zero)
    prevalence = infected * (rng.random(free.shape) >= free)
    subjects = np.bincount(cluster, study.counts[inside]).astype(int)
    table = pd.DataFrame(
        {"cluster": study.clusters, "subjects": subjects, **_summary(posterior, prevalence)}
    )
    if study.free_clusters or study.design_prevalence:
        table["p_free"] = (free + (1 - free) * (infected < (study.design_prevalence or 0))).mean(
            axis=0
        )
    return table


def _sites(model: Model, posterior: Posterior, values: Values) -> dict[str, pd.DataFrame]:
    study = model.study
    assert study.site is not None
    draws = model.parameters(values)
    effects = values["site_effect"].transpose(1, 2, 0)
    fresh = np.random.default_rng(0).normal(size=(NEW_SITES, *effects.shape[1:]))
    spread = draws["site_sd"].T, draws["site_correlation"].T
    moved = shifts(np.vstack([effects, fresh]), *spread, len(study.varying), np)

    # A site's covariates are taken at their mean, and a new site's at that of all.
    members = study.counts * (study.site == np.arange(len(study.sites))[:, None])
    members = np.vstack([members, np.tile(study.counts, (NEW_SITES, 1))])
    members = members / members.sum(axis=1, keepdims=True)
    medians = {
        study.regressed(regression): members @ regression.basis @ coefficients.T
        for regression, coefficients in zip(
            study.regressions, study.accuracy_coefficients(draws), strict=True
        )
    }
    summaries = []
    for accuracy, shift in zip(study.varying_accuracies, moved, strict=True):
        plain = logit(draws[accuracy.family][:, study.tests.index(accuracy.tests[0])])
        by_site = expit(medians.get(accuracy.name, plain) + shift)
        seen = _summary(posterior, by_site[:-NEW_SITES].T)
        new = _summary(posterior, by_site[-NEW_SITES:].ravel())
        summaries.append({name: np.r_[seen[name], new[name]] for name in seen})
    positions = [list(study.quantities).index(of.name) for of in study.varying_accuracies]
    return as_tables(study, summaries, np.cov(logit(study.estimands(draws)[:, positions]).T))


def _curves(study: LatentClass, posterior: Posterior) -> dict[str, pd.DataFrame]:
    draws = posterior.parameters
    curves = []
    if study.has_covariates:
        points, basis = study.covariates.points()
        curves.append((points, "prevalence", risk := study.risk(draws, basis)))
        for k, test in study.curve_tests.items():
            ppv, npv = predictive_values(risk, *(draws[name][:, [k]] for name in ACCURACY))
            curves += [(points, f"ppv[{test}]", ppv), (points, f"npv[{test}]", npv)]
    for regression, coefficients in zip(
        study.regressions, study.accuracy_coefficients(draws), strict=True
    ):
        points, basis = regression.covariates.points()
        curves.append((points, study.regressed(regression), expit(coefficients @ basis.T)))
    frames = [at.assign(quantity=name, **posterior.summarise(curve)) for at, name, curve in curves]
    return {"curves": pd.concat(frames, ignore_index=True)} if frames else {}
