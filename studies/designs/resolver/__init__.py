"""Two tests, with a perfect resolver on a sample."""

from .reading import resolver

__all__ = ["resolver"]
