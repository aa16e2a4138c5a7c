"""The incidence curves with their bootstrap bands, and the naive curve beside them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....studies.designs.screening.study import Screening
from ....studies.proportions import normal_quantile
from ....studies.study import Array, Parameters
from ...engine.solution import Solution
from ...engine.steps import Point
from ...estimator import Outcome
from ...intervals.bootstrap import percentiles
from ...intervals.profile import profile_interval
from ...intervals.wald import normal_limits
from .limits import surface_of
from .model import OPTIMAL, REFIT_TOLERANCE, Model, model_of
from .solution import SPARSE, VANISHED, conclude


def _curves(study: Screening, parameters: Parameters) -> Array:
    """The average curve and then each group's, as (curve, time)."""
    groups = [study.group_curves(parameters)] if study.groups else []
    return np.vstack([study.average_incidence(parameters), *groups])


def resample(model: Model, solution: Solution, count: int, rng: np.random.Generator) -> Array:
    """Resample the subjects. The extras are the curves."""
    study = model.study
    rows = []
    for _ in range(count):
        chosen = rng.integers(study.subjects, size=study.subjects)
        counts = np.bincount(chosen, minlength=study.subjects).astype(float)
        resampled = model._replace(data=model.data._replace(counts=counts))
        found = resampled.maximise(solution.theta, REFIT_TOLERANCE)
        parameters = model.parameters(found.theta)
        row = np.r_[study.estimands(parameters), _curves(study, parameters).ravel()]
        rows.append(row if found.converged else np.nan * row)
    return np.array(rows)


def naive_solution(study: Screening) -> Solution | None:
    """Turnbull's estimate, which takes every negative screen as true, where that differs."""
    if not study.plain or study.sensitivity == 1:
        return None
    model = model_of(replace(study, sensitivity=1.0, specificity=0.5))
    found = model.solve(model.start(np.zeros(2)), OPTIMAL / 100)
    return conclude(model, Point(found.theta, memory=SPARSE), np.random.default_rng(0))


def naive_table(study: Screening, naive: Solution | None, level: float) -> pd.DataFrame | None:
    """Its incidence at the report times."""
    if naive is None:
        return None
    lower, upper = normal_limits(study, naive.estimate, naive.se, normal_quantile(level))
    table = pd.DataFrame({"method": "naive", "name": list(study.quantities)})
    table = table.assign(estimate=naive.estimate, se=naive.se, lower=lower, upper=upper)
    return table[table["name"].isin(study.incidence_names)]


def _with_early_limit(model: Model, outcome: Outcome, group: str | None, upper: Array) -> Array:
    """While no resample has an event, a bootstrap band needs the profile's upper limit."""
    study = model.study
    times = study.curve_times
    without_events = times[(upper < VANISHED) & (times > 0)]
    if not len(without_events):
        return upper
    surface = surface_of(model, outcome.solution)
    z = normal_quantile(outcome.level)

    def limit(time: float) -> float:
        # No cell may end this early. The first one's limit then bounds the curve too.
        function = model.incidence(max(time, model.grid.times[0]), group)
        return profile_interval(surface, function, "probability", z, 0.0, study.subjects).upper

    # A limit holds for all earlier times too, so a few will do.
    chosen = np.union1d(np.intersect1d(without_events, study.report_times), without_events[-1:])
    limits = np.maximum.accumulate([limit(time) for time in chosen])
    at_each_time = limits[np.searchsorted(chosen, times).clip(max=len(chosen) - 1)]
    return np.where(times > 0, np.maximum(upper, at_each_time), upper)


def curve_tables(model: Model, naive: Solution | None, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """The average curve, and any groups' curves."""
    study = model.study
    columns = {"estimate": _curves(study, outcome.solution.parameters)}
    if outcome.resamples is not None:
        refits = outcome.resamples[:, len(study.quantities) :]
        lower, upper = percentiles(refits, outcome.level).reshape(2, *columns["estimate"].shape)
        for n, group in enumerate([None, *study.groups]):
            upper[n] = _with_early_limit(model, outcome, group, upper[n])
        columns |= {"lower": lower, "upper": upper}
    average = pd.DataFrame({"time": study.curve_times} | {n: v[0] for n, v in columns.items()})
    if naive is not None:
        average["naive"] = naive.parameters["incidence"]
    tables = {"incidence": average}
    if study.groups:
        tables["group_incidence"] = study.group_table(**{n: v[1:] for n, v in columns.items()})
    return tables
