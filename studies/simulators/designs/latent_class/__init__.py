"""Simulated latent-class studies."""

from .refitted import like, resized
from .scenarios import EXAMPLE, KANG_AGE_LOGIT, SCENARIOS
from .story import simulate

__all__ = ["EXAMPLE", "KANG_AGE_LOGIT", "SCENARIOS", "like", "resized", "simulate"]
