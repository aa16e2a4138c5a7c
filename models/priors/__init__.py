"""Priors: how they are stated, and how they become a model's variables."""

from .distributions import UNIFORM, Beta
from .reading import Priors, Target
from .stated import Stated

__all__ = ["UNIFORM", "Beta", "Priors", "Stated", "Target"]
