"""What is reported of a study of two classes, whatever its tests."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations, compress
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from ..accuracy import ACCURACY, KINDS, measures, of_combinations
from ..errors import Notice
from ..quantities import Kind, Quantity, names_of
from ..results.fit import extreme_scales, worse_than_chance
from ..results.numbers import span
from ..study import MISSING, Array, Counted, Parameters
from .averaging import Population, averages, population_of
from .cautions import ambiguous_labels, impossible_rates, saturated_pools
from .census import STANDARDISED
from .data import Patterns
from .dependence import ADDITIVE, FORMS, MOST_LINKED, MULTIPLICATIVE, Sets
from .labelling import FEWEST_AGAINST, Directions
from .mixes import senseless_mixes
from .patterns import positive_rates
from .regression import Regression
from .together import combined_accuracy

# The fields that hold the regressions on accuracy and the levels.
ADDITIONS = (
    *("regressions", "site", "sites", "varying", "site_correlation"),
    *("cluster", "clusters", "free_clusters", "cluster_distribution", "design_prevalence"),
)
# The fields that say more of the dependence, with their values where nothing does.
OF_DEPENDENCE: dict[str, Any] = {
    "dependent_in": "both",
    "loadings": "class",
    "covariance_form": MULTIPLICATIVE,
    "covariance_groups": None,
    "covariance_group": None,
}
# `positive_rates` holds each rate 1e-12 inside 0 and 1.
ROUNDING = 2e-12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TwoClasses(Patterns):
    """The patterns, with what is reported of them."""

    @cached_property
    @abstractmethod
    def directions(self) -> Directions:
        """Which way round each binary test runs, where no known truth says so."""

    @property
    @abstractmethod
    def _mostly_positive(self) -> Array:
        """A crude guess at which patterns are of the diseased."""

    @cached_property
    def contradicted(self) -> bool:
        """Whether the known states mostly go against the results, as if coded the other way."""
        known = self.truth != MISSING
        against = np.where(self.truth == self._mostly_positive, -1, 1)
        return bool((self.counts * against)[known].sum() >= FEWEST_AGAINST)

    def starts_swapped(self, number: int) -> bool:
        """Whether a search's start of this number should have the two classes swapped.

        No climb leads from one labelling to the other, so where either may be right, they take
        turns and the likelihood decides.
        """
        return self.contradicted and number % 2 == 1

    @abstractmethod
    def is_backwards(self, parameters: Parameters) -> bool:
        """The rule for labels: whether the class called diseased is really the healthy one."""

    def admissible(self, parameters: Parameters) -> bool:
        """Whether a maximum may be reported. Classes that cannot be swapped must be in order."""
        return self.symmetric or not self.is_backwards(parameters)

    def mirrored(self, parameters: Parameters) -> Parameters:
        """The same fit of a `symmetric` model, with the two classes swapped."""
        by_class = {"covariance": -2} | ({"sigma": -1} if self.loadings == "class" else {})
        if self.sites:
            of_tests = np.arange(2 * len(self.varying)).reshape(-1, 2)
            parameters = parameters | {
                "site_sd": parameters["site_sd"][..., of_tests[:, ::-1].ravel()]
            }
        return (
            parameters
            | {n: np.flip(parameters[n], axis) for n, axis in by_class.items() if n in parameters}
            | {
                "sensitivity": 1 - parameters["specificity"],
                "specificity": 1 - parameters["sensitivity"],
                "coefficients": -parameters["coefficients"],
            }
        )

    def _relabelled(self, parameters: Parameters, order: Array) -> Parameters | None:
        return self.mirrored(parameters) if self.symmetric and not self.anchored else None

    def _of_each_test(self, family: str, kind: Kind = "probability") -> list[Quantity]:
        return [Quantity(family, kind, (test,)) for test in self.tests]

    def per_test(self, quantity: str) -> list[str]:
        """The names `quantity[test]`."""
        return names_of(self._of_each_test(quantity))

    @property
    def accuracy_names(self) -> list[str]:
        """Every sensitivity, then every specificity."""
        return self.per_test("sensitivity") + self.per_test("specificity")

    @cached_property
    def _headline(self) -> list[str]:
        free = np.isnan(self.fixed).ravel()
        names = ["prevalence", *[STANDARDISED.name] * bool(self.census)]
        names += [*compress(self.accuracy_names, free), *self.pair_names("covariance")]
        for regression in self.regressions:
            names += self.coefficient_names(regression)[1:]
        names += names_of(self.site_sds)
        names += [of.name for of in self._of_clusters() if of.kind != "ratio" and not of.group]
        for pair in self._compared:
            known = np.isfinite(self.fixed[:, pair]).all(axis=1)
            names += compress(names_of(self._differences(*pair)), ~known)
        for rule in self.combinations:
            known = np.isfinite(self.fixed[:, rule.tests]).all(axis=1)
            names += compress(names_of(of_combinations([rule.name], ACCURACY)), ~known)
        return names

    @property
    def headline(self) -> list[str]:
        return list(self._headline)

    def _regressed(self, regression: Regression) -> Quantity:
        return Quantity(ACCURACY[1 - regression.state], tests=(self.tests[regression.test],))

    def regressed(self, regression: Regression) -> str:
        """The name of the accuracy that a regression is for."""
        return self._regressed(regression).name

    def _coefficients(self, regression: Regression | None = None) -> list[Quantity]:
        if regression is None:
            terms = self.covariates.terms if self.has_covariates else ()
            return [Quantity("coefficient", "real", term=term) for term in terms]
        accuracy = self._regressed(regression)
        terms = regression.covariates.terms
        return [Quantity("coefficient", "real", term=term, acts_on=accuracy) for term in terms]

    def coefficient_names(self, regression: Regression | None = None) -> list[str]:
        """The names of a regression's coefficients, or else of those of prevalence."""
        return names_of(self._coefficients(regression))

    def _by_group(self, regression: Regression | None = None) -> list[Quantity]:
        if regression is None:
            free = self.free_groups.groups if self.free_groups else ()
            return [Quantity("prevalence", group=g) for g in (*self.covariates.groups, *free)]
        accuracy = self._regressed(regression)
        return [replace(accuracy, group=group) for group in regression.covariates.groups]

    def group_names(self, regression: Regression | None = None) -> list[str]:
        """The names `sensitivity[TEST;GROUP]` of a regression, or else `prevalence[GROUP]`."""
        return names_of(self._by_group(regression))

    def joined(self, tests: Iterable[int]) -> str:
        """Tests as --dependent takes them."""
        return ":".join(self.tests[test] for test in tests)

    def _of_each_pair(self, family: str, kind: Kind = "covariance") -> list[Quantity]:
        return [
            Quantity(
                family, kind, (self.tests[first], self.tests[second]), state=str(state), group=group
            )
            for state in self.covarying
            for group in self.covariance_labels
            for first, second in self.pairs
        ]

    def pair_names(self, quantity: str) -> list[str]:
        """The names `quantity[t1:t2|d]`, class by class and then group by group."""
        return names_of(self._of_each_pair(quantity))

    def _sigmas(self) -> list[Quantity]:
        if not self.random_effect:
            return []
        if self.loadings == "class":
            return [Quantity("sigma", "scale", state=state) for state in ("0", "1")]
        if self.loadings == "test":
            return [Quantity("sigma", "scale", (self.tests[k],)) for k in self.sharing]
        return [Quantity("sigma", "scale")]

    @property
    def sigma_names(self) -> list[str]:
        """The names of the subject effect's scales."""
        return names_of(self._sigmas())

    @property
    def varying_accuracies(self) -> list[Quantity]:
        """Each varying test's sensitivity, and then its specificity."""
        return [Quantity(f, tests=(self.tests[k],)) for k in self.varying for f in ACCURACY]

    @property
    def site_sds(self) -> list[Quantity]:
        """The SD between sites of each of their logits."""
        return [Quantity("site_sd", "scale", acts_on=of) for of in self.varying_accuracies]

    @property
    def site_correlations(self) -> list[Quantity]:
        """The correlation of each varying test's two logits."""
        return [Quantity("site_correlation", "difference", (self.tests[k],)) for k in self.varying]

    def _of_clusters(self) -> list[Quantity]:
        quantities = []
        if self.free_clusters:
            groups = (None, *self.covariates.groups)
            quantities.append(Quantity("infected_clusters"))
            quantities += [Quantity("prevalence_in_infected", group=group) for group in groups]
        if self.beta_clusters:
            return [*quantities, Quantity("cluster_precision", "ratio"), Quantity("cluster_icc")]
        return quantities + [Quantity("cluster_sd", "scale")] * bool(self.clusters)

    @cached_property
    def _compared(self) -> list[tuple[int, int]]:
        return list(combinations([self.tests.index(test) for test in self.differences], 2))

    def _differences(self, first: int, second: int) -> list[Quantity]:
        names = self.tests
        return [Quantity(f, "difference", (names[first],), minus=names[second]) for f in ACCURACY]

    def _quantities(self) -> list[Quantity]:
        quantities = [Quantity("prevalence"), *self._by_group()]
        for family in (*ACCURACY, "ppv", "npv"):
            quantities += self._of_each_test(family)
        for family in ("lr_positive", "lr_negative"):
            quantities += self._of_each_test(family, "ratio")
        for pair in self._compared:
            quantities += self._differences(*pair)
        quantities += self._coefficients()
        for regression in self.regressions:
            quantities += self._by_group(regression)
            quantities += self._coefficients(regression)
        quantities += self._of_each_pair("covariance")
        quantities += self._of_each_pair("correlation", "difference")
        quantities += self._of_each_pair("covariance_term") * (self.covariance_form == ADDITIVE)
        quantities += self._sigmas()
        quantities += [*self.site_sds, *self.site_correlations, *self._of_clusters()]
        quantities += self._of_each_test("youden", "difference")
        quantities += of_combinations([rule.name for rule in self.combinations], tuple(KINDS))
        return quantities + [STANDARDISED] * bool(self.census)

    def estimands(self, parameters: Parameters) -> Array:
        coefficients = self.accuracy_coefficients(parameters)
        prevalence, sensitivity, specificity = averages(
            self, self._population, parameters, coefficients
        )
        by_group = self.risk(parameters, self.covariates.group_basis)
        target = prevalence if self.at_prevalence is None else np.array(self.at_prevalence)
        *of_tests, youden = measures(target, sensitivity, specificity).values()
        if self.free_groups:
            none = np.zeros((*by_group.shape[:-1], len(self.free_groups.groups)))
            by_group = np.concatenate([by_group, none], axis=-1)
        blocks = [prevalence, by_group, *of_tests]
        for first, second in self._compared:
            blocks += [a[..., [first]] - a[..., [second]] for a in (sensitivity, specificity)]
        if self.has_covariates:
            blocks.append(parameters["coefficients"] @ self.covariates.rotation.T)
        for regression, on_basis in zip(self.regressions, coefficients, strict=True):
            covariates = regression.covariates
            blocks += [expit(on_basis @ covariates.group_basis.T), on_basis @ covariates.rotation.T]
        if self.pairs:
            blocks += self._pair_estimands(parameters)
        blocks += [
            parameters[n] for n in ("sigma", "site_sd", "site_correlation") if n in parameters
        ]
        blocks += self._cluster_estimands(parameters)
        blocks.append(youden)
        if self.combinations:
            by_rule = [combined_accuracy(self, parameters, rule) for rule in self.combinations]
            right = np.stack(by_rule, axis=-1)
            blocks += measures(target, right[..., 1, :], right[..., 0, :]).values()
        if census := self.census:
            blocks.append((self.risk(parameters, census.basis) @ census.weights)[..., None])
        return np.concatenate(blocks, axis=-1)

    @property
    def cells_for_a_term(self) -> int:
        """An additive term stands in so many cells for each of its pair's, which add up."""
        return int(2 ** (len(self.tests) - 2))

    def _pair_estimands(self, parameters: Parameters) -> list[Array]:
        """Each covariance, its correlation, and under the additive form its term."""
        batch = parameters["covariance"].shape[:-2]
        covariance = parameters["covariance"].reshape(
            *batch, len(self.covarying), -1, len(self.pairs)
        )
        rates = positive_rates(self, parameters, self.covariance_like)
        rates = np.swapaxes(rates, -2, -3)[..., self.covarying, :, :]  # (..., class, group, test)
        variance = np.where(np.minimum(rates, 1 - rates) > ROUNDING, rates * (1 - rates), 0)
        spread = np.sqrt(variance[..., self.pairs].prod(axis=-1))
        with np.errstate(divide="ignore", invalid="ignore"):
            correlation = np.where(spread > 0, covariance / spread, np.nan)
        terms = [covariance / self.cells_for_a_term] * (self.covariance_form == ADDITIVE)
        return [each.reshape(*batch, -1) for each in (covariance, correlation, *terms)]

    def _cluster_estimands(self, parameters: Parameters) -> list[Array]:
        blocks = []
        if self.free_clusters:
            population = self._population
            overall = self.risk_in_infected(parameters, population.basis) @ population.shares
            by_group = self.risk_in_infected(parameters, self.covariates.group_basis)
            blocks = [parameters["infected_clusters"], overall[..., None], by_group]
        if self.beta_clusters:
            precision = parameters["cluster_precision"]
            return [*blocks, precision, 1 / (1 + precision)]
        return [*blocks, parameters["cluster_sd"]] if self.clusters else blocks

    @cached_property
    def _population(self) -> Population:
        return population_of(self)

    def _with_dependence(self, dependence: str, dependent: Sets = ()) -> Self:
        """Another kind of dependence; or the same kind, in the same form, for other tests."""
        reset = {} if dependence == self.dependence else OF_DEPENDENCE
        dropped = {"dependent", *reset, *["covariance_by"] * bool(reset)}
        options = {name: value for name, value in self.options.items() if name not in dropped}
        options |= {"dependence": dependence} | (
            {"dependent": ",".join(map(self.joined, dependent))} if dependent else {}
        )
        return replace(self, dependence=dependence, dependent=dependent, options=options, **reset)

    def in_other_form(self) -> Self | None:
        """The same covariances in the other form, if that is another model, and is allowed."""
        if not self.pairs or not 2 < len(self.tests) <= MOST_LINKED:
            return None
        (form,) = set(FORMS) - {self.covariance_form}
        other = replace(
            self, covariance_form=form, options=self.options | {"covariance_form": form}
        )
        return None if other.senseless_mix() else other

    def _simpler(self) -> dict[str, Self]:
        if self.dependence == "none":
            return {}
        found = {"a model that takes the tests as independent": self._with_dependence("none")}
        if other := self.in_other_form():
            found[f"the {other.covariance_form} form of the covariance"] = other
        return found

    def _without_additions(self) -> Self:
        """The same patterns with independent tests, no regressions on accuracy and no levels."""
        study = self._with_dependence("none")
        plain: dict[str, Any] = {
            item.name: item.default for item in fields(self) if item.name in ADDITIONS
        }
        options = {name: value for name, value in study.options.items() if name not in ADDITIONS}
        options.pop("accuracy", None)
        return replace(study, options=options, **plain)

    @property
    def _can_be_naive(self) -> bool:
        return len(self.tests) > 1 or not self.pooled

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        counted = {} if self.pooled else {"prevalence": (reference[1], reference.sum())}
        # Each one's count of right results, and the axis of the table that holds its trials.
        families = {"sensitivity": (1, 1), "specificity": (0, 1), "ppv": (1, 0), "npv": (0, 0)}
        for family in ACCURACY if self.at_prevalence or self.pooled else families:
            side, axis = families[family]
            for test, table in others.items():
                counted[f"{family}[{test}]"] = table[side, side], table.sum(axis=axis)[side]
        return counted

    def senseless_mix(self) -> str | None:
        """Why the options cannot be combined, if they cannot."""
        return next(senseless_mixes(self), None)

    def _limiting_factor(self) -> str | None:
        if self.sites:
            return f"the {len(self.sites):,} sites"
        if self.clusters:
            return f"the {len(self.clusters):,} clusters"
        return "the validation samples" if self.in_panel.any() else None

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        return [
            *worse_than_chance(self.tests, estimates),
            *impossible_rates(self),
            *ambiguous_labels(self.tests, self.directions),
            *extreme_scales(self, estimates),
            *saturated_pools(self, estimates["estimate"].get("prevalence", np.nan)),
        ]

    def _remarks(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        if not self.sites or "new_site" not in tables:
            return []
        return [
            f"At a new site, {row.name} is predicted to lie from {span(row.lower, row.upper, 4)}."
            for row in tables["new_site"].itertuples()
        ]

    def by_row(self, p_disease: Array) -> pd.DataFrame:
        """Each pattern's probability of disease, spread over the input rows."""
        pattern = self.rows["pattern"].to_numpy()
        values = np.where(pattern == MISSING, np.nan, p_disease[pattern])
        return self.rows.filter(["subject", "row", "cell"]).assign(p_disease=values)

    @property
    def curve_tests(self) -> dict[int, str]:
        """The tests whose predictive values follow from prevalence alone, by position."""
        varying = {regression.test for regression in self.regressions}
        return {k: test for k, test in enumerate(self.tests) if k not in varying}
