"""Observed against expected patterns of results."""

from itertools import product

import numpy as np
import pandas as pd

from ....studies.accuracy import ACCURACY
from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import Remedy
from ....studies.reading.covariates import Covariates
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...additions import Addition
from ...fit_checks import UNSEEN, Checker, Misfit, upper_triangle
from ...full_table import FullTable, kinds_of_subject
from ...mixture.additions import additions
from ...mixture.expected import chances_by_group, risk_before_testing
from ...mixture.wording import spell_patterns

# With more patterns than this, their table is too sparse to say anything.
MOST_PATTERNS = 256
MOST_COLUMNS = 10
# More groups than this are pooled by their prevalence, and more tests are not paired.
MOST_STRATA = 100
MOST_PAIRED = 40
RISK_BANDS = ("low prevalence", "middle prevalence", "high prevalence")
PANELS = ("validation, healthy", "validation, diseased")
KNOWN = ("free of disease", "validation, diseased")


def _formula(study: LatentClass) -> tuple[Covariates, Array]:
    """What sets the groups apart: prevalence, or else an accuracy or the covariances."""
    for regression in () if study.has_covariates else study.regressions:
        if regression.covariates.saturated and regression.measured is None:
            return regression.covariates, regression.basis
    if (groups := study.covariance_groups) and not study.has_covariates:
        return groups, groups.group_basis[study.covariance_of]
    return study.covariates, study.basis


class LatentClassChecker(Checker[LatentClass]):
    """Known truth counts as one more test. Missing results are filled in, never dropped, so that
    testing only some subjects is not mistaken for poor fit.
    """

    remedy: Remedy = "Look for a missing covariate, or an accuracy that differs between subjects."

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study = self.study
        busiest = np.argsort(-study.counts @ np.add(*study.tallies(study.results)), kind="stable")
        self.paired = np.sort(busiest[:MOST_PAIRED])
        twice = [k for k in self.paired if study.repeated.count(k) > 1]
        self.members = (
            *(study.tests[k] for k in self.paired),
            *(f"{study.tests[k]} repeated" for k in twice),
        )
        # Each member's column. A repeat is paired with its own test alone.
        self.columns = np.r_[
            study.test_of.searchsorted(self.paired), study.test_of.searchsorted(twice) + 1
        ]
        run = study.results[study.counts > 0][:, self.columns] != MISSING
        self.never_together = ~upper_triangle(run.T @ run)
        test_of = np.r_[study.test_of, len(study.tests)][: len(study.test_of) + study.anchored]
        tabulated = (
            len(test_of) <= MOST_COLUMNS and (np.bincount(test_of) + 1).prod() <= MOST_PATTERNS
        )
        self.table = FullTable([2] * len(test_of), test_of) if tabulated else None
        # A pool whose members differ is in no one group.
        self.grouped = 0 < len(_formula(study)[0].groups) <= MOST_STRATA and study.members is None
        self.strata = self._strata()
        log_odds = study.log_odds(self.truth)
        self.cuts = quantiles(log_odds, study.counts * ~study.outside, np.array([1 / 3, 2 / 3]))
        self.cells = pd.DataFrame(columns=["group", "pattern"])
        self.recordable = None
        if self.table is None:
            self.ignores_rule = bool(study._rule)
            self.method = (
                "Each pair's correlation is compared with the model's. Each simulated study is "
                "refitted."
            )
            if len(study.tests) > MOST_PAIRED:
                self.method += f" The {MOST_PAIRED} tests with most results were checked."
            return
        gaps = (self._results(study)[study.counts > 0] == MISSING).any()
        filled = ", with missing results filled in by the saturated model" * bool(gaps)
        self.method = f"Patterns of results are counted{filled}. Each simulated study is refitted."
        self.cells = pd.DataFrame(
            product(self.strata, spell_patterns(self.table.cells)), columns=self.cells.columns
        )
        recordable, free_counts = self._recordable(self.table)
        # Filling in makes no sense of results that the rule or the model leaves no room for.
        if study._rule or any(len(tables) > 1 for tables in study.joint_tables):
            self.recordable = recordable
            self.method = (
                "The patterns that this study can record are counted, with a dot for a result "
                "that it lacks. Each simulated study is refitted."
            )
        if study.clusters or study.sites or self._accuracy_varies_within_strata():
            return  # These use more than the table shows.
        freedom = int(free_counts - mle.criteria["parameters"])
        self.saturated = freedom <= 0
        by_chance = study._rule.kept_gaps(self._results(study)[study.counts > 0]).any()
        banded = study.has_covariates and not self.grouped
        if not (by_chance or banded or study.pooled) and freedom > 0:
            self.degrees_of_freedom = freedom

    def _accuracy_varies_within_strata(self) -> bool:
        study = self.study
        seen = study.counts > 0
        bases = (regression.basis.round(9) for regression in study.regressions)
        kinds = np.column_stack([self._stratum(study), study.covariance_of, *bases])[seen]
        return len(np.unique(kinds, axis=0)) > len(np.unique(kinds[:, 0]))

    def _recordable(self, table: FullTable) -> tuple[pd.DataFrame, int]:
        """The counts of the patterns that the study can record, and how many of them are free."""
        study = self.study
        parts = []
        free_counts = 0
        results = self._results(study)
        stratum = self._stratum(study)
        for s in np.unique(stratum[study.counts > 0]):
            members = np.flatnonzero((stratum == s) & (study.counts > 0))
            examples, kind = kinds_of_subject(study._rule, results, members)
            weights = np.zeros((len(examples), len(study.counts)))
            weights[kind, members] = study.counts[members]
            full = self._expected(study, self.truth, table.cells, weights) * table.orders
            rows, expected, free = table.possible(study._rule, results[examples], examples, full)
            observed = table.counted(rows, results[members], study.counts[members])
            cells = {"group": self.strata[s], "pattern": spell_patterns(rows)}
            parts.append(pd.DataFrame(cells).assign(observed=observed, expected=expected))
            free_counts += free
        return pd.concat(parts, ignore_index=True), free_counts

    def additions(self, pairs: pd.DataFrame) -> list[Addition]:
        return additions(self.study, self.truth, pairs)

    def generator(self) -> Parameters:
        study = self.study
        smoothed = {}
        risk = risk_before_testing(study, self.truth)
        taken = np.add(*study.tallies(study.results))
        for name, share, fixed in zip(ACCURACY, (risk, 1 - risk), study.fixed, strict=True):
            results = (study.counts * share) @ taken
            accuracy = (results * self.truth[name] + UNSEEN) / (results + 2 * UNSEEN)
            smoothed[name] = np.where(np.isnan(fixed), accuracy, self.truth[name])
        return self.truth | smoothed

    def counts(self, seen: Misfit) -> pd.DataFrame:
        return super().counts(seen) if self.recordable is None else self.recordable

    def _results(self, study: LatentClass) -> Array:
        return np.c_[study.results, study.truth] if self.study.anchored else study.results

    def _strata(self) -> tuple[str, ...]:
        study = self.study
        bands = _formula(study)[0].groups
        if not self.grouped:
            bands = RISK_BANDS if study.has_covariates else ("all",)
        panels = KNOWN if study.free_groups else PANELS
        return (*bands, *panels[: 2 * (study.validation is not None)])

    def _stratum(self, study: LatentClass) -> Array:
        covariates, basis = _formula(study)
        if self.grouped:
            band = covariates.group_of(basis)
        else:
            band = np.searchsorted(self.cuts + 1e-9, study.log_odds(self.truth))
        return np.where(
            study.outside, len(LatentClassChecker._strata(self)) - 2 + study.truth, band
        )

    def _expected(
        self, study: LatentClass, parameters: Parameters, rows: Array, weights: Array
    ) -> Array:
        """The expected count of some `rows` of results, under `weights` (set, pattern)."""
        chance, group = chances_by_group(study, parameters, rows[:, : len(study.test_of)])
        # A cell of tests that nobody took together may be negative. Its sums are still right.
        chance = np.where(np.abs(chance) < 1e-14, 1e-14, chance)
        if rows.shape[1] > len(study.test_of):
            chance = chance * (rows[:, -1:] == np.arange(2))
        risk = risk_before_testing(study, parameters)
        sizes = [
            [np.bincount(group, of_stratum * share) for share in (1 - risk, risk)]
            for of_stratum in weights
        ]
        return np.asarray(np.einsum("sdg,grd->sr", np.array(sizes), chance, optimize=True))

    def measure(self, study: LatentClass, parameters: Parameters) -> Misfit:
        if self.table is None:
            correlations = self._correlations(study.results, study.counts)
            expected_correlations = self._expected_correlations(study, parameters)
            return Misfit(np.nan, np.empty(0), np.empty(0), correlations, expected_correlations)
        results = self._results(study)
        stratum = self._stratum(study)
        cells = self.table.cells
        weights = study.counts * (stratum == np.arange(len(self.strata))[:, None])
        expected = self._expected(study, parameters, cells, weights) * self.table.orders
        observed = np.zeros_like(expected)
        statistic = 0.0
        for s in np.flatnonzero(weights.any(axis=1)):
            present = weights[s] > 0
            observed[s], part = self.table.filled(
                results[present], study.counts[present], expected[s]
            )
            statistic += part
        seen, fitted = (
            self._correlations(cells[:, : len(study.test_of)], table.sum(axis=0))
            for table in (observed, expected)
        )
        seen[self.never_together] = np.nan
        return Misfit(statistic, observed.ravel(), expected.ravel(), seen, fitted)

    def _correlations(self, results: Array, counts: Array) -> Array:
        """By pair, over the subjects who took both tests."""
        study = self.study
        negative, positive = (tally[:, self.paired] for tally in study.tallies(results))
        taken = (negative + positive).clip(1)
        size = len(self.members)
        tests = len(self.paired)
        given = 1.0 * (negative + positive > 0)
        rate = positive / taken
        products, means = np.full((2, size, size), np.nan)
        together = given.T * counts @ given
        together[together == 0] = np.nan
        products[:tests, :tests] = rate.T * counts @ rate / together
        means[:tests, :tests] = given.T * counts @ rate / together
        for n, k in enumerate(self.paired.searchsorted(study.test_of[self.columns[tests:]]), tests):
            if repeated := counts @ (taken[:, k] > 1):
                weights = counts * (taken[:, k] > 1) / repeated
                again = (positive[:, k] - 1) / (taken[:, k] - 1).clip(1)
                products[k, n] = weights @ (rate[:, k] * again)
                means[k, n] = means[n, k] = weights @ rate[:, k]
        return _correlation(products, means)

    def _expected_correlations(self, study: LatentClass, parameters: Parameters) -> Array:
        """By pair, as the model has them among all subjects."""
        size = len(self.members)
        first, second = np.triu_indices(size)
        rows = np.full((len(first), len(study.test_of)), MISSING)
        rows[range(len(first)), self.columns[first]] = rows[
            range(len(first)), self.columns[second]
        ] = 1
        both = np.zeros((size, size))
        both[first, second] = (
            self._expected(study, parameters, rows, study.counts[None])[0] / study.subjects
        )
        return _correlation(both, np.tile(both.diagonal(), (size, 1)))


def quantiles(values: Array, counts: Array, shares: Array) -> Array:
    """`np.quantile` of the values, as if each were repeated by its count."""
    order = np.argsort(values)
    ends = counts[order].cumsum()
    rank = shares * (ends[-1] - 1)
    below, above = values[order][ends.searchsorted([np.floor(rank), np.ceil(rank)], "right")]
    return np.asarray(below + rank % 1 * (above - below))


def _correlation(products: Array, means: Array) -> Array:
    """By pair. means[j, k] is that of k among the subjects who have j too."""
    spread = np.sqrt((means * (1 - means)).clip(0))
    spread[~(spread > 1e-3)] = np.nan
    return upper_triangle((products - means * means.T) / (spread * spread.T))
