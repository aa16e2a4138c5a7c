"""Priors: how they are stated, and how they become a model's variables."""

from .chosen import Chosen
from .distributions import UNIFORM, Beta
from .reading import Priors, Target

__all__ = ["UNIFORM", "Beta", "Chosen", "Priors", "Target"]
