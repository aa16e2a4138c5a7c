"""The categorical estimator."""

from .limits import CategoricalEstimator as estimator

__all__ = ["estimator"]
