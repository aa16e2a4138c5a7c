"""The latent-class model of Kang et al."""

from .specification import LatentClassModel as specification

__all__ = ["specification"]
