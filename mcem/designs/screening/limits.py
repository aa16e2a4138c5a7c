"""The profile intervals of a screening fit."""

from collections import defaultdict
from functools import cache, partial

import numpy as np

from ....studies.designs.screening.study import Screening
from ....studies.proportions import normal_quantile
from ....studies.study import Array
from ...engine.solution import Solution, delta_se
from ...intervals.profile import Interval, Visits, profile_interval
from ...intervals.surface import Likelihood, Surface
from ...intervals.table import Limits
from . import support
from .kernels import evaluate
from .model import MISS, Model
from .solution import SEPARATED, interior

# A larger jump than this leaves the curve little slope by which to come down.
LARGE_JUMP = 2.0


def admissible(study: Screening, theta: Array) -> bool:
    """With no confirmation, a test that is worse than chance would mirror the true one."""
    return bool(not study.unconfirmed or theta[MISS:].sum() < 1)


def _capped(model: Model, theta: Array) -> Array:
    capped = theta.copy()
    capped[model.jumps] = theta[model.jumps].clip(None, LARGE_JUMP)
    return capped


def _drawn_back(model: Model, theta: Array) -> Array | None:
    """A curve at 1 has no slope, and nor has that of a group whose risk has vanished."""
    log_risk = model.study.risk_factors @ theta[model.slopes]
    if np.ptp(log_risk) > SEPARATED:
        shrinkage = 4 / np.ptp(log_risk)
        theta = theta.copy()
        theta[model.slopes] *= shrinkage
        theta[model.jumps] *= np.exp((1 - shrinkage) * log_risk.max())  # The highest risk stays.
    elif theta[model.jumps].max() <= 2 * LARGE_JUMP:
        return None
    return _capped(model, theta)


def surface_of(model: Model, solution: Solution) -> Surface:
    """Only a free sensitivity, or a curve that reaches 1, makes a second ridge."""
    theta = solution.theta
    starts = []
    if model.study.sensitivity is None:
        starts += [np.r_[theta[:MISS], miss, theta[-1]] for miss in (0.05, 0.7)]
    if theta[model.jumps].max() > LARGE_JUMP:
        starts.append(_capped(model, theta))
    maxima = theta, *solution.other_maxima
    return Surface(
        maximise=partial(support.maximise, model.data, model.bounds),
        maxima=[(at, evaluate(at, model.data).log_likelihood) for at in maxima],
        starts=starts,
        drawn_back=partial(_drawn_back, model),
        admissible=partial(admissible, model.study),
        tolerance=1e-4,
    )


def limits(model: Model, solution: Solution, level: float) -> Limits:
    """A profile for every quantity."""
    study = model.study
    quantities = list(study._reported.values())
    z = normal_quantile(level)
    surface = cache(lambda: surface_of(model, solution))

    def profile(index: int, _: Visits) -> Interval:
        function = model.function(quantities[index])
        estimate = solution.estimate[index]
        se = solution.se[index]
        if quantities[index].kind == "ratio":
            se = np.fmin(se / estimate, np.linalg.norm(function(solution.theta)[1]))
            of_logarithm = profile_interval(surface(), function, "real", z, se, study.subjects)
            with np.errstate(over="ignore"):
                return Interval(*np.exp(of_logarithm))
        se = np.nan_to_num(se, nan=0.03 if estimate else 0.0)
        found = profile_interval(surface(), function, "probability", z, se, study.subjects)
        return found if estimate else found._replace(lower=0.0)

    curves = defaultdict(list)
    for index, quantity in enumerate(quantities):
        if quantity.at is not None:
            curves[quantity.family, quantity.group].append(index)
    in_time = np.argsort(study.report_times)
    monotone = [np.array(curve)[in_time] for curve in curves.values()]
    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        monotone=monotone,
        likelihood=Likelihood(
            surface, z, partial(_values, model), partial(_error, model, solution)
        ),
    )


def _values(model: Model, theta: Array, positions: Array) -> tuple[Array, Array]:
    """Some quantities, and their Jacobian."""
    quantities = list(model.study._reported.values())
    found = [model.function(quantities[n])(theta) for n in positions]
    values, jacobian = (np.array(part) for part in zip(*found, strict=True))
    is_ratio = np.array([quantities[n].kind == "ratio" for n in positions])
    values[is_ratio] = np.exp(values[is_ratio])
    jacobian[is_ratio] *= values[is_ratio, None]
    return values, jacobian


def _error(model: Model, solution: Solution, gradient: Array) -> float:
    return float(delta_se(gradient[interior(model, solution.theta)], solution.covariance))
