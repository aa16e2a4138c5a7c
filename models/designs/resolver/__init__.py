"""The resolver design in PyMC."""

from .model import resolver
from .specification import specification

__all__ = ["resolver", "specification"]
