"""The expert-panel estimator: the crossed-effects core with two classes and two categories."""

from ...studies.designs.expert_panel import ExpertPanel
from ..estimator import Estimator, Options
from .crossed.estimator import E_STEPS, crossed_estimator
from .crossed.published import Paper

__all__ = ["E_STEPS", "estimator"]

# Appendix B has 100 iterations of 100,000 Metropolis-Hastings steps. With its 100 subjects and 10
# raters, 1,000 of our sweeps take as many.
ZHANG = Paper("Zhang et al. 2012", sizes=[1000] * 100, averaged=1)


def estimator(study: ExpertPanel, options: Options) -> Estimator:
    """The estimator of a panel study."""
    return crossed_estimator(study, options, ZHANG)
