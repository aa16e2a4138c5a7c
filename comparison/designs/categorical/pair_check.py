"""The categorical fit check: whole patterns, and each pair of tests."""

import math

import numpy as np
import pandas as pd
from scipy.special import softmax

from ....mcem.mixture.posteriors import log_chance_of_categories
from ....studies.designs.categorical.study import Categorical, mean_shares
from ....studies.errors import Command, Option
from ....studies.results.fit import Fit
from ....studies.study import Array, Parameters, collapse
from ...fit_checks import UNSEEN, Checker, Misfit, upper_triangle

MOST_MEMBERS = 30


def class_shares(study: Categorical, parameters: Parameters) -> Array:
    """P(class) before any result, as (..., pattern, class), averaged over any cluster effect."""
    by_group = mean_shares(parameters, study.basis)
    return by_group[..., study.group, :]


class CategoricalChecker(Checker[Categorical]):
    """A pair of tests is judged by its two categories whose correlation is furthest out."""

    remedy = ("Try more ", Option("classes"), ", as ", Command("choose"), " does.")
    pair_remedy = ("If that pair shares its errors, merge the two or leave one out. ", *remedy)

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study = self.study
        results = self.study.results
        busiest = np.argsort(-results.totals(study.cell_totals), kind="stable")[:MOST_MEMBERS]
        self.chosen = np.sort(busiest)
        self.members = tuple(study.tests[j] for j in self.chosen)
        self.complete = bool(
            (results.lengths == len(study.tests)).all()
            and results.by_test.max() == 1
            and not study.states
            and len(study.basis) == 1
        )
        self.cells = pd.DataFrame()
        self.parameters = int(mle.criteria["parameters"])
        self.pooled = mle.settings["interval"] == "pooled"
        self.method = "A pair's correlation is that of its two categories that fit worst."
        if len(study.tests) > MOST_MEMBERS:
            self.method += f" The {MOST_MEMBERS} raters with most ratings were checked."
        if self.complete:
            labels = np.array(
                [label for categories in study.categories for label in categories], dtype=object
            )
            self.cells = pd.DataFrame(
                labels[study.cells].reshape(len(study.counts), -1)[_over_clusters(study)[0]],
                columns=[f"result: {t}" for t in study.tests],
            )
            patterns = math.prod(results.totals(1 * (study.cell_totals > 0)).tolist())
            self.count_freedom(patterns - 1, chi_squared=patterns == len(study.counts))

    def count_freedom(self, free_counts: int, chi_squared: bool) -> None:
        """A model with clusters uses more than the table shows, so neither number applies."""
        if not self.study.clustered:
            spare = free_counts - self.parameters
            self.saturated = spare < 1
            self.degrees_of_freedom = spare if chi_squared and spare > 0 else None

    def estimate(self) -> Parameters:
        """Like the simulated studies, a pooled one is measured against its maximum."""
        return self.refit(self.study) if self.pooled else self.truth

    def generator(self) -> Parameters:
        if self.pooled:
            return self.truth
        study = self.study
        results = self.study.results
        ratings = results.totals(study.cell_totals)[results.test]
        prevalence = study.over_subjects(self.truth, mean_shares)
        counts = prevalence[:, None] * ratings * self.truth["p_result"]
        return self.truth | {
            "p_result": results.normalised(counts + UNSEEN * (study.cell_totals > 0))
        }

    def measure(self, study: Categorical, parameters: Parameters) -> Misfit:
        shares = class_shares(study, parameters)
        chance = parameters["p_result"]
        statistic = np.nan
        observed = np.empty(0)
        expected = np.empty(0)
        if self.complete:
            first, observed = _over_clusters(study)
            in_class = np.exp(log_chance_of_categories(study.results, chance))
            expected = study.subjects * (shares * in_class).sum(axis=1)[first]
            statistic = 2 * float(observed @ np.log(observed / expected.clip(1e-300)))
        return Misfit(statistic, observed, expected, *self._pairs(study, shares, chance))

    def _pairs(self, study: Categorical, shares: Array, chance: Array) -> tuple[Array, Array]:
        results = study.results
        cells = np.flatnonzero(np.isin(results.test, self.chosen))
        test = np.searchsorted(self.chosen, results.test[cells])
        seen = results.by_cell[:, cells].toarray()
        given = results.by_test[:, self.chosen].toarray()
        together = seen.T * study.counts @ seen
        if self.study._rule:
            together = _filled_in(study, shares, chance, cells, seen, given[:, test])
            given = np.ones_like(given)
        model = sum(
            (given.T * (study.counts * share) @ given)[np.ix_(test, test)]
            * np.outer(in_class, in_class)
            for share, in_class in zip(shares.T, chance[:, cells], strict=True)
        )
        observed, expected = (_correlations(np.asarray(table), test) for table in (together, model))
        # With two categories all four residuals tie, and the last two stand for them.
        size = np.nan_to_num(np.abs(observed - expected), nan=-1) + 1e-9 * (cells[:, None] + cells)
        pair = (test[:, None] * len(self.chosen) + test).ravel()
        order = np.lexsort((size.ravel(), pair))
        worst = upper_triangle(order[np.bincount(pair).cumsum() - 1].reshape(len(self.chosen), -1))
        return observed.ravel()[worst], expected.ravel()[worst]


def _over_clusters(study: Categorical) -> tuple[Array, Array]:
    """One pattern for each distinct row of complete results, and how many subjects have it."""
    first, _, counts = collapse(study.cells.reshape(len(study.counts), -1), study.counts)
    return first, counts


def _filled_in(
    study: Categorical, shares: Array, chance: Array, cells: Array, seen: Array, given: Array
) -> Array:
    """How often two `cells` go together, with each missing result given its expectation.

    Those who took both tests were selected by their results, so they alone would mislead.
    """
    log_chance = log_chance_of_categories(study.results, chance.clip(1e-300))
    log_joint = np.log(shares + 1e-300) + log_chance
    classes = softmax(np.where(study.ruled_out, -np.inf, log_joint), axis=1)
    # A repeated rating counts by its mean, so that each subject weighs the same in both tables.
    together = np.zeros((len(cells), len(cells)))
    for share, in_class in zip(classes.T, chance[:, cells], strict=True):
        filled = np.where(given > 0, seen / given.clip(1), in_class)
        together += filled.T * (study.counts * share) @ filled
    return together


def _correlations(together: Array, test: Array) -> Array:
    """Between the indicators of two cells, among subjects with both tests."""
    same = 1.0 * (test[:, None] == test)
    with np.errstate(all="ignore"):
        joint = together / (same @ together @ same)
        first = joint @ same
        second = same @ joint
        variance = first * (1 - first) * second * (1 - second)
        return np.where(variance > 1e-12, (joint - first * second) / np.sqrt(variance), np.nan)
