"""Which maxima may be reported. Both engines take the rule from here.

With unequal variances the likelihood is unbounded, since a class can shrink onto one value. It also
has spurious local maxima, where a class fits a few values that happen to lie close (Day 1969).
"""

import numpy as np
from scipy.special import bdtrc, ndtr

from ...errors import Notice, Option, in_terminal, listing, spelled
from ...mixture.scales import LEAST_SD
from ...study import Array, Parameters
from .cells import code_hint
from .data import Measurements

FEWEST_DISTINCT = 3
# A class this much narrower than the other, and within this many SDs of it, must not be small.
NARROW = 1 / 3
INSIDE = 3.0
SMALL_CLASS = 30
SMALL_SHARE = 0.15
NEIGHBOURS = 3
# Values whose correlation matrix has an eigenvalue below this lie on a line or a plane. Two values
# reach it at a correlation of 0.9998, just inside the bound of MCEM's search.
SINGULAR = 2e-4

NO_MAXIMUM = (
    "The data show no second normal class: from every start, one class shrank onto a few values"
    "{or_line}{or_labels}. If values are heaped at the assay's limit, give --limits, and look "
    "for any wild value. Otherwise try --variances equal or another --transform, which "
    "`goldless choose` compares with one class."
)


def no_maximum(study: Measurements) -> str:
    """What to say when every start ends on a spike."""
    cause = "model puts" if np.isnan(study.fixed).all() else "fixed accuracies put"
    labels = f", or the {cause} the diseased at the wrong end (see --lower)"
    line = " or onto a line through them" * bool(study.value_pairs)
    message = NO_MAXIMUM.format(or_line=line, or_labels=labels * (not study.symmetric))
    if not study.suspects:
        return message
    named = listing(suspect.in_words(study.values) for suspect in study.suspects)
    hints = "".join(
        spelled(code_hint(study.values[each.value], each.record), in_terminal)
        for each in study.suspects
    )
    return f"Check first what lies far from the other values: {named}.{hints} {message}"


def has_collapsed(study: Measurements, parameters: Parameters) -> bool:
    """Whether a class of any size has shrunk onto a few values, or onto a line or a plane."""
    if not all(np.isfinite(parameters[name]).all() for name in ("mean", "sd", "correlation")):
        return True
    if (parameters["sd"] < 2 * LEAST_SD * study.scale.spread).any():
        return True
    correlations = study.covariance(parameters | {"sd": np.ones_like(parameters["sd"])})
    if np.linalg.eigvalsh(correlations).min() < SINGULAR:
        return True
    return not study.shares_spread and on_a_heap(study, parameters)


def is_spike(study: Measurements, parameters: Parameters, prevalence: float) -> bool:
    """Whether a class has collapsed, or sits on a chance cluster inside the other."""
    if has_collapsed(study, parameters):
        return True
    if study.shares_spread:
        return False
    known = np.array([study.counts @ (study.in_panel & (study.truth == d)) for d in (0, 1)])
    sizes = known + (study.subjects - known.sum()) * np.array([1 - prevalence, prevalence])
    if sizes.min() < len(study.values) + FEWEST_DISTINCT - 1:
        return True

    small = int(sizes.argmin())
    if sizes[small] >= min(SMALL_CLASS, SMALL_SHARE * study.subjects):
        return False
    covariance = study.covariance(parameters)
    precision = np.linalg.pinv(covariance[1 - small] / np.outer(*[study.scale.spread] * 2))
    precision /= np.outer(*[study.scale.spread] * 2)
    narrowest = np.linalg.eigvals(precision @ covariance[small]).real.min()
    gap = parameters["mean"][1] - parameters["mean"][0]
    flat = np.linalg.det(covariance[small]) < 1e-3 * covariance[small].diagonal().prod()
    return bool(flat or (narrowest < NARROW**2 and gap @ precision @ gap < INSIDE**2))


def censored_share(study: Measurements, parameters: Parameters, value: int) -> Array:
    """The share (class,) of each class that lies beyond one value's limits."""
    share = np.zeros(2)
    for side, limit in zip((1, -1), study.reach[:, value], strict=True):
        if np.isfinite(limit):
            at = study.scale.forward(np.array([limit]), parameters, value)
            share += ndtr(side * (at - parameters["mean"][:, value]) / parameters["sd"][:, value])
    return share


def on_a_heap(study: Measurements, parameters: Parameters) -> bool:
    """Whether a class spans too few distinct values. One that is mostly censored need span none."""
    for value in range(len(study.values)):
        bottoms, tops = study.step_ends(parameters, value, study.distinct(value)[0])
        mean = parameters["mean"][:, value]
        reach = INSIDE * parameters["sd"][:, value]
        spanned = bottoms.searchsorted(mean + reach) - tops.searchsorted(mean - reach)
        if study.steps[value]:  # What lies beyond a limit is then one more step.
            lower, upper = np.isfinite(study.reach[:, value])
            spanned += lower * (mean - reach < bottoms[0])
            spanned += upper * (mean + reach > tops[-1])
        visible = censored_share(study, parameters, value) < 0.5
        if (visible & (spanned < FEWEST_DISTINCT)).any():
            return True
    return False


def heaps(study: Measurements, value: int) -> Array:
    """The values that are far commoner than their neighbours, as with digit preference."""
    points, counts = study.distinct(value)
    if len(points) < 2 or counts.max() < 5:
        return np.empty(0)
    window = np.ones(2 * NEIGHBOURS + 1)
    nearby = np.convolve(counts, window)[NEIGHBOURS:-NEIGHBOURS]
    places = np.convolve(np.ones(len(counts)), window)[NEIGHBOURS:-NEIGHBOURS]
    beside = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    chance = bdtrc(counts.round() - 1, nearby.round().astype(int), 1 / places)
    heaped = (counts > 2 * beside) & (chance < 0.01 / (counts > 1).sum())
    if study.steps[value]:  # A narrow class may fill one step, but should not stop short there.
        heaped[1:-1] = False
        heaped[[0, -1]] &= np.isinf(study.reach[:, value])
    return np.asarray(points[heaped])


def heap_warnings(study: Measurements) -> list[Notice]:
    """Warn of heaps, which no normal class can give."""
    notices = []
    for value, name in enumerate(study.values):
        if len(found := heaps(study, value)):
            message = (
                f"{name} is heaped at {listing(f'{point:g}' for point in found)}: far more "
                "subjects have that value than the values near it. The model treats it as an "
                "ordinary measurement."
            )
            remedy = (
                "If it is the assay's limit of detection or its upper limit, give it in ",
                Option("limits"),
                ".",
            )
            notices.append(Notice("heaped-values", message, remedy))
    return notices
