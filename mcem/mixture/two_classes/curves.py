"""Prevalence, predictive values and accuracy along the covariates, with pointwise bands."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ....studies.accuracy import ACCURACY
from ....studies.interval_rules import cut_off
from ....studies.mixture.study import TwoClasses
from ....studies.study import Array, Parameters
from ...engine.solution import delta_se
from ...estimator import Outcome
from .model import TwoClassModel


class Band(NamedTuple):
    """A curve with its limits, each (point,), on the logit scale."""

    estimate: Array
    lower: Array
    upper: Array


def multiplier(outcome: Outcome, clusters: int = 0) -> float:
    """That of a band's standard errors, or NaN if no interval was wanted.

    `clusters` is their number, if the curve is learnt from how they differ.
    """
    if outcome.interval == "none":
        return np.nan
    return cut_off(outcome.level, [clusters], outcome.solution.degrees_of_freedom)


def _logit_band(
    model: TwoClassModel,
    outcome: Outcome,
    curve: Callable[[Parameters], Array],
    names: list[str],
    clusters: int = 0,
) -> tuple[Band, Array]:
    """A curve's Wald band, and its gradient (point, parameter).

    If its points are groups, the quantities with these `names` give their own intervals instead.
    """
    centre, gradient = model.parametrisation.differentiate(
        lambda theta: curve(model.unpack(theta)), outcome.solution.theta
    )
    if names:
        limits = outcome.estimates.loc[names, ["lower", "upper"]].to_numpy()
        lower, upper = logit(limits.clip(1e-15, 1 - 1e-15)).T
        return Band(centre, lower, upper), gradient
    half_width = multiplier(outcome, clusters) * delta_se(gradient, outcome.solution.covariance)
    return Band(centre, centre - half_width, centre + half_width), gradient


def _band_of_sum(band: Band, other: Array, correlation: Array) -> Band:
    """The method of variance estimates recovery (Zou and Donner 2008).

    Parameters
    ----------
    other : (3,)
        The estimate, the lower limit and the upper limit of what is added to the `band`.
    correlation : (point,)
    """
    centre = band.estimate + other[0]
    limits = []
    for side, limit, other_limit in ((-1, band.lower, other[1]), (1, band.upper, other[2])):
        arm = (side * (limit - band.estimate)).clip(0)
        other_arm = abs(other_limit - other[0])
        if np.isfinite(other_arm):
            joint_arm = np.sqrt(arm**2 + other_arm**2 + 2 * correlation * arm * other_arm)
            limits.append(centre + side * joint_arm)
        else:
            limits.append(band.estimate + other_limit + side * arm)
    return Band(centre, *limits)


def _predictive_bands(
    model: TwoClassModel, outcome: Outcome, prevalence: Band, gradient: Array
) -> dict[str, Band]:
    """logit PPV = logit prevalence + log LR+, and logit(1 - NPV) likewise with LR-.

    A likelihood ratio's own interval holds up on a boundary, so these bands do too.
    """
    theta = outcome.solution.theta
    covariance = outcome.solution.covariance

    def with_ratio(name: str, accuracies: list[int], slopes: list[float]) -> Band:
        of_log_ratio = np.zeros(len(theta))
        of_log_ratio[accuracies] = slopes
        ratio = outcome.estimates.loc[name, ["estimate", "lower", "upper"]].to_numpy(dtype=float)
        with np.errstate(all="ignore"):
            spread = delta_se(gradient, covariance) * delta_se(of_log_ratio, covariance)
            correlation = np.nan_to_num(gradient @ covariance @ of_log_ratio / spread).clip(-1, 1)
            return _band_of_sum(prevalence, np.log(ratio), correlation)

    bands = {}
    for k, test in model.study.curve_tests.items():
        accuracies = [model.layout.positions[name][k] for name in ACCURACY]
        sensitivity, specificity = theta[accuracies]
        slopes = [1 / sensitivity, 1 / (1 - specificity)]
        bands[f"ppv[{test}]"] = with_ratio(f"lr_positive[{test}]", accuracies, slopes)
        slopes = [-1 / (1 - sensitivity), -1 / specificity]
        missed = with_ratio(f"lr_negative[{test}]", accuracies, slopes)
        bands[f"npv[{test}]"] = Band(-missed.estimate, -missed.upper, -missed.lower)
    return bands


def _logit_prevalence(study: TwoClasses, basis: Array, parameters: Parameters) -> Array:
    if study.clusters:
        return np.asarray(logit(study.risk(parameters, basis).clip(1e-15, 1 - 1e-15)))
    return np.asarray(parameters["coefficients"] @ basis.T)


def _logit_accuracy(study: TwoClasses, n: int, basis: Array, parameters: Parameters) -> Array:
    return np.asarray(study.accuracy_coefficients(parameters)[n] @ basis.T)


def curve_table(model: TwoClassModel, outcome: Outcome) -> pd.DataFrame:
    """A row for each quantity at each of its points."""
    study = model.study
    frames = []

    def add(points: pd.DataFrame, name: str, band: Band) -> None:
        estimate, lower, upper = expit(band)
        frames.append(points.assign(quantity=name, estimate=estimate, lower=lower, upper=upper))

    if study.has_covariates:
        points, basis = study.covariates.points()
        names = [f"prevalence[{group}]" for group in points["covariate"][points["value"].isna()]]
        band, gradient = _logit_band(
            model, outcome, partial(_logit_prevalence, study, basis), names, len(study.clusters)
        )
        add(points, "prevalence", band)
        for name, predictive in _predictive_bands(model, outcome, band, gradient).items():
            add(points, name, predictive)
    for n, regression in enumerate(study.regressions):
        points, basis = regression.covariates.points()
        names = study.group_names(regression) if points["value"].isna().all() else []
        band, _ = _logit_band(model, outcome, partial(_logit_accuracy, study, n, basis), names)
        add(points, study.regressed(regression), band)
    return pd.concat(frames, ignore_index=True)
