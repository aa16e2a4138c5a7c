"""Prevalence, predictive values and accuracy along the covariates, with pointwise bands."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array, Parameters
from ...engine.estimator import Outcome
from ...engine.smooth import SmoothEstimator, delta_se
from ...intervals.wald import normal_quantile

Band = tuple[Array, Array, Array]


def _logit_band(
    estimator: SmoothEstimator[LatentClass],
    outcome: Outcome,
    curve: Callable[[Parameters], Array],
    names: list[str],
) -> tuple[Band, Array]:
    """A curve's logit with its limits, and its gradient. Groups have intervals of their own."""
    centre, gradient = estimator.differentiate(
        lambda theta: curve(estimator.unpack(theta)), outcome.solution.state.theta
    )
    z = np.nan if outcome.interval == "none" else normal_quantile(outcome.level)
    half = z * delta_se(gradient, outcome.solution.covariance)
    lower, upper = centre - half, centre + half
    if names:
        lower, upper = logit(
            outcome.estimates.loc[names, ["lower", "upper"]].to_numpy().clip(1e-15, 1 - 1e-15).T
        )
    return (centre, lower, upper), gradient


def _predictive_bands(
    study: LatentClass, outcome: Outcome, prevalence: Band, gradient: Array
) -> dict[str, Band]:
    """Bands on the logit scale, where logit PPV = logit prevalence + log LR+.

    The two terms' intervals are combined by the method of variance estimates recovery (Zou and
    Donner 2008). A likelihood ratio's own interval holds up on a boundary, so the band does too.
    """
    theta, covariance = outcome.solution.state.theta, outcome.solution.covariance
    (log_odds, *limits), tests, bands = prevalence, len(study.tests), {}
    for k, test in study.curve_tests.items():
        sensitivity, specificity = theta[k], theta[tests + k]
        ratios = {
            "ppv": ("lr_positive", 1, [1 / sensitivity, 1 / (1 - specificity)]),
            "npv": ("lr_negative", -1, [-1 / (1 - sensitivity), -1 / specificity]),
        }
        for name, (ratio, sign, slopes) in ratios.items():
            direction = np.zeros(len(theta))
            direction[[k, tests + k]] = slopes
            row = outcome.estimates.loc[f"{ratio}[{test}]", ["estimate", "lower", "upper"]]
            with np.errstate(all="ignore"):
                spread = delta_se(gradient, covariance) * delta_se(direction, covariance)
                correlation = np.nan_to_num(gradient @ covariance @ direction / spread).clip(-1, 1)
                centre, *ends = np.log(row.to_numpy(dtype=float))
                band = []
                for side, end, limit in zip((-1, 1), ends, limits, strict=True):
                    arm, half = abs(end - centre), (side * (limit - log_odds)).clip(0)
                    reach = np.sqrt(half**2 + arm**2 + 2 * correlation * half * arm)
                    at_boundary = log_odds + end + side * half
                    band.append(
                        log_odds + centre + side * reach if np.isfinite(arm) else at_boundary
                    )
            lower, upper = band[::sign]
            bands[f"{name}[{test}]"] = (sign * (log_odds + centre), sign * lower, sign * upper)
    return bands


def curve_table(estimator: SmoothEstimator[LatentClass], outcome: Outcome) -> pd.DataFrame:
    """A row for each quantity at each of its points."""
    study, curves = estimator.study, list[tuple[pd.DataFrame, str, Band]]()
    if study.has_covariates:
        points, basis = study.covariates.points()

        def log_odds(parameters: Parameters) -> Array:
            if study.clusters:
                return np.asarray(logit(study.risk(parameters, basis).clip(1e-15, 1 - 1e-15)))
            return np.asarray(parameters["coefficients"] @ basis.T)

        names = [f"prevalence[{group}]" for group in points["covariate"][points["value"].isna()]]
        band, gradient = _logit_band(estimator, outcome, log_odds, names)
        bands = {"prevalence": band} | _predictive_bands(study, outcome, band, gradient)
        curves += [(points, name, band) for name, band in bands.items()]
    for n, regression in enumerate(study.regressions):
        points, rows = regression.covariates.points()

        def accuracy(parameters: Parameters, n: int = n, rows: Array = rows) -> Array:
            return np.asarray(study.accuracy_coefficients(parameters)[n] @ rows.T)

        names = study.group_names(regression) if points["value"].isna().all() else []
        curves.append(
            (
                points,
                study.regressed(regression),
                _logit_band(estimator, outcome, accuracy, names)[0],
            )
        )
    frames = [
        points.assign(
            quantity=name, **dict(zip(("estimate", "lower", "upper"), expit(band), strict=True))
        )
        for points, name, band in curves
    ]
    return pd.concat(frames, ignore_index=True)
