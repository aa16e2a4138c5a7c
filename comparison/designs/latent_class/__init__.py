"""The latent-class design in a comparison."""

from .fit_check import checker
from .prediction import new_subjects
from .wording import LatentClassPresenter as presenter

__all__ = ["checker", "new_subjects", "presenter"]
