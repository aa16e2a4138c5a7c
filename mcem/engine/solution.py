"""A maximum with its standard errors, by Louis's information and the delta method."""

from dataclasses import dataclass, field

import numpy as np

from ...studies.errors import Notice, listing
from ...studies.quantities import RANGES
from ...studies.study import Array, Parameters
from .parametrisation import Parametrisation
from .steps import Expectation, Point


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A maximum, before any interval.

    Attributes
    ----------
    estimate, se, mc_error : (quantity,)
    fixed : (quantity,)
        A mask of the quantities that were given, not estimated.
    irregular : (quantity,)
        A mask of those whose Wald or bootstrap interval would be false: they are on a boundary,
        or not identified.
    unidentified : (quantity,)
        A mask of the latter.
    covariance : (parameter, parameter)
    degrees_of_freedom : (quantity,)
        Of each standard error, where it rests on few units.
    ambiguity : (quantity,)
        How much higher an estimate could be at the same likelihood.
    other_maxima
        The theta of each lesser maximum that the search met.
    """

    state: Point
    parameters: Parameters
    free_parameters: int
    log_likelihood: float
    log_likelihood_error: float = 0.0
    estimate: Array
    se: Array
    mc_error: Array
    fixed: Array
    irregular: Array
    unidentified: Array | bool = False
    covariance: Array
    degrees_of_freedom: Array | float = np.inf
    ambiguity: Array | float = 0.0
    criteria: dict[str, float] = field(default_factory=dict)
    other_maxima: tuple[Array, ...] = ()
    warnings: tuple[Notice, ...] = ()

    @property
    def theta(self) -> Array:
        """The parameter vector."""
        return self.state.theta


def invert(information: Array, free: Array | None = None) -> Array:
    """The covariance matrix, which is vast along any direction with no information.

    Parameters
    ----------
    information : (parameter, parameter)
    free : (parameter,)
        A mask of the parameters that vary. The others get a variance of 0.
    """
    if free is None:
        free = np.ones(len(information), dtype=bool)
    block = np.ix_(free, free)
    # The vast information on a rare event's probability would drown the rest in rounding error.
    scale = np.sqrt(np.maximum(information.diagonal()[free] / 1e8, 1))
    eigenvalues, eigenvectors = np.linalg.eigh(information[block] / np.outer(scale, scale))
    eigenvectors = eigenvectors / scale[:, None]
    covariance = np.zeros_like(information)
    covariance[block] = eigenvectors / np.maximum(np.abs(eigenvalues), 1e-8) @ eigenvectors.T
    return covariance


def delta_se(jacobian: Array, covariance: Array) -> Array:
    """Standard errors (...) by the delta method, from a Jacobian (..., parameter)."""
    variance = ((jacobian @ covariance) * jacobian).sum(axis=-1)
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def solution_at(model: Parametrisation, point: Point, expected: Expectation) -> Solution:
    """The estimates and their errors, at a point whose classes are in their standard order."""
    theta = point.theta
    bounds = model.bounds
    on_boundary = bounds.free & ~bounds.interior(theta)
    # A ridge can end on a bound, so only a parameter whose score points beyond it is held there.
    held = on_boundary & (np.abs(expected.best_score) > 1e-2)
    covariance = invert(expected.information, bounds.free & ~held)
    _, jacobian = model.differentiate(model.quantities, theta)
    se = delta_se(jacobian, covariance)
    mc_error = np.zeros_like(se)
    if point.score_variance is not None:
        mc_error = delta_se(jacobian @ covariance, point.score_variance)

    parameters = model.reported(theta)
    estimate = model.study.estimands(parameters)
    least, most = np.array([RANGES[kind] for kind in model.study.quantities.values()]).T
    fixed = model.fixed_quantities(theta)
    extreme = ~fixed & ((estimate <= least) | (estimate >= most))
    unidentified = ~fixed & ~extreme & (model.kinds != "ratio") & (se > most - least)
    moved_by_boundary = (np.abs(jacobian[:, on_boundary]) > 1e-6).any(axis=1)
    se = np.where(extreme | unidentified | ~np.isfinite(estimate), np.nan, se)
    return Solution(
        state=point,
        parameters=parameters,
        free_parameters=int(bounds.free.sum()),
        log_likelihood=expected.log_likelihood,
        log_likelihood_error=expected.error,
        estimate=estimate,
        se=np.where(fixed, 0, se),
        mc_error=np.where(extreme | unidentified | fixed, 0, mc_error),
        fixed=fixed,
        irregular=~fixed & (extreme | unidentified | moved_by_boundary | np.isnan(estimate)),
        unidentified=unidentified,
        covariance=covariance,
        warnings=(
            *boundary_warning(model.names[extreme & (model.kinds == "probability")]),
            *unidentified_warning(model.names[unidentified]),
        ),
    )


def boundary_warning(names: Array) -> list[Notice]:
    """Warn of probabilities estimated at 0 or 1."""
    message = (
        f"The estimate is on the boundary (0 or 1) for {listing(names)}. The true value need not "
        "be. Such an estimate has no standard error, and its interval is one-sided."
    )
    return [Notice("boundary", message, "Report the interval.")] if len(names) else []


def unidentified_warning(names: Array) -> list[Notice]:
    """Warn of quantities along which the likelihood is flat."""
    message = (
        f"The information matrix is singular or nearly so: these data do not identify "
        f"{listing(names, 10)}. Very different values fit as well as those shown."
    )
    return [Notice("unidentified", message)] if len(names) else []
