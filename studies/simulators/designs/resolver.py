"""Simulated resolver studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...designs.resolver import POSITIVE_IN, Resolver, cell_counts
from ...study import Array, Parameters
from .. import probabilities
from ..scenarios import Simulated

SCENARIOS: dict[str, dict[str, Any]] = {"hawkins": {}}
EXAMPLE = "hawkins"


def _draw_counts(
    parameters: Parameters, specimens: int, planned: Array, rng: np.random.Generator
) -> dict[str, Any]:
    """Resolve the planned number from each cell, or all of a cell that has fewer."""
    cells = rng.multinomial(specimens, parameters["share"])
    resolved = np.minimum(planned, cells).astype(int)
    positive = rng.binomial(resolved, parameters["p_disease"])
    counts = {"specimens": cells, "resolved": resolved, "positive": positive}
    return {name: values.astype(float) for name, values in counts.items()}


def simulate(
    rng: np.random.Generator,
    *,
    specimens: int = 3000,
    share: Sequence[float] = (1800, 600, 200, 400),
    p_disease: Sequence[float] = (0.95, 0.40, 0.15, 0.15),
    resolved: int | Sequence[int] = 200,
) -> Simulated:
    """The defaults are the worked example of Hawkins et al. Cells run ++, +-, -+, --."""
    parameters = {
        "share": np.asarray(share, dtype=float) / np.sum(share),
        "p_disease": probabilities(p_disease, "p_disease"),
    }
    counts = _draw_counts(parameters, specimens, cell_counts(resolved, "resolved"), rng)
    study = Resolver(tests=("index", "reference"), **counts)
    split = np.c_[study.positive, study.resolved - study.positive, study.specimens - study.resolved]
    data = pd.DataFrame(np.repeat(POSITIVE_IN.T, 3, axis=0), columns=list(study.tests), dtype=int)
    data["resolver"] = pd.array([1, 0, None] * 4, dtype="Int8")
    data["count"] = split.ravel().astype(int)
    truth = dict(zip(study.quantities, study.estimands(parameters).tolist(), strict=True))
    return Simulated(data, {"count": "count"}, truth)


def like(study: Resolver, parameters: Parameters, rng: np.random.Generator) -> Resolver:
    """Redraw both tables, with the same number of specimens and resolver assays."""
    counts = _draw_counts(parameters, study.subjects, study.resolved, rng)
    return replace(study, source="simulated", warnings=(), **counts)
