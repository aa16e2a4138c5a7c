"""From a study to a fit."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..studies.errors import InputError, Notice, announce, listing, whole_number
from ..studies.labels import check_labels
from ..studies.mixture.base import Mixture
from ..studies.options import as_choice, as_level
from ..studies.progress import meanwhile
from ..studies.results.fit import (
    DeferredTables,
    Fit,
    estimates_table,
    is_published,
    library_versions,
    wide_intervals,
)
from ..studies.results.provisional import Provisional
from ..studies.study import Array, Study, check_study, choose_seed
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
from .estimator import Estimator, Outcome, PaperOptions
from .intervals.bootstrap import bootstrap, few_resamples
from .intervals.sharing import Finder, Helpers
from .intervals.table import BOOTSTRAP_PERCENTILE, BOOTSTRAPS, PROFILE, Limits, with_intervals
from .maximum import (
    MOST_ITERATIONS,
    Maximum,
    after_profiles,
    choose_e_step,
    find_maximum,
    make_estimator,
)
from .published import Published, judged
from .starting import nearest_theta, read_start, starting_at
from .watching import Iteration, watcher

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
    scheduler: object = None,
    algorithm: str = DEFAULT,
    mc_size: int | None = None,
    start: Mapping[str, float] | Fit | None = None,
    callback: Callable[[Iteration], object] | None = None,
    compiled: bool = True,
) -> Fit:
    """Find the maximum likelihood estimate by Monte Carlo EM.

    Parameters
    ----------
    study
        From a design's function, such as `studies.latent_class`.
    seed
        Makes the fit repeatable. Without one, the seed that is drawn is kept in `settings`.
    interval
        "profile", "louis", "bootstrap-normal", "bootstrap-percentile", or "none" (or None). The
        default is "profile" wherever the design has it. A crowd of raters also has "pooled", which
        is the default where each rates few subjects: a credible interval under fixed priors, with
        posterior means for estimates. Where an interval would collapse on a boundary, another
        takes its place, and `settings["intervals_used"]` counts the quantities that got each kind.
    level
        Of the intervals.
    starts
        How many starting points to try. By default, until the best maximum has been confirmed.
    e_step
        The design's Monte Carlo step by default; "exact" or "augmented" where it has them.
    accelerate
        False takes only plain EM steps, which shows how slowly they converge. The sample sizes
        and the stopping rule are still ours: for a paper's, see `algorithm`.
    iterations
        The most that one start may take.
    resamples
        The size of a bootstrap.
    workers, scheduler
        The processes, or the Dask scheduler (an address or a Client), that run a bootstrap. The
        processes also share slow profiles. With `workers=1`, none is started.
    algorithm
        "published" runs the method of the design's paper, from one start. The default algorithm
        then finds the maximum too, and `converged` says whether the paper's method reached it.
        Standard errors and intervals are those of the maximum.
    mc_size
        The Monte Carlo sample size, M, of a published algorithm.
    start
        Where to start: values for some estimates, by their names, or an earlier MCEM fit. What
        they leave open starts as usual. It is the only start, unless `starts` asks for more.
    callback
        It is called after each iteration of the search, with an `mcem.Iteration`.
    compiled
        False runs the search's E-steps and M-steps in plain NumPy, so that a debugger can stop in
        them, and keeps all work in this process. A published algorithm is always plain NumPy.

    Returns
    -------
    studies.Fit

    Examples
    --------
    >>> from goldless import mcem, studies
    >>> data, keywords, truth = studies.simulate("kang-1-n500", seed=1)
    >>> fit = mcem.fit(studies.latent_class(data, **keywords), seed=1, interval="louis")
    >>> fit.converged
    True
    >>> list(fit.estimates.columns[:6])
    ['estimate', 'se', 'lower', 'upper', 'mc_error', 'interval']
    """
    as_published = as_choice(algorithm, "algorithm", ALGORITHMS) == PUBLISHED
    if mc_size is not None and not as_published:
        raise InputError(
            "--mc-size is for --algorithm published. The default algorithm chooses its own sample "
            "sizes."
        )
    request = Request(
        seed=choose_seed(seed),
        level=as_level(level),
        accelerate=accelerate and not as_published,
        interval=None if interval == "default" else interval or "none",
        starts=starts,
        e_step=e_step,
        iterations=None if iterations == MOST_ITERATIONS else iterations,
        resamples=None if resamples is None else whole_number(resamples, "resamples", 10),
        algorithm=PUBLISHED if as_published else None,
        mc_size=None if mc_size is None else whole_number(mc_size, "mc_size", 1),
    )
    check_labels(check_study(study))
    if not compiled and (workers not in (None, 1) or scheduler is not None):
        raise InputError("compiled=False works in this process. Leave out workers and scheduler.")
    pool = Pool(workers if compiled else 1, scheduler)
    if as_published:
        estimator = make_estimator(study)
    else:
        estimator = make_estimator(study, e_step, accelerate, compiled)
    if request.interval:
        as_choice(request.interval, "interval for this study", (*estimator.intervals, "none"))
    watch = None if callback is None else watcher(estimator, callback)
    values, theta = (None, None) if start is None else read_start(estimator, start)
    request = replace(request, start=values)

    rng = np.random.default_rng(request.seed)
    with one_blas_thread():  # The matrices are small, so more threads would only contend.
        if as_published:
            limit = whole_number(iterations, "iterations", 1)
            options = PaperOptions(limit, e_step, request.mc_size, theta, watch)
            maximum = find_maximum(estimator, rng, starts)
            published = judged(estimator.published(options, rng), maximum, rng)
            result = _as_published(published, request, pool)
        else:
            estimator = replace(estimator, search=replace(estimator.search, watch=watch))
            if theta is not None:
                estimator = starting_at(estimator, theta)
                request = replace(request, starts=1 if starts is None else starts)
            maximum = find_maximum(estimator, rng, request.starts, iterations)
            result = _result(maximum, request, pool)
    announce(result.warnings)
    return result


def may_search_further(given: Mapping[str, object]) -> bool:
    """A search whose starts, iterations or algorithm the user has `given` is left as it is."""
    return all(given.get(name) is None for name in ("starts", "iterations", "algorithm"))


def search_further(mle: Fit, aim: float, rng: np.random.Generator, pool: Pool) -> Fit:
    """The fit after a longer search, which may stop once its log-likelihood passes `aim`."""
    settings = mle.settings
    request = Request(
        seed=settings["seed"],
        level=settings["level"],
        accelerate=settings["accelerate"],
        interval=settings["interval"],
        e_step=settings["e_step"],
        resamples=settings["given"]["resamples"],
    )
    estimator = make_estimator(mle.study, settings["e_step"], request.accelerate)
    maximum = find_maximum(estimator, rng, None, settings["iterations"], aim)
    if maximum.solution.log_likelihood <= mle.log_likelihood:
        return mle
    further = _result(maximum, request, pool)
    return replace(further, settings=further.settings | {"given": settings["given"]})


def revisit(mle: Fit) -> Maximum:
    """The search that made a fit, run again, since a fit keeps none of its lesser maxima."""
    settings = mle.settings
    given = settings.get("given", {})
    estimator = make_estimator(mle.study, None if is_published(mle) else given.get("e_step"))
    rng = np.random.default_rng(settings["seed"])
    first = estimator
    if settings.get("start") and not is_published(mle):
        first = starting_at(estimator, nearest_theta(estimator, settings["start"]))
    # Where every start reached the same maximum, a few will find it again.
    is_unique = settings.get("starts_at_best") == settings["starts"] and not is_published(mle)
    starts = min(settings["starts"], 2) if is_unique else given.get("starts")
    maximum = find_maximum(first, rng, starts)
    aim = mle.log_likelihood - 0.01 - 5 * mle.log_likelihood_error
    if maximum.solution.log_likelihood + 5 * maximum.solution.log_likelihood_error < aim:
        maximum = find_maximum(estimator, rng, aim=aim)
    return maximum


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


def _result(maximum: Maximum, request: Request, pool: Pool, shown: list[Run] | None = None) -> Fit:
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
            return _result(higher, request, pool)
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


def _as_published(published: Published, request: Request, pool: Pool) -> Fit:
    """The maximum's fit, with a published algorithm's estimates and path in place of its own."""
    run = published.run()
    at_maximum = _result(published.maximum, request, pool, shown=[run])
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
