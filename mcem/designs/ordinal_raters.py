"""The ordinal-raters estimator: the crossed-effects core, and its matrix along covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...studies.designs.ordinal_raters import OrdinalRaters
from ...studies.proportions import normal_quantile, wilson_limits
from ..engine.parametrisation import Parametrisation
from ..engine.solution import delta_se
from ..estimator import Estimator, Options, Outcome
from ..papers import xie_2013 as xie
from .crossed.estimator import E_STEPS, crossed_estimator
from .crossed.model import Model
from .crossed.published import Paper

__all__ = ["E_STEPS", "estimator"]

XIE = Paper("Xie et al. 2013", xie.ratings_of, xie.SIZES, xie.AVERAGED)


def estimator(study: OrdinalRaters, options: Options) -> Estimator:
    """The estimator of an ordinal study."""
    core = crossed_estimator(study, options, XIE)
    if not len(study.covariates.curve):
        return core
    return replace(
        core, tables=lambda outcome: core.tables(outcome) | {"curves": curve_table(study, outcome)}
    )


def curve_table(study: OrdinalRaters, outcome: Outcome) -> pd.DataFrame:
    """The misclassification matrix along each continuous covariate, with Wilson's limits."""
    model = Model(study)
    meaning = Parametrisation(study, model.bounds, model.unpack, model.unpack)
    share, jacobian = meaning.differentiate(
        lambda theta: study.curve_values(model.unpack(theta)), outcome.solution.theta
    )
    variance = delta_se(jacobian, outcome.solution.covariance) ** 2
    trials = share * (1 - share) / variance.clip(1e-24)
    z = np.nan if outcome.interval == "none" else normal_quantile(outcome.level)
    return study.curve_table(share, *wilson_limits(share, trials, z))
