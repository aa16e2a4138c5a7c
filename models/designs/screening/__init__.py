"""The screening model of Witte et al."""

from .specification import ScreeningModel as specification

__all__ = ["specification"]
