"""Bayesian inference with PyMC."""

from . import importing  # noqa: F401  It must come first.
from .fitting import build, fit, prior_names
from .inference.modes import mode
from .priors import Beta

__all__ = ["Beta", "build", "fit", "mode", "prior_names"]
