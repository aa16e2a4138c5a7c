"""The latent-class estimator. `papers.kang_2013` follows the paper, and `mixture` extends it."""

from ...engine.binomial import E_STEPS
from .estimator import estimator

__all__ = ["E_STEPS", "estimator"]
