"""The algorithm of Kang et al., extended to every other latent-class model.

Tests may be dependent or repeated, accuracy may have covariates, some rows may come from a
validation panel, and prevalence may vary between clusters:

    L = prod_h  integral  prod_i [(1 - p_i) P(Y_i | 0) + p_i P(Y_i | 1)]  phi(u) du,
    logit p_i = Z_i gamma + cluster_sd u,

over the patterns i of each cluster h. `within_class` gives P(Y | class). The missing datum is each
subject's class or, where there are clusters, each cluster's effect u. The rest is summed out.

`levels` adds sites, pools and free clusters. It is also the plain form of the `likelihood` here,
which runs a compiled loop.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import MISSING, Array, collapse
from ...engine.bounds import EDGE, Bounds
from ...engine.newton import Expansion, ascend
from ...engine.quadrature import normal_nodes
from ...engine.steps import Information
from .common_accuracy import SummedChance, with_common_accuracy
from .layout import Layout
from .mixing import Population, compiled_mix
from .within_class import with_covariances, with_effect

# An outcome this unlikely is never drawn, though its score may be vast.
UNDRAWN = 1e-6


class Data(NamedTuple):
    """A study's observations. Patterns that differ only in what prevalence sees share a row.

    Attributes
    ----------
    row : (pattern,)
    negative, positive : (row, test)
        How many results of each kind.
    bases
        Each regression's covariates (row, term).
    possible : (pattern, class)
        False for a class that a known true state rules out.
    largest_cluster
        Its number of subjects.
    """

    layout: Layout
    row: Array
    negative: Array
    positive: Array
    bases: list[Array]
    possible: Array
    population: Population
    largest_cluster: int


def prepare(study: LatentClass, layout: Layout) -> Data:
    """The study's arrays, as the likelihood needs them, without any test that varies by site."""
    bases = [regression.basis for regression in study.regressions]
    results = np.where(np.isin(study.test_of, study.varying), MISSING, study.results)
    first, row, _ = collapse(np.hstack([results, *bases]), study.counts)
    offsets = np.array([0, len(study.counts)])
    largest_cluster = 0
    if study.cluster is not None:  # The patterns are sorted by cluster, after any panel.
        offsets = np.r_[0, study.cluster.searchsorted(np.arange(len(study.clusters) + 1))]
        largest_cluster = int(np.bincount(study.cluster + 1, study.counts)[1:].max())
    arrays = (np.array(array, order="C") for array in (study.basis, study.outside, study.counts))
    basis, outside, counts = arrays
    negative, positive = study.tallies(results[first])
    return Data(
        layout=layout,
        row=row,
        negative=negative,
        positive=positive,
        bases=[basis[first] for basis in bases],
        possible=study.truth[:, None] != np.array([1, 0]),
        population=Population(basis, outside, counts, offsets, layout.coefficients.start),
        largest_cluster=largest_cluster,
    )


# The likelihood


def p_results(theta: Array, data: Data, state: int) -> SummedChance:
    """P(Y | class) for each row, with its derivatives in theta by the chain rule."""
    layout = data.layout
    study = layout.study
    dependence = layout.dependence_of(state)
    accuracy = theta[layout.accuracy_of(state)][None]
    accuracy[:, study.varying] = 0.5  # These have no results here, and theta holds their logits.
    # Parameter positions[n] moves argument arguments[n] of the chance, at the rate rates[:, n].
    positions = [*layout.accuracy_of(state), *dependence]
    arguments = list(range(len(positions)))
    rates = np.ones((len(data.positive), len(positions)))
    regressed = []
    for regression, basis, terms in zip(
        study.regressions, data.bases, layout.regressions, strict=True
    ):
        if regression.state == state:
            fitted = expit(basis @ theta[terms]).clip(EDGE, 1 - EDGE)
            rate = fitted * (1 - fitted)
            accuracy = np.broadcast_to(accuracy, data.positive.shape).copy()
            accuracy[:, regression.test] = fitted
            rates[:, regression.test] = rate
            rates = np.c_[rates, rate[:, None] * basis[:, 1:]]
            positions += list(terms[1:])
            arguments += [regression.test] * len(terms[1:])
            regressed.append((terms, regression.test, basis, rate * (1 - 2 * fitted)))

    right, wrong = (data.positive, data.negative) if state else (data.negative, data.positive)
    if study.random_effect and not regressed:
        loading = study.loading[state]
        summed = with_common_accuracy(right, wrong, accuracy, loading, theta[dependence])
        return _placed(summed, positions, len(theta))
    if study.random_effect:
        chance = with_effect(right, wrong, accuracy, study.loading[state], theta[dependence])
    else:
        pairs = study.pairs[: len(dependence)]
        chance = with_covariances(right, wrong, accuracy, pairs, theta[dependence])
    gradient = np.zeros((len(right), len(theta)))
    gradient[:, positions] = chance.gradient[:, arguments] * rates

    def hessian(weights: Array) -> Array:
        by_row = chance.hessian[:, arguments][:, :, arguments] * rates[:, None]
        total = np.zeros((len(theta), len(theta)))
        total[np.ix_(positions, positions)] = np.einsum(
            "rp,rpq->pq", weights[:, None] * rates, by_row
        )
        for terms, test, basis, second_rate in regressed:
            scaled = weights * chance.gradient[:, test] * second_rate
            total[np.ix_(terms, terms)] += basis.T * scaled @ basis
        return total

    return SummedChance(chance.log_unit, chance.value, gradient, hessian)


def _placed(chance: SummedChance, positions: list[int], size: int) -> SummedChance:
    """A chance whose arguments are themselves parameters, with its derivatives in all of theta."""
    gradient = np.zeros((len(chance.value), size))
    gradient[:, positions] = chance.gradient

    def hessian(weights: Array) -> Array:
        total = np.zeros((size, size))
        total[np.ix_(positions, positions)] = chance.hessian(weights)
        return total

    return chance._replace(gradient=gradient, hessian=hessian)


def cluster_nodes(theta: Array, data: Data) -> tuple[Array, Array]:
    """The values of a cluster's effect and their log weights; with no clusters, just 0."""
    if not data.largest_cluster:
        return np.zeros(1), np.zeros(1)
    return normal_nodes(theta[-1] / 1.8, data.largest_cluster, span=6.5)  # A logit as a probit.


class Units(NamedTuple):
    """The posterior of each cluster's or site's effect.

    Attributes
    ----------
    nodes
        Of the standard effect: (node,) for clusters, and (site, dimension, node) for sites.
    posterior : (unit, node)
    scores : (unit, node, parameter)
        The unit's score, were its effect at that node.
    """

    nodes: Array
    posterior: Array
    scores: Array


class Evaluation(NamedTuple):
    """The likelihood at theta, with what the E-step needs.

    Attributes
    ----------
    expansion
        Of the observed-data log-likelihood.
    p_class : -> (pattern, class)
    counts : (unit,)
        A unit is a site if there are any, or else a cluster, or else a pattern.
    posterior : (unit, value)
        Of the unit's missing datum: its class, or its effect's node.
    scores : -> (unit, value, parameter)
        The complete-data score, were that the datum.
    of_clusters, of_sites : -> Units
        Where the study has them.
    """

    expansion: Expansion
    p_class: Callable[[], Array]
    counts: Array
    posterior: Array
    scores: Callable[[], Array]
    of_clusters: Callable[[], Units] | None = None
    of_sites: Callable[[], Units] | None = None


def likelihood(theta: Array, data: Data) -> Evaluation:
    """The log-likelihood with its score and information, and the missing data's posterior."""
    population = data.population
    healthy = p_results(theta, data, 0)
    diseased = p_results(theta, data, 1)

    def by_pattern(if_healthy: Array, if_diseased: Array) -> Array:
        return np.asarray(np.stack([if_healthy, if_diseased], axis=1)[data.row])

    # Each pattern's two chances are put in one unit, which is the larger of theirs.
    log_units = np.where(data.possible, by_pattern(healthy.log_unit, diseased.log_unit), -np.inf)
    log_unit = log_units.max(axis=1)
    scale = np.exp(log_units - log_unit[:, None])
    value = by_pattern(healthy.value, diseased.value)
    gradient = by_pattern(healthy.gradient, diseased.gradient)

    odds = np.exp((population.basis @ theta[data.layout.coefficients]).clip(-200, 200))
    nodes, log_weights = cluster_nodes(theta, data)
    cluster_sd = float(theta[-1]) if data.largest_cluster else 0.0
    chance = scale * value.clip(0)
    mixed = compiled_mix(
        chance, scale[..., None] * gradient, population, odds, nodes, log_weights, cluster_sd
    )

    information = mixed.information
    for state, hessian in enumerate((healthy.hessian, diseased.hessian)):
        weights = mixed.by_chance[:, state] * scale[:, state]
        information = information - hessian(np.bincount(data.row, weights, len(data.positive)))
    log_likelihood = mixed.log_likelihood + population.counts @ log_unit
    expansion = Expansion(log_likelihood, mixed.score, information)
    if data.largest_cluster:
        once = np.ones(len(mixed.p_node))
        # The first unit is any validation panel.
        herds = Units(nodes, mixed.p_node[1:], mixed.node_scores[1:])
        return Evaluation(
            expansion,
            lambda: mixed.p_class,
            once,
            mixed.p_node,
            lambda: mixed.node_scores,
            lambda: herds,
        )

    def scores() -> Array:
        by_class = gradient / value.clip(1e-30)[..., None]
        residual = (np.arange(2) - (odds / (1 + odds))[:, None]) * ~population.outside[:, None]
        by_class[..., data.layout.coefficients] = residual[..., None] * population.basis[:, None]
        return np.asarray(by_class)

    return Evaluation(expansion, lambda: mixed.p_class, population.counts, mixed.p_class, scores)


# The E-step, the information and the M-step. With no clusters, the E-step is that of `algorithm`.


def draw_effects(posterior: Array, draws: int, rng: np.random.Generator) -> Array:
    """The share (unit, node) of `draws` imputations of each cluster's or site's effect."""
    chances = posterior / posterior.sum(axis=1, keepdims=True)
    return np.asarray(rng.multinomial(draws, chances) / draws)


def deviations(theta: Array, at: Evaluation, bounds: Bounds) -> Array:
    """The complete-data scores (unit × value, parameter), less each unit's posterior mean.

    A parameter on the boundary gets none, and so follows its exact score.
    """
    drawn = at.posterior[..., None] > UNDRAWN
    scores = np.where(drawn, at.scores(), 0)
    centred = np.where(drawn, scores - at.posterior[:, None] @ scores, 0)
    return np.asarray(centred.reshape(-1, len(theta)) * bounds.interior(theta))


def imputed_score(at: Evaluation, deviations: Array, imputed: Array) -> Array:
    """The complete-data score, with the missing data filled in by `imputed` (unit, value)."""
    excess = at.counts[:, None] * (imputed - at.posterior)
    return np.asarray(at.expansion.score + excess.ravel() @ deviations)


def information(at: Evaluation, deviations: Array) -> Information:
    """The observed information, and the missing: the variance of the complete-data score."""
    weights = at.counts[:, None] * at.posterior
    missing = deviations.T * weights.ravel() @ deviations
    return Information(at.expansion.score, at.expansion.information, missing)


def m_step(
    theta: Array,
    at: Evaluation,
    deviations: Array,
    imputed: Array,
    log_likelihood: Callable[[Array], float],
    bounds: Bounds,
) -> Array:
    """One Newton step on the complete-data log-likelihood (Lange 1995)."""
    louis = information(at, deviations)
    score = imputed_score(at, deviations, imputed)
    complete = Expansion(at.expansion.log_likelihood, score, louis.observed + louis.missing)
    return ascend(theta, complete, log_likelihood, bounds, slack=1.0)
