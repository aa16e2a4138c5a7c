"""Simulated latent-class studies."""

from ...mixture.refitted import resized
from .scenarios import EXAMPLE, KANG_AGE_LOGIT, SCENARIOS
from .story import like, simulate

__all__ = ["EXAMPLE", "KANG_AGE_LOGIT", "SCENARIOS", "like", "resized", "simulate"]
