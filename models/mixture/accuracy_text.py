"""The priors of `accuracy`, in words and in a script."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ...studies.accuracy import ACCURACY
from ...studies.mixture.regression import Regression
from ...studies.study import Array
from ..averages_text import Weights, write_average, write_intercept, write_weights
from ..priors import Priors, Stated, Target
from ..priors.given_text import write_prior
from ..priors.pooling_text import RELIABILITY, SLOPE_SD, groups_in_words, pooled_factors
from ..priors.reading import targets
from ..priors.stated import SECOND
from ..regression_text import Effects, Predictor, word_for
from ..scripts.expressions import at, number, product
from ..scripts.script import Script, check_results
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
        groups = [name for each in self.regressions for name in self.own_groups(each)]
        names = [*self._regressed, *self._coefficient_names, *groups]
        return not self.priors.central and self.priors.name_any(names)

    @property
    def _regressed(self) -> list[str]:
        return [self.study.regressed(regression) for regression in self.regressions]

    @property
    def _coefficient_names(self) -> list[str]:
        return [name for each in self.regressions for name in self.study.coefficient_names(each)]

    def own_groups(self, regression: Regression) -> list[str]:
        """The names of the groups' accuracies, if each has one of its own."""
        return list(self.study.group_names(regression)) if regression.covariates.saturated else []

    def _can_pool(self, regression: Regression) -> bool:
        priors = self.priors
        slopes = self.study.coefficient_names(regression)[1:]
        if priors.edition <= SECOND or priors.among(slopes).all():
            return False
        if groups := self.own_groups(regression):
            return not priors.among(groups).all()
        return bool(pooled_factors(regression.covariates, regression.basis[measured(regression)]))

    def can_pool(self) -> bool:
        return any(map(self._can_pool, self.regressions))

    def pools(self, regression: Regression) -> bool:
        """Whether a regression's groups have logits that are normal about a common mean."""
        return self.priors.pooled and self._can_pool(regression)

    def apart(self, regression: Regression) -> Array:
        """A mask of the `own_groups` whose accuracies have independent priors.

        They are those that were given one, and then the others too, unless they are pooled.
        """
        given = self.priors.among(self.own_groups(regression))
        if self.pools(regression) or not given.any():
            return given
        return np.ones_like(given)

    def information(self, regression: Regression) -> Array:
        """A guess at what each pattern says of the logit of this accuracy, to guide a sampler."""
        study = self.study
        share = study.counts @ study._mostly_positive / study.subjects
        taken = np.add(*self.tests.tallies((regression.test,)))[:, 0] * measured(regression)
        in_class = share if regression.state else 1 - share
        information = RELIABILITY * START * (1 - START) * in_class * study.counts * taken
        if self.own_groups(regression):
            group = regression.covariates.group_of(regression.basis)
            information *= ~self.apart(regression)[group]
        return np.asarray(information)

    def guess(self, test: int) -> float:
        """Where a test's accuracy starts."""
        return START if self.study.directions.signs[test] > 0 else 1 - START

    def _free(self) -> list[Target]:
        every = [target for name in ACCURACY for target in targets(self.study.per_test(name), name)]
        return [] if self.single else list(compress(every, np.isnan(self.tests.fixed).ravel()))

    def prior_targets(self) -> list[Target]:
        groups = [
            Target(
                name, replace(self.study._regressed(regression), group="*").name, average=average
            )
            for regression, average in zip(self.regressions, self._regressed, strict=True)
            for name in self.own_groups(regression)
        ]
        return [*self._free(), *groups, *targets(self._coefficient_names, "coefficient", "real")]

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        for regression, average in zip(self.regressions, self._regressed, strict=True):
            groups = self.own_groups(regression)
            coefficients = self.study.coefficient_names(regression)
            if average in chosen and chosen.name_any(groups):  # Then it stands for the others.
                chosen = Stated(dict.fromkeys(groups, chosen.pop(average)) | chosen)
            chosen.yield_to([average], coefficients[:1], named=named)
            chosen.yield_to(groups, coefficients, named=named)
        return chosen

    def uniform_names(self) -> list[str]:
        regressed = self._regressed
        apart = [n for r in self.regressions for n in compress(self.own_groups(r), self.apart(r))]
        return [target.name for target in self._free() if target.name not in regressed] + apart

    def default_priors(self) -> dict[str, str]:
        words: dict[str, str] = {}
        for regression, average in zip(self.regressions, self._regressed, strict=True):
            intercept, *slopes = self.study.coefficient_names(regression)
            if self.pools(regression):
                words |= self._pooled_in_words(regression)
                continue
            if self.apart(regression).any():
                continue
            if not self.priors.name_any([average, intercept]):
                words[f"the {average} at the covariates' mean"] = "Beta(1, 1)"
            if not self.priors.among(slopes).all():
                other = "other " * self.priors.name_any(slopes)
                words[f"{other}slopes of the {average}"] = (
                    f"Normal(0, {SLOPE_SD}) on orthonormalised covariates"
                )
        return words

    def _pooled_in_words(self, regression: Regression) -> dict[str, str]:
        average = self.study.regressed(regression)
        intercept, *slopes = self.study.coefficient_names(regression)
        mean = "the logit of a Beta(1, 1) variable"
        moved = ""
        if self.priors.name_any([average, intercept]):
            mean = "a common mean"
            moved = (
                f", all then shifted to the {'average' if average in self.priors else 'intercept'}"
            )
        words = groups_in_words(regression.covariates, regression.basis[measured(regression)], mean)
        other = "other " * self.priors.name_any([*slopes, *self.own_groups(regression)])
        return {f"the {average} in each {other}group": words + moved}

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
        accuracy = write_prior(
            draft.script, called, *self.priors.of([name]), start=self.guess(test)
        )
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
        covariates = regression.covariates
        rows, code, basis = draft.subject, draft.subject, regression.basis[draft.patterns]
        by_group = bool(self.own_groups(regression)) and (
            self.pools(regression) or self.apart(regression).any()
        )
        if by_group:
            # A row that lacks the covariates has no use for this accuracy, so any group will do.
            group = covariates.group_of(basis)
            rows, code = script.groups(
                word_for(covariates), covariates.groups, group, draft.subject
            )
            basis = covariates.group_basis
        predictor = Predictor(script, f"{stem}_", covariates, basis, rows)
        stated = self._write_default(draft, regression, predictor, on_average)
        predictor.give(
            {(t,): self.priors[n] for t, n in enumerate(coefficients) if n in self.priors}
        )
        if name in self.priors and not members:
            predictor.centre_on(f"logit({stated})")
        central = predictor.mean()
        offset = predictor.offset()
        if on_average:
            script.explain(
                "The prior is on the mean over that class. Newton's method finds the intercept "
                "that gives it."
            )
            offset = script.let(f"{stem}_departure", offset)
            each = at(offset, {rows: code})
            predictor.centre = write_intercept(script, f"{stem}_intercept", stated, each, members)
            central = predictor.mean()
        accuracy = script.let(stem, f"ilogit({predictor.centre} + {offset})")
        if by_group:
            accuracy = self._write_apart(script, regression, stem, rows, accuracy)
            script.report(accuracy, f"{ACCURACY[1 - state]}[{study.tests[test]};", rows, "]")
        if self.apart(regression).any():
            logits = Effects(f"logit({accuracy})", rows, np.linalg.inv(basis).T, rows)
            predictor = Predictor(script, f"{stem}_", covariates, basis, rows, factors=[logits])
            central = predictor.mean()
        draft.accuracy[key] = at(accuracy, {rows: code})
        unmoved = central == f"logit({stated})"
        draft.central_accuracy[key] = stated if unmoved else f"ilogit({central})"
        overall = draft.accuracy[key] if members else draft.central_accuracy[key]
        script.report(write_average(script, f"{stem}_mean", overall, members), name)
        script.explain("The coefficients, as differences from the reference level.")
        predictor.as_coefficients(prefix="")
        for term, slope in predictor.each_slope().items():
            script.report(slope, coefficients[term])

    def _write_default(
        self, draft: Draft, regression: Regression, predictor: Predictor, on_average: bool
    ) -> str:
        """Give the predictor its default priors, and return the accuracy that it is built about."""
        kind = ACCURACY[1 - regression.state]
        pools = self.pools(regression)
        draft.script.explain(
            f"The groups' logits of this {kind} are normal about a common mean."
            if pools
            else f"The logit of this {kind} is linear in covariates. The slopes would be "
            f"Normal(0, {SLOPE_SD}) if those were uncorrelated, and each had an SD of 1."
        )
        suffix = "_overall" if on_average else "_typical" if pools else "_at_mean"
        stated = self._write_one(draft, regression.state, regression.test, suffix)
        if not pools:
            predictor.centre = f"logit({stated})"
            predictor.add_slopes(SLOPE_SD)
            return stated
        information = self.information(regression)
        inside = measured(regression)[draft.patterns]
        if self.own_groups(regression):
            group = regression.covariates.group_of(regression.basis)
            information = np.bincount(group, information, len(predictor.basis))
            inside = np.ones(len(information), dtype=bool)
        else:
            information = information[draft.patterns]
        mean = "0" if on_average else f"logit({stated})"
        predictor.add_pooled(inside, information, None, mean=mean)
        return stated

    def _write_apart(
        self, script: Script, regression: Regression, stem: str, rows: str, default: str
    ) -> str:
        """The groups' accuracies, with those that have independent priors replaced."""
        names = self.own_groups(regression)
        script.explain("The groups whose accuracy has a prior of its own.")
        entries: dict[tuple[int, ...], str] = {}
        for n in np.flatnonzero(self.apart(regression)).tolist():
            called = f"{stem}_{regression.covariates.groups[n]}"
            (prior,) = self.priors.of([names[n]])
            entries[(n,)] = write_prior(script, called, prior, start=self.guess(regression.test))
        return script.entries(f"{stem}_by_group", [rows], entries, default)


def measured(regression: Regression) -> Array:
    """A mask of the patterns that have a regression's covariates."""
    every = np.ones(len(regression.basis), dtype=bool)
    return every if regression.measured is None else regression.measured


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
