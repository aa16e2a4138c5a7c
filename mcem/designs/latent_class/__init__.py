"""The latent-class estimator. Begin with `algorithm`, and go on to `extensions`."""

from ..two_class import E_STEPS
from .estimator import estimator

__all__ = ["E_STEPS", "estimator"]
