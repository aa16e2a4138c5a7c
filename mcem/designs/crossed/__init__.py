"""The estimator that the two rater designs share. Only the rater effects need Monte Carlo."""

from .estimator import CrossedEstimator

__all__ = ["CrossedEstimator"]
