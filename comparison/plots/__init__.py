"""Plots. Each takes a result and, optionally, Matplotlib axes, and returns the axes."""

from .curves import assumption, curve, incidence
from .diagnostics import prior, residuals, trace
from .estimates import biased, forest, misclassification, raters
from .simulation import coverage, zip_plot

__all__ = [
    "assumption",
    "biased",
    "coverage",
    "curve",
    "forest",
    "incidence",
    "misclassification",
    "prior",
    "raters",
    "residuals",
    "trace",
    "zip_plot",
]
