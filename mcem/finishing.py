"""From a maximum to a fit, with its intervals, its warnings and its tables."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..studies.errors import Notice, listing
from ..studies.mixture.base import Mixture
from ..studies.progress import meanwhile
from ..studies.results.fit import (
    DeferredTables,
    Fit,
    estimates_table,
    library_versions,
    wide_intervals,
)
from ..studies.results.provisional import Provisional
from ..studies.study import Array, Study
from ..studies.usual_analysis import usual_tables
from .engine.driver import Run
from .engine.parallel import Pool, one_blas_thread, stream
from .engine.search import (
    convergence_warning,
    other_maxima_warning,
    starts_table,
    times_found,
    trace_table,
)
from .engine.solution import Solution
from .estimator import Estimator, Outcome
from .intervals.bootstrap import bootstrap, few_resamples
from .intervals.sharing import Finder, Helpers
from .intervals.table import BOOTSTRAP_PERCENTILE, BOOTSTRAPS, PROFILE, Limits, with_intervals
from .maximum import MOST_ITERATIONS, Maximum, after_profiles, choose_e_step, make_estimator
from .published import Published

DEFAULT, PUBLISHED = ALGORITHMS = ("default", "published")
TRACED_QUANTITIES = 12


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `fit`. None leaves the choice to the design."""

    seed: int
    level: float
    accelerate: bool
    interval: str | None = None
    starts: int | None = None
    e_step: str | None = None
    iterations: int | None = None
    resamples: int | None = None
    algorithm: str | None = None
    mc_size: int | None = None
    start: dict[str, float] | None = None
    began: float = field(default_factory=time.monotonic)

    def given(self) -> dict[str, object]:
        """What the user chose, for the command that repeats the fit."""
        names = ("interval", "starts", "e_step", "iterations", "resamples", "algorithm", "mc_size")
        return {name: getattr(self, name) for name in names}


def may_search_further(given: Mapping[str, object]) -> bool:
    """A search whose starts, iterations or algorithm the user has `given` is left as it is."""
    return all(given.get(name) is None for name in ("starts", "iterations", "algorithm"))


def _refits(
    estimator: Estimator, solution: Solution, kind: str, request: Request, pool: Pool
) -> tuple[Array | None, list[Notice]]:
    """The bootstrap, if the interval or the design's curves need one."""
    for_bands = kind != "none" and estimator.bootstraps_bands(request.resamples)
    if kind not in BOOTSTRAPS and not for_bands:
        return None, []
    total = request.resamples or estimator.default_resamples
    refits, notices = bootstrap(estimator.resampler(solution), total, request.seed, pool)
    if kind == BOOTSTRAP_PERCENTILE:
        notices += few_resamples(refits, request.level)
    return refits, notices


class _Points(NamedTuple):
    """The estimates without their intervals. Their table is made only if the wait is long."""

    limits: Limits
    converged: bool

    def __str__(self) -> str:
        study = self.limits.study
        table = estimates_table(study, estimate=self.limits.solution.estimate)
        return str(Provisional(study, table, self.converged, "point estimates", "their intervals"))


def _interval_finder(study: Study, e_step: str, solution: Solution, level: float) -> Finder:
    return make_estimator(study, e_step).limits(solution, level).find


def _undefined_warning(study: Study, solution: Solution, notices: list[Notice]) -> list[Notice]:
    undefined = list(compress(study.quantities, np.isnan(solution.estimate)))
    if not undefined or any(notice.code in ("unresolved-cell", "undefined") for notice in notices):
        return []
    message = (
        f"There is no estimate of {listing(undefined)}. At the fitted values, each is conditional "
        "on an event of probability 0, or divides by a variance of 0."
    )
    return [Notice("undefined", message)]


def _tables(estimator: Estimator, runs: list[Run], outcome: Outcome) -> dict[str, pd.DataFrame]:
    with one_blas_thread():
        tables = estimator.tables(outcome)
    if (biased := estimator.comparators(outcome.level)) is not None:
        tables["biased"] = biased
    tables |= usual_tables(estimator.study, outcome.estimates, outcome.level)
    if outcome.resamples is not None:
        names = list(estimator.study.quantities)
        tables["resamples"] = pd.DataFrame(outcome.resamples[:, : len(names)], columns=names)
    traced = estimator.study.headline[:TRACED_QUANTITIES]
    tables["starts"] = starts_table(runs)
    tables["trace"] = trace_table(estimator.search, runs, traced)
    return tables


def finished_fit(
    maximum: Maximum, request: Request, pool: Pool, shown: list[Run] | None = None
) -> Fit:
    """A maximum with its intervals, its warnings, and a record of what was done.

    `shown` replaces the search's runs in the tables `starts` and `trace`.
    """
    estimator = maximum.estimator
    study = estimator.study
    search = estimator.search
    best = maximum.runs[0]
    kind = request.interval or estimator.intervals[0]
    solution = estimator.restated(maximum.solution, kind)

    e_step = choose_e_step(study, None if request.algorithm else request.e_step)
    helpers = Helpers(pool, partial(_interval_finder, study, e_step, solution, request.level))
    limits = estimator.limits(solution, request.level)
    with meanwhile(_Points(limits, maximum.converged), request.began):
        refits, refit_warnings = _refits(estimator, solution, kind, request, pool)
        estimates = with_intervals(limits, kind, refits=refits, helpers=helpers)
    if may_search_further(request.given()):
        higher = after_profiles(maximum, limits, stream(request.seed, len(maximum.runs), 0))
        if higher is not maximum:
            return finished_fit(higher, request, pool)
    if np.any(solution.ambiguity):
        estimates["ambiguity"] = solution.ambiguity
    cautions = study.cautions(estimates)
    estimates, unsupported = estimator.supported(solution, estimates)
    outcome = Outcome(
        solution=solution, estimates=estimates, level=request.level, interval=kind, resamples=refits
    )

    notices = [
        *study.warnings,
        *convergence_warning(best),
        *other_maxima_warning(search, maximum.runs),
        *solution.warnings,
        *refit_warnings,
        *unsupported,
        *cautions,
        *wide_intervals(study, estimates),
    ]
    notices += _undefined_warning(study, solution, notices)

    profiled = kind != "none" and PROFILE in set(estimates["interval"])
    refitted = refits is not None or profiled
    wald_takes_t = kind == "louis" and np.isfinite(solution.degrees_of_freedom).all()
    degrees = limits.degrees if profiled or wald_takes_t else np.inf
    planned_starts = request.starts or search.default_starts
    accelerations = (step.acceleration for step in best.steps if step.acceleration)
    settings = {
        "seed": request.seed,
        "interval": kind,
        "intervals_used": dict(Counter(estimates["interval"][~solution.fixed]).most_common()),
        "profile_degrees": float(degrees) if np.isfinite(degrees) else None,
        "level": request.level,
        "algorithm": DEFAULT,
        "e_step": e_step,
        "imputed": _imputed(study),
        "accelerate": request.accelerate,
        "iterations": request.iterations or MOST_ITERATIONS,
        "given": request.given(),
        "start": request.start,
        "starts": max(planned_starts, *(run.start for run in maximum.runs)),
        "starts_at_best": times_found(search, maximum.runs),
        "acceleration": list(dict.fromkeys(accelerations)),
        "resamples": None if refits is None else request.resamples or estimator.default_resamples,
        "refits": estimator.refit_method if refitted else None,
        "final_draws": max(step.draws for step in best.steps),
        "gap": best.steps[-1].gap,
    }
    return Fit(
        study=study,
        engine="mcem",
        estimates=estimates,
        log_likelihood=solution.log_likelihood,
        log_likelihood_error=solution.log_likelihood_error,
        converged=maximum.converged,
        warnings=tuple(notices),
        settings=settings,
        versions=library_versions("numba"),
        parameters=solution.parameters,
        criteria=maximum.criteria | solution.criteria,
        tables=DeferredTables(partial(_tables, estimator, shown or maximum.runs, outcome)),
    )


def _imputed(study: Study) -> str | None:
    """What the Monte Carlo E-step of a model that is made of parts draws."""
    if not isinstance(study, Mixture):
        return None
    structure = study.structure
    if structure.sites:
        return "sites"
    return structure.clusters.kind if structure.clusters else "classes"


def published_fit(published: Published, request: Request, pool: Pool) -> Fit:
    """The maximum's fit, with a published algorithm's estimates and path in place of its own."""
    run = published.run()
    at_maximum = finished_fit(published.maximum, request, pool, shown=[run])
    settings = {
        "algorithm": PUBLISHED,
        "source": published.path.source,
        "e_step": published.path.e_step,
        "starts": 1,
        "starts_at_best": int(published.reached),
        "acceleration": [],
        "final_draws": run.draws,
        "gap": published.gap,
        "stopping_rule_met": published.path.rule_met,
    }
    return replace(
        at_maximum,
        estimates=published.restated(at_maximum.estimates),
        log_likelihood=published.solution.log_likelihood,
        log_likelihood_error=published.solution.log_likelihood_error,
        converged=published.reached and published.maximum.converged,
        warnings=(*published.warnings(), *at_maximum.warnings),
        settings=at_maximum.settings | settings,
        parameters=published.solution.parameters,
    )
