"""From a study to a fit."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..studies.errors import InputError, Notice, announce, listing, whole_number
from ..studies.options import as_choice, as_level
from ..studies.registry import design_module
from ..studies.results.fit import DeferredTables, Fit, library_versions, wide_intervals
from ..studies.study import Study, check_study, choose_seed
from .engine.driver import (
    RIVAL_MAXIMUM,
    Run,
    distinct,
    search,
    search_warnings,
    starts_table,
    times_found,
    trace_table,
)
from .engine.estimator import BOOTSTRAPS, Estimator, Outcome, Solution
from .engine.parallel import Pool
from .intervals.bootstrap import bootstrap, few_resamples
from .intervals.table import with_intervals

CRITERIA = ("aic", "bic", "ichq")
MOST_ITERATIONS = 1000
TRACED_QUANTITIES = 12
MOST_RIVALS = 12


@dataclass(frozen=True)
class Maximum:
    """A finished search, before any interval."""

    estimator: Estimator[Any]
    runs: list[Run]
    solution: Solution

    @property
    def converged(self) -> bool:
        """Whether the best start met the stopping rule."""
        return self.runs[0].converged

    @property
    def criteria(self) -> dict[str, float]:
        """Information criteria, with BIC counted by subjects."""
        deviance, size = -2 * self.solution.log_likelihood, self.solution.free_parameters
        return {
            "parameters": size,
            "aic": deviance + 2 * size,
            "bic": deviance + size * float(np.log(self.estimator.study.subjects)),
        } | self.solution.criteria


def make_estimator(
    study: Study, e_step: str | None = None, accelerate: bool = True
) -> Estimator[Any]:
    """The estimator of the study's design."""
    build = design_module("mcem", check_study(study).design).estimator
    estimator: Estimator[Any] = build(study, e_step=e_step, accelerate=accelerate)
    as_choice(estimator.e_step_name, f"e_step for {study.design}", estimator.e_steps)
    return estimator


def find_maximum(
    estimator: Estimator[Any],
    rng: np.random.Generator,
    starts: int | None = None,
    iterations: int = MOST_ITERATIONS,
    aim: float | None = None,
) -> Maximum:
    """Run the driver from several starts, and from many more while it falls short of any `aim`."""
    count = estimator.default_starts if starts is None else whole_number(starts, "starts", 1)
    if reason := estimator.study.refusal():
        raise InputError(reason)
    limit = whole_number(iterations, "iterations", 1)
    runs = search(estimator, count, limit, rng, persist=starts is None, aim=aim)
    near = [run for run in runs if runs[0].log_likelihood - run.log_likelihood < RIVAL_MAXIMUM]
    rivals = tuple(run.state for run in distinct(estimator, near, 1 + MOST_RIVALS)[1:])
    return Maximum(estimator, runs, replace(estimator.conclude(runs[0].state, rng), rivals=rivals))


def _tables(maximum: Maximum, outcome: Outcome) -> dict[str, pd.DataFrame]:
    estimator = maximum.estimator
    tables, traced = estimator.tables(outcome), estimator.study.headline[:TRACED_QUANTITIES]
    if (biased := estimator.comparators(outcome.solution, outcome.level)) is not None:
        tables["biased"] = biased
    return tables | {
        "starts": starts_table(maximum.runs),
        "trace": trace_table(estimator, maximum.runs, traced),
    }


def fit(
    study: Study,
    *,
    seed: int | None = None,
    interval: str | None = "default",
    level: float = 0.95,
    starts: int | None = None,
    e_step: str | None = None,
    accelerate: bool = True,
    iterations: int = MOST_ITERATIONS,
    resamples: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Fit:
    """Find the maximum likelihood estimate by Monte Carlo EM.

    seed: makes the fit repeatable; without one, the seed drawn is kept in `settings`.
    interval: "profile", "louis", "bootstrap-normal", "bootstrap-percentile", or "none" (or None).
        The default is "profile" wherever the design has it. A crowd of raters also has "pooled",
        which is the default where each rates few subjects.
    starts: how many starting points to try.
    e_step: the design's Monte Carlo step by default; "exact" or "augmented" where it has them.
    accelerate: False takes only plain EM steps, which shows how slowly they converge.
    iterations: the most that one start may take.
    resamples, workers, scheduler: a bootstrap's size, and the processes or the Dask scheduler
        (an address or a Client) that run it.
    """
    seed, level, pool = choose_seed(seed), as_level(level), Pool(workers, scheduler)
    estimator = make_estimator(study, e_step, accelerate)
    kind = estimator.intervals[0] if interval == "default" else interval or "none"
    as_choice(kind, "interval for this study", (*estimator.intervals, "none"))
    if resamples is not None:
        whole_number(resamples, "resamples", 10)
    settings = {
        "seed": seed,
        "interval": kind,
        "level": level,
        "e_step": estimator.e_step_name,
        "accelerate": accelerate,
        "iterations": iterations,
        "given": {
            "interval": None if interval == "default" else kind,
            "starts": starts,
            "e_step": e_step,
            "iterations": None if iterations == MOST_ITERATIONS else iterations,
            "resamples": resamples,
        },
    }
    maximum = find_maximum(estimator, np.random.default_rng(seed), starts, iterations)
    result = _result(maximum, settings, pool)
    announce(result.warnings)
    return result


def search_further(mle: Fit, aim: float, rng: np.random.Generator) -> Fit:
    """The fit after a longer search, which may stop once its log-likelihood passes `aim`."""
    settings = mle.settings
    estimator = make_estimator(mle.study, settings["e_step"], settings["accelerate"])
    maximum = find_maximum(estimator, rng, None, settings["iterations"], aim)
    if maximum.solution.log_likelihood <= mle.log_likelihood:
        return mle
    return _result(maximum, settings, Pool())


def _result(maximum: Maximum, settings: dict[str, Any], pool: Pool) -> Fit:
    """A maximum with its intervals, its warnings, and a record of what was done."""
    estimator, solution, best = maximum.estimator, maximum.solution, maximum.runs[0]
    study, given = estimator.study, settings["given"]
    kind, level = settings["interval"], settings["level"]
    solution = estimator.for_interval(solution, kind)

    refits, refit_warnings = None, list[Notice]()
    total = given["resamples"] or estimator.default_resamples
    if kind in BOOTSTRAPS or (kind != "none" and estimator.bootstraps_bands(given["resamples"])):
        refits, refit_warnings = bootstrap(estimator, solution, total, settings["seed"], pool)
        if kind == "bootstrap-percentile":
            refit_warnings += few_resamples(refits, level)
    estimates = with_intervals(estimator, solution, kind, level, refits=refits)
    if np.any(solution.ambiguity):
        estimates["ambiguity"] = solution.ambiguity
    cautions = study.cautions(estimates)
    estimates, unsupported = estimator.checked(solution, estimates)
    outcome = Outcome(
        solution=solution, estimates=estimates, level=level, interval=kind, resamples=refits
    )

    notices = [
        *study.warnings,
        *search_warnings(estimator, maximum.runs),
        *solution.warnings,
        *refit_warnings,
        *unsupported,
        *cautions,
        *wide_intervals(study, estimates),
    ]
    undefined = list(compress(study.quantities, np.isnan(solution.estimate)))
    if undefined and all(notice.code != "unresolved-cell" for notice in notices):
        message = f"{listing(undefined)}: undefined here, since no subject meets its condition."
        notices.append(Notice("undefined", message))

    refitted = refits is not None or (kind != "none" and "profile" in set(estimates["interval"]))
    planned = given["starts"] or estimator.default_starts
    accelerations = (step.acceleration for step in best.steps if step.acceleration)
    done = {
        "starts": max(planned, *(run.start for run in maximum.runs)),
        "starts_at_best": times_found(estimator, maximum.runs),
        "acceleration": list(dict.fromkeys(accelerations)),
        "resamples": None if refits is None else total,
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
        settings=settings | done,
        versions=library_versions("numba"),
        parameters=solution.parameters,
        criteria=maximum.criteria,
        tables=DeferredTables(partial(_tables, maximum, outcome)),
    )
