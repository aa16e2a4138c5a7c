"""From a study to a fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..studies.errors import InputError, announce, whole_number
from ..studies.labels import check_labels
from ..studies.options import as_choice, as_level
from ..studies.results.fit import Fit
from ..studies.study import Study, check_study, choose_seed
from .engine.parallel import Pool, one_blas_thread
from .estimator import PaperOptions
from .finishing import ALGORITHMS, DEFAULT, PUBLISHED, Request, finished_fit, published_fit
from .maximum import MOST_ITERATIONS, find_maximum, make_estimator
from .published import judged
from .starting import read_start, starting_at
from .watching import Iteration, watcher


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
            result = published_fit(published, request, pool)
        else:
            estimator = replace(estimator, search=replace(estimator.search, watch=watch))
            if theta is not None:
                estimator = starting_at(estimator, theta)
                request = replace(request, starts=1 if starts is None else starts)
            maximum = find_maximum(estimator, rng, request.starts, iterations)
            result = finished_fit(maximum, request, pool)
    announce(result.warnings)
    return result
