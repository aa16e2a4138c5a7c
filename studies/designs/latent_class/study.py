"""Several binary tests on the same subjects (Kang et al. 2013)."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit

from ...errors import Notice, listing
from ...reading.covariates import Covariates
from ...results.fit import worse_than_chance
from ...study import MISSING, Array, Kind, Parameters, Study
from ...tags import saved_as
from .identification import Observed, latent_class_refusal
from .labelling import Directions, find_directions

DEPENDENCE = ("none", "random-effect")
# Beyond this many tests, predictive values and likelihood ratios are left out.
MANY_TESTS = 40


@saved_as("LatentClass")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentClass(Study):
    """Distinct patterns of results, known truth and covariates, with their counts.

    Parameters: `sensitivity` and `specificity` (test,), averaged over any subject effect;
    `coefficients` on the covariates' basis; with a subject effect, `sigma` (class,).
    """

    design = "latent-class"

    tests: tuple[str, ...]
    results: Array  # (pattern, test): 1, 0 or MISSING
    truth: Array  # (pattern,): 1, 0 or MISSING
    basis: Array  # (pattern, coefficient)
    counts: Array  # (pattern,); 0 for a pattern that is only predicted
    covariates: Covariates
    fixed: Array  # (2, test): known sensitivities and specificities, else NaN
    dependence: str = "none"
    differences: tuple[str, ...] = ()
    # One row per input row: its `pattern`, or MISSING, and its `count` and `subject` ID if given.
    rows: pd.DataFrame

    @property
    def subjects(self) -> int:
        return int(self.counts.sum())

    @property
    def random_effect(self) -> bool:
        """Whether tests share a subject effect."""
        return self.dependence == "random-effect"

    @property
    def has_covariates(self) -> bool:
        """Whether prevalence depends on anything."""
        return len(self.covariates.terms) > 1

    @property
    def anchored(self) -> bool:
        """Whether known truth, and not the tests' direction, says which class is diseased."""
        return bool((self.truth[self.counts > 0] != MISSING).any())

    @cached_property
    def directions(self) -> Directions:
        """Which way round each test runs, where no known truth says so."""
        if self.anchored:
            return Directions(np.ones(len(self.tests)), False)
        return find_directions(self.results, self.counts, self.fixed.sum(axis=0) - 1)

    def backwards(self, sensitivity: Array, specificity: Array) -> Array:
        """The rule for labels: whether the class called diseased is really the healthy one."""
        lead = (sensitivity + specificity - 1) @ self.directions.signs
        return np.asarray((lead < 0) & (not self.anchored))

    def per_test(self, quantity: str) -> list[str]:
        """The names `quantity[test]`."""
        return [f"{quantity}[{test}]" for test in self.tests]

    @property
    def accuracy_names(self) -> list[str]:
        """Every sensitivity, then every specificity."""
        return self.per_test("sensitivity") + self.per_test("specificity")

    @property
    def headline(self) -> list[str]:
        free = np.isnan(self.fixed).ravel()
        return ["prevalence", *np.array(self.accuracy_names)[free].tolist()]

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations([self.tests.index(test) for test in self.differences], 2))

    def _quantities(self) -> dict[str, Kind]:
        groups = [f"prevalence[{group}]" for group in self.covariates.groups]
        kinds: dict[str, Kind] = dict.fromkeys(
            ["prevalence", *groups, *self.accuracy_names], "probability"
        )
        if len(self.tests) <= MANY_TESTS:
            kinds |= dict.fromkeys(self.per_test("ppv") + self.per_test("npv"), "probability")
            kinds |= dict.fromkeys(
                self.per_test("lr_positive") + self.per_test("lr_negative"), "ratio"
            )
        for first, second in self._pairs:
            for names in (self.per_test("sensitivity"), self.per_test("specificity")):
                kinds[f"{names[first]}-{names[second]}"] = "difference"
        if self.has_covariates:
            kinds |= {f"coefficient[{term}]": "real" for term in self.covariates.terms}
        if self.random_effect:
            kinds |= {"sigma[0]": "scale", "sigma[1]": "scale"}
        return kinds

    def estimands(self, parameters: Parameters) -> Array:
        sensitivity, specificity = parameters["sensitivity"], parameters["specificity"]
        coefficients = parameters["coefficients"]
        prevalence = self._mean_prevalence(coefficients)[..., None]
        by_group = expit(coefficients @ self.covariates.group_basis.T)
        blocks = [prevalence, by_group, sensitivity, specificity]
        if len(self.tests) <= MANY_TESTS:
            blocks += predictive_values(prevalence, sensitivity, specificity)
            with np.errstate(divide="ignore", invalid="ignore"):
                blocks += [sensitivity / (1 - specificity), (1 - sensitivity) / specificity]
        for first, second in self._pairs:
            blocks += [a[..., [first]] - a[..., [second]] for a in (sensitivity, specificity)]
        if self.has_covariates:
            blocks.append(coefficients @ self.covariates.rotation.T)
        if self.random_effect:
            blocks.append(parameters["sigma"])
        return np.concatenate(blocks, axis=-1)

    def _mean_prevalence(self, coefficients: Array) -> Array:
        """Prevalence averaged over the study's subjects, in slices that bound the memory."""
        step = max(1, 2_000_000 * coefficients.shape[-1] // max(coefficients.size, 1))
        total = np.zeros(coefficients.shape[:-1])
        for start in range(0, len(self.counts), step):
            part = slice(start, start + step)
            total += expit(coefficients @ self.basis[part].T) @ self.counts[part]
        return np.asarray(total / self.counts.sum())

    def alternatives(self) -> dict[str, Self]:
        return {
            label: replace(self, dependence=name, options=self.options | {"dependence": name})
            for label, name in zip(("independent", "random-effect"), DEPENDENCE, strict=True)
        }

    def refusal(self) -> str | None:
        return latent_class_refusal(Observed(*(getattr(self, name) for name in Observed._fields)))

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        notices = worse_than_chance(self.tests, estimates) + self._impossible_rates()
        if self.directions.arbitrary:
            tests = np.array(self.tests)
            along, against = (listing(tests[self.directions.signs == s]) for s in (1, -1))
            message = (
                f"The data cannot say which class is diseased: {along} run one way, and {against} "
                "the other. The rarer class is shown as diseased. If it is the healthy one, "
                "prevalence is 1 minus that shown. Recode the tests that are the wrong way round."
            )
            notices.append(Notice("ambiguous-labels", message))
        return notices

    def _impossible_rates(self) -> list[Notice]:
        """A test's positive rate must lie between 1 - specificity and sensitivity."""
        problems, groups = [], {"": np.ones(len(self.counts), dtype=bool)}
        if np.isnan(self.fixed).all():
            return []
        for group, row in zip(self.covariates.groups, self.covariates.group_basis, strict=True):
            groups[f" at {group}"] = np.isclose(self.basis, row).all(axis=1)
        for where, rows in groups.items():
            positive, tested = (
                self.counts * rows @ m for m in (self.results == 1, self.results >= 0)
            )
            for test, found, n, se, sp in zip(
                self.tests, positive, tested, *self.fixed, strict=True
            ):
                seen = f"{test} is positive in {found:,.0f} of {n:,.0f}{where}"
                if found < (1 - sp) * n:
                    problems.append(f"{seen}, fewer positives than a specificity of {sp:g} allows")
                elif found > se * n:
                    problems.append(f"{seen}, more positives than a sensitivity of {se:g} allows")
        message = f"{listing(problems, 3)}. Unless that is chance, the fixed value is wrong here."
        return [Notice("fixed-conflict", message)] if problems else []

    def by_row(self, p_disease: Array) -> pd.DataFrame:
        """Each pattern's probability of disease, spread over the input rows."""
        pattern = self.rows["pattern"].to_numpy()
        values = np.where(pattern == MISSING, np.nan, p_disease[pattern])
        return self.rows.filter(["subject"]).assign(p_disease=values)

    def curve_points(self) -> tuple[pd.DataFrame, Array]:
        """Where curves are evaluated, along each continuous covariate or else at each group."""
        covariates = self.covariates
        if len(covariates.curve):
            return covariates.curve, covariates.curve_basis
        points = {"covariate": list(covariates.groups), "value": np.nan}
        return pd.DataFrame(points), covariates.group_basis


def predictive_values(prevalence: Array, sensitivity: Array, specificity: Array) -> list[Array]:
    """PPV and NPV."""
    true_positive, true_negative = prevalence * sensitivity, (1 - prevalence) * specificity
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            true_positive / (true_positive + (1 - prevalence) * (1 - specificity)),
            true_negative / (true_negative + prevalence * (1 - sensitivity)),
        ]
