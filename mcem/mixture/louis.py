"""The score and the observed information, by Louis's (1982) formula at each level.

The class is missing, and so is each level's effect. The observed information is that of the
complete data, less the variance of the complete-data score over each of those in turn.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...studies.study import Array
from ..engine.newton import Expansion
from .by_site import BySite
from .likelihood import Integral, expected_subjects, expected_units
from .part import Slopes
from .parts import Parts, summed

# Rows times nodes. Clusters within sites have thousands of nodes, too many for every row at once.
BATCH = 30_000


class Scores(NamedTuple):
    """Each unit's complete-data score, were its missing datum at each of its values.

    Attributes
    ----------
    along : (unit, value, direction)
    directions : (unit, direction, parameter)
        Each unit's own few directions in theta, or None if they are the parameters themselves.
    """

    along: Array
    directions: Array | None = None

    def combined(self, weights: Array) -> Array:
        """Each unit's sum under some `weights` (unit, value), as (unit, parameter)."""
        sums = np.einsum("uv,uvd->ud", weights, self.along)
        if self.directions is None:
            return np.asarray(sums)
        return np.asarray(np.einsum("ud,udp->up", sums, self.directions))

    def variance(self, posterior: Array, counts: Array) -> Array:
        """The variance under a `posterior` (unit, value), summed over so many of each unit."""
        mean = np.einsum("uv,uvd->ud", posterior, self.along)
        deviations = self.along - mean[:, None]
        deviations *= np.sqrt(counts[:, None] * posterior)[..., None]
        if self.directions is None:
            flat = deviations.reshape(-1, deviations.shape[2])
            return np.asarray(flat.T @ flat)
        return _in_theta(deviations.transpose(0, 2, 1) @ deviations, self.directions)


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
    scores
    of_clusters : -> (cluster, cluster's node, parameter)
        The score of the outermost unit that holds each cluster, were its effect at that node.
    """

    expansion: Expansion
    counts: Array
    posterior: Array
    scores: Scores
    of_clusters: Callable[[], Array] | None = None


def evaluate(at: Integral, parts: Parts) -> Evaluation:
    """The derivatives at an integral."""
    if parts.by_site:
        return _by_twin(at, parts, parts.by_site)
    nesting = parts.nesting
    subjects = expected_subjects(at, parts)
    in_class = subjects.sum(axis=(2, 3))
    p_class = at.p_class
    scores, of_factors = _of_factors(at, parts)
    information = of_factors(in_class)
    if not parts.levels:
        score = np.einsum("dpi,di->p", scores, in_class)
        information -= _variance_over_classes(scores, p_class[:, :, 0, 0], in_class)
        expansion = Expansion(at.log_likelihood, score, information)
        posterior = p_class[:, :, 0, 0].T
        return Evaluation(expansion, nesting.counts, posterior, Scores(scores.transpose(2, 0, 1)))

    slopes = [each for effects in at.effects for each in effects.slopes()]
    unit_scores, given = _in_batches(nesting.members[0], scores, slopes, p_class, subjects)
    information += given

    units = expected_units(at, parts)
    by_level = []  # Each unit's score, were its own effect and any outer one at each node.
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

    def of_clusters() -> Array:
        whole = by_level[0]
        if parts.sites:  # The other clusters of its site add their scores.
            own = (at.posteriors[0][..., None] * whole).sum(axis=2, keepdims=True)
            whole = whole + summed(nesting.members[1].T, by_level[1]) - own
        return _given_own_node(np.einsum("hqn,hqnp->hnp", units[0], whole), units[0])

    outermost = len(unit_scores)
    return Evaluation(
        expansion=Expansion(at.log_likelihood, score, information),
        counts=np.ones(outermost),
        posterior=at.posteriors[-1].reshape(outermost, -1),
        scores=Scores(by_level[-1].reshape(outermost, -1, len(score))),
        of_clusters=of_clusters,
    )


def _by_twin(at: Integral, parts: Parts, twin: BySite) -> Evaluation:
    """The same, where a kernel takes the classes and the clusters within each site."""
    units = expected_units(at, parts)
    steady_scores, of_factors = _of_factors(at, parts)
    sums = twin.sums(at.steady, at.effects, steady_scores, units[0])
    scores = Scores(sums.scores, twin.directions)
    counts = np.ones(len(sums.scores))
    score = scores.combined(at.p_site).sum(axis=0)
    information = of_factors(sums.in_class) + _in_theta(sums.information, twin.directions)
    information -= scores.variance(at.p_site, counts)
    for effects, expected in zip(at.effects, units, strict=True):
        information += effects.information(expected, score)

    def of_clusters() -> Array:
        site = twin.members.site
        of_others = units[0].transpose(0, 2, 1) @ (sums.scores[site] - sums.of_clusters)
        return _given_own_node((sums.by_node + of_others) @ twin.directions[site], units[0])

    expansion = Expansion(at.log_likelihood, score, information)
    return Evaluation(expansion, counts, at.p_site, scores, of_clusters)


def _given_own_node(weighted: Array, p_nodes: Array) -> Array:
    """Scores (cluster, node, parameter) that were summed under a posterior, as its means."""
    return np.asarray(weighted / p_nodes.sum(axis=1).clip(1e-300)[..., None])


def _in_theta(matrices: Array, directions: Array) -> Array:
    """The sum of `matrices` (unit, term, term) along their `directions` (unit, term, parameter)."""
    size = directions.shape[-1]
    return np.asarray(directions.reshape(-1, size).T @ (matrices @ directions).reshape(-1, size))


def _of_factors(at: Integral, parts: Parts) -> tuple[Array, Callable[[Array], Array]]:
    """What the factors that no effect moves contribute to the complete data's derivatives.

    Returns
    -------
    scores : (class, parameter, row)
        One subject's, were its class known.
    information : subjects (class, row) -> (parameter, parameter)
    """
    size = parts.layout.size
    scores = np.zeros((len(at.steady), size, at.steady.shape[1]))
    pieces = []
    for by_class, row in zip(at.densities, parts.nesting.of_factors, strict=True):
        for state, density in enumerate(by_class):
            own = density.derivatives()
            scores[state, own.positions] = own.scores.take(row, axis=1)
            pieces.append((state, row, own))

    def information(in_class: Array) -> Array:
        total = np.zeros((size, size))
        for state, row, own in pieces:
            subjects = np.bincount(row, in_class[state], own.scores.shape[1])
            total[own.positions[:, None], own.positions] += own.information(subjects)
        return total

    return scores, information


def _variance_over_classes(scores: Array, p_class: Array, in_class: Array) -> Array:
    """The variance of `scores` (class, parameter, row), summed over the subjects.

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
    return _in_theta(local, directions)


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
