"""The algorithm of Witte et al. (2017), with their section and equation numbers.

The missing datum is a subject's time of onset, T. Time is cut into cells, whose right ends are the
paper's tau, and T has a mass p_u in each. A subject's screens are equally likely wherever onset
lies between two visits, so every sum here runs over those intervals.

`errors` holds 1 - sensitivity and 1 - specificity: in the paper, 1 - alpha_1 and 1 - alpha_2.
The E-step is exact. Our Monte Carlo one, and the extensions, are in `designs/screening/algorithm`.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ...studies.study import Array
from ..engine.bounds import EDGE

# Section 4: the change in log-likelihood at which EM stops, and the accuracy's three grids.
TOLERANCE = 1e-9
GRIDS = (0.1, 0.01, 0.001)
BEFORE_ENTRY = -1


class Histories(NamedTuple):
    """Subject i's onset lies in one of the intervals offsets[i]:offsets[i + 1].

    Attributes
    ----------
    offsets : (subject + 1,)
    subject : (interval,)
    ends : (interval, 2)
        How many cells come before each end. It is BEFORE_ENTRY for the start of a first interval,
        and more than there are cells for the end of one that follows the last visit.
    screens : (interval, 4)
        The subject's false negatives, true positives, false positives and true negatives, were
        onset there.
    covariates : (subject, slope)
    counts : (subject,)
        1, unless the subjects are a resample.
    """

    offsets: Array
    subject: Array
    ends: Array
    screens: Array
    covariates: Array
    counts: Array


# 2.2: the likelihood


def p_screens(errors: Array, data: Histories) -> tuple[Array, float]:
    """P(a subject's screens | onset in each interval): the powers of alpha in equation 2.

    Returns
    -------
    weights : (interval,)
        Those chances, each divided by its subject's largest so that none underflows.
    log_divisors
        The sum of the logarithms of what they were divided by.
    """
    miss, false_alarm = errors
    log_chance = data.screens @ np.log([miss, 1 - miss, false_alarm, 1 - false_alarm])
    largest = np.maximum.reduceat(log_chance, data.offsets[:-1])
    return np.exp(log_chance - largest[data.subject]), float(data.counts @ largest)


def p_onset_from(mass: Array, data: Histories) -> Array:
    """F(right end) - F(left end). `mass` is of onset before entry, in each cell, and later."""
    incidence = running_total(mass)
    return np.asarray(incidence[data.ends[:, 1] + 1] - incidence[data.ends[:, 0] + 1])


def running_total(values: Array) -> Array:
    """The sums (n + 1,) of the first 0, 1, ..., n values."""
    return np.concatenate([[0], values.cumsum()])


# 3: the E-step and the M-step


def bayes(weights: Array, p_onset: Array, data: Histories) -> tuple[float, Array]:
    """Equations 1 and 2, and then equations 4 and 5 summed over each interval's cells.

    The last term of equation 5 is 1 - F at the subject's last visit.

    Parameters
    ----------
    weights, p_onset : (interval,)
        From `p_screens`; and F(right end) - F(left end).

    Returns
    -------
    log_likelihood
        Less the `log_divisors`.
    posterior : (interval,)
        P(onset in the interval | its subject's screens).
    """
    joint = weights * p_onset
    marginal = np.bincount(data.subject, joint).clip(1e-140)  # A start can rule a subject out.
    return float(data.counts @ np.log(marginal)), joint / marginal[data.subject]


def update_masses(mass: Array, data: Histories, imputed: Array, p_onset: Array) -> Array:
    """Equation 3: each mass becomes the mean posterior of its cell. With 4 and 5, equation 6.

    Within an interval, onset is spread over the cells in proportion to the current masses.

    Parameters
    ----------
    mass : (1 + cell + 1,)
    imputed, p_onset : (interval,)
    """
    updated = mass * over_cells(imputed / p_onset.clip(1e-100), data, len(mass))
    return np.asarray(updated / updated.sum())


def over_cells(values: Array, data: Histories, size: int) -> Array:
    """For each of `size` masses, the sum of `values` (interval,) over its intervals."""
    begins = np.bincount(data.ends[:, 0] + 1, values, size + 1)
    ends = np.bincount(data.ends[:, 1] + 1, values, size + 1)
    return np.asarray((begins - ends).cumsum()[:-1].clip(0))


# 3 and 4: the algorithm as published


def witte_em(mass: Array, errors: Array, data: Histories) -> Iterator[tuple[Array, float]]:
    """EM at a given accuracy, until the log-likelihood settles. Yields the masses, and that."""
    weights, log_divisors = p_screens(errors, data)
    previous = -np.inf
    while True:
        p_onset = p_onset_from(mass, data)
        log_likelihood, posterior = bayes(weights, p_onset, data)
        yield mass, log_likelihood + log_divisors
        if abs(log_likelihood - previous) < TOLERANCE:
            return
        previous = log_likelihood
        mass = update_masses(mass, data, posterior, p_onset)


def grid_search(profile: Callable[[Array], float], known: list[float | None]) -> Array:
    """The error rates (2,) with the highest `profile`, on grids that close in on the best so far.

    `known` has the sensitivity and the specificity, or None for one that is estimated.
    """
    best = np.array([0.5 if accuracy is None else 1 - accuracy for accuracy in known])
    for spacing in GRIDS:
        offsets = spacing * np.arange(-10, 11)
        axes = [
            np.unique((centre + offsets * (accuracy is None)).round(12).clip(EDGE, 0.999))
            for centre, accuracy in zip(best, known, strict=True)
        ]
        best = max((np.array(errors) for errors in product(*axes)), key=profile)
    return best
