"""Intervals for functions of the parameters that a fit does not report."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from ...studies.interval_rules import VAGUE_LOGIT
from ...studies.progress import Progress
from ...studies.study import LEAST_SHARE, Array, Parameters
from ..engine.newton import Optimum
from ..engine.parametrisation import DIFFERENCE_STEP, Parametrisation, Smooth
from ..engine.solution import Solution, delta_se
from .profile import Interval, profile_interval
from .surface import Likelihood, Penalty, Surface

ROWS_AT_A_TIME = 2000
VAST = 1e6
# These searches run on scales of their own, which resolve about one part in this many.
RESOLUTION = 1000
# A number, from the values (quantity,) of all that a study reports.
OfQuantities = Callable[[Array], float]
# The log odds (..., row) of some rows' probabilities, from parameters with any leading axes.
LogOdds = Callable[[Parameters, Array], Array]


def _unit_interval(
    surface: Surface, z: float, function: Smooth, se: float, points: list[Array]
) -> Array:
    """The profile limits (2,) of a function that lies between 0 and 1, but may not span them.

    Each refit that lies within the cut-off is added to `points`.
    """
    highest = surface.maxima[0][1]
    reached = [function(surface.maxima[0][0])[0]]

    def maximise(start: Array, tolerance: float, penalty: Penalty) -> Optimum:
        found = surface.maximise(start, tolerance, penalty)
        if not surface.admissible(found.theta):  # A hard pull can swap the classes.
            return found._replace(log_likelihood=found.log_likelihood - 1e6)
        value = function(found.theta)[0]
        fall = highest - found.log_likelihood - penalty.weight * (value - penalty.target) ** 2 / 2
        if fall < z**2 / 2 + 0.01:
            points.append(found.theta)
            reached.append(value)
        return found

    recording = replace(surface, maximise=maximise)
    limits = np.array(profile_interval(recording, function, "probability", z, se, RESOLUTION))
    # Where the likelihood never falls far enough, the furthest refit shows the function's own end.
    furthest = np.array([min(reached), max(reached)])
    unreached = (limits % 1 == 0) & (np.abs(limits - furthest.clip(0, 1)) > LEAST_SHARE)
    return np.where(unreached, furthest, limits)


def _of_quantities(likelihood: Likelihood, function: OfQuantities, count: int) -> Smooth:
    """A function of all the quantities, with its gradient in theta."""
    model = likelihood.model

    def by_differences(theta: Array) -> tuple[float, Array]:
        assert model is not None
        value, gradient = model.differentiate(
            lambda thetas: np.array([function(row) for row in model.quantities(thetas)]), theta
        )
        return float(value), np.nan_to_num(gradient)

    def by_chain_rule(theta: Array) -> tuple[float, Array]:
        values, jacobian = likelihood.quantities(theta, np.arange(count))
        # Towards the middle, since the function may be undefined beyond 0 or 1.
        steps = DIFFERENCE_STEP * np.where(values < 0.5, 1, -values)
        value = function(values)
        slopes = np.array([function(moved) - value for moved in values + np.diag(steps)]) / steps
        return value, np.nan_to_num(slopes @ jacobian)

    return by_differences if model else by_chain_rule


def any_interval(
    likelihood: Likelihood, solution: Solution, function: OfQuantities
) -> tuple[float, Interval]:
    """The standard error and the profile interval of a function whose range is unknown.

    The search runs on an arctangent of it, which lies between 0 and 1.
    """
    count = len(solution.estimate)
    surface = likelihood.surface()
    plain = _of_quantities(likelihood, function, count)
    centre, gradient = plain(solution.theta)
    se = likelihood.standard_error(gradient)
    unit = 10 * se
    if abs(centre) > VAST:  # It stands for infinity.
        centre = unit = 0.0
    usual = max(abs(centre), 0.1)
    if not usual / VAST < unit < 10 * usual:  # On a boundary, a point just inside gives the scale.
        inside = surface.drawn_back(solution.theta)
        if inside is None:
            inside = 0.9 * solution.theta + 0.1 * (*surface.starts, solution.theta)[0]
        change = abs(plain(inside)[0] - centre)
        unit = 3 * change if usual / VAST < change < VAST else usual

    def bounded(values: Array) -> float:
        return float(0.5 + np.arctan((function(values) - centre) / unit) / np.pi)

    smooth = _of_quantities(likelihood, bounded, count)
    shares = _unit_interval(surface, likelihood.z, smooth, 0.03, [])
    limits = centre + unit * np.tan(np.pi * (shares - 0.5))
    endless = np.minimum(shares, 1 - shares) < 2 * LEAST_SHARE
    return se, Interval(*np.where(endless, [-np.inf, np.inf], limits))


def chance_interval(
    surface: Surface,
    z: float,
    model: Parametrisation,
    solution: Solution,
    log_odds: Callable[[Array], Array],
    points: list[Array],
) -> Interval:
    """The profile interval of a chance that may be all but 0 or 1.

    The search runs on its `log_odds` at theta (..., parameter), on which a product of several
    chances is nearly linear.
    """
    span = 2 * logit(1 - model.study._least_share)

    def scaled_logit(thetas: Array) -> Array:
        return np.asarray(0.5 + log_odds(thetas) / span)

    def function(theta: Array) -> tuple[float, Array]:
        value, gradient = model.differentiate(scaled_logit, theta)
        return float(value), gradient

    se = float(delta_se(function(solution.theta)[1], solution.covariance))
    shares = _unit_interval(surface, z, function, max(se, 0.2 / span), points)
    limits = expit(span * (shares - 0.5))
    return Interval(*np.where(np.isin(shares, (0, 1)), shares, limits))


def probability_limits(
    likelihood: Likelihood, solution: Solution, log_odds: LogOdds, rows: int
) -> Array:
    """Limits (2, row) for each of many probabilities.

    Each is profiled while they are few. Otherwise a spread of them is, with those whose Wald limits
    are vague. The rest get Wald's limits for the logit, widened to the values at every point that
    the profiles reached, since those hold up beside a boundary.
    """
    model = likelihood.model
    assert model is not None
    parts = np.array_split(np.arange(rows), -(-rows // ROWS_AT_A_TIME))

    def logits(part: Array) -> tuple[Array, Array]:
        def of(thetas: Array) -> Array:
            return log_odds(model.unpack(thetas), part)

        centre, jacobian = model.differentiate(of, solution.theta)
        return centre, delta_se(jacobian, solution.covariance)

    centre, se = np.hstack([logits(part) for part in parts])
    limits = expit(centre + likelihood.z * np.outer([-1, 1], np.nan_to_num(se, nan=np.inf)))
    chosen = _to_profile(centre, se, likelihood.most_profiles)
    if not len(chosen):
        return np.asarray(limits)

    def profile(row: int, points: list[Array]) -> Interval:
        def of(thetas: Array) -> Array:
            return log_odds(model.unpack(thetas), np.array([row]))[..., 0]

        return chance_interval(likelihood.surface(), likelihood.z, model, solution, of, points)

    progress = Progress("Confidence intervals", "predictions", len(chosen))
    points = [solution.theta]
    profiled = []
    for row in chosen.tolist():
        profiled.append(profile(row, points))
        progress.tick(finished=1)
    if len(chosen) < rows:
        reached = model.unpack(np.array(points[:: 1 + len(points) // 400]))
        for part in parts:
            values = expit(log_odds(reached, part))
            limits[0, part] = np.fmin(limits[0, part], values.min(axis=0))
            limits[1, part] = np.fmax(limits[1, part], values.max(axis=0))
    limits[:, chosen] = np.transpose(profiled)
    return np.asarray(limits)


def _to_profile(centre: Array, se: Array, most: int) -> Array:
    if len(centre) <= most:
        return np.arange(len(centre))
    spread = np.argsort(centre)[np.linspace(0, len(centre) - 1, most).astype(int)]
    return np.union1d(spread, np.flatnonzero(~(se < VAGUE_LOGIT))[: 3 * most])
