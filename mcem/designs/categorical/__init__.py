"""The categorical estimator."""

from .estimator import CategoricalEstimator as estimator

__all__ = ["estimator"]
