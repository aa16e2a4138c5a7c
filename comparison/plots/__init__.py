"""Plots. Each takes a result and, optionally, Matplotlib axes, and returns the axes."""

from .curves import assumption, curve, incidence
from .diagnostics import residuals, trace
from .estimates import biased, forest, misclassification, raters
from .priors import prior, prior_refits
from .sampler import chains, predictive, rank
from .simulation import coverage, size, zip_plot
from .sites import sites, summary_roc
from .values import histogram, risk, roc

__all__ = [
    "assumption",
    "biased",
    "chains",
    "coverage",
    "curve",
    "forest",
    "histogram",
    "incidence",
    "misclassification",
    "predictive",
    "prior",
    "prior_refits",
    "rank",
    "raters",
    "residuals",
    "risk",
    "roc",
    "sites",
    "size",
    "summary_roc",
    "trace",
    "zip_plot",
]
