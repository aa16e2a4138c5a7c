"""The expert-panel estimator: the crossed-effects core with two classes and two categories."""

from .crossed import CrossedEstimator as estimator

__all__ = ["estimator"]
