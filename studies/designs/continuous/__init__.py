"""Assays that give a number: two normal classes, perhaps with binary tests."""

from .reading import continuous

__all__ = ["continuous"]
