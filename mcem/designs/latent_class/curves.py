"""Prevalence and predictive values along the covariates, with pointwise bands."""

import numpy as np
import pandas as pd
from scipy import special

from ....studies.designs.latent_class.study import MANY_TESTS, LatentClass
from ...engine.estimator import Outcome
from ...engine.smooth import delta_se
from ...intervals.wald import normal_quantile


def curve_table(study: LatentClass, outcome: Outcome, coefficients: slice) -> pd.DataFrame:
    """Bands on the logit scale, where logit PPV = logit prevalence + log LR+.

    The two terms' intervals are combined by the method of variance estimates recovery (Zou and
    Donner 2008). A likelihood ratio's own interval holds up on a boundary, so the band does too.
    """
    points, basis = study.curve_points()
    theta, covariance = outcome.solution.state.theta, outcome.solution.covariance
    tests = len(study.tests)
    gradient = np.zeros((len(basis), len(theta)))
    gradient[:, coefficients] = basis
    logit, se = gradient @ theta, delta_se(gradient, covariance)
    half = se * (np.nan if outcome.interval == "none" else normal_quantile(outcome.level))
    below, above = logit - half, logit + half
    if points["value"].isna().all():  # A group's own interval holds up at 0 and 1.
        groups = outcome.estimates.loc[[f"prevalence[{group}]" for group in points["covariate"]]]
        below, above = special.logit(groups[["lower", "upper"]].to_numpy().clip(1e-15, 1 - 1e-15).T)
    bands = {"prevalence": (logit, below, above)}

    for k, test in enumerate(study.tests if tests <= MANY_TESTS else ()):
        sensitivity, specificity = theta[k], theta[tests + k]
        ratios = {
            "ppv": ("lr_positive", 1, [1 / sensitivity, 1 / (1 - specificity)]),
            "npv": ("lr_negative", -1, [-1 / (1 - sensitivity), -1 / specificity]),
        }
        for name, (ratio, sign, slopes) in ratios.items():
            direction = np.zeros(len(theta))
            direction[[k, tests + k]] = slopes
            limits = outcome.estimates.loc[f"{ratio}[{test}]", ["estimate", "lower", "upper"]]
            with np.errstate(all="ignore"):
                spread = se * delta_se(direction, covariance)
                correlation = np.nan_to_num(gradient @ covariance @ direction / spread).clip(-1, 1)
                centre, *ends = np.log(limits.to_numpy(dtype=float))
                band = []
                for side, end, limit in zip((-1, 1), ends, (below, above), strict=True):
                    arm, half = abs(end - centre), (side * (limit - logit)).clip(0)
                    reach = np.sqrt(half**2 + arm**2 + 2 * correlation * half * arm)
                    at_boundary = logit + end + side * half
                    band.append(logit + centre + side * reach if np.isfinite(arm) else at_boundary)
            lower, upper = band[::sign]
            bands[f"{name}[{test}]"] = (sign * (logit + centre), sign * lower, sign * upper)

    estimate, lower, upper = special.expit(np.hstack(list(bands.values())))
    return pd.concat([points] * len(bands), ignore_index=True).assign(
        quantity=np.repeat(list(bands), len(points)), estimate=estimate, lower=lower, upper=upper
    )
