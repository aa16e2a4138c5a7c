"""Which of two classes is the diseased one. Both engines take the rule from here."""

from typing import NamedTuple

import numpy as np

from ..study import MISSING, Array

# A test runs against the others only if its correlation with them is this many standard errors
# below 0.
CLEARLY = 3.0
# The tests split evenly when one side outweighs the other by less than this share of the whole.
EVEN_SPLIT = 0.2
# One subject of known state may well have misleading results. It takes more to raise a doubt
# about which way round the tests run.
FEWEST_AGAINST = 2


class Directions(NamedTuple):
    """1 for each test that is positive more often in the diseased, and -1 for the rest."""

    signs: Array
    arbitrary: bool


def find_directions(results: Array, counts: Array, known: Array) -> Directions:
    """From the covariances of the results (pattern, test), which follow the tests' Youden indices.

    `known` is each test's Youden index where both its accuracies are fixed, and NaN elsewhere.
    """
    given = results != MISSING
    rate = counts @ (results == 1) / (counts @ given).clip(1)
    centred = np.where(given, results - rate, 0)
    together = (given.T * counts @ given).clip(1)
    covariance = centred.T * counts @ centred / together
    variance = covariance.diagonal().copy()
    np.fill_diagonal(covariance, 0)
    z = covariance * np.sqrt(together / np.outer(variance, variance).clip(1e-12))
    plain = Directions(np.ones(len(rate)), False)
    if z.min() > -CLEARLY:
        return plain

    loading = covariance[np.abs(covariance).sum(axis=1).argmax()] + 1e-9
    for _ in range(200):  # The best fit of loading[j] * loading[k] to the covariances.
        fitted = covariance @ loading / (loading @ loading - loading**2).clip(1e-18)
        loading = (loading + fitted) / 2
    clear = np.abs(z @ np.sign(loading)) > CLEARLY * np.sqrt(len(rate) - 1)
    if len(set(np.sign(loading[clear]))) < 2:
        return plain
    lead = float(np.nansum(known * loading))
    arbitrary = False
    if not lead:
        lead = loading.sum()
        arbitrary = len(rate) == 2 or abs(lead) < EVEN_SPLIT * np.abs(loading).sum()
    if arbitrary:  # The rarer class lies in the long tail of the tests' combined score.
        lead = counts @ (centred @ np.sign(loading)) ** 3 or 1.0
    return Directions(np.where(clear & (loading * lead < 0), -1.0, 1.0), bool(arbitrary))
