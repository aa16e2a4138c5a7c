"""Simulated studies of continuous results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from ...designs.continuous.data import censored
from ...designs.continuous.study import Continuous
from ...limits import check_limit
from ...mixture.scales import ABOVE, ABSENT, BELOW, EXACT, FUNCTIONS
from ...study import MISSING, Array, Parameters
from .. import in_proportion, probabilities
from ..scenarios import Simulated

# The AUC is 0.95. A sixth of the healthy lie below the lower limit, and a twelfth of the diseased
# above the upper.
TITRES = {
    "subjects": 300,
    "names": ("titre",),
    "mean": (2.5, 4.607),
    "sd": (0.8, 1.0),
    "transform": "log",
    "limits": (5.6, 400),
}
SCENARIOS: dict[str, dict[str, Any]] = {
    "censored-titres": {"truth": TITRES},
    "titres-and-test": {
        "truth": TITRES
        | {"subjects": 600, "prevalence": (0.2, 0.5), "sensitivity": (0.7,), "specificity": (0.97,)}
    },
    "two-assays": {
        "truth": {"mean": ((0, 0), (3, 2)), "sd": ((1, 1), (1.3, 1.2)), "correlation": (0.3, 0.6)}
    },
}
EXAMPLE = "titres-and-test"


def _draw_values(mean: Array, covariance: Array, state: Array, rng: np.random.Generator) -> Array:
    """Normal values (subject, value), from each class's mean and covariance matrix."""
    noise = rng.normal(size=(len(state), mean.shape[1]))
    roots = np.linalg.cholesky(covariance)
    return np.asarray(mean[state] + np.einsum("svw,sw->sv", roots[state], noise))


def _draw_results(
    sensitivity: Array, specificity: Array, state: Array, rng: np.random.Generator
) -> Array:
    rate = np.stack([1 - specificity, sensitivity])[state]
    return np.asarray(rng.random(rate.shape) < rate, dtype=np.int8)


def _as_written(measured: Array, status: Array) -> pd.Series:
    """One column as a laboratory reports it."""
    column = pd.Series(np.where(status == ABSENT, np.nan, measured))
    for side, sign in ((BELOW, "<"), (ABOVE, ">")):
        if (status == side).any():
            column = column.astype(object)
            column[status == side] = [f"{sign}{limit:g}" for limit in measured[status == side]]
    return column


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 500,
    prevalence: float | Sequence[float] = 0.3,
    mean: ArrayLike = (0, 3),
    sd: ArrayLike = (1, 1.3),
    correlation: Sequence[float] = (0, 0),
    names: Sequence[str] = (),
    transform: str = "none",
    limits: Sequence[float] = (-np.inf, np.inf),
    sensitivity: Sequence[float] = (),
    specificity: Sequence[float] = (),
    missing: float = 0.0,
    verified: float = 0.0,
    validation: int = 0,
) -> Simulated:
    """Prevalence is one value, or one for each population.

    Parameters
    ----------
    mean, sd
        In the healthy and in the diseased, on the transformed scale: a number, or one per value.
    correlation
        Between any two values, in the healthy and in the diseased.
    sensitivity, specificity
        Those of any binary tests.
    verified
        The share of the subjects whose state is known.
    validation
        This many more subjects of each known state, from outside the population.
    """
    check_limit("rows", subjects)
    means, sds = (np.reshape(np.array(by_class, dtype=float), (2, -1)) for by_class in (mean, sd))
    if transform not in FUNCTIONS or means.shape != sds.shape or not (sds > 0).all():
        raise ValueError("it needs a known transform, and an SD above 0 for each mean.")
    if len(sensitivity) != len(specificity):
        raise ValueError("sensitivity and specificity need one value for each test.")
    count = means.shape[1]
    values = list(names or (f"v{n + 1}" for n in range(count)))
    tests = [f"t{k + 1}" for k in range(len(sensitivity))]
    accuracy = probabilities(sensitivity, "sensitivity"), probabilities(specificity, "specificity")

    by_population = np.atleast_1d(probabilities(prevalence, "prevalence"))
    population = np.arange(subjects + 2 * validation) % len(by_population)
    risk = by_population[population[:subjects]]
    state = np.r_[rng.random(subjects) < risk, np.arange(2 * validation) % 2].astype(int)
    matrices = np.where(np.eye(count), 1, np.reshape(correlation, (2, 1, 1)))
    drawn = _draw_values(means, matrices * sds[:, :, None] * sds[:, None, :], state, rng)
    status = np.where(rng.random(drawn.shape) < probabilities(missing, "missing"), ABSENT, EXACT)
    ends = np.array(limits, dtype=float).reshape(2, 1)
    measured, status = censored(FUNCTIONS[transform][1](drawn), status, ends)

    written = map(_as_written, measured.T, status.T)
    data = pd.DataFrame(dict(zip(values, written, strict=True)))
    data[tests] = _draw_results(*accuracy, state, rng)
    keywords: dict[str, Any] = {"values": values, "transform": transform}
    if tests:
        keywords["tests"] = tests
    if means[1].sum() < means[0].sum():
        keywords["lower_is_positive"] = True
    if len(by_population) > 1:
        data["population"] = np.char.add("p", (population + 1).astype(str))
        keywords["prevalence"] = "population"
    panel = np.arange(len(state)) >= subjects
    if verified or validation:
        known = panel | (rng.random(len(state)) < probabilities(verified, "verified"))
        data["state"] = np.where(known, state, np.nan)
        keywords["truth"] = "state"
    if validation:
        data["panel"] = 1 * panel
        keywords["validation"] = "panel"

    sign = -1 if "lower_is_positive" in keywords else 1
    areas = ndtr(sign * (means[1] - means[0]) / np.hypot(*sds))
    truth = {"prevalence": float(risk.mean())}
    truth |= {f"auc[{name}]": float(area) for name, area in zip(values, areas, strict=True)}
    for family, by_class in (("mean", means), ("sd", sds)) if transform != "box-cox" else ():
        truth |= {f"{family}[{values[v]}|{d}]": float(x) for (d, v), x in np.ndenumerate(by_class)}
    for family, by_test in zip(("sensitivity", "specificity"), accuracy, strict=True):
        truth |= {f"{family}[{t}]": float(x) for t, x in zip(tests, by_test, strict=True)}
    return Simulated(data, keywords, truth)


def like(study: Continuous, parameters: Parameters, rng: np.random.Generator) -> Continuous:
    """Redraw the values and the results. Each subject keeps its covariates and its gaps."""
    pattern = np.repeat(np.arange(len(study.counts)), study.counts.astype(int))
    risk = np.where(study.outside, study.truth, expit(study.basis @ parameters["coefficients"]))
    state = (rng.random(len(pattern)) < risk[pattern]).astype(int)
    drawn = _draw_values(parameters["mean"], study.covariance(parameters), state, rng)
    plain = [study.scale.to_plain(column, parameters, v) for v, column in enumerate(drawn.T)]
    status = np.where(study.status[pattern] == ABSENT, ABSENT, EXACT)
    measured, status = censored(study.scale.from_plain(np.array(plain).T), status, study.limits)

    results = _draw_results(parameters["sensitivity"], parameters["specificity"], state, rng)
    results[study.results[pattern] == MISSING] = MISSING
    truth = np.where(study.truth[pattern] == MISSING, MISSING, state).astype(np.int8)
    columns = {"measured": measured, "status": status, "results": results, "truth": truth}
    simulated = study.regrouped(pattern, np.ones(len(pattern)), **columns)[0]
    return replace(simulated, source="simulated", warnings=())


def resized(study: Continuous, subjects: int, rng: np.random.Generator) -> Continuous:
    """Any validation panel stays as it is."""
    counts = in_proportion(study.counts * ~study.outside, subjects, rng)
    return replace(study, counts=counts + study.counts * study.outside)
