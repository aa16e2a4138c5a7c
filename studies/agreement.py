"""How well tests or raters agree, which needs no model: observed agreement, and kappa."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .calls import Calls
from .proportions import normal_quantile, wilson_limits
from .study import Array

OVERALL = "overall"
# Beyond this many raters, only the overall figures are given.
MOST_PAIRED = 150


class Kappa(NamedTuple):
    """kappa = 1 - observed / by_chance, where both are disagreements. Each field is (table,)."""

    observed: Array
    by_chance: Array
    se: Array
    subjects: Array

    def columns(self, level: float) -> dict[str, Array]:
        """Wilson's limits for the disagreement, at as many trials as the standard error is worth.

        They are the usual ones in a large study, and do not collapse where agreement is perfect.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            trials = self.observed * (1 - self.observed) / (self.se * self.by_chance) ** 2
            trials = np.where((self.se > 1e-9) & (trials > 1), trials, self.subjects)
            least, most = wilson_limits(self.observed.clip(0, 1), trials, normal_quantile(level))
            by_chance = np.where(self.by_chance > 1e-12, self.by_chance, np.nan)
        return {
            "subjects": self.subjects.round().astype(np.int64),
            "estimate": 1 - self.observed / by_chance,
            "se": np.where(self.se > 1e-9, self.se, np.nan),
            "lower": np.maximum(1 - most / by_chance, -1),
            "upper": 1 - least / by_chance,
        }


def cohen(tables: Array, distance: Array) -> Kappa:
    """Cohen's (1968) weighted kappa, with the standard error of Fleiss, Cohen and Everitt (1969).

    Parameters
    ----------
    tables : (table, category, category)
    distance : (category, category)
        The weight of each disagreement, from 0 to 1.
    """
    subjects = tables.sum(axis=(1, 2))
    joint = tables / subjects[:, None, None]
    from_first = joint.sum(axis=1) @ distance  # Each category's mean distance from the other rater.
    from_second = joint.sum(axis=2) @ distance
    observed = (joint * distance).sum(axis=(1, 2))
    by_chance = (joint.sum(axis=2) * from_first).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (observed / by_chance)[:, None, None]
        influence = distance - ratio * (from_first[:, :, None] + from_second[:, None])
        variance = (joint * influence**2).sum(axis=(1, 2)) - observed**2
        se = np.sqrt(variance.clip(0) / subjects) / by_chance
    return Kappa(observed, by_chance, se, subjects)


def _observed_in_pairs(tables: Array) -> Kappa:
    subjects = tables.sum(axis=(1, 2))
    differing = (1 - np.trace(tables, axis1=1, axis2=2) / subjects).clip(0, 1)
    se = np.sqrt(differing * (1 - differing) / subjects)
    return Kappa(differing, np.ones(len(tables)), se, subjects)


def fleiss(calls: Calls) -> tuple[Kappa, Kappa] | None:
    """Observed agreement and Fleiss's (1971) kappa, over the subjects with two raters or more.

    Subjects may have unequal numbers of raters, and the standard error is Gwet's (2008).
    """
    shares = calls.shares()
    by_category = sparse.vstack([sparse.eye_array(calls.categories)] * len(calls.raters))
    votes = (shares @ by_category).toarray()
    raters = votes.sum(axis=1).round()
    paired = (raters > 1) & (calls.counts > 0)
    if not paired.any():
        return None
    agreeing = (votes**2).sum(axis=1) - shares.power(2).sum(axis=1)
    votes, raters, counts = votes[paired], raters[paired], calls.counts[paired]
    differing = 1 - agreeing[paired] / (raters * (raters - 1))
    subjects = counts.sum()
    observed = counts @ differing / subjects
    usual = counts @ (votes / raters[:, None]) / subjects
    by_chance = 1 - usual @ usual

    def kappa(influence: Array, scale: float) -> Kappa:
        variance = np.cov(influence, aweights=counts, bias=True) / max(subjects - 1, 1)
        se = np.sqrt(variance) / max(scale, 1e-12)
        return Kappa(*np.atleast_1d(observed, scale, se, subjects))

    from_usual = 1 - votes @ usual / raters
    influence = differing - 2 * observed / max(by_chance, 1e-12) * from_usual
    return kappa(differing, 1.0), kappa(influence, by_chance)


def _by_pair(calls: Calls) -> Iterator[tuple[str, Array, Kappa]]:
    first, second = np.triu_indices(len(calls.raters), 1)
    tables = calls.tables()[first, second]
    met = tables.sum(axis=(1, 2)) > 1.5
    tables = tables[met]
    names = np.array(calls.raters, dtype=object)
    pairs = names[first[met]] + ":" + names[second[met]]
    yield "observed", pairs, _observed_in_pairs(tables)
    yield "kappa", pairs, cohen(tables, 1 - np.eye(calls.categories))
    if calls.scores is not None and calls.categories > 2:
        steps = np.abs(calls.scores[:, None] - calls.scores) / np.ptp(calls.scores)
        yield "linear_kappa", pairs, cohen(tables, steps)
        yield "quadratic_kappa", pairs, cohen(tables, steps**2)


def agreement_table(calls: Calls, level: float) -> pd.DataFrame | None:
    """A row for each measure of each pair, and of all together. None if nobody has two results."""
    overall = fleiss(calls)
    if overall is None:
        return None
    found: list[tuple[str, Any, Kappa]] = [
        ("observed", OVERALL, overall[0]),
        ("fleiss_kappa", OVERALL, overall[1]),
    ]
    if len(calls.raters) <= MOST_PAIRED:
        found += _by_pair(calls)
    frames = [
        pd.DataFrame({"tests": tests, "measure": measure, **kappa.columns(level)})
        for measure, tests, kappa in found
        if len(kappa.subjects)
    ]
    return pd.concat(frames, ignore_index=True)
