"""Two normal classes, with any binary tests."""

from .specification import ContinuousModel as specification

__all__ = ["specification"]
