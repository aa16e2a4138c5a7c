"""What a study of two classes holds, and the structure of its model."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from ..accuracy import ACCURACY
from ..combinations import Combination
from ..proportions import logit_normal_mean
from ..reading.covariates import Covariates
from ..rules.conditions import KNOWN_STATE, Covariate, Record, covariates_of, turn_names
from ..rules.learning import learn_rule
from ..rules.rule import Rule
from ..study import MISSING, Array, Parameters, collapse
from ..tags import added, saved_as
from .base import Mixture
from .census import Census
from .dependence import CLASSES, MULTIPLICATIVE, JointTable, Sets, joint_tables
from .regression import Regression
from .structure import (
    BETA,
    LOGIT_NORMAL,
    Binary,
    Block,
    Classes,
    Clusters,
    Covarying,
    SharedEffect,
    Sites,
    Structure,
    Tests,
)

RESULTS = ("negative", "positive")


class Individuals(NamedTuple):
    """Sets of like individuals: the `pattern` of each, its row of the `basis`, and its size."""

    pattern: Array
    basis: Array
    counts: Array


@saved_as("FreeGroups")
@dataclass(frozen=True, kw_only=True, eq=False)
class FreeGroups:
    """The `positions` of the populations that are declared free, among all those of a formula."""

    covariates: Covariates
    positions: tuple[int, ...]

    @property
    def groups(self) -> tuple[str, ...]:
        """Their labels."""
        return tuple(self.covariates.groups[position] for position in self.positions)

    def place_of(self, basis: Array) -> Array:
        """Each row's place among them, or MISSING. The `basis` is that of the whole formula."""
        return np.asarray(pd.Index(self.positions).get_indexer(self.covariates.group_of(basis)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Patterns(Mixture):
    """Distinct patterns of results, known truth, covariates and cluster, with their counts.

    Parameters: `sensitivity` and `specificity` (test,), averaged over any subject effect, and at
    the mean of any covariates; `coefficients` on the prevalence covariates' basis. Where the model
    has them: `slopes`, of each regression in turn; `covariance` (class, group and pair), over
    `covarying`; `sigma`, by class, common or by test; `site_sd`, of each varying test's logit
    sensitivity and then its specificity; `site_correlation` (varying test,); and
    `infected_clusters`, `cluster_sd` and `cluster_precision`, each (1,). With sites, an accuracy is
    that of the median site.
    """

    # The arrays that have a row for each pattern, besides covariates, in sorting order.
    _by_pattern: ClassVar[tuple[str, ...]]

    tests: tuple[str, ...]
    results: Array  # (pattern, column): 1, 0 or MISSING
    truth: Array  # (pattern,): 1, 0 or MISSING
    basis: Array  # (pattern, coefficient)
    counts: Array  # (pattern,); 0 for a pattern that is only predicted
    covariates: Covariates
    fixed: Array  # (2, test): known sensitivities and specificities, else NaN
    dependence: str = "none"
    differences: tuple[str, ...] = ()
    # One row per input row: its `pattern`, or MISSING, and its `count` and `subject` ID if given.
    rows: pd.DataFrame
    # The pairs that covary, or the one set of tests that share the effect.
    dependent: Sets = added(())
    dependent_in: str = added("both")
    loadings: str = added("class")
    regressions: tuple[Regression, ...] = added(())
    # Only `LatentClass` has repeats and pools, and so makes fields of `repeated` and `pool_size`.
    # They keep their places here, since a study's hash follows the order of its fields.
    repeated: ClassVar[tuple[int, ...]] = ()
    # By pattern: whether it is of a validation panel; and its cluster, or MISSING if so.
    validation: Array | None = added(None)
    cluster: Array | None = added(None)
    clusters: tuple[str, ...] = added(())
    combinations: tuple[Combination, ...] = added(())
    # The prevalence that predictive values are for, if it is not the study's.
    at_prevalence: float | None = added(None)
    # Each pattern's site; the tests whose accuracy varies by site; and any fixed correlation.
    site: Array | None = added(None)
    sites: tuple[str, ...] = added(())
    varying: tuple[int, ...] = added(())
    site_correlation: float | None = added(None)
    free_clusters: bool = added(False)
    cluster_distribution: str = added(LOGIT_NORMAL)
    design_prevalence: float | None = added(None)
    pool_size: ClassVar[Array | None] = None
    # A free population stands in the model as a validation panel of the healthy. `free_group` is
    # each pattern's place among them, or MISSING.
    free_groups: FreeGroups | None = added(None)
    free_group: Array | None = added(None)
    covariance_form: str = added(MULTIPLICATIVE)
    # The groups that have covariances of their own, and each pattern's place among them.
    covariance_groups: Covariates | None = added(None)
    covariance_group: Array | None = added(None)
    census: Census | None = added(None)
    members: ClassVar[Array | None] = None

    @property
    def subjects(self) -> int:
        return int(self.counts.sum())

    @property
    def _individuals(self) -> float:
        return float(self.counts @ self.sizes)

    def _structure(self) -> Structure:
        classes = Classes(
            count=2,
            basis=self.basis,
            known=self.truth,
            outside=self.outside,
            sizes=self.sizes,
            members=self.member_basis,
        )
        tests = Tests(
            results=self.results,
            test_of=self.test_of,
            fixed=self.fixed,
            regressions=self.regressions,
        )
        clusters = sites = None
        if self.cluster is not None:
            clusters = Clusters(
                unit=self.cluster,
                names=self.clusters,
                distribution=self.cluster_distribution,
                free=self.free_clusters,
                design_prevalence=self.design_prevalence,
            )
        if self.site is not None:
            sites = Sites(
                unit=self.site,
                names=self.sites,
                tests=self.varying,
                correlation=self.site_correlation,
            )
        return Structure(
            counts=self.counts,
            classes=classes,
            blocks=self._blocks_of_tests(),
            tests=tests,
            clusters=clusters,
            sites=sites,
        )

    def _blocks_of_tests(self) -> tuple[Block, ...]:
        """Dependent tests form one block, and those that are left form another."""
        dependent = {*self.sharing, *self.varying, *self.linked_tests}
        independent = tuple(k for k in range(len(self.tests)) if k not in dependent)
        blocks: list[Block] = [Binary(tests=independent)] if independent else []
        for tables in self.joint_tables:
            covarying = Covarying(
                tests=tuple(sorted({test for table in tables for test in table.tests})),
                pairs=self.pairs,
                own=sorted({pair for table in tables for pair in table.pairs}),
                states=self.covarying,
                tables=tables,
                form=self.covariance_form,
                group=self.covariance_of,
                like=self.covariance_like,
            )
            blocks.append(covarying)
        if self.sharing:
            blocks.append(SharedEffect(tests=self.sharing, loading=self.loading[:, self.sharing]))
        return tuple(blocks)

    @property
    def random_effect(self) -> bool:
        """Whether tests share a subject effect."""
        return self.dependence == "random-effect"

    @property
    def pairs(self) -> Sets:
        """The pairs of tests that covary."""
        return self.dependent if self.dependence == "covariance" else ()

    @property
    def covarying(self) -> tuple[int, ...]:
        """The classes in which they do."""
        return CLASSES[self.dependent_in] if self.pairs else ()

    @cached_property
    def joint_tables(self) -> list[list[JointTable]]:
        """For each group of linked pairs, the tables whose cells bound its covariances."""
        run = np.add(*self.tallies(self.results[self.counts > 0])) > 0
        return joint_tables(self.pairs, run, self.covariance_form)

    @property
    def linked_tests(self) -> set[int]:
        """Those in whose joint table some covariance stands."""
        return {test for tables in self.joint_tables for table in tables for test in table.tests}

    @property
    def covariance_labels(self) -> tuple[str | None, ...]:
        """The groups that have covariances of their own; or None, for all the subjects."""
        return self.covariance_groups.groups if self.covariance_groups else (None,)

    @property
    def covariance_of(self) -> Array:
        """Each pattern's place among those."""
        alike = np.zeros(len(self.results), dtype=int)
        return alike if self.covariance_group is None else self.covariance_group

    @cached_property
    def covariance_like(self) -> Array:
        """A pattern (group,) of each, with as many of the covariates of accuracy as any has."""
        measured = [each.measured for each in self.regressions if each.measured is not None]
        merit = 1 + (self.counts > 0) + 2 * np.sum(measured, axis=0)
        groups = np.arange(len(self.covariance_labels))[:, None]
        return np.asarray(((self.covariance_of == groups) * merit).argmax(axis=1))

    @property
    def sharing(self) -> tuple[int, ...]:
        """The tests that share the subject effect."""
        every = self.dependent[0] if self.dependent else tuple(range(len(self.tests)))
        return every if self.random_effect else ()

    @cached_property
    def loading(self) -> Array:
        """Which entry of `sigma` scales the effect: indicators with shape (class, test, entry)."""
        entries = {"class": 2, "common": 1, "test": len(self.sharing)}[self.loadings]
        loading = np.zeros((2, len(self.tests), entries * self.random_effect))
        for state, (n, test) in product((0, 1), enumerate(self.sharing)):
            loading[state, test, {"class": state, "common": 0, "test": n}[self.loadings]] = 1
        return loading

    @property
    def has_covariates(self) -> bool:
        """Whether prevalence depends on anything."""
        return len(self.covariates.terms) > 1

    @property
    def anchored(self) -> bool:
        """Whether known truth, and not the tests' direction, says which class is diseased."""
        return bool((self.truth[self.counts > 0] != MISSING).any())

    @property
    def known_accuracy(self) -> Array:
        """A mask of the tests whose sensitivity and specificity are both fixed."""
        return np.asarray(np.isfinite(self.fixed).all(axis=0))

    @property
    def pooled(self) -> bool:
        """Whether a sample may hold several individuals."""
        return self.pool_size is not None

    @property
    def sizes(self) -> Array:
        """How many individuals each pattern's sample holds."""
        return np.ones(len(self.counts)) if self.pool_size is None else self.pool_size

    @property
    def member_basis(self) -> Array | None:
        """The covariates (pattern, member, coefficient) of a pool's members, if they differ."""
        if self.members is None:
            return None
        return self.members.reshape(len(self.members), -1, self.basis.shape[1])

    @property
    def risk_keys(self) -> Array:
        """All (pattern, column) that a sample's chance of being diseased depends on."""
        return np.column_stack([self.basis if self.members is None else self.members, self.sizes])

    @cached_property
    def individuals(self) -> Individuals:
        """Those who were sampled: a pattern's, or each of its pool's members if they differ."""
        inside = np.flatnonzero(~self.outside)
        if (members := self.member_basis) is None:
            return Individuals(inside, self.basis[inside], (self.counts * self.sizes)[inside])
        pattern, member = np.nonzero(members[..., 0] * ~self.outside[:, None])
        return Individuals(pattern, members[pattern, member], self.counts[pattern])

    def log_odds(self, parameters: Parameters, patterns: Array | slice = slice(None)) -> Array:
        """Those (..., pattern) that an individual is diseased, in the median cluster.

        Where a pool's members differ, they are the log odds that would give a pool of like members
        the same chance of being healthy.
        """
        if (members := self.member_basis) is None:
            return np.asarray(parameters["coefficients"] @ self.basis[patterns].T)
        members = members[patterns]
        each = np.einsum("...c,imc->...im", parameters["coefficients"], members)
        log_healthy = (log_expit(-each) * members[..., 0]).sum(axis=-1) / self.sizes[patterns]
        return np.asarray(np.log(-np.expm1(log_healthy) + 1e-300) - log_healthy)

    @property
    def beta_clusters(self) -> bool:
        """Whether the infected clusters' prevalences have a beta distribution."""
        return self.cluster_distribution == BETA

    @property
    def risk_family(self) -> str:
        """What the prevalence formula is for."""
        return "prevalence_in_infected" if self.free_clusters else "prevalence"

    @cached_property
    def declared_free(self) -> Array:
        """A mask of the patterns of a population that is declared free."""
        nobody = np.zeros(len(self.counts), dtype=bool)
        return nobody if self.free_group is None else self.free_group != MISSING

    @cached_property
    def in_panel(self) -> Array:
        """A mask of the patterns of stored samples, which belong to no population."""
        return np.asarray(self.outside & ~self.declared_free)

    @property
    def symmetric(self) -> bool:
        """Whether swapping the two classes gives the same model."""
        one_sided = self.regressions or self.free_clusters or self.pooled
        return bool(np.isnan(self.fixed).all()) and not one_sided and len(self.covarying) != 1

    @cached_property
    def outside(self) -> Array:
        """A mask of the patterns whose state is given, and so says nothing of prevalence."""
        return (
            np.zeros(len(self.counts), dtype=bool) if self.validation is None else self.validation
        )

    @property
    def test_of(self) -> Array:
        """Each column's test."""
        return np.array(self.repeated or range(len(self.tests)), dtype=int)

    def tallies(self, results: Array) -> tuple[Array, Array]:
        """How many negative results, and how many positive, each row has of each test."""
        if not self.repeated:
            return 1.0 * (results == 0), 1.0 * (results == 1)
        of_test = np.eye(len(self.tests))[self.test_of]
        return (results == 0) @ of_test, (results == 1) @ of_test

    @cached_property
    def recorded(self) -> Array:
        """The results (pattern, column), with the known state as a last column."""
        return np.asarray(np.c_[self.results, self.truth])

    @cached_property
    def _rule(self) -> Rule:
        """The testing rule, over the columns of `recorded`."""
        names = []
        for test, turns in zip(self.tests, np.bincount(self.test_of).tolist(), strict=True):
            names += turn_names(f"result of {test}", turns) if turns > 1 else [test]
        covariates = covariates_of(self.covariates, self.basis)
        if self.validation is not None:
            source = ("the population", "the validation panel")
            covariates.insert(0, Covariate("the source", 1 * self.validation, source))
        if self.cluster is not None:
            covariates.append(Covariate("the cluster", self.cluster + 1, ("none", *self.clusters)))
        if self.site is not None:
            covariates.append(Covariate("the site", self.site, self.sites))
        for regression in self.regressions:
            # A covariate that is recorded only with its test cannot have decided who was tested.
            if regression.measured is None:
                covariates += covariates_of(regression.covariates, regression.basis)
        test_of = np.r_[self.test_of, len(self.tests)]
        names.append(KNOWN_STATE)
        return learn_rule(Record(self.recorded, self.counts, names, test_of, RESULTS, covariates))

    def _rule_in_words(self) -> str:
        return self._rule.in_words()

    def as_recorded(self, complete: Array, pattern: Array, rng: np.random.Generator) -> Array:
        """What this study would record of new results and states (subject, column)."""
        recorded = self._rule.followed(complete, self.recorded[pattern], pattern, rng)
        recorded[self.outside[pattern], -1] = complete[self.outside[pattern], -1]
        return recorded

    @property
    def slope_positions(self) -> list[slice]:
        """Where each regression's part of `slopes` lies."""
        ends = np.cumsum(
            [0, *(regression.basis.shape[1] - 1 for regression in self.regressions)]
        ).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    def accuracy_coefficients(self, parameters: Parameters) -> list[Array]:
        """Each regression's coefficients on its basis."""
        return [
            np.concatenate(
                [
                    logit(parameters[ACCURACY[1 - regression.state]][..., [regression.test]]),
                    parameters["slopes"][..., position],
                ],
                axis=-1,
            )
            for regression, position in zip(self.regressions, self.slope_positions, strict=True)
        ]

    def risk_in_infected(self, parameters: Parameters, basis: Array) -> Array:
        """The prevalence (..., row) at rows of covariates, averaged over any infected clusters."""
        return self.over_infected(parameters, parameters["coefficients"] @ basis.T)

    def over_infected(self, parameters: Parameters, log_odds: Array) -> Array:
        """The same, from the `log_odds` (..., row) in the median cluster."""
        if not self.clusters or self.beta_clusters:
            return np.asarray(expit(log_odds))
        return logit_normal_mean(log_odds, parameters["cluster_sd"])

    def risk(self, parameters: Parameters, basis: Array) -> Array:
        """The same, averaged over every cluster."""
        risk = self.risk_in_infected(parameters, basis)
        return risk * parameters["infected_clusters"] if self.free_clusters else risk

    def regrouped(self, pattern: Array, counts: Array, **columns: Array) -> tuple[Self, Array]:
        """A study of `pattern`'s rows with some `columns` changed, and each row's place in it."""
        arrays = {
            n: getattr(self, n)[pattern]
            for n in (*self._by_pattern, "covariance_group", "basis")
            if getattr(self, n) is not None
        }
        arrays |= columns
        arrays["results"] = arrays["results"].copy()
        for test in set(self.repeated):  # The order of repeats means nothing.
            repeats = self.test_of == test
            arrays["results"][:, repeats] = -np.sort(-arrays["results"][:, repeats], axis=1)
        bases = [arrays["basis"], *(regression.basis[pattern] for regression in self.regressions)]
        sorted_by = [arrays[name] for name in arrays if name != "basis"]
        sorted_by += [r.measured[pattern] for r in self.regressions if r.measured is not None]
        keys = np.column_stack([*sorted_by, *(basis[:, 1:].round(12) for basis in bases)])
        varies = (keys != keys[0]).any(axis=0)  # The others would only slow the sort.
        first, position, totals = collapse(keys[:, varies] if varies.any() else keys, counts)
        changes: dict[str, Any] = {name: values[first] for name, values in arrays.items()}
        changes["regressions"] = tuple(r.of(pattern[first]) for r in self.regressions)
        return replace(
            self, counts=totals, rows=pd.DataFrame({"pattern": np.arange(len(first))}), **changes
        ), position
