"""The latent-class design in a comparison."""

from .fit_check import checker
from .wording import LatentClassPresenter as presenter

__all__ = ["checker", "presenter"]
