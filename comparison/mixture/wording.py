"""How a report words what the designs of two classes share: binary tests and prevalence."""

from collections.abc import Iterable
from functools import partial
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from ...studies.accuracy import ACCURACY
from ...studies.mixture.dependence import ADDITIVE
from ...studies.mixture.study import TwoClasses
from ...studies.reading.covariates import Covariates
from ...studies.results.fit import Fit
from ...studies.study import MISSING, Array, collapse
from .. import plots
from ..plots.curves import MOST_GROUPS_DRAWN
from ..reporting.blocks import Block, Equation, Figure, Table
from ..reporting.notation import TWO_STATES
from ..reporting.presenter import Presenter
from ..reporting.tabulation import KNOWN_STATE, NO_RESULT, cross_tabulation, spelt_results
from ..results.comparison import Result, fits_of
from ..results.labels import named
from ..results.words import MOST_TOLD, in_words, term_words, terms_in_words
from . import level_wording
from .equations import accuracy, classes, likelihood

Design = TypeVar("Design", bound=TwoClasses)

SIGNS = np.array(["-", "+", NO_RESULT])
# Beyond these, patterns are too long to read, and curves too many to draw.
MOST_SPELT = 40
MOST_CURVES = 12
AT_RANDOM = "Whether a result is missing depends at most on what was observed."
SOURCES = {
    "qu": "Qu Y, Tan M, Kutner MH (1996). Random effects models in latent class analysis for "
    "evaluating accuracy of diagnostic tests. Biometrics 52:797–810.",
    "vacek": "Vacek PM (1985). The effect of conditional dependence on the evaluation of "
    "diagnostic tests. Biometrics 41:959–968.",
    "dendukuri": "Dendukuri N, Joseph L (2001). Bayesian approaches to modeling the conditional "
    "dependence between multiple diagnostic tests. Biometrics 57:158–167.",
    "vansteelandt": "Vansteelandt S, Goetghebeur E, Verstraeten T (2000). Regression models for "
    "disease prevalence with diagnostic tests on pools of serum samples. Biometrics 56:1126–1133.",
    "hui": "Hui SL, Walter SD (1980). Estimating the error rates of diagnostic tests. "
    "Biometrics 36:167–171.",
}


def spell_patterns(results: Array) -> list[str]:
    """Each row as text, with a dot for a missing result."""
    return ["".join(row) for row in np.array(["·", "0", "1"])[results + 1]]


class TwoClassPresenter(Presenter[Design]):
    """Each design words its own model, with the help of these sentences."""

    # The equations of any kind of block that only this design has.
    own_blocks: ClassVar[likelihood.OfBlocks] = {}

    def cited(self) -> list[str]:
        study = self.study
        chosen = {
            "qu": study.random_effect,
            "vacek": study.pairs,
            "dendukuri": study.pairs,
            "vansteelandt": study.members is not None,
            "hui": study.covariates.saturated and study.has_covariates,
        }
        sources = [SOURCES[name] for name, used in chosen.items() if used]
        return [*self.references, *sources, *level_wording.cited(study)]

    def also_told(self) -> list[str]:
        is_additive = self.study.covariance_form == ADDITIVE
        return self.study.pair_names("covariance_term") if is_additive else []

    def interval_departures(self, fit: Fit) -> list[str]:
        return level_wording.interval_departures(self.study, fit.settings["interval"])

    def equations(self) -> list[Equation]:
        study = self.study
        found = likelihood.equations(study, TWO_STATES, self.own_blocks)
        if study.structure.classes.count == 1:
            return found
        if study.tests:
            found += accuracy.equations(study)
        share = "the prevalence" + " outside the groups declared free" * bool(study.free_groups)
        return found + classes.two_classes(study.structure, study.covariates, share)

    def _named(self, tests: Iterable[int]) -> str:
        return in_words([named(self.study.tests[test], self.study) for test in tests])

    def has_gaps(self) -> bool:
        study = self.study
        return bool((study.results[study.counts > 0] == MISSING).any())

    def observed(self) -> list[str]:
        study = self.study
        if not 0 < len(study.tests) <= MOST_TOLD:
            return []
        inside = study.counts * ~study.in_panel
        negative, positive = (inside @ tally for tally in study.tallies(study.results))
        rates = [
            f"{x:,.0f} of {n:,.0f} ({100 * x / n:.3g}%) for {self._named([test])}"
            for test, (x, n) in enumerate(zip(positive, negative + positive, strict=True))
            if n
        ]
        apart = "Apart from the validation samples, the" if study.in_panel.any() else "The"
        return [f"{apart} results were positive in {in_words(rates)}."] * bool(rates)

    def cross_tabulation(self) -> Table | None:
        study = self.study
        if not 0 < len(study.tests) <= MOST_SPELT:
            return None
        pattern, column = np.nonzero(study.results != MISSING)
        signs = SIGNS[study.results[pattern, column]]
        test = study.test_of[column]
        results = spelt_results(study.tests, len(study.counts), pattern, test, signs)
        if study.anchored:
            results[KNOWN_STATE] = SIGNS[study.truth]
        return cross_tabulation(study, results, _groups(study), study.counts)

    def dependence(self) -> str:
        """The sentence on the binary tests that depend on each other, if any do."""
        study = self.study
        if study.pairs:
            where = {"both": "each class", "diseased": "the diseased", "healthy": "the healthy"}
            sentence = (
                f"Tests were independent given the true state, but for a covariance in "
                f"{where[study.dependent_in]} "
                f"between {', and between '.join(map(self._named, study.pairs))} (Vacek 1985; "
                f"Dendukuri and Joseph 2001)."
            )
            return " ".join([sentence, *self._form_of_covariance()])
        if study.random_effect:
            scale = {
                "class": "a scale for each class",
                "common": "one scale",
                "test": "a scale for each test",
            }
            who = self._named(study.sharing) if study.dependent else "The tests"
            return (
                f"{who} shared a probit subject effect with {scale[study.loadings]} (Qu et al. "
                f"1996)."
            )
        return ""

    def _form_of_covariance(self) -> list[str]:
        study = self.study
        sentences = []
        if groups := study.covariance_groups:
            sentences.append(
                f"Each of {len(groups.groups)} groups, by {terms_in_words(groups)}, had its own "
                "covariances."
            )
        if study.covariance_form == ADDITIVE:
            sentences.append(
                "Each pair had an additive term, which was added to the probability of every "
                "pattern of results in which the two agreed, and subtracted from the others."
            )
        if study.covariance_form == ADDITIVE and study.cells_for_a_term > 1:
            sentences.append(f"A pair's covariance is {study.cells_for_a_term} times its term.")
        return sentences

    def covariates_and_levels(self) -> list[str]:
        """Sentences on what prevalence and accuracy vary with."""
        study = self.study
        sentences = []
        terms = terms_in_words(study.covariates)
        if study.covariates.saturated and study.has_covariates:
            sentences.append(
                f"Each of {len(study.covariates.groups)} groups, by {terms}, had its own "
                "prevalence (Hui and Walter 1980)."
            )
        elif study.has_covariates:
            sentences.append(f"The logit of prevalence was linear in {terms}.")
        if study.has_covariates and not (study.clusters or study.free_groups or study.pooled):
            sentences.append("The overall prevalence is the average over the subjects.")
        sentences += level_wording.census_sentences(study.census)
        if study.has_covariates and study.tests and not (study.regressions or study.sites):
            sentences.append(f"The tests' accuracy was assumed not to depend on {terms}.")
        for regression in study.regressions:
            which = f"{ACCURACY[1 - regression.state]} of {self._named([regression.test])}"
            by = terms_in_words(regression.covariates)
            varied = f"The logit of the {which} was linear in {by}"
            if regression.covariates.saturated:
                varied = f"The {which} differed by {by}"
            sentences.append(
                f"{varied}, and is reported averaged over the "
                f"{('healthy', 'diseased')[regression.state]}"
                f"{' in whom that was recorded' * (regression.measured is not None)}."
            )
        if study.free_groups:
            groups = in_words([term_words(group, study) for group in study.free_groups.groups])
            sentences.append(f"The subjects at {groups} were taken to be free of disease.")
        if study.sites:
            sentences.append(level_wording.sites_sentence(study))
        return sentences + level_wording.clusters_sentences(study)

    def what_is_known(self) -> list[str]:
        """Sentences on known states and fixed accuracies."""
        study = self.study
        sentences = []
        if panel := study.counts @ study.in_panel:
            sentences.append(
                f"{panel:,.0f} validation samples of known state informed accuracy but not "
                f"prevalence."
            )
        if known := study.counts @ ((study.truth != MISSING) & ~study.outside):
            sentences.append(
                f"The true state was known for {known:,.0f} subjects of the population."
            )
        for (kind, test), value in np.ndenumerate(study.fixed):
            if np.isfinite(value):
                sentences.append(
                    f"The {ACCURACY[kind]} of {self._named([test])} was fixed at {value:g}."
                )
        return sentences

    def assumption_of_dependence(self) -> str:
        """What the model takes the binary tests' errors to have in common."""
        return {
            "none": "Given the true state, one result's error says nothing about another's.",
            "covariance": "Within a class, only the pairs of tests that are named are correlated.",
            "random-effect": (
                "Tests are correlated within a class only through one normal subject effect."
            ),
        }[self.study.dependence]

    def further_assumptions(self) -> list[str]:
        """Those that come with known states, units and fixed accuracies."""
        study = self.study
        optional = {
            "Where the true state is recorded, it is right.": (
                (study.truth != MISSING) & ~study.declared_free
            ).any(),
            "Subjects of known state belong to the population, and whether a state was verified "
            "depends at most on the results and covariates.": (
                ~study.outside & (study.truth != MISSING)
            ).any(),
            "The tests are as accurate in the validation samples as in the population.": (
                study.in_panel.any()
            ),
            "The accuracies that are fixed are known exactly.": np.isfinite(study.fixed).any(),
        }
        found = [text for text, holds in optional.items() if holds]
        found += level_wording.assumptions(study)
        if study.free_groups:
            found.append("A population that is declared free has no case at all.")
        return found

    def extras(self, result: Result) -> list[Block]:
        return level_wording.tables(self.study, result)

    def data(self) -> list[Table]:
        study = self.study
        negative, positive = study.tallies(study.results)
        tallies = {"positive": positive, "negative": negative, "missing": negative + positive == 0}
        totals = {name: study.counts @ tally for name, tally in tallies.items()}
        tables = [
            Table("results", "Results by test.", pd.DataFrame({"test": study.tests} | totals))
        ]
        if len(study.tests) <= MOST_SPELT and not study.repeated:
            rows = np.c_[study.results, study.truth] if study.anchored else study.results
            first, _, counts = collapse(rows, study.counts)
            table = pd.DataFrame({"pattern": spell_patterns(rows[first]), "subjects": counts})
            table = table[counts > 0].sort_values("subjects", ascending=False, kind="stable")
            # The cross-tabulation shows these, by group.
            tables.append(Table("patterns", "Patterns of results.", table, hidden=True))
        return tables + level_wording.data(study)

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        figures = level_wording.figures(study, result)
        drawn = set(fits_of(result)[0].tables.get("curves", {"quantity": ()})["quantity"])
        for n, regression in enumerate(study.regressions, 1):
            if (name := study.regressed(regression)) in drawn:
                along, height = _along(regression.covariates)
                panels = [partial(plots.curve, result, quantity=name, covariate=c) for c in along]
                caption = f"The {name}{_limits(result)}."
                figures.append(Figure(f"accuracy_{n}", caption, panels, height))
        if "prevalence" not in drawn:
            return figures
        along, height = _along(study.covariates)
        tests = {k: test for k, test in study.curve_tests.items() if f"ppv[{test}]" in drawn}
        for n, covariate in enumerate(along, 1):
            draw = partial(plots.curve, result, covariate=covariate)
            by = covariate or "group"
            caption = f"Prevalence by {by}{_limits(result)}."
            folded = len(tests) > MOST_CURVES or len(study.covariates.groups) > MOST_CURVES
            if folded and tests:
                caption += " The exported curves hold the predictive values."
            figures.append(Figure(f"prevalence_{n}", caption, [draw], height))
            for k, test in () if folded else tests.items():
                panels = [partial(draw, quantity=f"{value}[{test}]") for value in ("ppv", "npv")]
                caption = f"Positive and negative predictive value of {self._named([k])}, by {by}."
                figures.append(Figure(f"predictive_values_{n}_{k + 1}", caption, panels, height))
        return figures


def _groups(study: TwoClasses) -> dict[str, Array]:
    """Each pattern's group, site, cluster and size of pool, where the study has them."""
    group = np.full(len(study.counts), "", dtype=object)
    if study.covariates.groups and study.members is None:
        group[:] = np.array(study.covariates.groups)[study.covariates.group_of(study.basis)]
    if study.free_groups and study.free_group is not None:
        free = study.free_group != MISSING
        group[free] = np.array(study.free_groups.groups)[study.free_group[free]]
    if study.in_panel.any():
        group = np.where(study.in_panel, "validation samples", group)
        group[group == ""] = "population"
    groups = {"Group": group} if group.any() else {}
    if study.site is not None:
        groups["Site"] = np.array([*study.sites, NO_RESULT])[study.site]
    if study.cluster is not None:
        clusters = np.array([*study.clusters, NO_RESULT])
        groups["Cluster"] = clusters[np.where(study.outside, MISSING, study.cluster)]
    if study.pool_size is not None:
        groups["Pool size"] = study.pool_size.astype(int)
    return groups


def _along(covariates: Covariates) -> tuple[list[str | None], float]:
    """The covariates that curves run along, or None for the groups; and a panel's height."""
    if len(covariates.curve):
        return list(covariates.curve["covariate"].unique()), 2.9
    return [None], max(2.9, 1.0 + 0.2 * min(len(covariates.groups), MOST_GROUPS_DRAWN))


def _limits(result: Result) -> str:
    drawn = any(fit.settings.get("interval") != "none" for fit in fits_of(result))
    return ", with pointwise intervals" * drawn
