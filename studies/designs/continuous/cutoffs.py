"""Cut-offs. They are about recorded values, so titre>80 in a doubling series means 160 or more.

A threshold is the true value at which a cut-off divides the subjects. For intervals, an estimated
cut-off is linked to a smooth and unbounded scale. That is the transformed one for exact values.
For stepped values it counts steps, and rounds to the cut-off that is reported.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ...study import Array, Parameters
from .data import Measurements


def threshold(study: Measurements, value: int, cutoffs: ArrayLike) -> Array:
    """That of each of some cut-offs, in the assay's units."""
    step = study.steps[value]
    return step.top(cutoffs) if study.signs[value] > 0 else step.bottom(cutoffs)


def _transformed(study: Measurements, parameters: Parameters, value: int, cutoffs: Array) -> Array:
    """Their thresholds (..., cut-off) on the transformed scale."""
    return study.step_ends(parameters, value, cutoffs)[int(study.signs[value] > 0)]


def accuracy_at(
    study: Measurements, parameters: Parameters, value: int, cutoffs: Array
) -> list[Array]:
    """The probits (..., cut-off) of sensitivity and of specificity."""
    classes = study.binormal(parameters, value)
    at = _transformed(study, parameters, value, cutoffs)
    return [classes.sensitivity(at), classes.specificity(at)]


def _position(study: Measurements, value: int, thresholds: Array) -> Array:
    """Where the cut-offs that had these thresholds would lie among a value's steps."""
    step = study.steps[value]
    return np.asarray(step.position(thresholds) - step.overhang + (study.signs[value] < 0))


def reportable(study: Measurements, value: int, most: int) -> Array:
    """Up to so many of a stepped value's cut-offs, over the range of its data."""
    return study.steps[value].at(_position(study, value, study.edges(value, most)).round())


def chosen(
    study: Measurements, parameters: Parameters, value: int, held: Parameters | None = None
) -> tuple[Array, Array]:
    """The best cut-off by Youden's index, and then that for each of `at_specificity`.

    Returns
    -------
    linked : (..., cut-off)
    thresholds : (..., cut-off)
        On the transformed scale. A stepped value's are those of any `held` parameters' cut-offs.
    """
    step = study.steps[value]
    classes = study.binormal(parameters, value)
    best = classes.best_cutoff()
    meeting = classes.cutoff_at(ndtri(np.array(study.at_specificity)))
    exact = np.concatenate([best, meeting], axis=-1)
    if not step:
        return study.scale.to_plain(exact, parameters, value), exact

    points = study.scale.back(exact, parameters, value)
    position = _position(study, value, points.clip(1e-300) if step.dilution else points)
    # The best lies between two steps. What each loses of the index grows as its distance squared,
    # so this gives a point between them that is nearer to the better one.
    below = np.floor(position[..., :1])
    beside = _transformed(study, parameters, value, step.at(below + np.array([0, 1])))
    distances = np.sqrt((classes.errors(beside) - classes.errors(best)).clip(1e-300))
    better = below + distances[..., :1] / distances.sum(axis=-1, keepdims=True)
    # A specificity is met from the next step on the side of the diseased.
    linked = np.concatenate([better, position[..., 1:] + study.signs[value] / 2], axis=-1)
    reported = in_units(study, value, linked if held is None else chosen(study, held, value)[0])
    return linked, _transformed(study, parameters, value, reported)


def in_units(study: Measurements, value: int, linked: Array) -> Array:
    """The cut-offs that `chosen` has `linked`. A stepped value's best lies within its limits."""
    step = study.steps[value]
    if not step:
        return study.scale.from_plain(linked, value)
    lowest, highest = _position(study, value, study.reach[:, value])
    position = linked.copy()
    position[..., 0] = linked[..., 0].clip(lowest, highest)
    return step.at(position.round())
