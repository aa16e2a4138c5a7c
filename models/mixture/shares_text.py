"""The priors of `shares`, in words and in a script."""

from collections.abc import Callable

import numpy as np

from ...studies.mixture.census import STANDARDISED, Census
from ...studies.study import MISSING
from ..averages_text import Weights, in_proportion, write_average, write_intercept, write_intercepts
from ..priors import Priors, Stated, Target
from ..priors.given_text import write_dirichlet, write_rows, write_softmax
from ..priors.pooling_text import SLOPE_SD, groups_in_words, pooled_factors
from ..priors.reading import targets, with_entries
from ..regression_text import Predictor, word_for
from ..scripts.expressions import at
from .classes_text import ClassesText, GivenClass
from .part_text import Draft, Request


class SharesText(ClassesText):
    """The shares of any number of classes.

    Attributes
    ----------
    overall, groups
        The classes' shares of all the subjects; and of each group, if the formula gives each its
        own.
    coefficient_names
        For each class but the first, those of its log odds against that one.
    in_cluster_classes
        Whether these are the shares in the first class of clusters. All such classes must have the
        same prior, so it is then neither pooled nor the user's.
    """

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        classes = self.study.class_names
        covariates = self.study.covariates
        self.in_cluster_classes = bool(self.study.cluster_labels)
        self.has_covariates = self.study.basis.shape[1] > 1
        entries = tuple(f"prevalence[{d}]" for d in classes)
        self.overall = Target("prevalence", "prevalence", "shares", entries)
        self.groups = []
        for group in covariates.groups * covariates.saturated:
            entries = tuple(f"prevalence[{d};{group}]" for d in classes)
            self.groups.append(Target(f"prevalence[*;{group}]", "prevalence", "shares", entries))
        terms = covariates.terms if self.has_covariates else ()
        self.coefficient_names = [[f"coefficient[{t}|{d}]" for t in terms] for d in classes[1:]]

    @property
    def _coefficients_have_priors(self) -> bool:
        return any(map(self.priors.name_any, self.coefficient_names))

    def prior_targets(self) -> list[Target]:
        shares = [self.overall, *self.groups] * (self.count > 1 and not self.in_cluster_classes)
        first = int(self.in_cluster_classes)
        coefficients = [name for names in self.coefficient_names for name in names[first:]]
        return [*with_entries(shares), *targets(coefficients, "coefficient", "real")]

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        overall = [target.name for target in with_entries([self.overall])]
        groups = [target.name for target in with_entries(self.groups)]
        chosen.forbid_both(overall, groups)
        for coefficients in self.coefficient_names:
            chosen.forbid_both(groups, coefficients)
            chosen.yield_to(overall, coefficients[:1], named=named)
        return chosen

    def can_pool(self) -> bool:
        varies = self.count > 1 and self.has_covariates and not self.in_cluster_classes
        return varies and bool(pooled_factors(self.study.covariates, self.study.basis))

    def default_priors(self) -> dict[str, str]:
        priors = self.priors
        overall = priors.name_any_row([self.overall])
        other = "other " * self._coefficients_have_priors
        if self.pooled:
            other = other or "other " * priors.name_any_row(self.groups)
            pooled = groups_in_words(self.study.covariates, self.study.basis)
            pairs = ", for the log odds of any two classes"
            moved = ", all then shifted to the overall shares" * overall
            return {f"the {other}groups' class shares": pooled + pairs + moved}
        words = {}
        if self.count > 1 and "prevalence" not in priors:
            where = " in the median cluster" * self.study.has_cluster_sd
            where += " in each class of clusters" * self.in_cluster_classes
            words[f"the {'other ' * overall}class shares{where}"] = "uniform Dirichlet"
        if self.count > 1 and self.has_covariates:
            words[f"{other}coefficients"] = (
                f"Normal(0, {SLOPE_SD:g}) for each class, on orthonormalised covariates"
            )
        return words

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        self._index = index = draft.named["class"] = script.axis(
            "d", "class_name", self.study.class_names
        )
        self._weights = in_proportion(draft.count, draft.subject)
        script.explain("The classes' shares.")
        kinds = [weights.over for weights in draft.over_cluster_classes]
        shares = draft.named["central_shares"] = write_dirichlet(
            script, "share", "1", *kinds, index
        )
        if self.has_covariates and self.count > 1:
            shares = self._write_regression(draft, shares)
        elif self.priors.name_any_row([self.overall]):
            shares = self._write_stated(draft, shares)
            if draft.over_clusters:
                shares = self._write_averaged(draft, shares, "0")
        self._shares = draft.named["shares"] = shares
        draft.over_subjects = [self._weights]
        if draft.over_clusters:
            draft.log_odds = f"logit({at(shares, {index: 1})})"
        script.explain("The same, averaged over all that they depend on.")
        draft.named["prevalence"] = self._write_mean(draft, "overall", shares, self._weights)
        script.report(draft.named["prevalence"], "prevalence[", index, "]")
        if census := self.study.census:
            script.report(
                self._write_standardised(draft, census), f"{STANDARDISED.name}[", index, "]"
            )

    def _write_standardised(self, draft: Draft, census: Census) -> str:
        """The classes' shares in the standard population."""
        script, predictor = draft.script, self._predictor
        script.explain("The same in the standard population.")
        if self.groups:
            index, shares = predictor.rows, self._by_row
            weights = (census.weights @ census.basis @ np.linalg.inv(predictor.basis)).round(12)
        else:
            index, weights = script.axis("z", "stratum", len(census.weights)), census.weights
            offset = predictor.offset_at("stratum", census.basis, index)
            shares = write_softmax(
                script, "stratum_share", f"{predictor.centre} + {offset}", self._index
            )
        over = Weights(script.constant("census_weight", weights, index), index)
        return self._write_mean(draft, "standardised", shares, over)

    def _write_mean(self, draft: Draft, name: str, shares: str, rows: Weights) -> str:
        """Some shares, averaged over any clusters and then over their `rows`."""
        script, index = draft.script, self._index
        if draft.over_clusters:
            each = f"ilogit(logit({at(shares, {index: 1})}) + {draft.cluster_effect})"
            second = write_average(script, f"{name}_second", each, [*draft.over_clusters, rows])
            shares = script.stack(f"{name}_share", index, [f"1 - {second}", second])
        return write_average(script, f"{name}_share", shares, [*draft.over_cluster_classes, rows])

    def _write_stated(self, draft: Draft, default: str) -> str:
        """The overall shares, under the prior that was given."""
        rows = {(): (self.overall, range(self.count))}
        return write_rows(draft.script, "share", default, self._index, rows, self.priors)  # type: ignore[arg-type]

    def _write_averaged(self, draft: Draft, stated: str, offset: str) -> str:
        """The shares in the median cluster, if their mean over the clusters is `stated`."""
        script = draft.script
        index = self._index
        script.explain(
            "The prior is on the mean over the clusters. Newton's method finds the intercept that "
            "gives it."
        )
        offset = f"({at(offset, {index: 1})}) - ({at(offset, {index: 0})})"
        each = f"{offset} + {draft.cluster_effect}"
        over = [*draft.over_clusters, self._weights]
        intercept = write_intercept(script, "intercept", at(stated, {index: 1}), each, over)
        second = script.let("median_second_share", f"ilogit({intercept} + {offset})")
        return script.stack("median_share", index, [f"1 - {second}", second])

    def _write_regression(self, draft: Draft, uniform: str) -> str:
        """Each subject's shares."""
        script = draft.script
        priors = self.priors
        covariates = self.study.covariates
        index = self._index
        rows, basis, code = draft.subject, self.record.basis[draft.patterns], draft.subject
        counts = self.structure.counts[draft.patterns]
        if self.groups:
            rows = script.axis("g", word_for(covariates), covariates.groups)
            code = script.codes(rows, covariates.group_of(basis), draft.subject)
            basis, counts = covariates.group_basis, np.bincount(covariates.group_of(basis), counts)
        self._predictor = predictor = Predictor(script, "", covariates, basis, rows, by=(index,))
        if self.pooled:
            script.explain(
                "The groups' logits are normal about a common mean. The SDs are divided by the "
                "square root of 2, since two classes' logits make one log odds."
            )
            predictor.add_pooled(counts > 0, counts / self.count**3, 0.0, scale=0.5**0.5)
        else:
            script.explain(
                "Each class's logit is linear in the covariates. The slopes would be "
                f"Normal(0, {SLOPE_SD}) if those were uncorrelated, and each had an SD of 1."
            )
            predictor.centre = f"log({uniform})"
            predictor.add_slopes(SLOPE_SD)
        if self._coefficients_have_priors:
            self._write_coefficients(predictor)
        offset = script.let("departure", predictor.offset())
        if priors.name_any_row([self.overall]):
            script.explain(
                "The prior is on the overall shares, so the intercepts are found that give them."
            )
            stated = self._write_stated(
                draft, write_softmax(script, "central_share", predictor.mean(), index)
            )
            if draft.over_clusters:
                return self._write_averaged(draft, stated, at(offset, {rows: code}))
            predictor.centre = write_intercepts(
                script, stated, at(offset, {rows: code}), self._weights, index
            )
        shares = write_softmax(script, "class_share", f"{predictor.centre} + {offset}", index)
        if priors.name_any_row(self.groups):
            shares = self._write_groups(draft, shares, rows)
        self._by_row = shares
        return at(shares, {rows: code})

    def _write_coefficients(self, predictor: Predictor) -> None:
        """A prior on a coefficient is on the log odds of a class against the first."""
        script = predictor.script
        first = {self._index: 0}
        predictor.as_coefficients()
        assert predictor.slopes
        slope = predictor.slopes.formula
        against = script.let("slope_against_first", f"{slope} - {at(slope, first)}")
        predictor.slopes = predictor.slopes._replace(formula=against)
        predictor.centre = script.let(
            "centre_against_first", f"{predictor.centre} - {at(predictor.centre, first)}"
        )
        predictor.give(
            {
                (state, term): self.priors[name]
                for state, names in enumerate(self.coefficient_names, 1)
                for term, name in enumerate(names)
                if name in self.priors
            }
        )

    def _write_groups(self, draft: Draft, default: str, rows: str) -> str:
        """The groups' shares, with those that were given a prior replaced."""
        script = draft.script
        script.explain("The groups that have a prior of their own.")
        given = {
            (n,): (g, range(self.count))
            for n, g in enumerate(self.groups)
            if self.priors.name_any_row([g])
        }
        shares = write_rows(script, "group_share", default, self._index, given, self.priors)  # type: ignore[arg-type]
        if not draft.over_clusters:
            return shares
        medians: dict[tuple[int, ...], str] = {
            key: self._write_averaged(draft, at(shares, {rows: key[0]}), "0") for key in given
        }
        return script.entries("median_group_share", [rows], medians, shares)

    def write_mixture(self, draft: Draft, given_class: GivenClass) -> Callable[[str], str]:
        if self.study.has_cluster_sd:
            return super().write_mixture(draft, given_class)
        script = draft.script
        index = self._index
        chance = script.let("given_class", given_class(index))
        known = self.record.known[draft.patterns, None]
        if (known != MISSING).any():
            possible = 1 * ((known == MISSING) | (known == np.arange(self.count)))
            headers = [f"may_be_{name}" for name in self.study.class_names]
            chance += f" * {script.columns('may_be', headers, possible, draft.subject, index)}"
        return lambda unused: f"sum({self._shares} * {chance}, {index})"


part = SharesText
