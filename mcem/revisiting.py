"""Searching again for the maximum of a fit that has finished."""

from dataclasses import replace

import numpy as np

from ..studies.results.fit import Fit, is_published
from .engine.parallel import Pool
from .finishing import Request, finished_fit
from .maximum import Maximum, find_maximum, make_estimator
from .starting import nearest_theta, starting_at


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
    further = finished_fit(maximum, request, pool)
    return replace(further, settings=further.settings | {"given": settings["given"]})


def revisit(mle: Fit) -> Maximum:
    """A new search with the seed of a fit, which keeps none of its lesser maxima."""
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
