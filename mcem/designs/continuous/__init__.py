"""The estimator for continuous results. Begin with `algorithm`."""

from .estimator import E_STEPS, estimator

__all__ = ["E_STEPS", "estimator"]
