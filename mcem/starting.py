"""A start that the user gives as named estimates, and the theta that has them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ..studies.errors import InputError, listing, unknown
from ..studies.quantities import RANGES
from ..studies.results.fit import Fit
from ..studies.study import Array
from .engine.newton import Expansion, maximise
from .engine.steps import Point
from .estimator import Estimator

# A start may miss a value by this much, which allows for values that were rounded.
CLOSE = 0.005
# Finding a start takes a dense matrix with a row and a column for each parameter.
MOST_PARAMETERS = 2000


def read_start(estimator: Estimator, start: object) -> tuple[dict[str, float], Array]:
    """The values that `start` names, and the theta that has them."""
    kinds = estimator.study.quantities
    if isinstance(start, Fit):
        values = _shared_estimates(start, estimator)
        # Another model's estimates may not all hold in this one, so the nearest point will do.
        return values, nearest_theta(estimator, values)
    if not isinstance(start, Mapping | pd.Series) or not len(start):
        raise InputError(
            "start must be an MCEM fit, or map estimates' names to values, as in "
            f"{{'{estimator.study.headline[0]}': 0.3}}."
        )
    values = {}
    for name, value in start.items():
        if name not in kinds:
            raise unknown("estimate to start called", str(name), list(kinds))
        least, most = RANGES[kinds[name]]
        if not isinstance(value, Real) or not least < float(value) < most:  # EM stays on a bound.
            raise InputError(
                f"{name} must start strictly between {least:g} and {most:g}, not at {value!r}."
            )
        values[name] = float(value)

    theta = nearest_theta(estimator, values)
    reached = dict(zip(kinds, estimator.meaning.quantities(theta), strict=True))
    met = np.abs(_errors(estimator, values, theta)) <= 1
    if missed := [f"{n} = {reached[n]:.3g}" for n, ok in zip(values, met, strict=True) if not ok]:
        raise InputError(
            f"The model cannot start at those values: the nearest that it comes has "
            f"{listing(missed)}. Leave out any that is fixed, or that follows from the others."
        )
    return values, theta


def _is_finite(kind: str, value: float) -> bool:
    """Whether it is, on the scale that `_errors` uses."""
    return bool(np.isfinite(value)) and (kind != "ratio" or value > 0)


def _shared_estimates(earlier: Fit, estimator: Estimator) -> dict[str, float]:
    if earlier.engine != "mcem":
        raise InputError(
            "start must be a fit by MCEM. If one engine started from the other's answer, their "
            "agreement would be no evidence."
        )
    kinds = estimator.study.quantities
    estimates = earlier.estimates["estimate"].items()
    values = {n: float(v) for n, v in estimates if n in kinds and _is_finite(kinds[n], v)}
    if not values:
        raise InputError("The fit given as start has no estimate that this study has too.")
    return values


def _errors(estimator: Estimator, values: dict[str, float], theta: Array) -> Array:
    """theta's miss of each value, in units of `CLOSE`. It is relative for ratios, and above 1."""
    meaning = estimator.meaning
    positions = pd.Index(meaning.names).get_indexer(list(values))
    wanted = np.array(list(values.values()))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = meaning.quantities(theta)[positions]
        plain = (found - wanted) / np.abs(wanted).clip(1)
        errors = np.where(meaning.kinds[positions] == "ratio", np.log(found / wanted), plain)
    return np.asarray(errors / CLOSE)


def nearest_theta(estimator: Estimator, values: dict[str, float]) -> Array:
    """The theta whose estimates are nearest to the `values`, by damped Gauss-Newton steps.

    They begin at the design's first start, so what the values leave open stays as it is there.
    """
    meaning = estimator.meaning
    if (size := len(meaning.bounds.lower)) > MOST_PARAMETERS:
        raise InputError(
            f"start is for at most {MOST_PARAMETERS:,} parameters, and this model has {size:,}."
        )

    def errors(thetas: Array) -> Array:
        each = [_errors(estimator, values, theta) for theta in thetas]
        return np.asarray(np.nan_to_num(each, posinf=1e6, neginf=-1e6))

    def least_squares(theta: Array) -> Expansion:
        error, jacobian = meaning.differentiate(errors, theta)
        squares = float(error @ error)
        # Levenberg's ridge keeps a step from moving parameters that barely matter to the values.
        curvature = jacobian.T @ jacobian + squares * np.eye(size)
        return Expansion(-squares / 2, -error @ jacobian, curvature)

    usual = estimator.search.starts(1, np.random.default_rng(0))[0].theta
    return maximise(least_squares, usual, meaning.bounds, tolerance=1e-12).theta


def starting_at(estimator: Estimator, theta: Array) -> Estimator:
    """The estimator, with theta in place of its first start."""
    usual = estimator.search.starts

    def starts(count: int, rng: np.random.Generator) -> list[Point]:
        return [Point(theta), *usual(count, rng)[1:]]

    return replace(estimator, search=replace(estimator.search, starts=starts))
