"""Compiling, sampling, modes and integration, on PyMC 5 and 6."""

from .. import importing  # noqa: F401  It must come before PyMC.
