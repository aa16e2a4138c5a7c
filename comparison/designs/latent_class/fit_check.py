"""Observed against expected patterns of results."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from ....studies.designs.latent_class.patterns import components, pattern_chance
from ....studies.designs.latent_class.study import MANY_TESTS, LatentClass
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters, collapse
from ...fit_checks import Checker, Misfit, g_squared, upper_triangle

# With more results than this, the table of patterns is too sparse to say anything.
MOST_TABULATED = 8
RISK_BANDS = ("low prevalence", "middle prevalence", "high prevalence")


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
        self.members = study.tests
        self.remedy = (
            "Look for a missing covariate, or for a cause of error that the pair shares."
            if study.random_effect or len(study.tests) < 4
            else "Try --dependence random-effect, and compare the two with `goldless choose`."
        )
        columns = len(study.tests) + study.anchored
        self.table = np.array(
            list(product((0, 1), repeat=columns)) if columns <= MOST_TABULATED else []
        )
        self.strata = study.covariates.groups or (RISK_BANDS if study.has_covariates else ("all",))
        risk = np.repeat(study.basis @ self.truth["coefficients"], study.counts.astype(int))
        self.cuts = np.quantile(risk, [1 / 3, 2 / 3])
        self.cells = pd.DataFrame(columns=["group", "pattern"])
        self.freedom = None
        if len(self.table):
            self.cells = pd.DataFrame(
                product(self.strata, spell_patterns(self.table)), columns=self.cells.columns
            )
            given, stratum = self._results(study) != MISSING, self._stratum(study)
            # A stratum reveals the joint rate of each set of tests that some subject took together.
            moments = sum(
                (~np.unique(given[stratum == s], axis=0) @ self.table[1:].T == 0).any(axis=0).sum()
                for s in np.unique(stratum)
            )
            self.freedom = int(moments - mle.criteria["parameters"])
            if given.all() and self.strata != RISK_BANDS and self.freedom > 0:
                self.degrees_of_freedom = self.freedom

    def _results(self, study: LatentClass) -> Array:
        results = np.c_[study.results, study.truth] if self.study.anchored else study.results
        return np.asarray(results[study.counts > 0])

    def _stratum(self, study: LatentClass) -> Array:
        basis, covariates = study.basis[study.counts > 0], study.covariates
        if covariates.groups:
            return np.asarray(
                np.abs(basis[:, None] - covariates.group_basis).sum(axis=2).argmin(axis=1)
            )
        return np.searchsorted(self.cuts + 1e-9, basis @ self.truth["coefficients"])

    def _components(self, parameters: Parameters) -> tuple[Array, Array]:
        """Positive rates (component, column), and each class's weights (class, component)."""
        rates, weights = components(parameters)
        if self.study.anchored:
            rates = np.c_[rates, weights[1] > 0]
        return rates.clip(1e-12, 1 - 1e-12), weights

    def measure(self, study: LatentClass, parameters: Parameters) -> Misfit:
        rates, weights = self._components(parameters)
        results, counts = self._results(study), study.counts[study.counts > 0]
        risk = expit(study.basis[study.counts > 0] @ parameters["coefficients"])
        shares = np.c_[1 - risk, risk]

        def chance(rows: Array) -> Array:
            return pattern_chance(1.0 * (rows != 1), 1.0 * (rows != 0), rates)

        # Sums of y_j y_k over subjects, with each missing y replaced by its expectation.
        given = chance(results) * (shares @ weights) + 1e-300
        given /= given.sum(axis=1, keepdims=True)
        positive, absent = (results == 1) * 1.0, (results == MISSING) * 1.0
        filled = positive + absent * (given @ rates)
        products = filled.T * counts @ filled
        for row in np.flatnonzero(absent.sum(axis=1) > 1) if len(rates) > 2 else ():
            centred = absent[row] * (rates - filled[row])
            products += counts[row] * centred.T * given[row] @ centred
        if len(rates) == 2:
            contrast = absent * (rates[1] - rates[0])
            products += contrast.T * (counts * given.prod(axis=1)) @ contrast
        overall = counts @ shares @ weights / counts.sum()
        tests = len(study.tests)
        correlations = (
            _correlation(products / counts.sum(), counts @ filled / counts.sum(), tests),
            _correlation(rates.T * overall @ rates, overall @ rates, tests),
        )
        if not len(self.table):
            return Misfit(np.nan, np.empty(0), np.empty(0), *correlations)

        stratum, by_class = self._stratum(study), weights @ chance(self.table).T
        observed, expected = np.zeros((2, len(self.strata), len(self.table)))
        statistic = 0.0
        for s in np.unique(stratum):
            own = stratum == s
            expected[s] = counts[own] @ shares[own] @ by_class
            first, _, totals = collapse(results[own], counts[own])
            rows = results[own][first][:, None]
            fits = ((rows == self.table) | (rows == MISSING)).all(axis=2) * 1.0
            observed[s] = _saturated(fits, totals, expected[s])
            statistic += 2 * totals @ np.log(fits @ observed[s] / (fits @ expected[s]))
        return Misfit(statistic, observed.ravel(), expected.ravel(), *correlations)


def _correlation(products: Array, means: Array, tests: int) -> Array:
    spread = np.sqrt(means * (1 - means))
    spread[~(spread > 1e-3)] = np.nan
    return upper_triangle(
        ((products - np.outer(means, means)) / np.outer(spread, spread))[:tests, :tests]
    )


def _saturated(fits: Array, totals: Array, start: Array) -> Array:
    """The full table that best explains incomplete patterns, by EM."""
    table = start + 0.01
    for _ in range(500):
        table, before = table * (totals / (fits @ table) @ fits), table
        if g_squared(table, before * table.sum() / before.sum()) < 1e-4:
            break
    return np.asarray(table)


def checker(mle: Fit, seed: int) -> LatentClassChecker | str:
    """The measure of misfit, or the reason why there is none."""
    assert isinstance(mle.study, LatentClass)
    if len(mle.study.tests) > MANY_TESTS:
        return f"Fit is not checked for more than {MANY_TESTS} tests."
    found = LatentClassChecker(mle)
    if found.freedom is not None and found.freedom <= 0:
        return (
            "The model is saturated: it has as many parameters as the data have degrees of "
            "freedom, so its fit cannot be tested. Its assumptions must be argued instead."
        )
    return found
