"""The latent-class estimator. `algorithm` follows the paper, and `mixture` extends it."""

from ...engine.binomial import E_STEPS
from .estimator import estimator

__all__ = ["E_STEPS", "estimator"]
