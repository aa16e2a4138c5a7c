"""Monte Carlo EM for two normal classes, with binary tests and censored values.

The missing data are each subject's class, and any values that are censored. `normal` has one
class's density and derivatives, and `censoring` what a censored value may have been.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.scales import ABSENT
from ....studies.study import Array
from ...engine.newton import Expansion, maximise
from ...engine.steps import Information
from . import normal
from .layout import Layout

STATES = (0, 1)


class Data(NamedTuple):
    """A study's patterns, with the subjects along the last axis.

    Attributes
    ----------
    counts, row : (pattern,)
        `row` is each pattern's place among the distinct rows of values in the `blocks`.
    basis : (coefficient, pattern)
    negative, positive : (test, pattern)
    inside : (pattern,)
        1 for the subjects of the population, and 0 for those of a validation panel.
    ruled_out : (class, pattern)
        Minus infinity where the known state is the other one, and else 0.
    """

    layout: Layout
    counts: Array
    blocks: list[normal.Block]
    row: Array
    basis: Array
    negative: Array
    positive: Array
    inside: Array
    ruled_out: Array


class Missing(NamedTuple):
    """The distribution of the missing data: the exact one, or that of some draws.

    Attributes
    ----------
    classes : (class, pattern)
    values
        By class and block, with the `weights` of their nodes.
    """

    classes: Array
    values: list[list[normal.Completed]]


def data_of(study: Continuous) -> Data:
    """The arrays that the steps work on."""
    blocks, row = normal.blocks_of(study)
    negative, positive = study.tallies(study.results)
    return Data(
        layout=Layout(study),
        counts=study.counts,
        blocks=blocks,
        row=row,
        basis=np.ascontiguousarray(study.basis.T),
        negative=negative.T,
        positive=positive.T,
        inside=1.0 * ~study.outside,
        ruled_out=np.where(study.truth == np.array([[1], [0]]), -np.inf, 0),
    )


def log_chances(data: Data, theta: Array) -> tuple[Array, Array, list[list[normal.Completed]]]:
    """log P(values | class) and log P(results | class), each (class, pattern); and the nodes."""
    layout = data.layout
    completed = [
        [normal.complete(block, layout.normal(theta, d)) for block in data.blocks] for d in STATES
    ]
    by_row = np.array([np.concatenate([c.log_density for c in blocks]) for blocks in completed])
    rates = theta[layout.rates]
    of_results = np.log(rates) @ data.positive + np.log1p(-rates) @ data.negative
    return by_row.take(data.row, axis=1), of_results, completed


def likelihood(data: Data, theta: Array) -> tuple[float, Missing | None]:
    """The log-likelihood, and the posterior of the missing data if theta gives a valid model."""
    try:
        of_values, of_results, completed = log_chances(data, theta)
    except np.linalg.LinAlgError:  # The correlations are not those of any normal.
        return -np.inf, None
    log_odds = np.dot(theta[data.layout.coefficients], data.basis)
    healthy, diseased = of_values + of_results + data.ruled_out
    diseased += data.inside * log_odds
    lead = diseased - healthy
    total = np.maximum(healthy, diseased) + np.log1p(np.exp(-np.abs(lead)))
    total -= data.inside * _softplus(log_odds)
    posterior = expit(lead)
    return float(data.counts @ total), Missing(np.array([1 - posterior, posterior]), completed)


def _softplus(x: Array) -> Array:
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


def _in_class(data: Data, classes: Array) -> Array:
    """How many subjects (class, row) of each distinct row of values are in each class."""
    return np.array([np.bincount(data.row, data.counts * share) for share in classes])


def e_step(data: Data, posterior: Missing, draws: int, rng: np.random.Generator) -> Missing:
    """Draw each subject's class `draws` times, and in each draw its censored values."""
    trials = data.counts.astype(np.int64) * draws
    diseased = rng.binomial(trials, posterior.classes[1])
    classes = np.array([trials - diseased, diseased]) / trials.clip(1)
    members = (_in_class(data, classes) * draws).round().astype(np.int64)
    values = []
    for d in STATES:
        drawn = []
        for block, completed in zip(data.blocks, posterior.values[d], strict=True):
            if completed.weights.shape[1] > 1:
                total = members[d, block.rows]
                chances = completed.weights / completed.weights.sum(axis=1, keepdims=True)
                hits = rng.multinomial(total, chances)
                completed = completed._replace(weights=hits / total.clip(1)[:, None])
            drawn.append(completed)
        values.append(drawn)
    return Missing(classes, values)


def m_step(data: Data, theta: Array, imputed: Missing) -> Array:
    """A logistic regression, each test's rates, and each class's mean and covariance."""
    layout = data.layout
    study = layout.study
    in_class = _in_class(data, imputed.classes)
    power = _power_step(data, theta, imputed, in_class)
    theta = theta.copy()
    members = data.counts * imputed.classes
    if not study.single:
        theta[layout.coefficients] = _regression(data, theta, members[1] * data.inside)
    positives = members @ data.positive.T
    tested = positives + members @ data.negative.T
    if study.single:
        positives, tested = positives.sum(axis=0), tested.sum(axis=0)
    theta[layout.rates] = np.where(tested > 0, positives / tested.clip(1e-300), theta[layout.rates])

    moments = [_moments(data, theta, d, imputed.values[d], in_class[d], power) for d in STATES]
    sizes = in_class.sum(axis=1).clip(1e-300)
    shift, squares = map(np.array, zip(*moments, strict=True))
    if study.single:
        sizes, shift, squares = (
            part.sum(axis=0, keepdims=True) for part in (sizes, shift, squares)
        )
    shift /= sizes[:, None]
    covariance = squares / sizes[:, None, None] - shift[:, :, None] * shift[:, None, :]
    if study.shares_spread:
        covariance = np.average(covariance, axis=0, weights=sizes)[None]
    sd = np.sqrt(covariance.diagonal(axis1=1, axis2=2).clip(1e-300))
    one, other = normal.pairs_of(len(study.values))
    theta[layout.means] += shift
    theta[layout.log_sds] = np.log(sd)
    theta[layout.correlations] = covariance[:, one, other] / (sd[:, one] * sd[:, other])
    theta[layout.powers] = power
    return layout.bounds.project(theta)


def _regression(data: Data, theta: Array, cases: Array) -> Array:
    """The coefficients of a logistic regression of the `cases` (pattern,) on the covariates."""
    trials = data.counts * data.inside

    def expand(coefficients: Array) -> Expansion:
        log_odds = np.dot(coefficients, data.basis)
        risk = expit(log_odds)
        return Expansion(
            float(cases @ log_odds - trials @ _softplus(log_odds)),
            data.basis @ (cases - trials * risk),
            data.basis * (trials * risk * (1 - risk)) @ data.basis.T,
        )

    positions = data.layout.coefficients
    return maximise(expand, theta[positions], data.layout.bounds.subset(positions), 1e-9).theta


def _power_step(data: Data, theta: Array, imputed: Missing, in_class: Array) -> Array:
    """Any Box-Cox powers have no closed form, and take one Newton step with the rest held."""
    powers = data.layout.powers
    if not len(powers):
        return theta[powers]
    slope = score(data, theta, imputed)[powers]
    curvature = _of_values(data, theta, imputed, in_class)[1].diagonal()[powers]
    moved = theta.copy()
    moved[powers] += (slope / np.abs(curvature)).clip(-0.2, 0.2)
    return np.asarray(data.layout.bounds.project(moved)[powers])


def _moments(
    data: Data,
    theta: Array,
    state: int,
    imputed: list[normal.Completed],
    members: Array,
    power: Array,
) -> tuple[Array, Array]:
    """The sums of one class's residuals (value,) and of their products, at the new `power`."""
    old = data.layout.normal(theta, state)
    covariance = normal.covariance_of(old)
    sums = np.zeros(len(covariance))
    squares = np.zeros_like(covariance)
    for block, completed in zip(data.blocks, imputed, strict=True):
        residuals = completed.residuals
        if len(power):
            moved = normal.transformed(block, power)[0] - normal.transformed(block, old.power)[0]
            residuals = residuals + moved[..., None]
        residuals = residuals.reshape(len(sums), -1)
        weights = (members[block.rows, None] * completed.weights).ravel()
        if (block.status == ABSENT).any():  # Its regression on the others, and the variance left.
            regression = covariance @ completed.precision
            residuals = regression @ residuals
            squares += weights.sum() * (covariance - regression @ covariance)
        sums += residuals @ weights
        squares += residuals * weights @ residuals.T
    return sums, squares


def _of_values(
    data: Data, theta: Array, missing: Missing, in_class: Array
) -> tuple[list[Array], Array, Array]:
    """What the values contribute to Louis's formula.

    Returns
    -------
    scores
        For each class, the mean score (its parameter, row) over the censored values.
    complete, variance : (parameter, parameter)
        The complete-data information, and the score's variance over the censored values.
    """
    layout = data.layout
    complete, variance = np.zeros((2, layout.size, layout.size))
    by_class = []
    for d in STATES:
        spreads = normal.covariance_slopes(layout.normal(theta, d))
        own = np.concatenate(layout.normals[d])
        means = []
        for block, completed in zip(data.blocks, missing.values[d], strict=True):
            weights = in_class[d, block.rows, None] * completed.weights
            complete[own[:, None], own] += normal.information(completed, weights, spreads)
            at_nodes = normal.scores(block, completed, spreads[0])
            if at_nodes.shape[2] == 1:
                means.append(at_nodes[..., 0])
                continue
            means.append((at_nodes * completed.weights).sum(axis=2))
            centred = (at_nodes - means[-1][..., None]).reshape(len(own), -1)
            variance[own[:, None], own] += centred * weights.ravel() @ centred.T
        by_class.append(np.concatenate(means, axis=1))
    return by_class, complete, variance


def score(data: Data, theta: Array, imputed: Missing) -> Array:
    """The score (parameter,) of the completed data."""
    return information(data, theta, imputed).score


def information(data: Data, theta: Array, missing: Missing) -> Information:
    """Louis's formula. The score varies with the class, and within it with the censored values."""
    layout = data.layout
    in_class = _in_class(data, missing.classes)
    of_values, complete, within = _of_values(data, theta, missing, in_class)
    total = np.zeros(layout.size)
    # The score if diseased, less the score if healthy.
    contrast = np.zeros((layout.size, len(data.counts)))
    for d, sign in zip(STATES, (-1, 1), strict=True):
        own = np.concatenate(layout.normals[d])
        total[own] += of_values[d] @ in_class[d]
        contrast[own] += sign * of_values[d].take(data.row, axis=1)

        members = data.counts * missing.classes[d]
        tests = layout.rates[d]
        rate = theta[tests, None]
        of_tests = data.positive / rate - data.negative / (1 - rate)
        total[tests] += of_tests @ members
        contrast[tests] += sign * of_tests
        complete[tests, tests] += of_tests**2 @ members

    terms = layout.coefficients
    risk = expit(np.dot(theta[terms], data.basis))
    trials = data.counts * data.inside
    total[terms] = data.basis @ (trials * (missing.classes[1] - risk))
    contrast[terms] = data.basis
    complete[terms[:, None], terms] = data.basis * (trials * risk * (1 - risk)) @ data.basis.T

    doubt = data.counts * missing.classes[0] * missing.classes[1]
    lost = within + contrast * doubt @ contrast.T
    return Information(total, complete - lost, lost)
