"""What a posterior says of each cluster and site, and of the subjects within them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...studies.mixture.cluster_classes import membership_table, memberships
from ...studies.mixture.site_tables import as_tables
from ...studies.study import Array, Parameters
from ..inference.density import Density
from ..inference.specification import CLASS_ORDER, Posterior, Specification, Values
from .classes import Classes
from .cluster_classes import ClusterClasses
from .clusters import Clusters
from .parts import Parts
from .sites import Sites

Model = Specification[Any]
# A new site is drawn this many times for each draw of the parameters.
NEW_SITES = 20


def level_tables(model: Model, parts: Parts, posterior: Posterior) -> dict[str, pd.DataFrame]:
    """The tables of the levels that the study has."""
    tables = {}
    if isinstance(parts.clusters, ClusterClasses):
        chances = _memberships(model, posterior.parameters)[0]
        tables["cluster_classes"] = membership_table(parts.structure, chances)
    elif parts.clusters:
        tables["clusters"] = _clusters(model, parts.classes, parts.clusters, posterior)
    if parts.sites:
        tables |= _sites(model, parts.sites, posterior)
    return tables


def _memberships(model: Model, draws: Parameters) -> list[Array]:
    """The posterior means of what `memberships` gives, over some hundreds of the draws."""
    study = model.study
    total = len(draws["logit"])
    found = []
    for n in range(0, total, max(1, total // 500)):
        draw = {name: values[n] for name, values in draws.items()}
        log_density = study.results.by_cell @ np.log(draw["p_result"] + 1e-300).T
        found.append(memberships(study.structure, draw, log_density))
    return [np.mean(each, axis=0) for each in zip(*found, strict=True)]


def _each_draw(model: Model, name: str, values: Values) -> Iterator[tuple[Array, bool]]:
    """A matrix of the model at each draw, and whether that draw's two classes were relabelled."""
    density = Density(model, shown=name)
    points = density.flatten(values)
    swapped = values[CLASS_ORDER][:, 0] == 1 if CLASS_ORDER in values else [False] * len(points)
    matrices = (matrix for _, batch in density.by_unit(points) for matrix in batch)
    return zip(matrices, swapped, strict=True)


def nested_class_probability(model: Model, values: Values) -> Array:
    """Each pattern's class probabilities (pattern, class), given all of its cluster and site."""
    if "cluster_logit" in (draws := model.parameters(values)):
        return _memberships(model, draws)[1]
    # A cluster's effect is integrated out, which leaves less noise than a site's that is drawn.
    most = 1000 if model.study.structure.sites else 200
    few = {name: draws[:: max(1, len(draws) // most)] for name, draws in values.items()}
    total = count = 0
    for chance, swapped in _each_draw(model, "class_probability", few):
        total += 1 - chance[:, 0] if swapped else chance[:, 0]
        count += 1
    likelihood = model.likelihood
    entries = likelihood.tally(likelihood.outcomes, np.arange(len(likelihood.counts)))["pattern"]
    second = np.full(len(model.study.counts), np.nan)
    second[entries] = total / count
    return np.column_stack([1 - second, second])


def _summary(posterior: Posterior, draws: Array) -> dict[str, Array]:
    estimate, *limits = posterior.summarise(draws).items()
    return dict([estimate, ("se", draws.std(axis=0)), *limits])


def _clusters(
    model: Model, classes: Classes, level: Clusters, posterior: Posterior
) -> pd.DataFrame:
    """Each draw of the parameters gets one draw of every cluster's effect."""
    assert posterior.values is not None
    record = level.record
    draws = model.parameters(posterior.values)
    rng = np.random.default_rng(0)
    nodes = level.grid.nodes
    spacing = np.gradient(nodes).clip(max=1.5)
    inside = ~classes.record.outside
    cluster = record.unit[inside]
    counts = level.structure.counts[inside]
    individuals = counts * classes.record.sizes[inside]
    size = len(record.names)
    if_infected, p_zero = [], []
    each_draw = _each_draw(model, "effect_probability", posterior.values)
    for n, (chances, swapped) in enumerate(each_draw):
        p_zero.append(chances[:size, 0] * record.free)
        below = chances[:size, -len(nodes) :].cumsum(axis=1)
        chosen = (rng.random((size, 1)) * below[:, -1:] > below[:, :-1]).sum(axis=1)
        effect = nodes[chosen] + spacing[chosen] * rng.uniform(-0.5, 0.5, size)
        log_odds = (-effect if swapped else effect)[cluster]
        if not level.beta:
            central = classes.central_log_odds({name: draws[name][n] for name in draws})
            log_odds = central[inside] + draws["cluster_sd"][n] * log_odds
        if_infected.append(np.bincount(cluster, individuals * expit(log_odds)))
    infected = np.array(if_infected) / np.bincount(cluster, individuals)
    free = np.array(p_zero)
    prevalence = infected * (rng.random(free.shape) >= free)
    subjects = np.bincount(cluster, counts).astype(int)
    columns = {"cluster": record.names, "subjects": subjects, **_summary(posterior, prevalence)}
    if record.free or record.design_prevalence:
        below_design = infected < (record.design_prevalence or 0)
        columns["p_free"] = (free + (1 - free) * below_design).mean(axis=0)
    return pd.DataFrame(columns)


def _sites(model: Model, level: Sites, posterior: Posterior) -> dict[str, pd.DataFrame]:
    assert posterior.values is not None
    study = model.study
    draws = model.parameters(posterior.values)
    effects = posterior.values["site_effect"].transpose(1, 2, 0)
    fresh = np.random.default_rng(0).normal(size=(NEW_SITES, *effects.shape[1:]))
    spread = draws["site_sd"].T, draws["site_correlation"].T
    moved = level.shifts(np.vstack([effects, fresh]), *spread, np)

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
    of_median_site = study.estimands(draws)[:, positions]
    limits = np.quantile(of_median_site, posterior.tails, axis=0).T
    return as_tables(study, summaries, np.cov(logit(of_median_site).T), limits)
