"""Coverage studies: how often each method's interval holds the truth."""

from .running import coverage, like_comparison
from .summary import Coverage

__all__ = ["Coverage", "coverage", "like_comparison"]
