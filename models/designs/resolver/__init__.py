"""The resolver design in PyMC."""

from .specification import specification

__all__ = ["specification"]
