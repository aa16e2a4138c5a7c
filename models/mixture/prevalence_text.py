"""The priors of `prevalence`, in words and in a script."""

import math
from copy import copy
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import logit

from ...studies.mixture.census import STANDARDISED, Census
from ...studies.mixture.structure import LOGIT_NORMAL
from ...studies.study import Array
from ..averages_text import Weights, in_proportion, write_average, write_intercept
from ..priors import Priors, Stated, Target
from ..priors.distributions import Beta
from ..priors.given_text import write_each, write_prior
from ..priors.pooling_text import MEAN_SD, RELIABILITY, SLOPE_SD, groups_in_words, pooled_factors
from ..priors.reading import targets
from ..priors.stated import THIRD
from ..regression_text import Effects, Predictor, word_for
from ..scripts.expressions import at, number
from .classes_text import ClassesText
from .part_text import Draft, Request

AnyPriors = TypeVar("AnyPriors", bound=Stated)


class PrevalenceText(ClassesText):
    """A model with a `single` class is fitted as two identical classes, at even odds.

    Attributes
    ----------
    populations, names, rows
        Their labels, their prevalences' names and their rows of the basis, if each has a
        prevalence of its own.
    overall
        The name of the average.
    """

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.single = self.count == 1
        self.count = 2
        covariates = self.study.covariates
        self.overall = self.study.risk_family
        self.coefficient_names = self.study.coefficient_names()
        if self.study.has_covariates or covariates.groups:
            self.populations = covariates.groups if covariates.saturated else ()
            self.names = [f"{self.overall}[{group}]" for group in self.populations]
            self.rows = covariates.group_basis
        else:
            self.populations = ("all",)
            self.names = [self.overall]
            self.rows = np.ones((1, 1))
        clusters = self.structure.clusters
        self.has_cluster_sd = clusters is not None and clusters.distribution == LOGIT_NORMAL

    @property
    def _averages_clusters(self) -> bool:
        """Whether a population's prior is on its average over the clusters."""
        return self.has_cluster_sd and not self.priors.central

    @property
    def _formula_has_priors(self) -> bool:
        averages = [self.overall] * self.study.has_covariates
        return self.priors.name_any([*averages, *self.coefficient_names])

    def prior_targets(self) -> list[Target]:
        if self.single:
            return []
        # Beside a free population, the overall prevalence is not the formula's average.
        overall = [] if self.study.free_groups else [self.overall]
        return [
            *targets(dict.fromkeys([*overall, *self.names]), self.overall),
            *targets(self.coefficient_names, "coefficient", "real"),
        ]

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        groups = [name for name in self.names if name != self.overall]
        if self.overall in chosen and chosen.name_any(groups):  # Then it stands for the others.
            chosen = Stated(dict.fromkeys(groups, chosen.pop(self.overall)) | chosen)
        chosen.yield_to([self.overall], self.coefficient_names[:1], named=named)
        chosen.forbid_both(groups, self.coefficient_names)
        return chosen

    def can_pool(self) -> bool:
        if self.single or self.priors.among(self.coefficient_names[1:]).all():
            return False
        if self.names:
            return bool((~self.priors.among(self.names)).sum() > 1)
        return bool(pooled_factors(self.study.covariates, self.study.individuals.basis))

    @cached_property
    def _median_size(self) -> int:
        """How many individuals the middle sample holds."""
        counts = self.structure.counts * ~self.record.outside
        return int(np.quantile(self.record.sizes, 0.5, weights=counts, method="inverted_cdf"))

    @property
    def _all_given(self) -> bool:
        every = (self.names, self.coefficient_names)
        return any(names and self.priors.among(names).all() for names in every)

    @property
    def _allows_for_pools(self) -> bool:
        has_default = self.priors.edition > THIRD and not (self.single or self._all_given)
        return has_default and self.record.pooled and self._median_size > 1

    def defaults_differ(self) -> bool:
        return self.can_pool() or self._allows_for_pools

    @property
    def size(self) -> int:
        """The k of the default Beta(1, k): the median size of the pools, or else 1.

        A uniform prior on one individual's chance would say that a large pool is almost surely
        diseased, and would outweigh dozens of negative pools.
        """
        return self._median_size if self.priors.pooled and self._allows_for_pools else 1

    @property
    def centre(self) -> float:
        """The default prior's mean log odds. A rare disease is `size` times commoner in a pool."""
        return 0 - round(math.log(self.size), 2)

    def with_default(self, priors: AnyPriors) -> AnyPriors:
        """The priors, in which Beta(1, size) stands for any prevalence that was given none."""
        priors = copy(priors)
        priors.usual = Beta(1, self.size)
        return priors

    def uniform_names(self) -> list[str]:
        moved = self.pooled or self.has_cluster_sd or self._formula_has_priors or self.size > 1
        return [] if self.single or moved else self.names

    def default_priors(self) -> dict[str, str]:
        priors = self.priors
        every = (self.names, self.coefficient_names)
        if self.single or self._all_given or self.uniform_names():
            return {}
        other = "other " * any(map(priors.name_any, every))
        moved = ", all then shifted to the overall prevalence" * (self.overall in priors)
        if self.pooled:
            mean = f"a Normal({self.centre:g}, {MEAN_SD:g}) mean"
            words = groups_in_words(self.study.covariates, self.study.individuals.basis, mean)
            return {f"the {other}groups' prevalences": words + moved}
        if not self.names:
            words = f"Normal(0, {SLOPE_SD}) on orthonormalised covariates"
            if self.size > 1 and self.coefficient_names[0] not in priors:
                words += f", but with a mean of {self.centre:g} for the average logit"
            return {f"{other}coefficients": words + moved}
        infected = " infected" * self.study.free_clusters
        where = f" in the median{infected} cluster" * self.has_cluster_sd
        whose = f"each {other}population's" if len(self.names) > 1 else "the"
        return {f"{whose} prevalence{where}": f"Beta(1, {self.size}){moved}"}

    def _guesses(self) -> tuple[float, Array]:
        """A crude prevalence, and what each set of individuals says of its logit."""
        study = self.study
        inside = ~study.outside
        rate = (study.counts @ (study._mostly_positive & inside) + 1) / (study.counts @ inside + 2)
        if study.pooled:
            rate = 1 - (1 - rate) ** (1 / np.average(study.sizes, weights=study.counts * inside))
        _, basis, individuals = study.individuals
        information = RELIABILITY * rate * (1 - rate) * individuals
        if len(self.names) > 1:
            information *= ~self.priors.among(self.names)[study.covariates.group_of(basis)]
        return rate, information

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        study = self.study
        priors = self.priors
        rows, basis = self._write_rows(draft)
        self._predictor = predictor = Predictor(script, "", study.covariates, basis, rows)

        self._prevalence = self._write_default(draft, predictor)
        given = enumerate(self.coefficient_names)
        predictor.give({(term,): priors[name] for term, name in given if name in priors})
        self._log_odds = f"logit({self._prevalence})"
        if self._formula_has_priors or not self._prevalence:
            self._log_odds = self._write_log_odds(draft, predictor)
            self._prevalence = ""
        if (self.pooled or self._averages_clusters) and priors.name_any(self.names):
            self._log_odds = self._write_given(draft, rows)
            self._prevalence = ""
        self._prevalence = self._prevalence or script.let(self._called, f"ilogit({self._log_odds})")
        draft.log_odds = at(self._log_odds, {rows: self._code})
        draft.prevalence = at(self._prevalence, {rows: self._code})
        if self.record.members is not None:
            script.explain(
                "A pool is healthy if all its members are. Like members with this prevalence would "
                "give it the same chance."
            )
            mean = write_average(
                script, "log_healthy", f"log(1 - {draft.prevalence})", self._shares[:1]
            )
            draft.prevalence = script.let("like_prevalence", f"1 - exp({mean})")

    def _write_rows(self, draft: Draft) -> tuple[str, Array]:
        """The index over which the formula has its values, and its basis at each.

        It also sets `_code`, a sample's place on that index, and `_shares`, the weights of an
        average over the individuals.
        """
        script, covariates = draft.script, self.study.covariates
        rows, basis, self._code = draft.subject, self.record.basis[draft.patterns], draft.subject
        individuals = f"{draft.count} * {draft.size} * {draft.sampled}"
        self._shares = [in_proportion(individuals, draft.subject)]
        if len(self.names) > 1:
            rows = script.axis("g", word_for(covariates), self.populations)
        if self.record.members is None:
            if len(self.names) > 1:
                self._code = script.codes(rows, covariates.group_of(basis), draft.subject)
            return rows, self.rows if len(self.names) > 1 else basis

        members = self.record.members[draft.patterns]
        if len(self.names) > 1:  # A pool has so many members of each group.
            headers = [f"members_{group}" for group in self.populations]
            counts, basis = (members.sum(axis=1) @ np.linalg.inv(self.rows)).round(), self.rows
        else:
            rows = script.axis("m", "member", members.shape[1])
            headers = [f"has_member_{n + 1}" for n in range(members.shape[1])]
            counts, basis = members[..., 0], self.study.individuals.basis
        self._code = rows
        held = script.columns("members", headers, counts, draft.subject, rows)
        self._shares.insert(0, Weights(f"{held} / {draft.size}", rows))
        return rows, basis

    @property
    def _called(self) -> str:
        """What the script calls the formula's prevalence."""
        if self.structure.clusters:
            return "median_prevalence" if self.has_cluster_sd else "mean_prevalence"
        return "prevalence"

    def _write_default(self, draft: Draft, predictor: Predictor) -> str:
        """Give the predictor its priors. If the prevalences are the variables, give those."""
        script = draft.script
        covariates = self.study.covariates
        rate, information = self._guesses()
        if self.pooled:
            script.explain("The groups' log odds of disease are normal about a common mean.")
            pattern, basis, _ = self.study.individuals
            inside = np.ones(len(predictor.basis), dtype=bool)
            if self.names:
                information = np.bincount(covariates.group_of(basis), information)
            elif self.record.members is None:
                inside = ~draft.outside
                information = np.bincount(pattern, information, len(self.record.basis))[
                    draft.patterns
                ]
            start = None if self.overall in self.priors else logit(rate)
            predictor.add_pooled(inside, information, start, centre=self.centre)
            return ""
        if not self.names:
            script.explain(
                "The log odds of disease are linear in the covariates. The slopes would be "
                f"Normal(0, {SLOPE_SD}) if those were uncorrelated, and each had an SD of 1."
            )
            prior = f"Normal({self.centre:g}, {SLOPE_SD})"
            predictor.centre = script.sample("mean_logit", prior, start=round(logit(rate), 1))
            predictor.add_slopes(SLOPE_SD)
            return ""
        script.explain(f"The prevalence{', in the median cluster' * self.has_cluster_sd}.")
        name = f"default_{self._called}" if self._formula_has_priors else self._called
        each = self.with_default(self.priors).of(self.names)
        if len(each) == 1:
            return self._write_one(draft, name, self.names[0], rate)
        prevalence = write_each(script, name, predictor.rows, each, rate)
        levels = np.linalg.inv(self.rows).T
        predictor.factors = [
            Effects(f"logit({prevalence})", predictor.rows, levels, predictor.rows)
        ]
        return prevalence

    def _write_one(self, draft: Draft, name: str, quantity: str, rate: float) -> str:
        """A chain that started at one half could swap the classes of a rare disease."""
        (prior,) = self.with_default(self.priors).of([quantity])
        return write_prior(draft.script, name, prior, start=rate)

    def _write_log_odds(self, draft: Draft, predictor: Predictor) -> str:
        """The predictor, with the intercept that suits any prior on the overall prevalence."""
        script = draft.script
        if self.record.members is None or self.names:
            offset = predictor.offset()
        else:
            members = self.record.members[draft.patterns]
            offset = predictor.offset_at("member", members, draft.subject, predictor.rows)
        if self.study.has_covariates and self.overall in self.priors:
            script.explain(
                "The prior is on the overall prevalence. Newton's method finds the intercept that "
                "gives it."
            )
            stated = self._write_one(draft, "stated_prevalence", self.overall, self._guesses()[0])
            offset = script.let("departure", offset)
            each = f"{at(offset, {predictor.rows: self._code})} + {draft.cluster_effect}"
            over = [*draft.over_clusters, *self._shares]
            predictor.centre = write_intercept(script, "intercept", stated, each, over)
        return script.let("log_odds", f"{predictor.centre} + {offset}")

    def _write_given(self, draft: Draft, rows: str) -> str:
        """The log odds, with those of the populations that were given a prior replaced."""
        script = draft.script
        over: list[Weights] = draft.over_clusters * self._averages_clusters
        averaged = (
            " It is the mean over the clusters, so the loop solves, by Newton's method, for the "
            "intercept that gives that mean. To change the prior, edit only its own line."
        )
        script.explain("The prior that was given for a prevalence." + averaged * bool(over))
        effect = draft.cluster_effect if over else "0"
        entries: dict[tuple[int, ...], str] = {}
        for n in np.flatnonzero(self.priors.among(self.names)).tolist():
            label = self.populations[n]
            stated = self._write_one(
                draft, f"prevalence_{label}", self.names[n], self._guesses()[0]
            )
            entries[(n,) * (len(self.names) > 1)] = write_intercept(
                script, f"logit_{label}", stated, effect, over
            )
        return script.entries("log_odds", [rows] * (len(self.names) > 1), entries, self._log_odds)

    def write_summaries(self, draft: Draft) -> None:
        script = draft.script
        rows = self._predictor.rows
        script.explain("The prevalence, averaged over all that it depends on.")
        risk = self._prevalence
        if draft.over_clusters:
            each = f"ilogit({self._log_odds} + {draft.cluster_effect})"
            risk = write_average(script, "mean_prevalence", each, draft.over_clusters)
        if len(self.names) > 1:
            script.report(risk, f"{self.overall}[", rows, "]")
        overall = write_average(
            script, f"overall_{self.overall}", at(risk, {rows: self._code}), self._shares
        )
        if infected := draft.named.get("infected_clusters"):
            script.report(overall, self.overall)
            overall = f"{infected} * {overall}"
        at_risk = number(self.study._population.at_risk)
        script.report(script.let("whole_prevalence", f"{at_risk} * {overall}"), "prevalence")
        for term, slope in self._predictor.each_slope().items():
            script.report(slope, self.coefficient_names[term])
        if census := self.study.census:
            mean = self._write_standardised(draft, census, risk)
            standardised = f"{draft.named.get('infected_clusters', '1')} * {mean}"
            script.report(script.let(STANDARDISED.name, standardised), STANDARDISED.name)

    def _write_standardised(self, draft: Draft, census: Census, risk: str) -> str:
        """The formula's prevalence in the standard population. `risk` is that of each group."""
        script, predictor = draft.script, self._predictor
        script.explain("The prevalence in the standard population.")
        if len(self.names) == 1:
            return f"{number(census.weights.sum())} * {risk}"
        if self.names:
            index = predictor.rows
            weights = (census.weights @ census.basis @ np.linalg.inv(self.rows)).round(12)
        else:
            index, weights = script.axis("z", "stratum", len(census.weights)), census.weights
            offset = predictor.offset_at("stratum", census.basis, index)
            risk = f"ilogit({predictor.centre} + {offset} + {draft.cluster_effect})"
        over = [
            *draft.over_clusters,
            Weights(script.constant("census_weight", weights, index), index),
        ]
        return write_average(script, "in_census", risk, over)


part = PrevalenceText
