"""The curves that both engines report, each on a scale where its band can be symmetric."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from ...accuracy import ACCURACY
from ...study import Array, Parameters
from .cutoffs import accuracy_at, reportable
from .study import Continuous

# The probits of specificity along an ROC curve.
ROC_POINTS = np.linspace(3.5, -3, 66)
RISK_POINTS = 101


class Curve(NamedTuple):
    """Some rows of a `table`.

    Attributes
    ----------
    points
        The columns that say where each row lies.
    linked : parameters -> (..., point)
    unlink
        From that to a chance.
    """

    table: str
    points: pd.DataFrame
    linked: Callable[[Parameters], Array]
    unlink: Callable[[Array], Array]


def _sensitivity(study: Continuous, value: int, parameters: Parameters) -> Array:
    classes = study.binormal(parameters, value)
    return classes.sensitivity(classes.cutoff_at(ROC_POINTS))


def _log_odds(study: Continuous, value: int, grid: Array, parameters: Parameters) -> Array:
    """Of disease, given one value and nothing else."""
    before = study.at_prevalence or study.prevalence(parameters).clip(1e-15, 1 - 1e-15)
    return np.asarray(logit(before) + study.log_ratio(parameters, value, grid))


def _at_cutoffs(
    study: Continuous, value: int, kind: str, cutoffs: Array, parameters: Parameters
) -> Array:
    """The probit of the sensitivity or of the specificity."""
    return accuracy_at(study, parameters, value, cutoffs)[ACCURACY.index(kind)]


def _log_odds_at(study: Continuous, basis: Array, parameters: Parameters) -> Array:
    """Of disease at some covariates, over all clusters."""
    if study.clusters:
        return np.asarray(logit(study.risk(parameters, basis).clip(1e-15, 1 - 1e-15)))
    return np.asarray(parameters["coefficients"] @ basis.T)


def _logit_accuracy(
    study: Continuous, regression: int, basis: Array, parameters: Parameters
) -> Array:
    return np.asarray(study.accuracy_coefficients(parameters)[regression] @ basis.T)


def curves(study: Continuous) -> list[Curve]:
    """Each value's ROC curve and chance of disease, and each regression along its covariates."""
    if study.single:
        return []
    found = []
    for value, name in enumerate(study.values):
        points = pd.DataFrame({"value": name, "specificity": ndtr(ROC_POINTS)})
        found.append(Curve("roc", points, partial(_sensitivity, study, value), ndtr))
        grid = study.evenly(value, RISK_POINTS)
        if step := study.steps[value]:
            grid = np.unique(step.at(step.position(grid).round()))
            cutoffs = reportable(study, value, RISK_POINTS)
            for kind in ACCURACY:
                points = pd.DataFrame({"value": name, "cutoff": cutoffs, "quantity": kind})
                linked = partial(_at_cutoffs, study, value, kind, cutoffs)
                found.append(Curve("cutoffs", points, linked, ndtr))
        points = pd.DataFrame({"value": name, "at": grid})
        found.append(Curve("risk", points, partial(_log_odds, study, value, grid), expit))
    if study.has_covariates:
        points, basis = study.covariates.points()
        points = points.assign(quantity="prevalence")
        found.append(Curve("curves", points, partial(_log_odds_at, study, basis), expit))
    for n, regression in enumerate(study.regressions):
        points, basis = regression.covariates.points()
        points = points.assign(quantity=study.regressed(regression))
        found.append(Curve("curves", points, partial(_logit_accuracy, study, n, basis), expit))
    return found


def curve_tables(study: Continuous, band: Callable[[Curve], Array]) -> dict[str, pd.DataFrame]:
    """The tables, from an engine's `band`: a curve's linked estimate and limits, (3, point)."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for curve in curves(study):
        estimate, lower, upper = curve.unlink(band(curve))
        rows = curve.points.assign(estimate=estimate, lower=lower, upper=upper)
        parts.setdefault(curve.table, []).append(rows)
    return {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
