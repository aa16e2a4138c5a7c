"""The estimates and standard errors at a screening maximum."""

import numpy as np

from ....studies.errors import Notice, listing
from ....studies.results.numbers import span
from ....studies.study import Array
from ...engine.solution import (
    Solution,
    boundary_warning,
    delta_se,
    invert,
    unidentified_warning,
)
from ...engine.steps import Point
from . import support
from .kernels import evaluate
from .model import OPTIMAL, Model

# The memory of a point that Newton steps made, and which therefore has few jumps.
SPARSE = "sparse"
# A group has no events if its log risk lies this far below another's, and its curve is within so
# many of the study's least shares of 0.
SEPARATED = 8.0
VANISHED = 10


def interior(model: Model, theta: Array) -> Array:
    """A mask of the parameters that a solution's `covariance` runs over."""
    bounds = model.bounds
    room = np.minimum(theta - bounds.lower, bounds.upper - theta)
    return np.asarray(bounds.free & (room > bounds.near / 10))


def conclude(model: Model, state: Point, rng: np.random.Generator) -> Solution:
    """The solution where a search ended. Standard errors take the jumps' cells as given."""
    study = model.study
    theta = state.theta
    log_likelihood = evaluate(theta, model.data).log_likelihood
    parameters = model.parameters(theta)
    estimate = study.estimands(parameters)
    ambiguity = (study.estimands(model.parameters(theta, highest=True)) - estimate).round(9)
    if state.memory != SPARSE:  # EM never empties a cell, and the information needs that.
        theta = model.solve(theta, OPTIMAL).theta

    bounds = model.bounds
    inside = interior(model, theta)
    at = evaluate(theta, model.data)
    information = support.expand(theta, model.data, at, inside).information
    covariance = invert(information)
    jacobian = [model.function(quantity)(theta)[1][inside] for quantity in study._reported.values()]
    se = delta_se(np.array(jacobian), covariance)

    names = np.array(list(study.quantities))
    is_ratio = np.isin(names, study.ratio_names)
    fixed = np.isin(names, ["sensitivity", "specificity"]) & ~np.isin(names, study.headline)
    separated = np.ptp(study.risk_factors @ theta[model.slopes]) > SEPARATED
    estimate = np.where(
        separated & ~is_ratio & ~fixed & (estimate < VANISHED * study._least_share), 0.0, estimate
    )
    extreme = ~fixed & ~is_ratio & ((estimate == 0) | (estimate == 1))
    largest_se = np.ones(len(names))
    if study.covariates:  # A ratio is judged on its covariate's own spread.
        largest_se[is_ratio] = 5 * np.linalg.norm(study.covariates.rotation[1:, 1:], axis=1)
    flat = ~fixed & ~extreme & ((se > largest_se) | (is_ratio & (se == 0)))
    infinite = flat & is_ratio & separated
    # A jump that takes the curve to 1 is fixed by that, and those after it do nothing.
    finite = np.flatnonzero(~model.exhausted(theta, at.hazard[1:])[inside[model.jumps]])
    jumps = _rank(information[np.ix_(finite, finite)])
    return Solution(
        state=Point(theta, memory=SPARSE),
        parameters=parameters,
        free_parameters=jumps + int(bounds.free[model.jumps.stop :].sum()),
        log_likelihood=log_likelihood,
        estimate=estimate,
        se=np.where(extreme | flat, np.nan, se * np.where(is_ratio, estimate, 1)),
        mc_error=np.zeros(len(estimate)),
        fixed=fixed,
        irregular=extreme | flat | (ambiguity > 0),
        covariance=covariance,
        ambiguity=ambiguity,
        warnings=(
            *boundary_warning(names[extreme]),
            *_separation_warning(names[infinite]),
            *unidentified_warning(names[flat & ~infinite]),
            *_ambiguity_warning(names, estimate, ambiguity),
        ),
    )


def _rank(information: Array) -> int:
    """How many jumps the data can tell apart. Cells that no visit separates share one."""
    scale = np.sqrt(np.abs(information.diagonal()).clip(1e-12))
    return int((np.linalg.eigvalsh(information / np.outer(scale, scale)) > 1e-6).sum())


def _separation_warning(names: Array) -> list[Notice]:
    message = (
        f"There is no finite estimate of {listing(names)}, since one group has no events, or all "
        "its events come before those of the others."
    )
    return [Notice("separation", message, "Report the one-sided interval.")] if len(names) else []


def _ambiguity_warning(names: Array, estimate: Array, ambiguity: Array) -> list[Notice]:
    ranges = [
        f"{names[n]} could be {span(estimate[n], estimate[n] + ambiguity[n])}"
        for n in np.flatnonzero(ambiguity > 0.005)
    ]
    message = (
        "No visit shows when, between two visit times, the cumulative incidence rises: "
        f"{listing(ranges)} with the same likelihood. The lowest value is shown."
    )
    return [Notice("not-unique", message)] if ranges else []
