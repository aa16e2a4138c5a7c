"""The estimator for continuous results. Its likelihood is that of `mixture`."""

from .estimator import E_STEPS, estimator

__all__ = ["E_STEPS", "estimator"]
