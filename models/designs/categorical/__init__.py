"""The categorical model of Dawid and Skene."""

from .specification import CategoricalModel as specification

__all__ = ["specification"]
