"""Simulated latent-class studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit, ndtr, ndtri

from ...accuracy import predictive_values
from ...designs.latent_class.covarying import redraw_linked
from ...designs.latent_class.data import ACCURACY, RESULTS
from ...designs.latent_class.dependence import Sets, joint_tables
from ...designs.latent_class.study import LatentClass
from ...limits import check_limit
from ...rules.declared import TRUTH, Declared, Protocol
from ...study import MISSING, Array, Parameters
from .. import in_proportion, probabilities, recounted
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
FOUR_TESTS = {"sensitivity": (0.85, 0.8, 0.9, 0.75), "specificity": (0.9, 0.9, 0.95, 0.92)}
SCENARIOS["covarying-tests"] = {"truth": FOUR_TESTS | {"covariance": {"t1:t2": (0.03, 0.06)}}}
SCENARIOS["accuracy-by-age"] = {
    "truth": FOUR_TESTS | {"subjects": 600, "age_slope": {"sensitivity[t1]": 0.5}}
}
SCENARIOS["herds"] = {"truth": {"clusters": 40, "cluster_sd": 1.0}}
EXAMPLE = "kang-1-n500"


def _draw_results(
    right: Array, diseased: Array, sigma: Array | None, rng: np.random.Generator
) -> Array:
    """Independent results, from each subject's chance of a right one (subject, class, column)."""
    state = diseased.astype(int)
    rate = np.where(diseased[:, None], right[:, 1], 1 - right[:, 0])
    if sigma is not None:
        rate = ndtr(
            ndtri(rate) * np.sqrt(1 + sigma[state] ** 2)
            + sigma[state] * rng.normal(size=(len(state), 1))
        )
    return np.asarray(rng.random(rate.shape) < rate, dtype=np.int8)


def _add_covariance(
    results: Array,
    right: Array,
    diseased: Array,
    run: Array,
    pairs: Sets,
    covariance: Array,
    rng: np.random.Generator,
) -> float:
    """Redraw each group of linked columns, and return the least chance of a cell.

    `run` is (subject, column), and `covariance` is (class, pair).
    """
    least = 1.0
    for tables, state in product(joint_tables(pairs, run), (0, 1)):
        rows = np.flatnonzero(diseased == state)
        correct = results[rows] == state
        arguments = (tables, pairs, right[0, state], covariance[state], rng)
        least = min(least, redraw_linked(correct, run[rows], *arguments))
        results[rows] = correct == state
    return least


def _as_rows(results: Array, protocol: Protocol, covariates: dict[str, Array]) -> pd.DataFrame:
    """A row for each result, which is how repeats are written down."""
    subject, column = np.nonzero(results != MISSING)
    names = np.array(protocol.tests)[protocol.test_of]
    data = {"id": subject + 1, "test": names[column], "result": results[subject, column]}
    return pd.DataFrame(data | {name: values[subject] for name, values in covariates.items()})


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
    covariance: Mapping[str, Sequence[float]] | None = None,
    age_slope: Mapping[str, float] | None = None,
    clusters: int = 0,
    cluster_sd: float = 0.0,
    validation: int = 0,
    rules: Declared = (),
) -> Simulated:
    """Prevalence is one value, one per population, or a quadratic logit in age (in decades).

    Parameters
    ----------
    covariance
        For a pair such as "t1:t2", its covariance in the healthy and in the diseased.
    age_slope
        For an accuracy such as "sensitivity[t1]", its logit's slope about the middle age.
    clusters, cluster_sd
        Herds of equal size. The prevalence is then that of the middle herd.
    validation
        This many more subjects of each known state, from outside the population.
    rules
        Which tests are run, repeated or verified because of other results.
    """
    check_limit("rows", subjects)
    if len(sensitivity) != len(specificity):
        raise ValueError("sensitivity and specificity need one value for each test.")
    parameters = {
        "sensitivity": probabilities(sensitivity, "sensitivity"),
        "specificity": probabilities(specificity, "specificity"),
    }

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

    right = np.tile([parameters["specificity"], parameters["sensitivity"]], (subjects, 1, 1))
    truth: dict[str, float] = {}
    if age_slope:
        age = covariates.setdefault("age", rng.uniform(*KANG_AGES, subjects).round(4))
        keywords["accuracy"] = [f"{name} ~ age" for name in age_slope]
    for name, slope in (age_slope or {}).items():
        kind, _, test = name.rstrip("]").partition("[")
        of_test = right[:, ("specificity", "sensitivity").index(kind), tests.index(test)]
        of_test[:] = expit(logit(of_test) + slope * (age - np.mean(KANG_AGES)))
        truth[f"coefficient[age|{name}]"] = slope
    in_herd = risk
    if clusters:
        herd = np.arange(subjects) * clusters // subjects
        in_herd = expit(logit(risk) + rng.normal(0, cluster_sd, clusters)[herd])
        nodes, weights = hermegauss(41)
        risk = expit(logit(risk)[:, None] + cluster_sd * nodes) @ weights / weights.sum()
        covariates["herd"] = herd + 1
        keywords["cluster"] = "herd"
        truth["cluster_sd"] = cluster_sd
    truth["prevalence"] = float(risk.mean())
    for state, name in enumerate(("specificity", "sensitivity")):
        values = parameters[name].copy()
        if age_slope:
            values = np.average(right[:, state], axis=0, weights=risk if state else 1 - risk)
        truth |= {f"{name}[{t}]": float(v) for t, v in zip(tests, values, strict=True)}

    accuracy = (np.array([truth[f"{name}[{t}]"] for t in tests]) for name in ACCURACY)
    for name, values in zip(
        ("ppv", "npv"), predictive_values(risk.mean(keepdims=True), *accuracy), strict=True
    ):
        truth |= {f"{name}[{t}]": float(v) for t, v in zip(tests, values, strict=True)}

    diseased = rng.random(subjects) < in_herd
    extra = np.arange(2 * validation)
    if validation:
        diseased = np.r_[diseased, extra % 2 == 1]
        right = np.r_[right, right[extra % subjects]]
        covariates = {
            name: np.r_[values, values[extra % subjects]] for name, values in covariates.items()
        }
        panel = np.arange(len(diseased)) >= subjects
        covariates |= {"panel": 1 * panel, "state": np.where(panel, diseased, np.nan)}
        keywords |= {"validation": "panel", "truth": "state"}
    protocol = Protocol(rules, tests, RESULTS, TRUTH)
    right = right[..., protocol.test_of]
    results = _draw_results(
        right, diseased, None if sigma is None else np.array(sigma, dtype=float)[:, None], rng
    )
    if covariance:
        pairs = tuple(tuple(map(tests.index, pair.split(":"))) for pair in covariance)
        values = np.array(list(covariance.values())).T
        run = np.ones(results.shape, dtype=bool)
        if _add_covariance(results, right, diseased, run, pairs, values, rng) < -1e-4:
            raise ValueError("covariance gives a pattern a negative chance.")
        keywords |= {"dependence": "covariance", "dependent": list(covariance)}
        truth |= {
            f"covariance[{pair}|{d}]": by_class[d]
            for pair, by_class in covariance.items()
            for d in (0, 1)
        }
    if missing:
        results[rng.random(results.shape) < probabilities(missing, "missing")] = MISSING
    recorded = protocol.recorded(results, diseased, rng)
    results = recorded[:, :-1].astype(np.int8)
    if protocol.verifies:
        known = (recorded[:, -1] != MISSING) | (np.arange(len(diseased)) >= subjects)
        covariates["state"] = np.where(known, diseased, np.nan)
        keywords["truth"] = "state"
    if protocol.repeats:
        keywords |= {"subject": "id", "test": "test", "result": "result", "duplicates": "keep"}
        return Simulated(_as_rows(results, protocol, covariates), keywords, truth)
    data = pd.DataFrame(results, columns=tests)
    if missing or rules:
        data = data.astype("Int8").mask(results == MISSING)
    return Simulated(data.assign(**covariates), keywords, truth)


def like(study: LatentClass, parameters: Parameters, rng: np.random.Generator) -> LatentClass:
    """Redraw the results and any cluster effects, keeping the covariates and the testing rule."""
    pattern = np.repeat(np.arange(len(study.counts)), study.counts.astype(int))
    log_odds = study.basis @ parameters["coefficients"]
    if study.cluster is not None:
        log_odds += rng.normal(0, parameters["cluster_sd"], len(study.clusters))[study.cluster]
    diseased = (
        rng.random(len(pattern)) < np.where(study.outside, study.truth, expit(log_odds))[pattern]
    )
    right = np.tile([parameters["specificity"], parameters["sensitivity"]], (len(pattern), 1, 1))
    for regression, coefficients in zip(
        study.regressions, study.accuracy_coefficients(parameters), strict=True
    ):
        right[:, regression.state, regression.test] = expit(regression.basis @ coefficients)[
            pattern
        ]
    right = right[..., study.test_of]
    sigma = (study.loading @ parameters["sigma"])[:, study.test_of] if study.random_effect else None
    results = _draw_results(right, diseased, sigma, rng)
    if study.pairs:
        covariance = np.zeros((2, len(study.pairs)))
        covariance[list(study.covarying)] = parameters["covariance"]
        columns = tuple(tuple(study.test_of.searchsorted(pair).tolist()) for pair in study.pairs)
        run = study.results[pattern] != MISSING
        _add_covariance(results, right, diseased, run, columns, covariance, rng)
    recorded = study.as_recorded(np.c_[results, diseased], pattern, rng).astype(np.int8)
    results = recorded[:, :-1]
    truth = recorded[:, -1]
    drawn = study.regrouped(pattern, np.ones(len(pattern)), results=results, truth=truth)[0]
    return replace(drawn, source="simulated", warnings=())


def resized(study: LatentClass, subjects: int, rng: np.random.Generator) -> LatentClass:
    """Any validation panel stays as it is."""
    counts = in_proportion(study.counts * ~study.outside, subjects, rng)
    return recounted(study, counts + study.counts * study.outside)
