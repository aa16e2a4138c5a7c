"""Observed against expected counts along each value, and residual correlations."""

from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from ....mcem.mixture.posteriors import log_density, parts_of
from ....studies.designs.continuous.spikes import NEIGHBOURS, heaps
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import Option
from ....studies.mixture.scales import ABOVE, ABSENT, BELOW, BOX_COX, centres
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...additions import Addition
from ...fit_checks import Checker, Misfit, g_squared
from ...mixture.additions import additions
from ...mixture.expected import REPLICATES_WITH_SITES, chances_by_group, risk_before_testing

MOST_BINS = 24
# The outermost bins expect about this many subjects.
IN_THE_TAIL = 4
# Values are taken as rounded if fewer than this share of them are distinct.
ROUNDED = 0.8
MOST_PAIRED = 12
SCALES = {"none": "untransformed", BOX_COX: "on a Box-Cox scale"}


class ContinuousChecker(Checker[Continuous]):
    """Bins narrow towards the tails, where skew shows, and each heap has one of its own."""

    remedy = (
        "The estimates depend on the assumption of normality. Look for an outlier or a third "
        "group, and if values are heaped at the assay's limit, give ",
        Option("limits"),
        ".",
    )
    pair_remedy = (
        "Look for a cause of error that the pair shares. The model does not allow a binary test to "
        "be correlated with a measured value within a class."
    )

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study = self.study
        self.edges = [self._edges(value) for value in range(len(study.values))]
        rows = [
            (name, _in_words(lower, upper))
            for name, edges in zip(study.values, self.edges, strict=True)
            for lower, upper in pairwise([-np.inf, *edges, np.inf])
        ]
        self.cells = pd.DataFrame(rows, columns=["value", "range"])
        self.members = (*study.values, *study.tests[:MOST_PAIRED])
        heaped = any(len(heaps(study, value)) for value in range(len(study.values)))
        self.method = f"Each value is counted in bins{', with one for each heap' * heaped}."
        if study.tests:
            self.method += " Each binary test is compared with what the values predict of it."
        self.method += " Each simulated study is refitted."
        if study.sites:
            self.replicates = REPLICATES_WITH_SITES
            self.method += " Each site's results are set against that site's own accuracy."

    def additions(self, pairs: pd.DataFrame) -> list[Addition]:
        """Besides the usual ones, each other transformation, and unequal variances."""
        study = self.study
        if study.single:
            return []
        found = additions(study, self.truth, pairs)
        for model in study.alternatives().values():
            if model.single or model.shares_spread > study.shares_spread:
                continue
            words = []
            options: list[str | Option] = []
            if model.scale.transforms != study.scale.transforms:
                named = zip(study.values, model.scale.transforms, strict=True)
                words += [
                    f"{name} {SCALES.get(each, f'on the {each} scale')}" for name, each in named
                ]
                options.append(Option("transform", model.options["transform"]))
            if model.variances != study.variances:
                words.append(f"{model.variances} variances")
                options += [" with "] * bool(options) + [Option("variances", model.variances)]
            if words:
                found.append(Addition(" and ".join(words), tuple(options), model))
        return found

    def _edges(self, value: int) -> Array:
        """A censored value lies wholly in an end bin, and no edge splits a rounded one."""
        study = self.study
        scale = study.scale
        amounts, counts = study.distinct(value)
        size = study.counts @ (study.status[:, value] != ABSENT)
        mean, sd = (self.truth[name][:, value] for name in ("mean", "sd"))
        grid = np.sort((mean + sd * np.linspace(-6, 6, 400)[:, None]).ravel())
        grid = scale.back(grid, self.truth, value)
        below = study.expected_below(self.truth, value, grid).sum(axis=0) / size
        reach = -ndtri(min(IN_THE_TAIL / size, 0.2))
        levels = ndtr(np.linspace(-reach, reach, min(int(size**0.4) + 3, MOST_BINS) - 1))
        edges = np.interp(levels, below, grid)

        step = study.steps[value]
        between = (amounts[:-1] + amounts[1:]) / 2
        if step:
            outermost = step.top(step.recorded(edges[[0, -1]]))
            edges = study.edges(value, MOST_BINS)
            edges = edges.clip(*outermost)
        elif len(amounts) < ROUNDED * counts.sum():
            inside = (amounts[0] < edges) & (edges < amounts[-1])
            edges = between[amounts.searchsorted(edges[inside]) - 1]
        for at in amounts.searchsorted(heaps(study, value)):  # As fine as the values about it.
            gap = np.diff(amounts[max(at - NEIGHBOURS, 0) : at + NEIGHBOURS + 1]).min()
            sides = np.array([step.bottom(amounts[at]), step.top(amounts[at])])
            edges = np.r_[edges, sides if step else sides + np.array([-gap, gap]) / 2]
        edges = edges[edges > scale.least[value]]
        bottoms, tops = study.intervals[..., value]
        lower = tops[study.status[:, value] == BELOW].max(initial=study.reach[0, value])
        upper = bottoms[study.status[:, value] == ABOVE].min(initial=study.reach[1, value])
        ends = [end for end in (lower, upper) if np.isfinite(end)]
        return np.unique(np.r_[edges[(lower < edges) & (edges < upper)], ends])

    def measure(self, study: Continuous, parameters: Parameters) -> Misfit:
        observed = []
        expected = []
        for value, edges in enumerate(self.edges):
            status = study.status[:, value]
            measured = centres(study.intervals[..., value])
            bins = edges.searchsorted(
                np.where(status == ABOVE, np.nextafter(measured, np.inf), measured)
            )
            observed.append(np.bincount(bins, study.counts * (status != ABSENT), len(edges) + 1))
            below = study.expected_below(parameters, value, edges).sum(axis=0)
            expected.append(np.diff(below, prepend=0, append=observed[-1].sum()))
        counts = np.concatenate(observed), np.concatenate(expected)
        return Misfit(g_squared(*counts), *counts, *self._correlations(study, parameters))

    def _correlations(self, study: Continuous, parameters: Parameters) -> tuple[Array, Array]:
        """By pair, observed and expected, of what the values and known states leave of each test.

        Testing only the subjects with high values does not disturb these.
        """
        pairs = list(combinations(range(len(self.members)), 2))
        observed, expected = np.full((2, len(pairs)), np.nan)
        if study.single or not study.tests:
            return observed, expected
        values = len(study.values)
        risk = _risk_given_values(study, parameters)
        rate, covariance = _moments(study, parameters, risk)
        results = study.results[:, :MOST_PAIRED]
        columns = np.c_[study.standardised.clip(-3, 3), results - rate]
        present = np.c_[study.status != ABSENT, results != MISSING]
        for n, (first, second) in enumerate(pairs):
            weights = study.counts * present[:, first] * present[:, second]
            spread = np.sqrt((weights @ columns[:, [first, second]] ** 2).prod())
            if second >= values and spread > 1e-6:
                observed[n] = weights @ (columns[:, first] * columns[:, second]) / spread
                expected[n] = 0
                if first >= values:
                    expected[n] = weights @ covariance(first - values, second - values) / spread
        return observed, expected


def _risk_given_values(study: Continuous, parameters: Parameters) -> Array:
    """The chance that each pattern is diseased, given its values and any known state."""
    healthy, diseased = log_density(study.structure.blocks[0], parts_of(study), parameters).T
    log_odds = logit(risk_before_testing(study, parameters)) + diseased - healthy
    return np.where(study.truth == MISSING, expit(log_odds), study.truth)


def _moments(
    study: Continuous, parameters: Parameters, risk: Array
) -> tuple[Array, Callable[[int, int], Array]]:
    """The mean results (pattern, test) at each pattern's `risk`, and any two tests' covariance."""
    tests = min(len(study.tests), MOST_PAIRED)
    first, second = np.triu_indices(tests)
    row_of = np.zeros((tests, tests), dtype=int)
    row_of[first, second] = np.arange(len(first))
    rows = np.full((len(first), len(study.tests)), MISSING)
    rows[row_of[first, second], first] = rows[row_of[first, second], second] = 1
    chance, group = chances_by_group(study, parameters, rows)

    def both_positive(one: int, other: int) -> Array:
        healthy, diseased = chance[:, row_of[one, other]].T
        return np.asarray(healthy[group] + risk * (diseased - healthy)[group])

    rate = np.column_stack([both_positive(test, test) for test in range(tests)])
    return rate, lambda one, other: both_positive(one, other) - rate[:, one] * rate[:, other]


def _in_words(lower: float, upper: float) -> str:
    if np.isinf(lower):
        return f"up to {upper:.4g}"
    return f"over {lower:.4g}" if np.isinf(upper) else f"{lower:.4g} to {upper:.4g}"


def checker(mle: Fit, seed: int) -> ContinuousChecker:
    """The measure of misfit."""
    return ContinuousChecker(mle)
