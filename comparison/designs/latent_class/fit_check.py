"""Observed against expected patterns of results."""

from itertools import product

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.patterns import class_chance
from ....studies.designs.latent_class.study import LatentClass
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters, collapse
from ...fit_checks import Checker, Misfit, g_squared, upper_triangle

# With more results than this, the table of patterns is too sparse to say anything.
MOST_TABULATED = 8
# More groups than this are pooled by their prevalence, and more tests are not paired.
MOST_STRATA, MOST_PAIRED = 100, 40
RISK_BANDS = ("low prevalence", "middle prevalence", "high prevalence")
PANELS = ("validation, healthy", "validation, diseased")


def spell_patterns(results: Array) -> list[str]:
    """Each row as text, with a dot for a missing result."""
    return ["".join(row) for row in np.array(["·", "0", "1"])[results + 1]]


class LatentClassChecker(Checker[LatentClass]):
    """Known truth counts as one more test. Missing results are filled in, never dropped, so that
    testing only some subjects is not mistaken for poor fit.
    """

    method = (
        "Patterns of results are counted, with missing results filled in by the saturated model. "
        "Each simulated study is refitted."
    )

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
        self.remedy = (
            "Look for a missing covariate, or for a cause of error that the pair shares."
            if study.random_effect or len(study.tests) < 4
            else "If many tests share their errors, try --dependence random-effect. "
            "`goldless choose` compares the models."
        )
        width = len(study.tests) + study.anchored
        tabulated = width <= MOST_TABULATED and not study.repeated
        self.table = np.array(list(product((0, 1), repeat=width)) if tabulated else [])
        self.grouped = 0 < len(study.covariates.groups) <= MOST_STRATA
        own = study.covariates.groups
        if not self.grouped:
            own = RISK_BANDS if study.has_covariates else ("all",)
        self.strata = (*own, *PANELS[: 2 * (study.validation is not None)])
        risk = np.repeat(
            study.basis @ self.truth["coefficients"], (study.counts * ~study.outside).astype(int)
        )
        self.cuts = np.quantile(risk, [1 / 3, 2 / 3])
        self.cells, self.freedom = pd.DataFrame(columns=["group", "pattern"]), None
        if not tabulated:
            self.method = (
                "Each pair's correlation is compared with the model's. Each simulated study is "
                "refitted."
            )
            if len(study.tests) > MOST_PAIRED:
                self.method += f" The {MOST_PAIRED} tests with most results were checked."
            return
        self.cells = pd.DataFrame(
            product(self.strata, spell_patterns(self.table)), columns=self.cells.columns
        )
        if study.clusters or study.regressions:  # These use more than the table shows.
            return
        seen = study.counts > 0
        given, stratum = self._results(study) != MISSING, self._stratum(study)
        given[study.outside, -1] = False
        # A stratum reveals the joint rate of each set of tests that some subject took together.
        moments = sum(
            (~np.unique(given[seen & (stratum == s)], axis=0) @ self.table[1:].T == 0)
            .any(axis=0)
            .sum()
            for s in np.unique(stratum[seen])
        )
        self.freedom = int(moments - mle.criteria["parameters"])
        if given[seen].all() and own != RISK_BANDS and self.freedom > 0:
            self.degrees_of_freedom = self.freedom

    def _results(self, study: LatentClass) -> Array:
        return np.c_[study.results, study.truth] if self.study.anchored else study.results

    def _stratum(self, study: LatentClass) -> Array:
        basis, covariates = study.basis, study.covariates
        if self.grouped:
            own = covariates.group_of(basis)
        else:
            own = np.searchsorted(self.cuts + 1e-9, basis @ self.truth["coefficients"])
        return np.where(study.outside, len(self.strata) - 2 + study.truth, own)

    def _expected(
        self, study: LatentClass, parameters: Parameters, rows: Array, weights: Array
    ) -> Array:
        """The expected count of some `rows` of results, under `weights` (set, pattern)."""
        risk = np.where(study.outside, study.truth, study.risk(parameters, study.basis))
        bases = np.hstack([np.ones((len(risk), 1)), *(own.basis for own in study.regressions)])
        first, kind, _ = collapse(bases, study.counts)
        sizes = np.array(
            [
                [np.bincount(kind, own * share, len(first)) for share in (1 - risk, risk)]
                for own in weights
            ]
        )
        results = np.tile(rows[:, : len(study.test_of)], (len(first), 1))
        chance = class_chance(
            study, parameters, 1.0 * (results != 1), 1.0 * (results != 0), first.repeat(len(rows))
        )
        chance = chance.reshape(len(first), len(rows), 2).clip(1e-14)
        if rows.shape[1] > len(study.test_of):
            chance = chance * (rows[:, -1:] == np.arange(2))
        return np.asarray(np.einsum("sdk,krd->sr", sizes, chance, optimize=True))

    def measure(self, study: LatentClass, parameters: Parameters) -> Misfit:
        if not len(self.table):
            return Misfit(np.nan, np.empty(0), np.empty(0), *self._pair_by_pair(study, parameters))
        results, stratum = self._results(study), self._stratum(study)
        weights = study.counts * (stratum == np.arange(len(self.strata))[:, None])
        expected = self._expected(study, parameters, self.table, weights)
        observed, statistic = np.zeros_like(expected), 0.0
        for s in np.flatnonzero(weights.any(axis=1)):
            own = weights[s] > 0
            first, _, totals = collapse(results[own], study.counts[own])
            rows = results[own][first][:, None]
            fits = ((rows == self.table) | (rows == MISSING)).all(axis=2) * 1.0
            observed[s] = _saturated(fits, totals, expected[s])
            statistic += 2 * totals @ np.log(fits @ observed[s] / (fits @ expected[s]))
        tests = self.table[:, : len(study.tests)]
        shares = (table.sum(axis=0) / table.sum() for table in (observed, expected))
        correlations = (
            _correlation(tests.T * own @ tests, np.tile(own @ tests, (tests.shape[1], 1)))
            for own in shares
        )
        return Misfit(statistic, observed.ravel(), expected.ravel(), *correlations)

    def _pair_by_pair(self, study: LatentClass, parameters: Parameters) -> tuple[Array, Array]:
        """Correlations over the subjects who took both tests, and those that the model expects."""
        negative, positive = (tally[:, self.paired] for tally in study.tallies(study.results))
        taken, size, tests = (negative + positive).clip(1), len(self.members), len(self.paired)
        given, rate = 1.0 * (negative + positive > 0), positive / taken
        products, means = np.full((2, size, size), np.nan)
        together = given.T * study.counts @ given
        together[together == 0] = np.nan
        products[:tests, :tests] = rate.T * study.counts @ rate / together
        means[:tests, :tests] = given.T * study.counts @ rate / together
        for n, k in enumerate(self.paired.searchsorted(study.test_of[self.columns[tests:]]), tests):
            weights = study.counts * (taken[:, k] > 1) / (study.counts @ (taken[:, k] > 1))
            products[k, n] = weights @ (
                rate[:, k] * (positive[:, k] - 1) / (taken[:, k] - 1).clip(1)
            )
            means[k, n] = means[n, k] = weights @ rate[:, k]

        first, second = np.triu_indices(size)
        rows = np.full((len(first), len(study.test_of)), MISSING)
        rows[range(len(first)), self.columns[first]] = rows[
            range(len(first)), self.columns[second]
        ] = 1
        both = np.zeros((size, size))
        both[first, second] = (
            self._expected(study, parameters, rows, study.counts[None])[0] / study.subjects
        )
        return _correlation(products, means), _correlation(
            both, np.tile(both.diagonal(), (size, 1))
        )


def _correlation(products: Array, means: Array) -> Array:
    """By pair. means[j, k] is that of k among the subjects who have j too."""
    spread = np.sqrt((means * (1 - means)).clip(0))
    spread[~(spread > 1e-3)] = np.nan
    return upper_triangle((products - means * means.T) / (spread * spread.T))


def _saturated(fits: Array, totals: Array, start: Array) -> Array:
    """The full table that best explains incomplete patterns, by EM."""
    if (fits.sum(axis=1) == 1).all():
        return np.asarray(totals @ fits)
    table = start + 0.01
    for _ in range(500):
        table, before = table * (totals / (fits @ table) @ fits), table
        if g_squared(table, before * table.sum() / before.sum()) < 1e-4:
            break
    return np.asarray(table)


def checker(mle: Fit, seed: int) -> LatentClassChecker | str:
    """The measure of misfit, or the reason why there is none."""
    found = LatentClassChecker(mle)
    if found.freedom is not None and found.freedom <= 0:
        return (
            "The model is saturated: it has as many parameters as the data have degrees of "
            "freedom, so its fit cannot be tested. Its assumptions must be argued instead."
        )
    return found
