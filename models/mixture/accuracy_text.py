"""The priors of `accuracy`, in words and in a script."""

from itertools import compress

import numpy as np

from ...studies.accuracy import ACCURACY
from ...studies.mixture.regression import Regression
from ..averages_text import Weights, write_average, write_intercept, write_weights
from ..priors import Priors, Stated, Target
from ..priors.given_text import write_prior
from ..priors.pooling_text import SLOPE_SD
from ..priors.reading import targets
from ..regression_text import Predictor
from ..scripts.expressions import number, product
from ..scripts.script import check_results
from .part_text import Draft, PartText, Request

# What a script calls a test's accuracy in each class.
SHORT = ("sp", "se")
START = 0.8


class AccuracyText(PartText):
    """The sensitivity and specificity of every binary test, and the tests' results."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        assert self.structure.tests is not None
        self.tests = self.structure.tests
        self.regressions = self.tests.regressions
        self.single = self.structure.classes.count == 1

    @property
    def _regressions_have_priors(self) -> bool:
        names = [*self._regressed, *self._coefficient_names]
        return not self.priors.central and self.priors.name_any(names)

    @property
    def _regressed(self) -> list[str]:
        return [self.study.regressed(regression) for regression in self.regressions]

    @property
    def _coefficient_names(self) -> list[str]:
        return [name for each in self.regressions for name in self.study.coefficient_names(each)]

    def _free(self) -> list[Target]:
        every = [target for name in ACCURACY for target in targets(self.study.per_test(name), name)]
        return [] if self.single else list(compress(every, np.isnan(self.tests.fixed).ravel()))

    def prior_targets(self) -> list[Target]:
        return [*self._free(), *targets(self._coefficient_names, "coefficient", "real")]

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        for regression, average in zip(self.regressions, self._regressed, strict=True):
            chosen.yield_to([average], self.study.coefficient_names(regression)[:1], named=named)
        return chosen

    def uniform_names(self) -> list[str]:
        regressed = self._regressed
        return [target.name for target in self._free() if target.name not in regressed]

    def default_priors(self) -> dict[str, str]:
        words = {}
        for regression, average in zip(self.regressions, self._regressed, strict=True):
            intercept, *slopes = self.study.coefficient_names(regression)
            if not self.priors.name_any([average, intercept]):
                words[f"the {average} at the covariates' mean"] = "Beta(1, 1)"
            if not self.priors.among(slopes).all():
                other = "other " * self.priors.name_any(slopes)
                words[f"{other}slopes of the {average}"] = (
                    f"Normal(0, {SLOPE_SD}) on orthonormalised covariates"
                )
        return words

    def write_priors(self, draft: Draft) -> None:
        study = self.study
        script = draft.script
        negative, positive = self.tests.tallies(tuple(range(len(study.tests))))
        check_results((negative + positive).sum(axis=1).max())
        regressed = {(each.state, each.test) for each in self.regressions}
        script.explain("Each test's sensitivity (se) and specificity (sp).")
        once = ((negative + positive)[draft.patterns] == 1).all(axis=0)
        if not once.all():
            script.row += ". A test that was missed or repeated has a count of each result"
        for k, test in enumerate(study.tests):
            if once[k]:
                result = draft.column(test, positive[:, k])
                draft.results[k] = f"1 - {result}", result
            else:
                counts = {"negatives": negative[:, k], "positives": positive[:, k]}
                first, second = (draft.column(f"{test}_{n}", c) for n, c in counts.items())
                draft.results[k] = first, second
            for state in (1, 0):
                if (state, k) not in regressed:
                    draft.central_accuracy[state, k] = self._write_one(draft, state, k)
        draft.accuracy |= draft.central_accuracy
        for regression in self.regressions:
            self._write_regression(draft, regression)
        draft.median_accuracy |= draft.accuracy

    def _write_one(self, draft: Draft, state: int, test: int, suffix: str = "") -> str:
        called = f"{SHORT[state]}_{self.study.tests[test]}{suffix}"
        if np.isfinite(known := self.tests.fixed[1 - state, test]):
            return draft.script.let(called, number(known, 15))
        name = self.study.per_test(ACCURACY[1 - state])[test]
        start = START if self.study.directions.signs[test] > 0 else 1 - START
        accuracy = write_prior(draft.script, called, *self.priors.of([name]), start=start)
        if not suffix:
            draft.script.report(accuracy, name)
        return accuracy

    def _write_regression(self, draft: Draft, regression: Regression) -> None:
        study = self.study
        script = draft.script
        key = state, test = regression.state, regression.test
        name = study.regressed(regression)
        coefficients = study.coefficient_names(regression)
        stem = f"{SHORT[state]}_{study.tests[test]}"
        members = write_members_of(draft, state, [regression])
        on_average = bool(members) and name in self.priors and not self.priors.central
        script.explain(
            f"The logit of this {ACCURACY[1 - state]} is linear in covariates. The slopes would be "
            f"Normal(0, {SLOPE_SD}) if those were uncorrelated, and each had an SD of 1."
        )
        stated = self._write_one(draft, state, test, "_overall" if on_average else "_at_mean")
        basis = regression.basis[draft.patterns]
        predictor = Predictor(script, f"{stem}_", regression.covariates, basis, draft.subject)
        predictor.centre = f"logit({stated})"
        predictor.add_slopes(SLOPE_SD)
        predictor.give(
            {(t,): self.priors[n] for t, n in enumerate(coefficients) if n in self.priors}
        )
        offset = predictor.offset()
        if on_average:
            script.explain(
                "The prior is on the mean over that class. Newton's method finds the intercept "
                "that gives it."
            )
            offset = script.let(f"{stem}_departure", offset)
            predictor.centre = write_intercept(script, f"{stem}_intercept", stated, offset, members)
        draft.accuracy[key] = script.let(stem, f"ilogit({predictor.centre} + {offset})")
        unmoved = predictor.centre == f"logit({stated})"
        draft.central_accuracy[key] = stated if unmoved else f"ilogit({predictor.centre})"
        overall = draft.accuracy[key] if members else draft.central_accuracy[key]
        script.report(write_average(script, f"{stem}_mean", overall, members), name)
        for term, slope in predictor.each_slope().items():
            script.report(slope, coefficients[term])


def write_members_of(draft: Draft, state: int, regressions: list[Regression]) -> list[Weights]:
    """Each row's share of a class, among the samples that have some regressions' covariates."""
    group = "diseased" if state else "healthy"
    draft.script.explain(f"Each row's share of the {group}, over whom an accuracy is averaged.")
    factors = [draft.count, draft.sampled, draft.mean_risk if state else f"1 - {draft.mean_risk}"]
    sampled = ~draft.outside
    for regression in regressions:
        if (
            regression.measured is not None
            and (regression.measured[draft.patterns] & sampled).any()
        ):
            factors.append(draft.column("measured", regression.measured))
        elif regression.measured is not None and len(regressions) == 1:
            return []  # It stays at the covariates' mean.
    return [write_weights(draft.script, f"share_of_{group}", product(factors), draft.subject)]


part = AccuracyText
