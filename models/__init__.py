"""Bayesian inference with PyMC."""

from .fitting import build, fit
from .inference.modes import mode
from .priors import Beta

__all__ = ["Beta", "build", "fit", "mode"]
