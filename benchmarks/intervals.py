"""A crowd of raters, for tests/comparison/test_sparse_data.py."""

from trials.intervals import crowd

__all__ = ["crowd"]
