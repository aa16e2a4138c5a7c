"""An index and a reference test, with a perfect resolver on a sample (Hawkins et al. 1999)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from ...accuracy import ACCURACY, measures, of_combinations
from ...calls import Calls
from ...combinations import Combination
from ...errors import Notice, listing
from ...observations import Observations, observations
from ...quantities import Quantity, names_of
from ...results.fit import worse_than_chance
from ...results.numbers import span, with_interval
from ...study import Array, Parameters, Study, tallied
from ...tags import added, saved_as

# The signs are those of the index test, then the reference test.
CELLS = ("++", "+-", "-+", "--")
OF_A_COMBINATION = (*ACCURACY, "ppv", "npv", "youden")


@saved_as("Resolver")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Resolver(Study):
    """Counts in the four `CELLS`, or in two with no reference test; stratum after stratum.

    Parameters: `share` (cell,), the probability of each cell; `p_disease` (cell,), the
    probability of disease within it.
    """

    design = "resolver"

    tests: tuple[str, ...]
    specimens: Array
    resolved: Array
    positive: Array
    strata: tuple[str, ...] = added(())
    combinations: tuple[Combination, ...] = added(())
    # The prevalence that predictive values are for, if it is not the study's.
    at_prevalence: float | None = added(None)

    @property
    def signs(self) -> tuple[str, ...]:
        """The cells of one stratum."""
        return CELLS if len(self.tests) == 2 else ("+", "-")

    @property
    def cells(self) -> list[str]:
        """Every cell's label."""
        return [f"{signs};{s}" for s in self.strata for signs in self.signs] or list(self.signs)

    @cached_property
    def positive_in(self) -> Array:
        """Whether each test is positive in each cell, with shape (test, cell)."""
        in_stratum = np.array(list(product((1.0, 0.0), repeat=len(self.tests))))
        return np.tile(in_stratum.T, max(len(self.strata), 1))

    def stratum(self, number: int) -> "Resolver":
        """One stratum as a study of its own."""
        cells = slice(number * len(self.signs), (number + 1) * len(self.signs))
        return Resolver(
            tests=self.tests,
            specimens=self.specimens[cells],
            resolved=self.resolved[cells],
            positive=self.positive[cells],
        )

    @property
    def subjects(self) -> int:
        return int(self.specimens.sum())

    @property
    def unresolved_cells(self) -> Array:
        """A mask of the cells that have specimens but none resolved."""
        return np.asarray((self.specimens > 0) & (self.resolved == 0))

    def _of_each_test(self, *families: str, stratum: str | None = None) -> list[Quantity]:
        return [
            Quantity(family, tests=(test,), group=stratum)
            for family in families
            for test in self.tests
        ]

    @property
    def headline(self) -> list[str]:
        combined = of_combinations([rule.name for rule in self.combinations], ACCURACY)
        return ["prevalence", *names_of(self._of_each_test(*ACCURACY) + combined)]

    def _quantities(self) -> list[Quantity]:
        quantities = [Quantity("prevalence")]
        quantities += self._of_each_test("sensitivity", "specificity", "ppv", "npv")
        for stratum in self.strata:
            quantities.append(Quantity("prevalence", group=stratum))
            quantities += self._of_each_test("sensitivity", "specificity", stratum=stratum)
        quantities += [Quantity("youden", "difference", (test,)) for test in self.tests]
        rules = [rule.name for rule in self.combinations]
        return quantities + of_combinations(rules, OF_A_COMBINATION)

    def estimands(self, parameters: Parameters) -> Array:
        diseased = parameters["share"] * parameters["p_disease"]
        healthy = parameters["share"] - diseased
        batch = diseased.shape[:-1]
        shape = (*batch, -1, len(self.signs))
        by_stratum = diseased.reshape(shape), healthy.reshape(shape)
        overall = by_stratum[0].sum(axis=-2), by_stratum[1].sum(axis=-2)
        results = self.positive_in[:, : len(self.signs)].T
        prevalence, of_tests = self._accuracy(*overall, results)
        blocks = [prevalence, *(of_tests[family] for family in (*ACCURACY, "ppv", "npv"))]
        if self.strata:
            in_strata, within = self._accuracy(*by_stratum, results)
            each = np.concatenate([in_strata, *(within[family] for family in ACCURACY)], axis=-1)
            blocks.append(each.reshape(*batch, -1))
        blocks.append(of_tests["youden"])
        if self.combinations:
            calls = np.column_stack([rule.is_positive(results) for rule in self.combinations])
            of_rules = self._accuracy(*overall, 1.0 * calls)[1]
            blocks += [of_rules[family] for family in OF_A_COMBINATION]
        return np.concatenate(blocks, axis=-1)

    def _accuracy(
        self, diseased: Array, healthy: Array, positive: Array
    ) -> tuple[Array, dict[str, Array]]:
        """Prevalence, and the measures of tests that are `positive` (cell, test) in some cells."""
        true_positive = diseased @ positive
        false_negative = diseased @ (1 - positive)
        false_positive = healthy @ positive
        true_negative = healthy @ (1 - positive)
        with np.errstate(divide="ignore", invalid="ignore"):
            prevalence = diseased.sum(axis=-1) / (diseased + healthy).sum(axis=-1)
            sensitivity = true_positive / (true_positive + false_negative)
            specificity = true_negative / (true_negative + false_positive)
            found = measures(np.array(self.at_prevalence or np.nan), sensitivity, specificity)
            if self.at_prevalence is None:  # These are defined even where a class is empty.
                found["ppv"] = true_positive / (true_positive + false_positive)
                found["npv"] = true_negative / (true_negative + false_negative)
        return prevalence[..., None], found

    def bounds(self, parameters: Parameters) -> tuple[Array, Array]:
        """The least and greatest estimands, over every disease rate in the unresolved cells."""
        extremes = []
        # Each estimand is monotone in each rate, so the corners hold the extremes.
        for corner in product((1e-12, 1 - 1e-12), repeat=len(self.signs)):
            everywhere = np.resize(corner, len(self.specimens))
            rates = np.where(self.unresolved_cells, everywhere, parameters["p_disease"])
            extremes.append(self.estimands(parameters | {"p_disease": rates}))
        return self._widened(np.fmin.reduce(extremes)), self._widened(np.fmax.reduce(extremes))

    def _widened(self, bound: Array) -> Array:
        """Some estimands need not be monotone, but rise with both accuracies, which bound them."""
        position = {name: n for n, name in enumerate(self.quantities)}
        families = ("youden", "ppv", "npv") if self.at_prevalence else ("youden",)
        for n, quantity in enumerate(self._reported.values()):
            if quantity.family in families:
                accuracy = (
                    bound[..., position[replace(quantity, family=f).name]] for f in ACCURACY
                )
                outer = measures(np.array(self.at_prevalence or np.nan), *accuracy)[quantity.family]
                bound[..., n] = np.where(np.isnan(outer), bound[..., n], outer)
        return bound

    def _calls(self) -> Calls | None:
        if len(self.tests) < 2:
            return None
        test, cell = np.indices(self.positive_in.shape).reshape(2, -1)
        result = self.positive_in.ravel().astype(int)
        return Calls(cell, test, result, self.specimens, self.tests, categories=2)

    def observed_rates(self) -> Parameters:
        """The cell shares, and the resolver's positive rates (one half where it was not run)."""
        rates = np.where(self.resolved > 0, self.positive / self.resolved.clip(1), 0.5)
        return {"share": self.specimens / self.subjects, "p_disease": rates}

    def bounds_table(self) -> pd.DataFrame:
        """The bounds that the observed rates give, for the quantities that have no estimate."""
        lower, upper = self.bounds(self.observed_rates())
        table = pd.DataFrame({"lower": lower, "upper": upper}, index=list(self.quantities))
        return table[upper - lower > 1e-9].rename_axis("name")

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        if not self.unresolved_cells.any():
            return worse_than_chance(self.tests, estimates)
        if estimates["estimate"][self.headline].notna().all():
            message = "Some cells have no resolved specimen, so the results rest on their priors."
            return [Notice("unresolved-cell", message)]
        cells = [self.cell_name(cell) for cell in np.array(self.cells)[self.unresolved_cells]]
        shortcut = "Taking concordant results as true is classical discrepant analysis, which"
        if len(self.tests) == 1:
            shortcut = "Taking unverified results as true"
        bounds = [
            f"{row.Index} {span(row.lower, row.upper)}" for row in self.bounds_table().itertuples()
        ]
        message = (
            f"No specimen was resolved in {listing(cells)}, so any proportion of those specimens "
            f"could be diseased and there is no point estimate. {shortcut} is biased. The data "
            f"give only bounds: {listing(bounds, 5)}. The intervals add sampling error to those "
            "bounds."
        )
        return [Notice("unresolved-cell", message, "Resolve a sample from every cell.")]

    def _overview(self, study: Self) -> pd.Series:
        found = np.c_[study.positive, study.resolved - study.positive]
        labels = [f"{cell} {state}" for cell in self.signs for state in ("diseased", "healthy")]
        by = "Cell, and what the resolver found"
        return tallied(np.arange(found.size) % len(labels), found.ravel(), labels, by, "Specimens")

    def _observations(self) -> Observations:
        healthy = self.resolved - self.positive
        unresolved = self.specimens - self.resolved
        labels = [f"{cell} {found}" for found in ("+", "-", "?") for cell in self.cells]
        every = np.arange(len(labels))
        counts = np.r_[self.positive, healthy, unresolved]
        return observations(self.tests, labels, every, every, counts)

    def _limiting_factor(self) -> str | None:
        return "the cells in which nothing is resolved" if self.unresolved_cells.any() else None

    def _remarks(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        if len(self.tests) == 2 or "biased" not in tables:
            return []
        naive = [
            f"{row.name} {with_interval(row.estimate, row.lower, row.upper, 4)}"
            for row in tables["biased"].itertuples()
        ]
        return [f"Naive and biased, from the verified subjects only: {', '.join(naive)}."]

    def cell_name(self, cell: str) -> str:
        """A cell in words."""
        stratum, within = divmod(self.cells.index(cell), len(self.signs))
        signs = zip(self.tests, self.signs[within], strict=True)
        results = [f"{test} {sign}" for test, sign in signs]
        return f"({', '.join([*results, *self.strata[stratum : stratum + 1]])})"
