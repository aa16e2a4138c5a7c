"""Repeated imperfect screens."""

from .reading import screening

__all__ = ["screening"]
