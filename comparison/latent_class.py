"""The latent-class design in a comparison."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr, ndtri, softmax

from ..mcem.latent_class import estimator
from ..studies.latent_class import MANY_TESTS, LatentClass
from ..studies.results import Fit
from ..studies.study import MISSING, Array, Parameters, collapse
from . import plots
from .blocks import Figure, Table
from .fit_checks import Checker, Misfit, g_squared, upper_triangle
from .presenter import Presenter
from .result import Result

# With more results than this, the table of patterns is too sparse to say anything.
MOST_TABULATED = 8
RISK_BANDS = ("low prevalence", "middle prevalence", "high prevalence")
NODES = 61


def _patterns(results: Array) -> list[str]:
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
                product(self.strata, _patterns(self.table)), columns=self.cells.columns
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

    def refit(self, study: LatentClass) -> Parameters:
        return estimator(study).maximum_near(self.truth)

    def _components(self, parameters: Parameters) -> tuple[Array, Array]:
        """Positive rates (component, column), and each class's weights (class, component)."""
        rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]])
        weights: Array = np.eye(2)
        if "sigma" in parameters:
            nodes, by_node = hermegauss(NODES)
            sigma = parameters["sigma"][:, None, None]
            index = ndtri(rates)[:, None] * np.sqrt(1 + sigma**2) + sigma * nodes[:, None]
            rates, weights = (
                ndtr(index).reshape(2 * NODES, -1),
                np.kron(weights, by_node / by_node.sum()),
            )
        if self.study.anchored:
            rates = np.c_[rates, weights[1] > 0]
        return rates.clip(1e-12, 1 - 1e-12), weights

    def measure(self, study: LatentClass, parameters: Parameters) -> Misfit:
        rates, weights = self._components(parameters)
        results, counts = self._results(study), study.counts[study.counts > 0]
        risk = expit(study.basis[study.counts > 0] @ parameters["coefficients"])
        shares = np.c_[1 - risk, risk]

        def log_chance(rows: Array) -> Array:
            return np.asarray((rows == 1) @ np.log(rates).T + (rows == 0) @ np.log1p(-rates).T)

        # Sums of y_j y_k over subjects, with each missing y replaced by its expectation.
        given = softmax(log_chance(results) + np.log(shares @ weights + 1e-300), axis=1)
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

        stratum, by_class = self._stratum(study), weights @ np.exp(log_chance(self.table)).T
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


class LatentClassPresenter(Presenter[LatentClass]):
    """Kang et al. 2013."""

    title = "Test accuracy by latent class analysis"
    references = (
        "Kang L, Carter R, Darcy K, Kauderer J, Liao SY (2013). A fast Monte Carlo EM algorithm "
        "for estimation in latent class model analysis with an application to assess diagnostic "
        "accuracy for cervical neoplasia in women with AGC. J Appl Stat 40:2699–2719.",
        "Qu Y, Tan M, Kutner MH (1996). Random effects models in latent class analysis for "
        "evaluating accuracy of diagnostic tests. Biometrics 52:797–810.",
    )

    def model(self) -> str:
        study = self.study
        dependence = (
            "shared a probit subject effect with a scale for each class (Qu et al. 1996)"
            if study.random_effect
            else "were taken as independent given the true state"
        )
        formula = f" The logit of prevalence was linear in {', '.join(study.covariates.terms[1:])}."
        return (
            f"We fitted a two-class latent class model (Kang et al. 2013) to {len(study.tests)} "
            f"binary tests on {study.subjects:,} subjects. The tests {dependence}."
            f"{formula * study.has_covariates}"
        )

    def assumptions(self) -> list[str]:
        study = self.study
        known = zip(study.accuracy_names, study.fixed.ravel(), strict=True)
        return [
            "There are two true states. The diseased class is whatever the tests jointly detect.",
            "Tests are correlated within a class only through one normal subject effect."
            if study.random_effect
            else "Given the true state, one test's error says nothing about another's.",
            "Sensitivity and specificity are the same in every population and at every covariate.",
            "Whether a result is missing depends at most on what was observed.",
            *(f"{name} is known to be {value:g}." for name, value in known if np.isfinite(value)),
            *["Where the true state is recorded, it is right."] * study.anchored,
        ]

    def data(self) -> list[Table]:
        study = self.study
        codes = {"positive": 1, "negative": 0, "missing": MISSING}
        totals = {name: study.counts @ (study.results == code) for name, code in codes.items()}
        tables = [
            Table("results", "Results by test.", pd.DataFrame({"test": study.tests} | totals))
        ]
        if len(study.tests) <= MANY_TESTS:
            rows = np.c_[study.results, study.truth] if study.anchored else study.results
            first, _, counts = collapse(rows, study.counts)
            table = pd.DataFrame({"pattern": _patterns(rows[first]), "subjects": counts})
            caption = (
                "Patterns of results, with the tests in the order above"
                f"{', then the known state' * study.anchored}: 1 positive, 0 negative, · missing."
            )
            table = table[counts > 0].sort_values("subjects", ascending=False, kind="stable")
            tables.append(Table("patterns", caption, table, most_rows=32))
        return tables

    def checker(self, mle: Fit, seed: int) -> LatentClassChecker | str:
        if len(self.study.tests) > MANY_TESTS:
            return f"Fit is not checked for more than {MANY_TESTS} tests."
        checker = LatentClassChecker(mle)
        if checker.freedom is not None and checker.freedom <= 0:
            return (
                "The model is saturated: it has as many parameters as the data have degrees of "
                "freedom, so its fit cannot be tested. Its assumptions must be argued instead."
            )
        return checker

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        if not study.has_covariates:
            return []
        figures = []
        for n, covariate in enumerate(
            list(study.covariates.curve["covariate"].unique()) or [None], 1
        ):
            draw, along = partial(plots.curve, result, covariate=covariate), covariate or "group"
            caption = f"Prevalence by {along}, with pointwise intervals."
            figures.append(Figure(f"prevalence_{n}", caption, [draw]))
            for k, test in enumerate(study.tests if len(study.tests) <= MANY_TESTS else (), 1):
                panels = [partial(draw, quantity=f"{value}[{test}]") for value in ("ppv", "npv")]
                caption = f"Positive and negative predictive value of {test}, by {along}."
                figures.append(Figure(f"predictive_values_{n}_{k}", caption, panels))
        return figures


presenter = LatentClassPresenter
