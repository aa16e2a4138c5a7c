"""Simulated ordinal ratings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...limits import check_limit
from ...rules.declared import Declared, Protocol
from ..scenarios import Simulated
from .crossed import like, matching_parameters, resized, under_rules, wide_ratings

__all__ = ["EXAMPLE", "SCENARIOS", "like", "resized", "simulate"]

# Table 2 of Xie et al., a row per class.
XIE_TRUTH = {
    "subjects": 100,
    "raters": 10,
    "prevalence": (0.3, 0.25, 0.2, 0.15, 0.1),
    "matrix": (
        (0.70, 0.20, 0.05, 0.04, 0.01),
        (0.20, 0.55, 0.20, 0.03, 0.02),
        (0.25, 0.46, 0.25, 0.03, 0.01),
        (0.05, 0.28, 0.35, 0.21, 0.11),
        (0.15, 0.10, 0.15, 0.35, 0.25),
    ),
}
# The paper gives no scales or mixture means: these take the defaults below, and separation 0.9.
SCENARIOS: dict[str, dict[str, Any]] = {
    f"xie-lambda{100 * weight:.0f}-{working}": {
        "truth": XIE_TRUTH | {"mixture": (weight, 0.9) if weight else None},
        "model": {"subject_effect": working, "rater_effect": working},
        "selection": working == "normal",
    }
    for weight in (0, 0.25, 0.5)
    for working in ("normal", "mixture")
}
SCENARIOS["xie-separated"] = {}
EXAMPLE = "xie-separated"


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 200,
    raters: int = 10,
    prevalence: Sequence[float] = (0.4, 0.35, 0.25),
    matrix: Sequence[Sequence[float]] = ((0.85, 0.12, 0.03), (0.1, 0.8, 0.1), (0.03, 0.12, 0.85)),
    sigma: float | Sequence[float] = 0.5,
    tau: float | Sequence[float] = 0.3,
    mixture: Sequence[float] | None = None,
    rules: Declared = (),
) -> Simulated:
    """`matrix` has a row per class; `mixture` is (weight, separation) for both effects."""
    check_limit("rows", subjects * raters)
    parameters = matching_parameters(prevalence, matrix, sigma, tau, mixture)
    data, _, _ = wide_ratings(parameters, subjects, raters, rng)
    grades = list(map(str, range(len(matrix[0]))))
    data = under_rules(data, Protocol(rules, list(data.columns), grades), rng)[0]
    # The truth is labelled as the estimates are, in order of mean rating.
    order = np.argsort(np.array(matrix) @ np.arange(len(matrix[0])), kind="stable")
    table = np.array(matrix)[order]
    truth = {f"p_rating[{k}|{d}]": float(p) for (d, k), p in np.ndenumerate(table)}
    for name in ("prevalence", "sigma", "tau"):
        truth |= {f"{name}[{d}]": float(value) for d, value in enumerate(parameters[name][order])}
    if len(matrix) == len(matrix[0]):
        truth["p_correct"] = float(np.diag(table) @ parameters["prevalence"][order])
    keywords = {"raters": list(data.columns), "classes": len(prevalence)}
    return Simulated(data, keywords, truth)
