"""Coverage studies: how often each method's interval holds the truth."""

from .running import coverage, like_comparison

__all__ = ["coverage", "like_comparison"]
