"""The resolver estimator, and the planner that shares its variances."""

from ...engine.binomial import E_STEPS
from .estimator import estimator

__all__ = ["E_STEPS", "estimator"]
