"""The score and the observed information, by Louis's (1982) formula at each level.

The class is missing, and so is each level's effect. The observed information is that of the
complete data, less the variance of the complete-data score over each of those in turn.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...studies.study import Array
from ..engine.newton import Expansion
from .likelihood import Integral, expected_counts
from .part import Slopes
from .parts import Parts, summed

# Rows times nodes. Clusters within sites have thousands of nodes, too many for every row at once.
BATCH = 30_000


class Evaluation(NamedTuple):
    """The log-likelihood with its derivatives, and what the E-step needs.

    The E-step draws what is missing for each outermost unit. That is a site if there are any, or
    else a cluster, or else a pattern of subjects, whose missing datum is their class.

    Attributes
    ----------
    expansion
    counts : (unit,)
    posterior : (unit, value)
        Of the unit's missing datum.
    scores : (unit, value, parameter)
        The complete-data score, were that the datum.
    by_level : (unit, site's node, cluster's node, parameter) for each level
        A unit's score, were its own effect and any outer one at those nodes.
    """

    expansion: Expansion
    counts: Array
    posterior: Array
    scores: Array
    by_level: list[Array]


def evaluate(at: Integral, parts: Parts, compiled: bool = True) -> Evaluation:
    """The derivatives at an integral. Without `compiled`, no level uses its twin."""
    nesting = parts.nesting
    subjects, units = expected_counts(at, parts)
    in_class = subjects.sum(axis=(2, 3))
    p_class = at.p_class
    scores, information = _of_factors(at, parts, in_class)
    if not parts.levels:
        score = np.einsum("dpi,di->p", scores, in_class)
        information -= _variance_over_classes(scores, p_class[:, :, 0, 0], in_class)
        expansion = Expansion(at.log_likelihood, score, information)
        posterior = p_class[:, :, 0, 0].T
        return Evaluation(expansion, nesting.counts, posterior, scores.transpose(2, 0, 1), [])

    twin = at.effects[0].twin
    if twin and compiled:
        unit_scores, given = twin(scores, p_class, subjects)
    else:
        slopes = [each for effects in at.effects for each in effects.slopes()]
        unit_scores, given = _in_batches(nesting.members[0], scores, slopes, p_class, subjects)
    information += given

    by_level = []
    for n, level in enumerate(parts.levels):
        if n:
            unit_scores = summed(nesting.members[n], unit_scores)
        by_level.append(unit_scores + at.effects[n].scores)
        unit_scores, variance = _mean_and_variance(
            by_level[n], at.posteriors[n], units[n], level.axis
        )
        information -= variance
    score = unit_scores.sum(axis=(0, 1, 2))
    for effects, expected in zip(at.effects, units, strict=True):
        information += effects.information(expected, score)

    outermost = len(unit_scores)
    return Evaluation(
        expansion=Expansion(at.log_likelihood, score, information),
        counts=np.ones(outermost),
        posterior=at.posteriors[-1].reshape(outermost, -1),
        scores=by_level[-1].reshape(outermost, -1, len(score)),
        by_level=by_level,
    )


def _of_factors(at: Integral, parts: Parts, in_class: Array) -> tuple[Array, Array]:
    """What the factors that no effect moves contribute to the complete data's derivatives.

    Parameters
    ----------
    in_class : (class, row)
        How many subjects are expected.

    Returns
    -------
    scores : (class, parameter, row)
        One subject's, were its class known.
    information : (parameter, parameter)
    """
    size = parts.layout.size
    scores = np.zeros((len(in_class), size, in_class.shape[1]))
    information = np.zeros((size, size))
    for by_class, row in zip(at.densities, parts.nesting.of_factors, strict=True):
        for state, density in enumerate(by_class):
            own, own_scores, own_information = density.derivatives()
            scores[state, own] = own_scores.take(row, axis=1)
            subjects = np.bincount(row, in_class[state], len(density.log))
            information[own[:, None], own] += own_information(subjects)
    return scores, information


def _variance_over_classes(scores: Array, p_class: Array, in_class: Array) -> Array:
    """That of `scores` (class, parameter, row), summed over the subjects.

    A variance is the sum, over pairs of values, of both chances times their squared difference.
    """
    variance = np.zeros((scores.shape[1], scores.shape[1]))
    for one, other in combinations(range(len(scores)), 2):
        difference = scores[other] - scores[one]
        variance += difference * (in_class[one] * p_class[other]) @ difference.T
    return variance


def _in_batches(
    members: Any, scores: Array, slopes: list[Slopes], p_class: Array, subjects: Array
) -> tuple[Array, Array]:
    """`given_effects`, with its scores summed over each unit's `members` (unit, row)."""
    rows, *nodes = p_class.shape[1:]
    length = max(1, BATCH // math.prod(nodes))
    if length >= rows:
        row_scores, information = given_effects(scores, slopes, p_class, subjects)
        return summed(members, row_scores), information

    unit_scores = np.zeros((members.shape[0], *nodes, scores.shape[1]))
    information = np.zeros((scores.shape[1], scores.shape[1]))
    by_row = sparse.csr_array(members.T)
    for first in range(0, rows, length):
        batch = slice(first, first + length)
        of_batch = [predictor.of_rows(batch) for predictor in slopes]
        row_scores, given = given_effects(
            scores[..., batch], of_batch, p_class[:, batch], subjects[:, batch]
        )
        units = np.unique(by_row[batch].indices)
        unit_scores[units] += summed(by_row[batch][:, units].T, row_scores)
        information += given
    return unit_scores, information


def given_effects(
    scores: Array, slopes: list[Slopes], p_class: Array, subjects: Array
) -> tuple[Array, Array]:
    """Louis's formula over the classes, at every value of the effects.

    At any node, a row's score is a combination of a few directions in theta. So the nodes are
    summed over those few, and the parameters enter only at the end.

    Parameters
    ----------
    scores : (class, parameter, row)
        Of the factors that no effect moves.
    p_class, subjects : (class, row, site's node, cluster's node)

    Returns
    -------
    scores : (row, site's node, cluster's node, parameter)
        One subject's, with its class summed out.
    information : (parameter, parameter)
        The linear predictors' complete information, less the score's variance over the class.
    """
    rows, *nodes = shape = p_class.shape[1:]
    directions = np.concatenate(
        [scores.transpose(2, 0, 1), *(s.directions for s in slopes)], axis=1
    )
    information = np.zeros((scores.shape[1], scores.shape[1]))

    # A subject's score along each of the directions, were its class known.
    first = classes = len(scores)
    by_class = np.zeros((classes, rows, directions.shape[1], *nodes))
    by_class[range(classes), :, range(classes)] = 1
    for predictor in slopes:
        terms = predictor.directions.shape[1]
        multipliers = np.broadcast_to(predictor.multipliers, (rows, terms, *nodes))
        weights = np.zeros(shape)
        for state, score in predictor.score.items():
            by_class[state, :, first : first + terms] = score[:, None] * multipliers
            weights += subjects[state] * predictor.information[state]
        flat = multipliers.reshape(rows, terms, -1)
        information += _sum_of_squares(flat, weights, predictor.directions)
        first += terms

    by_class = by_class.reshape(classes, rows, first, -1)
    for one, other in combinations(range(classes), 2):
        difference = by_class[other] - by_class[one]
        information -= _sum_of_squares(difference, subjects[one] * p_class[other], directions)
    mean = np.einsum("din,ditn->itn", p_class.reshape(classes, rows, -1), by_class)
    return (mean.transpose(0, 2, 1) @ directions).reshape(*shape, -1), information


def _sum_of_squares(values: Array, weights: Array, directions: Array) -> Array:
    """The weighted sum of g g', where g is `values` (row, term, node) along their directions."""
    local = (values * weights.reshape(len(values), 1, -1)) @ values.transpose(0, 2, 1)
    size = directions.shape[-1]
    return np.asarray(directions.reshape(-1, size).T @ (local @ directions).reshape(-1, size))


def _mean_and_variance(
    scores: Array, posterior: Array, units: Array, axis: int
) -> tuple[Array, Array]:
    """The mean of the units' `scores` over their own nodes, and the sum of their variances.

    Parameters
    ----------
    scores : (unit, site's node, cluster's node, parameter)
    posterior, units : (unit, site's node, cluster's node)
        Given any outer effects, and jointly with them.
    """
    weights = np.moveaxis(posterior, axis, -1)[..., None, :]
    mean = np.moveaxis(weights @ np.moveaxis(scores, axis, -2), -2, axis)
    centred = ((scores - mean) * np.sqrt(units)[..., None]).reshape(-1, scores.shape[-1])
    return mean, centred.T @ centred
