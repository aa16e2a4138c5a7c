"""Simulated studies of continuous results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...designs.continuous.steps import Step, as_reported, read_step
from ...designs.continuous.study import Continuous
from ...limits import check_limit
from ...mixture.scales import ABOVE, ABSENT, BELOW, FUNCTIONS
from ...study import MISSING, Array, Parameters
from .. import each_subject, probabilities
from ..mixture.refitted import redraw_results, redraw_states, resized
from ..mixture.results import draw_results
from ..mixture.story import Story
from ..scenarios import Simulated

__all__ = ["EXAMPLE", "SCENARIOS", "like", "resized", "simulate"]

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
    "titres-in-herds": {
        "truth": TITRES
        | {"subjects": 600, "clusters": 30, "cluster_sd": 1.0}
        | {"sensitivity": (0.7,), "specificity": (0.97,)}
    },
    "dilutions": {
        "truth": TITRES
        | {"subjects": 600, "mean": (2.3, 5.2), "steps": "x2", "limits": (5, 1280)}
        | {"sensitivity": (0.7,), "specificity": (0.97,)}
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


def _as_written(measured: Array, status: Array, step: Step) -> pd.Series:
    """One column as a laboratory reports it."""
    column = pd.Series(np.where(status == ABSENT, np.nan, measured))
    for side, comparison in ((BELOW, "<"), (ABOVE, ">")):
        sign = comparison + "=" * bool(step)
        if (status == side).any():
            column = column.astype(object)
            column[status == side] = [f"{sign}{limit:g}" for limit in measured[status == side]]
    return column


def _by_column(settings: list[str], values: list[str]) -> str | dict[str, str]:
    return settings[0] if len(set(settings)) == 1 else dict(zip(values, settings, strict=True))


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 500,
    prevalence: float | Sequence[float] = 0.3,
    mean: ArrayLike = (0, 3),
    sd: ArrayLike = (1, 1.3),
    correlation: Sequence[float] = (0, 0),
    names: Sequence[str] = (),
    transform: str | Sequence[str] = "none",
    limits: ArrayLike = (-np.inf, np.inf),
    steps: str | float | Sequence[str | float] = "none",
    sensitivity: Sequence[float] = (),
    specificity: Sequence[float] = (),
    missing: float = 0.0,
    verified: float = 0.0,
    validation: int = 0,
    sigma: Sequence[float] | None = None,
    covariance: Mapping[str, Sequence[float]] | None = None,
    age_slope: Mapping[str, float] | None = None,
    clusters: int = 0,
    cluster_sd: float = 0.0,
    infected_clusters: float | None = None,
    cluster_precision: float | None = None,
    sites: int = 0,
    site_sd: Mapping[str, Sequence[float]] | None = None,
    site_correlation: float = 0.0,
) -> Simulated:
    """Prevalence is one value, or one for each population.

    Parameters
    ----------
    mean, sd
        In the healthy and in the diseased, on the transformed scale: a number, or one per value.
    correlation
        Between any two values, in the healthy and in the diseased.
    transform, steps
        As their flags spell them, for all the values or for each. A dilution series includes 10.
    limits
        The lower and the upper: each a number, or one per value.
    sensitivity, specificity
        Those of any binary tests.
    verified
        The share of the subjects whose state is known.
    validation
        This many more subjects of each known state, from outside the population.
    sigma, covariance, age_slope, sites, site_sd, site_correlation
        For the binary tests, as in a latent-class scenario.
    clusters, cluster_sd, infected_clusters, cluster_precision
        Herds, as in a latent-class scenario.
    """
    check_limit("rows", subjects)
    means, sds = (np.reshape(np.array(by_class, dtype=float), (2, -1)) for by_class in (mean, sd))
    count = means.shape[1]
    transforms, spelt = (
        np.broadcast_to(np.array(x, str), count).tolist() for x in (transform, steps)
    )
    if not set(transforms) <= set(FUNCTIONS) or means.shape != sds.shape or not (sds > 0).all():
        raise ValueError("it needs a known transform, and an SD above 0 for each mean.")
    values = list(names or (f"v{n + 1}" for n in range(count)))
    grids = [replace(step, origin=10.0 * step.dilution) for step in map(read_step, spelt)]

    story = Story(subjects, rng)
    story.keywords |= {"values": values, "transform": _by_column(transforms, values)}
    if any(grids):
        story.keywords["steps"] = _by_column(spelt, values)
    risk = story.populations(prevalence, sites, clusters if cluster_precision is not None else 0)
    right = story.binary_tests(sensitivity, specificity, age_slope)
    in_herd, risk = story.herds(risk, clusters, cluster_sd, cluster_precision, infected_clusters)
    story.truth["prevalence"] = float(risk.mean())
    story.average_accuracy(right, risk)
    story.vary_by_site(right, sites, site_sd or {}, site_correlation)
    diseased, right = story.add_validation(rng.random(subjects) < in_herd, right, validation)

    matrices = np.where(np.eye(count), 1, np.reshape(correlation, (2, 1, 1)))
    drawn = _draw_values(means, matrices * sds[:, :, None] * sds[:, None, :], 1 * diseased, rng)
    absent = rng.random(drawn.shape) < probabilities(missing, "missing")
    true = np.column_stack([FUNCTIONS[t][1](x) for t, x in zip(transforms, drawn.T, strict=True)])
    ends = np.broadcast_to(np.array(limits, dtype=float).reshape(2, -1), (2, count))
    measured, status = as_reported(true, absent, grids, ends)
    results = draw_results(right, diseased, sigma, rng)
    story.covary(results, right, diseased, covariance)
    if verified:
        story.verify(diseased, rng.random(len(diseased)) < probabilities(verified, "verified"))

    lower = means[1] < means[0]
    if lower.all():
        story.keywords["lower_is_positive"] = True
    elif lower.any():
        story.keywords["lower"] = list(compress(values, lower))
    areas = ndtr(np.abs(means[1] - means[0]) / np.hypot(*sds))
    truth = {f"auc[{name}]": float(area) for name, area in zip(values, areas, strict=True)}
    for (d, v), centre in np.ndenumerate(means):
        if transforms[v] != "box-cox":
            truth[f"mean[{values[v]}|{d}]"] = float(centre)
            truth[f"sd[{values[v]}|{d}]"] = float(sds[d, v])
    written = map(_as_written, measured.T, status.T, grids)
    data = pd.DataFrame(dict(zip(values, written, strict=True)))
    data[story.tests] = results
    return Simulated(data.assign(**story.columns), story.keywords, story.truth | truth)


def like(study: Continuous, parameters: Parameters, rng: np.random.Generator) -> Continuous:
    """Redraw the values, the results and any units' effects, keeping the covariates and gaps."""
    pattern = each_subject(study.counts)
    diseased = redraw_states(study, parameters, pattern, rng)
    drawn = _draw_values(parameters["mean"], study.covariance(parameters), 1 * diseased, rng)
    measured, status = study.as_reported(drawn, study.status[pattern] == ABSENT, parameters)

    results = redraw_results(study, parameters, pattern, diseased, rng)
    results[study.results[pattern] == MISSING] = MISSING
    truth = np.where(study.truth[pattern] == MISSING, MISSING, diseased).astype(np.int8)
    columns = {"measured": measured, "status": status, "results": results, "truth": truth}
    simulated = study.regrouped(pattern, np.ones(len(pattern)), **columns)[0]
    return replace(simulated, source="simulated", warnings=(), suspects=())
