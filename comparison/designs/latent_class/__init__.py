"""The latent-class design in a comparison."""

from .prediction import new_subjects
from .unit_checks import checker
from .wording import LatentClassPresenter as presenter

__all__ = ["checker", "new_subjects", "presenter"]
