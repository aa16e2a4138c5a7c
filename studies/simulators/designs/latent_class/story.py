"""A latent-class study, from its settings or from a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from ....accuracy import ACCURACY, predictive_values
from ....designs.latent_class.study import LatentClass
from ....limits import check_limit
from ....mixture.data import RESULTS
from ....rules.declared import TRUTH, Declared, Protocol
from ....study import MISSING, Array, Parameters
from ... import each_subject, probabilities
from ...mixture.refitted import redraw_results, redraw_states
from ...mixture.results import draw_results
from ...mixture.story import Story
from ...scenarios import Simulated
from .scenarios import KANG_ACCURACY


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
    story = Story(subjects, rng)
    whole_herds = clusters if cluster_precision is not None else 0
    risk = story.populations(prevalence if age_logit is None else 0, sites, whole_herds)
    if age_logit is not None:
        risk = expit(np.polynomial.polynomial.polyval(story.ages(), age_logit))
        story.keywords["prevalence"] = "age + I(age**2)"
    right = story.binary_tests(sensitivity, specificity, age_slope)
    sizes = np.resize(pool_size or 1, subjects)
    in_herd, risk = story.herds(
        risk, clusters, cluster_sd, cluster_precision, infected_clusters, sizes
    )
    story.truth["prevalence"] = float(np.average(risk, weights=sizes))
    story.average_accuracy(right, risk)
    story.truth |= _predictive_values(story.truth, story.tests)
    story.vary_by_site(right, sites, site_sd or {}, site_correlation)
    if pool_size:
        in_herd = 1 - (1 - in_herd) ** sizes
        story.columns["size"] = sizes
        story.keywords["pool_size"] = "size"
    diseased, right = story.add_validation(rng.random(subjects) < in_herd, right, validation)

    protocol = Protocol(rules, story.tests, RESULTS, TRUTH)
    right = right[..., protocol.test_of]
    results = draw_results(right, diseased, sigma, rng)
    story.covary(results, right, diseased, covariance)
    if missing:
        results[rng.random(results.shape) < probabilities(missing, "missing")] = MISSING
    recorded = protocol.recorded(results, diseased, rng)
    results = recorded[:, :-1].astype(np.int8)
    if protocol.verifies:
        story.verify(diseased, recorded[:, -1] != MISSING)

    if protocol.repeats:
        long = {"subject": "id", "test": "test", "result": "result", "duplicates": "keep"}
        rows = _as_rows(results, protocol, story.columns)
        return Simulated(rows, story.keywords | long, story.truth)
    data = pd.DataFrame(results, columns=story.tests)
    if missing or rules:
        data = data.astype("Int8").mask(results == MISSING)
    return Simulated(data.assign(**story.columns), story.keywords, story.truth)


def _predictive_values(truth: dict[str, float], tests: list[str]) -> dict[str, float]:
    accuracy = (np.array([truth[f"{kind}[{test}]"] for test in tests]) for kind in ACCURACY)
    values = predictive_values(np.array([truth["prevalence"]]), *accuracy)
    names = [f"{kind}[{test}]" for kind in ("ppv", "npv") for test in tests]
    return dict(zip(names, np.ravel(values).tolist(), strict=True))


def like(study: LatentClass, parameters: Parameters, rng: np.random.Generator) -> LatentClass:
    """Redraw the results and any units' effects, keeping the covariates and the testing rule."""
    pattern = each_subject(study.counts)
    diseased = redraw_states(study, parameters, pattern, rng)
    results = redraw_results(study, parameters, pattern, diseased, rng)
    recorded = study.as_recorded(np.c_[results, diseased], pattern, rng).astype(np.int8)
    columns = {"results": recorded[:, :-1], "truth": recorded[:, -1]}
    drawn = study.regrouped(pattern, np.ones(len(pattern)), **columns)[0]
    return replace(drawn, source="simulated", warnings=())
