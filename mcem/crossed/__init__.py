"""The estimator that the two rater designs share. Only the rater effects need Monte Carlo."""

from .crossed_effects import CrossedEstimator

__all__ = ["CrossedEstimator"]
