"""Compiling, sampling, modes and integration, on PyMC 5 and 6."""
