"""Any number of classes, and results with any number of unordered categories."""

from .reading import categorical

__all__ = ["categorical"]
