"""An index and a reference test, with a perfect resolver on a sample (Hawkins et al. 1999)."""

from dataclasses import dataclass
from itertools import product
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, Notice, listing
from ..reading.table import Reading, Source, Table
from ..results.fit import worse_than_chance
from ..study import MISSING, Array, Kind, Parameters, Study
from ..tags import saved_as

# The signs are those of the index test, then the reference test.
CELLS = ("++", "+-", "-+", "--")
POSITIVE_IN = np.array([[1, 1, 0, 0], [1, 0, 1, 0]], dtype=float)  # (test, cell)


@saved_as("Resolver")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Resolver(Study):
    """Counts in the four `CELLS`.

    Parameters: `share` (cell,), the probability of each cell; `p_disease` (cell,), the
    probability of disease within it.
    """

    design = "resolver"

    tests: tuple[str, ...]
    specimens: Array
    resolved: Array
    positive: Array

    @property
    def subjects(self) -> int:
        return int(self.specimens.sum())

    @property
    def unresolved_cells(self) -> Array:
        """A mask of the cells that have specimens but none resolved."""
        return np.asarray((self.specimens > 0) & (self.resolved == 0))

    def _named(self, *kinds: str) -> list[str]:
        return [f"{kind}[{test}]" for kind in kinds for test in self.tests]

    @property
    def headline(self) -> list[str]:
        return ["prevalence", *self._named("sensitivity", "specificity")]

    def _quantities(self) -> dict[str, Kind]:
        return dict.fromkeys([*self.headline, *self._named("ppv", "npv")], "probability")

    def estimands(self, parameters: Parameters) -> Array:
        diseased = parameters["share"] * parameters["p_disease"]
        healthy = parameters["share"] - diseased
        true_positive, false_negative = diseased @ POSITIVE_IN.T, diseased @ (1 - POSITIVE_IN.T)
        false_positive, true_negative = healthy @ POSITIVE_IN.T, healthy @ (1 - POSITIVE_IN.T)
        with np.errstate(divide="ignore", invalid="ignore"):
            blocks = [
                diseased.sum(axis=-1, keepdims=True),
                true_positive / (true_positive + false_negative),
                true_negative / (true_negative + false_positive),
                true_positive / (true_positive + false_positive),
                true_negative / (true_negative + false_negative),
            ]
        return np.concatenate(blocks, axis=-1)

    def bounds(self, parameters: Parameters) -> tuple[Array, Array]:
        """The least and greatest estimands, over every disease rate in the unresolved cells."""
        extremes = []
        # Each estimand is monotone in each rate, so the corners hold the extremes.
        for corner in product((1e-12, 1 - 1e-12), repeat=len(CELLS)):
            rates = np.where(self.unresolved_cells, corner, parameters["p_disease"])
            extremes.append(self.estimands(parameters | {"p_disease": rates}))
        return np.fmin.reduce(extremes), np.fmax.reduce(extremes)

    def observed_rates(self) -> Parameters:
        """The cell shares, and the resolver's positive rates (one half where it was not run)."""
        rates = np.divide(self.positive, self.resolved, np.full(4, 0.5), where=self.resolved > 0)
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
        cells = [self.cell_name(cell) for cell in np.array(CELLS)[self.unresolved_cells]]
        bounds = [
            f"{row.Index} {row.lower:.3f} to {row.upper:.3f}"
            for row in self.bounds_table().itertuples()
        ]
        message = (
            f"No specimen was resolved in {listing(cells)}, so any share of them could be "
            "diseased and there is no point estimate. Taking concordant results as true is "
            f"classical discrepant analysis, which is biased. The data give only bounds: "
            f"{listing(bounds, 5)}; the intervals add sampling error to them. "
            "Resolve a sample from every cell."
        )
        return [Notice("unresolved-cell", message)]

    def cell_name(self, cell: str) -> str:
        """A cell in words."""
        return f"({self.tests[0]} {cell[0]}, {self.tests[1]} {cell[1]})"


def resolver(
    data: Source,
    *,
    index: str = "index",
    reference: str = "reference",
    resolver: str = "resolver",
    count: str | None = None,
    **reading: Unpack[Reading],
) -> Resolver:
    """Read a resolver study, with the resolver blank where it was not run.

    index, reference, resolver: the three result columns.
    count: a column that says how many specimens each row stands for.
    """
    table = Table(data, [index, reference, resolver, *filter(None, [count])], reading)
    results, counts = table.results([index, reference, resolver]), table.counts(count)
    incomplete = (results[:, :2] == MISSING).any(axis=1)
    table.drop(incomplete & (counts > 0), "for a missing index or reference result")
    results, counts = results[~incomplete], counts[~incomplete]
    if not counts.any():
        raise InputError("No row has both an index and a reference result.")
    cell = 2 * (1 - results[:, 0]) + (1 - results[:, 1])
    options = {"index": index, "reference": reference, "resolver": resolver, "count": count}
    return Resolver(
        tests=(index, reference),
        specimens=np.bincount(cell, counts, 4),
        resolved=np.bincount(cell, counts * (results[:, 2] != MISSING), 4),
        positive=np.bincount(cell, counts * (results[:, 2] == 1), 4),
        **table.provenance(options | dict(reading)),
    )


def resolver_tables(specimens: ArrayLike, *, resolved: ArrayLike, positive: ArrayLike) -> Resolver:
    """Make a resolver study from 2x2 tables, laid out as in the paper.

    Rows are the index test and columns the reference test, positive first. `resolved` counts the
    specimens given to the resolver (one number if equal in every cell), and `positive` those
    that it found diseased.
    """
    total = cell_counts(specimens, "specimens")
    tested, diseased = cell_counts(resolved, "resolved"), cell_counts(positive, "positive")
    if (tested > total).any() or (diseased > tested).any() or not total.any():
        raise InputError("Each cell needs positive <= resolved <= specimens, and some specimens.")
    return Resolver(
        tests=("index", "reference"),
        specimens=total,
        resolved=tested,
        positive=diseased,
        source="2x2 tables",
    )


def cell_values(table: ArrayLike, name: str) -> Array:
    """A 2x2 table, four numbers or one number, as one value per cell."""
    try:
        values = np.array(table, dtype=float).ravel()
        return np.broadcast_to(values, 4).copy()
    except ValueError:
        raise InputError(f"{name} must be a 2x2 table of numbers: ++, +-, -+, --.") from None


def cell_counts(table: ArrayLike, name: str) -> Array:
    """`cell_values` that must be counts."""
    values = cell_values(table, name)
    if not (np.isfinite(values) & (values >= 0) & (values == np.round(values))).all():
        raise InputError(f"{name} must hold whole numbers, 0 or more.")
    return values
