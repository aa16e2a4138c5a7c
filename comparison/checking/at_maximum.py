"""Where someone's estimates lie on our likelihood."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...mcem.constrained import Values, maxima_within, peak_above
from ...mcem.intervals.surface import Likelihood
from ...mcem.revisiting import revisit
from ...studies.errors import Notice, Option
from ...studies.proportions import normal_quantile
from ...studies.results.fit import Fit
from ...studies.study import Array
from ..verdict import LOG_LIKELIHOOD_FLOOR, MONTE_CARLO_ERRORS, STANDARD_ERRORS
from .labels import positions_of, relabelled_values, their_order

# How many of the points that have their values are followed uphill.
MOST_CLIMBS = 3
# On a lesser peak, our standard errors are only a guide, so this many are allowed.
ON_A_PEAK = 0.15
# What stands for a standard error where a fit has neither one nor an interval, over the value.
USUAL_ERROR = 0.02
# A search stops short of a boundary. It may by this many standard errors, up to MOST_SHORT.
SHORT_OF_A_BOUNDARY = 0.2
MOST_SHORT = 1e-3
# Of arithmetic, relative to a value.
ROUNDING_ERROR = 1e-12


class Placing(NamedTuple):
    """Their values beside the maximum.

    Attributes
    ----------
    values
        By name: `theirs`, `ours`, `se`, `distance`, `tolerance` and `matches`.
    order
        That of their classes, if it is not ours.
    deficit
        Infinite if no parameters give all their values, and NaN if it could not be found.
    level
        Whether the likelihood at their values is as high as at ours.
    lesser_peak
        How far below the maximum the peak lies that they sit on, if they sit on a lesser one.
    """

    values: pd.DataFrame
    order: Array | None
    log_likelihood: float
    deficit: float
    level: bool
    lesser_peak: float | None
    warnings: list[Notice]


def compared(theirs: pd.Series, ours: Array, se: Array, tolerance: Array) -> pd.DataFrame:
    """The table of a check."""
    with np.errstate(invalid="ignore", divide="ignore"):
        same = np.isclose(theirs, ours, rtol=ROUNDING_ERROR, atol=0)
        difference = np.where(same, 0, theirs - ours)
        distance = np.where(same, 0, difference / se)
    columns = {"ours": ours, "se": se, "distance": distance, "tolerance": tolerance}
    return pd.DataFrame({"theirs": theirs, **columns, "matches": np.abs(difference) <= tolerance})


def place(mle: Fit, theirs: pd.Series, rounding: Array, slack: Array | float = 0.0) -> Placing:
    """Maximise the likelihood with each of their values held within its `rounding`.

    `slack` is how much further than that a value may lie from a lesser peak.
    """
    study = mle.study
    names = list(theirs.index)
    positions = positions_of(study, names)
    maximum = revisit(mle)
    solution = maximum.solution
    likelihood = maximum.limits(mle.settings["level"]).likelihood
    order = their_order(study, solution.parameters, names, theirs.to_numpy())

    rows = mle.estimates.reindex(names)
    ours = solution.estimate[positions]
    se = solution.se[positions]
    # On a boundary, the one-sided interval stands for the standard error.
    from_interval = (rows["upper"] - rows["lower"]).to_numpy() / normal_quantile(
        mle.settings["level"]
    )
    scale = np.where(np.isnan(se) & np.isfinite(from_interval), from_interval, se)
    if order is not None:
        ours = relabelled_values(study, solution.parameters, order)[positions]
        se = scale = np.full(len(names), np.nan)
        if likelihood:
            jacobian = _values(likelihood, positions, order)(solution.theta)[1]
            se = scale = np.array([likelihood.standard_error(row) or np.nan for row in jacobian])
    error = MONTE_CARLO_ERRORS * solution.mc_error[positions]
    size = np.nan_to_num(np.fmax(np.abs(ours), theirs.abs().to_numpy()), posinf=0)
    size = np.where(size > 0, size, 1)
    unit = np.where(np.isfinite(scale) & (scale > 0), scale, USUAL_ERROR * size)
    short = np.minimum(SHORT_OF_A_BOUNDARY * unit, MOST_SHORT * size.clip(1))
    allowance = np.fmax(np.where(np.isnan(se), short, STANDARD_ERRORS * se), error)
    tolerance = (
        rounding + allowance + np.broadcast_to(solution.ambiguity, solution.se.shape)[positions]
    )
    table = compared(theirs, ours, scale, tolerance)
    if likelihood is None:
        return Placing(table, order, np.nan, np.nan, False, None, [])

    values = _values(likelihood, positions, order)
    surface = likelihood.surface()
    is_ratio = np.array([study.quantities[name] == "ratio" for name in names])
    lower, upper = (_bounded(theirs.to_numpy() + side * rounding, is_ratio) for side in (-1, 1))
    bounded_unit = np.where(
        is_ratio, USUAL_ERROR * size.clip(None, 1), unit.clip(None, size.clip(1))
    )
    held = maxima_within(
        surface, _with_bounded_ratios(values, is_ratio), lower, upper, bounded_unit
    )

    noise = MONTE_CARLO_ERRORS * solution.log_likelihood_error + surface.tolerance
    peaks = [*surface.maxima, *(peak_above(surface, one.theta) for one in held[:MOST_CLIMBS])]
    top, highest = max(peaks, key=lambda peak: peak[1])
    gain = highest - surface.maxima[0][1]
    notices = []
    if gain > 10 * (LOG_LIKELIHOOD_FLOOR + noise):
        table = compared(theirs, values(top)[0], scale, tolerance)
        message = (
            f"A search that started from their values found a maximum {gain:.3f} higher in "
            "log-likelihood than our own search had reached. The check uses that higher maximum."
        )
        remedy = ("Fit again with more ", Option("starts"), " before you report our estimates.")
        notices.append(Notice("higher-maximum", message, remedy))

    def is_theirs(theta: Array) -> bool:
        at_peak = compared(theirs, values(theta)[0], unit, rounding + slack + ON_A_PEAK * unit)
        return bool(at_peak["matches"].all())

    falls = [highest - reached for theta, reached in peaks if is_theirs(theta)]
    lesser = min(falls) if falls and min(falls) > LOG_LIKELIHOOD_FLOOR + 3 * noise else None
    deficit = max(highest - held[0].log_likelihood, 0.0) if held[0].met else np.inf
    log_likelihood = solution.log_likelihood + gain * bool(notices) - deficit
    level = deficit < STANDARD_ERRORS**2 / 2 + noise
    return Placing(table, order, log_likelihood, deficit, level, lesser, notices)


def _values(likelihood: Likelihood, positions: Array, order: Array | None) -> Values:
    """Some quantities with their Jacobian, under their labels."""
    model = likelihood.model
    if order is None or model is None:
        return lambda theta: likelihood.quantities(theta, positions)

    def relabelled(thetas: Array) -> Array:
        return relabelled_values(model.study, model.unpack(thetas), order)[..., positions]

    return lambda theta: model.differentiate(relabelled, theta)


def _bounded(values: Array, is_ratio: Array) -> Array:
    """A ratio r becomes r / (1 + r), which stays finite."""
    return np.where(is_ratio, 1 - 1 / (1 + values.clip(0)), values)


def _with_bounded_ratios(values: Values, is_ratio: Array) -> Values:
    def bounded(theta: Array) -> tuple[Array, Array]:
        found, jacobian = values(theta)
        slope = np.where(is_ratio, 1 / (1 + found.clip(0)) ** 2, 1)
        return _bounded(found, is_ratio), slope[:, None] * np.nan_to_num(jacobian)

    return bounded
