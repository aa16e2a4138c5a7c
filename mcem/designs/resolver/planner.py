"""Planning how many specimens to resolve in each cell."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ....studies.designs.resolver.reading import cell_counts, cell_values, resolver_tables
from ....studies.designs.resolver.study import CELLS
from ....studies.errors import InputError, unknown, whole_number
from ....studies.results.display import Displayed, Summary
from ....studies.results.fit import strict_json
from ....studies.study import Array
from ...papers.hawkins_1999 import sampling_variance, variance_parts


@dataclass(frozen=True, repr=False)
class ResolverPlan(Displayed):
    """An allocation of resolver assays, and the precision to expect of it.

    Attributes
    ----------
    allocation
        Assays in the cells ++, +-, -+ and -- (index, then reference).
    precision
        For each quantity, its expected `estimate` and `se`; `random_sample`, the assays that the
        same `se` would take if the resolver alone judged a simple random sample; and `saving`, the
        share of those that the plan avoids.
    """

    allocation: tuple[int, ...]
    precision: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The plan as strict JSON values."""
        allocation = dict(zip(CELLS, self.allocation, strict=True))
        return {"allocation": allocation, "precision": strict_json(self.precision.to_dict("index"))}

    def _summary(self) -> Summary:
        cells = ", ".join(
            f"{n} from {cell}" for cell, n in zip(CELLS, self.allocation, strict=True)
        )
        assays = [f"{n:,.0f}" if np.isfinite(n) else "-" for n in self.precision["random_sample"]]
        table = self.precision.assign(random_sample=assays)
        return Summary(f"Resolve {sum(self.allocation):,} specimens: {cells}", table)


def plan_resolver(
    specimens: ArrayLike,
    *,
    rates: ArrayLike,
    allocation: ArrayLike | None = None,
    budget: int | None = None,
    target: str | None = None,
) -> ResolverPlan:
    """The standard errors of an `allocation`, or the best allocation of a `budget` of assays.

    Parameters
    ----------
    specimens
        The 2x2 table of index (rows) against reference (columns), positive first.
    rates
        The guessed share of each cell that the resolver will find diseased.
    allocation
        The assays in each cell, as a table like `specimens`.
    budget
        Instead, the assays in all.
    target
        The quantity whose variance to minimise; by default, the sum of the variances of the index
        test's sensitivity and specificity.

    Returns
    -------
    A `ResolverPlan`.
    """
    study = resolver_tables(specimens, resolved=0, positive=0)
    guesses = {"share": study.specimens / study.subjects, "p_disease": cell_values(rates, "rates")}
    if not ((guesses["p_disease"] > 0) & (guesses["p_disease"] < 1)).all():
        raise InputError("rates must lie strictly between 0 and 1: a sure cell needs no resolver.")
    if (allocation is None) == (budget is None):
        raise InputError("Give either an allocation to assess or a budget to allocate.")
    names = list(study.quantities)
    if target is not None and target not in names:
        raise unknown("quantity", target, names)
    if allocation is None:
        aims = np.isin(names, [target] if target else ["sensitivity[index]", "specificity[index]"])
        stakes = variance_parts(study, guesses)[1][aims].sum(axis=0)
        resolved = _allocate(stakes, study.specimens, budget)
    else:
        resolved = cell_counts(allocation, "allocation")
        if (resolved > study.specimens).any() or (resolved < study.specimens.clip(max=1)).any():
            raise InputError("Resolve at least one specimen in each cell, and no more than it has.")

    variance = sampling_variance(study, guesses, resolved)
    everyone = sampling_variance(study, guesses, study.specimens)
    with np.errstate(invalid="ignore"):
        random_sample = np.ceil(study.subjects * everyone / variance - 1e-9)
    columns = {
        "estimate": study.estimands(guesses),
        "se": np.sqrt(variance),
        "random_sample": random_sample,
        "saving": 1 - resolved.sum() / random_sample,
    }
    precision = pd.DataFrame(columns, index=pd.Index(names, name="name"))
    return ResolverPlan(tuple(int(n) for n in resolved), precision)


def _allocate(stakes: Array, specimens: Array, budget: int | None) -> Array:
    """Minimise sum(stakes / assays). It is convex, so placing one assay at a time is optimal."""
    resolved = specimens.clip(max=1)
    budget = whole_number(budget, "budget", int(resolved.sum()))
    if budget > specimens.sum():
        raise InputError(f"The budget is more than the {specimens.sum():,.0f} specimens.")
    queue = [(-stakes[cell] / 2, cell) for cell in range(4) if specimens[cell] > 1]
    heapq.heapify(queue)
    for _ in range(budget - int(resolved.sum())):
        _, cell = heapq.heappop(queue)
        resolved[cell] += 1
        if resolved[cell] < specimens[cell]:
            heapq.heappush(queue, (-stakes[cell] / (resolved[cell] * (resolved[cell] + 1)), cell))
    return resolved
