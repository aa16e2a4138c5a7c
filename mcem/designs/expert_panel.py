"""The expert-panel estimator: the crossed-effects core with two classes and two categories."""

from ...studies.designs.expert_panel import ExpertPanel
from ..estimator import Estimator, Options
from ..papers import zhang_2012 as zhang
from .crossed.estimator import E_STEPS, crossed_estimator
from .crossed.published import Paper

__all__ = ["E_STEPS", "estimator"]

ZHANG = Paper("Zhang et al. 2012", zhang.ratings_of, zhang.SIZES, zhang.AVERAGED)


def estimator(study: ExpertPanel, options: Options) -> Estimator:
    """The estimator of a panel study."""
    return crossed_estimator(study, options, ZHANG)
