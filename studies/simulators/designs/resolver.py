"""Simulated resolver studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...designs.resolver.reading import cell_counts
from ...designs.resolver.study import Resolver
from ...study import Array, Parameters
from .. import in_proportion, probabilities
from ..scenarios import Simulated

SCENARIOS: dict[str, dict[str, Any]] = {
    "hawkins": {},
    "begg-greenes": {
        "truth": {
            "specimens": 1000,
            "share": (0.3, 0.7),
            "p_disease": (0.7, 0.07),
            "resolved": (250, 120),
        }
    },
    "stratified-resolver": {
        "truth": {
            "specimens": 2000,
            "share": [(30, 6, 4, 10), (8, 4, 3, 15), (2, 2, 2, 14)],
            "p_disease": [(0.95, 0.6, 0.4, 0.15), (0.85, 0.4, 0.3, 0.08), (0.7, 0.25, 0.2, 0.05)],
            "resolved": [(30, 40, 40, 30), (60, 40, 30, 50), (25, 20, 20, 90)],
        }
    },
}
EXAMPLE = "hawkins"
SPECIMENS = 3000
RESOLVED = 200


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
    specimens: int = SPECIMENS,
    share: Sequence[Any] = (1800, 600, 200, 400),
    p_disease: Sequence[Any] = (0.95, 0.40, 0.15, 0.15),
    resolved: int | Sequence[Any] = RESOLVED,
) -> Simulated:
    """The defaults are the worked example of Hawkins et al.

    Cells run ++, +-, -+, --; or +, - with no reference test. For strata, give a row for each.
    """
    shape = np.shape(share)
    if shape[-1] not in (2, 4) or np.shape(p_disease) != shape:
        raise ValueError("share and p_disease need two or four cells in each stratum")
    parameters = {
        "share": np.ravel(share) / np.sum(share),
        "p_disease": probabilities(p_disease, "p_disease").ravel(),
    }
    planned = (
        cell_counts(resolved, "resolved")
        if shape == (4,)
        else np.broadcast_to(resolved, shape).ravel()
    )
    sites = [f"{n + 1:0{len(str(shape[0]))}}" for n in range(shape[0])] if len(shape) > 1 else []
    study = Resolver(
        tests=("index", "reference")[: shape[-1] // 2],
        strata=tuple(f"site={site}" for site in sites),
        **_draw_counts(parameters, specimens, planned, rng),
    )
    found = np.c_[study.positive, study.resolved - study.positive, study.specimens - study.resolved]
    data = pd.DataFrame(
        np.repeat(study.positive_in.T, 3, axis=0), columns=list(study.tests), dtype=int
    )
    data["resolver"] = pd.array([1, 0, None] * len(found), dtype="Int8")
    keywords: dict[str, Any] = {"count": "count"} | (
        {"no_reference": True} if shape[-1] == 2 else {}
    )
    if sites:
        data["site"] = np.repeat(sites, 3 * shape[-1])
        keywords["strata"] = "site"
    data["count"] = found.ravel().astype(int)
    truth = dict(zip(study.quantities, study.estimands(parameters).tolist(), strict=True))
    return Simulated(data, keywords, truth)


def like(study: Resolver, parameters: Parameters, rng: np.random.Generator) -> Resolver:
    """Redraw both tables, with as many resolver assays. A cell resolved in full is so again."""
    planned = np.where(study.resolved >= study.specimens.clip(1), np.inf, study.resolved)
    counts = _draw_counts(parameters, study.subjects, planned, rng)
    return replace(study, source="simulated", warnings=(), **counts)


def resized_truth(truth: dict[str, Any], specimens: int) -> dict[str, Any]:
    """The resolver's assays grow with the specimens."""
    factor = specimens / truth.get("specimens", SPECIMENS)
    resolved = np.ceil(factor * np.asarray(truth.get("resolved", RESOLVED)))
    return truth | {"specimens": specimens, "resolved": resolved.tolist()}


def resized(study: Resolver, specimens: int, rng: np.random.Generator) -> Resolver:
    """The resolver's assays grow with the specimens."""
    resolved = np.ceil(study.resolved * specimens / study.subjects)
    cells = in_proportion(study.specimens, specimens, rng)
    return replace(study, specimens=cells, resolved=resolved)
