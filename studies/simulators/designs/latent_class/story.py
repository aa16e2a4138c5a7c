"""A latent-class study from its settings, as rows of a user's file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit

from ....accuracy import ACCURACY, predictive_values
from ....limits import check_limit
from ....mixture.data import RESULTS
from ....rules.declared import TRUTH, Declared, Protocol
from ....study import MISSING, Array
from ... import probabilities
from ...scenarios import Simulated
from .results import add_covariance, draw_results
from .scenarios import KANG_ACCURACY, KANG_AGES


def _herds(
    risk: Array, herd: Array, sd: float, precision: float | None, rng: np.random.Generator
) -> tuple[Array, Array, dict[str, float]]:
    """Each subject's risk in their own herd, were it infected, and on average; and the truth."""
    if precision is not None:
        mean = np.bincount(herd, risk) / np.bincount(herd)
        in_herd = rng.beta(mean * precision, (1 - mean) * precision)[herd]
        return in_herd, risk, {"cluster_precision": precision, "cluster_icc": 1 / (1 + precision)}
    in_herd = expit(logit(risk) + rng.normal(0, sd, herd.max() + 1)[herd])
    nodes, weights = hermegauss(41)
    average = expit(logit(risk)[:, None] + sd * nodes) @ weights / weights.sum()
    return in_herd, average, {"cluster_sd": sd}


def _vary_by_site(
    right: Array, site: Array, sd: Sequence[float], correlation: float, rng: np.random.Generator
) -> None:
    """Move one test's chances of a `right` result (subject, class). `sd` has sensitivity first."""
    correlations = [[1, correlation], [correlation, 1]]
    standard = rng.multivariate_normal([0, 0], correlations, site.max() + 1, check_valid="raise")
    right[:] = expit(logit(right) + (standard * sd)[site, ::-1])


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
    infected_clusters: float | None = None,
    cluster_precision: float | None = None,
    sites: int = 0,
    site_sd: Mapping[str, Sequence[float]] | None = None,
    site_correlation: float = 0.0,
    pool_size: Sequence[int] | None = None,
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
    infected_clusters
        The share of the herds that has the disease. The prevalence is then among those.
    cluster_precision
        The herds' prevalences are beta, with this precision and `prevalence` as their mean.
    sites, site_sd, site_correlation
        Sites of equal size; for a test, the SDs of its logit sensitivity and specificity between
        them; and the correlation of the two. Several prevalences are then one for each site.
    pool_size
        The subjects are pools, with these sizes in turn.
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
    if sites:
        site = np.arange(subjects) * sites // subjects
        covariates["site"] = site + 1
        population = site % len(by_population)
    elif clusters and cluster_precision is not None:  # A herd's members share their population.
        population = np.arange(subjects) * clusters // subjects % len(by_population)
    risk = by_population[population]
    if age_logit is not None:
        covariates["age"] = rng.uniform(*KANG_AGES, subjects).round(4)
        risk = expit(np.polynomial.polynomial.polyval(covariates["age"], age_logit))
        keywords["prevalence"] = "age + I(age**2)"
    elif len(by_population) > 1 and sites:
        keywords["prevalence"] = "site"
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
        in_herd, risk, spread = _herds(risk, herd, cluster_sd, cluster_precision, rng)
        covariates["herd"] = herd + 1
        keywords["cluster"] = "herd"
        truth |= spread
        if cluster_precision is not None:
            keywords["cluster_distribution"] = "beta"
    sizes = np.resize(pool_size or 1, subjects)
    if clusters and infected_clusters is not None:
        in_herd = (
            in_herd * (rng.random(clusters) < probabilities(infected_clusters, "a share"))[herd]
        )
        keywords["free_clusters"] = True
        truth["infected_clusters"] = infected_clusters
        truth["prevalence_in_infected"] = float(np.average(risk, weights=sizes))
        risk = risk * infected_clusters
    truth["prevalence"] = float(np.average(risk, weights=sizes))
    for state, name in enumerate(("specificity", "sensitivity")):
        values = parameters[name].copy()
        if age_slope:
            values = np.average(right[:, state], axis=0, weights=risk if state else 1 - risk)
        truth |= {f"{name}[{t}]": float(v) for t, v in zip(tests, values, strict=True)}

    accuracy = (np.array([truth[f"{name}[{t}]"] for t in tests]) for name in ACCURACY)
    for name, values in zip(
        ("ppv", "npv"), predictive_values(np.array([truth["prevalence"]]), *accuracy), strict=True
    ):
        truth |= {f"{name}[{t}]": float(v) for t, v in zip(tests, values, strict=True)}

    for test, sd in (site_sd or {}).items() if sites else ():
        _vary_by_site(right[..., tests.index(test)], site, sd, site_correlation, rng)
        keywords |= {"site": "site", "varying": list(site_sd or ())}
        truth |= {f"site_sd[{kind}[{test}]]": v for kind, v in zip(ACCURACY, sd, strict=True)}
        truth[f"site_correlation[{test}]"] = site_correlation
    if pool_size:
        in_herd = 1 - (1 - in_herd) ** sizes
        covariates["size"] = sizes
        keywords["pool_size"] = "size"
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
    results = draw_results(
        right, diseased, None if sigma is None else np.array(sigma, dtype=float)[:, None], rng
    )
    if covariance:
        pairs = tuple(tuple(map(tests.index, pair.split(":"))) for pair in covariance)
        values = np.array(list(covariance.values())).T
        run = np.ones(results.shape, dtype=bool)
        if add_covariance(results, right, diseased, run, pairs, values, rng) < -1e-4:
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
