"""The ordinal-raters estimator: the crossed-effects core, and its matrix along covariates."""

import numpy as np
import pandas as pd

from ...studies.designs.ordinal_raters import OrdinalRaters
from ..engine.estimator import Outcome
from ..engine.smooth import delta_se
from ..intervals.wald import normal_quantile, wilson_limits
from .crossed import CrossedEstimator


class OrdinalEstimator(CrossedEstimator[OrdinalRaters]):
    """Adds the misclassification matrix along each continuous covariate."""

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        tables = super().tables(outcome)
        if len(self.study.covariates.curve):
            share, jacobian = self.differentiate(
                lambda theta: self.study.curve_values(self.unpack(theta)),
                outcome.solution.state.theta,
            )
            variance = delta_se(jacobian, outcome.solution.covariance) ** 2
            size = share * (1 - share) / variance.clip(1e-24)
            z = np.nan if outcome.interval == "none" else normal_quantile(outcome.level)
            tables["curves"] = self.study.curve_table(share, *wilson_limits(share, size, z))
        return tables


estimator = OrdinalEstimator
