"""The resolver estimator, and the planner that shares its variances."""

from .two_tables import ResolverEstimator as estimator

__all__ = ["estimator"]
