"""Simulated latent-class studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from ...designs.latent_class.study import LatentClass
from ...limits import check_limit
from ...study import MISSING, Array, Parameters, collapse
from .. import probabilities
from ..scenarios import Simulated

KANG_AGE_LOGIT = (-1.5093, 0.7245, -0.1271)
KANG_AGES = (2.0, 7.1)
KANG_ACCURACY = {
    1: ((0.85, 0.68, 0.91), (0.90, 0.93, 0.85)),
    2: ((0.95, 0.95, 0.95), (0.95, 0.95, 0.95)),
    3: ((0.85, 0.90, 0.75), (0.80, 0.75, 0.90)),
    4: ((0.95, 0.90, 0.85), (0.75, 0.80, 0.85)),
    5: ((0.95, 0.85, 0.75), (0.95, 0.85, 0.75)),
}
SCENARIOS: dict[str, dict[str, Any]] = {
    f"kang-{number}-n{size}": {
        "truth": {
            "subjects": size,
            "sensitivity": sensitivity,
            "specificity": specificity,
            "age_logit": KANG_AGE_LOGIT,
        }
    }
    for number, (sensitivity, specificity) in KANG_ACCURACY.items()
    for size in (122, 500, 1000)
}
SCENARIOS["hui-walter"] = {
    "truth": {"sensitivity": (0.9, 0.8), "specificity": (0.95, 0.9), "prevalence": (0.1, 0.6)}
}
SCENARIOS["dependent-tests"] = {
    "truth": {
        "subjects": 3000,
        "sensitivity": (0.9, 0.8, 0.7, 0.85, 0.75),
        "specificity": (0.95, 0.9, 0.97, 0.85, 0.92),
        "sigma": (0.7, 1.0),
    },
    "model": {"dependence": "random-effect"},
}
EXAMPLE = "kang-1-n500"


def _draw_results(parameters: Parameters, diseased: Array, rng: np.random.Generator) -> Array:
    """Results with shape (subject, test), given each subject's state."""
    state = diseased.astype(int)
    rate = np.stack([1 - parameters["specificity"], parameters["sensitivity"]])[state]
    if "sigma" in parameters:
        sigma = parameters["sigma"][state, None]
        rate = ndtr(ndtri(rate) * np.sqrt(1 + sigma**2) + sigma * rng.normal(size=sigma.shape))
    return np.asarray(rng.random(rate.shape) < rate, dtype=np.int8)


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 1000,
    sensitivity: Sequence[float] = KANG_ACCURACY[1][0],
    specificity: Sequence[float] = KANG_ACCURACY[1][1],
    prevalence: float | Sequence[float] = 0.3,
    age_logit: Sequence[float] | None = None,
    sigma: Sequence[float] | None = None,
    missing: float = 0.0,
) -> Simulated:
    """Prevalence is one value, one per population, or a quadratic logit in age (in decades)."""
    check_limit("rows", subjects)
    if len(sensitivity) != len(specificity):
        raise ValueError("sensitivity and specificity need one value for each test.")
    parameters = {
        "sensitivity": probabilities(sensitivity, "sensitivity"),
        "specificity": probabilities(specificity, "specificity"),
    }
    if sigma is not None:
        parameters["sigma"] = np.asarray(sigma, dtype=float)
    tests = [f"t{k + 1}" for k in range(len(sensitivity))]
    keywords: dict[str, Any] = {"tests": tests}
    covariates: dict[str, Array] = {}
    by_population = np.atleast_1d(probabilities(prevalence, "prevalence"))
    population = np.arange(subjects) % len(by_population)
    risk = by_population[population]
    if age_logit is not None:
        covariates["age"] = rng.uniform(*KANG_AGES, subjects).round(4)
        risk = expit(np.polynomial.polynomial.polyval(covariates["age"], age_logit))
        keywords["prevalence"] = "age + I(age**2)"
    elif len(by_population) > 1:
        covariates["population"] = np.char.add("p", (population + 1).astype(str))
        keywords["prevalence"] = "population"

    data = pd.DataFrame(_draw_results(parameters, rng.random(subjects) < risk, rng), columns=tests)
    if missing:
        data = data.astype("Int8").mask(rng.random(data.shape) < probabilities(missing, "missing"))
    truth = {"prevalence": float(risk.mean())}
    for name in ("sensitivity", "specificity"):
        truth |= {f"{name}[{t}]": float(v) for t, v in zip(tests, parameters[name], strict=True)}
    return Simulated(data.assign(**covariates), keywords, truth)


def like(study: LatentClass, parameters: Parameters, rng: np.random.Generator) -> LatentClass:
    """Redraw the results, keeping the covariates and which values were observed."""
    pattern = np.repeat(np.arange(len(study.counts)), study.counts.astype(int))
    risk = expit(study.basis @ parameters["coefficients"])[pattern]
    diseased = rng.random(len(pattern)) < risk
    results = _draw_results(parameters, diseased, rng)
    results[study.results[pattern] == MISSING] = MISSING
    truth = np.where(study.truth[pattern] == MISSING, MISSING, diseased).astype(np.int8)
    keys = np.c_[results, truth, study.basis[pattern, 1:].round(12)]
    first, _, counts = collapse(keys, np.ones(len(pattern)))
    return replace(
        study,
        results=results[first],
        truth=truth[first],
        basis=study.basis[pattern[first]],
        counts=counts,
        rows=pd.DataFrame({"pattern": np.arange(len(first))}),
        source="simulated",
        warnings=(),
    )
