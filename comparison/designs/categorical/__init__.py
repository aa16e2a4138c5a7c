"""The categorical design in a comparison."""

from .fit_check import checker
from .wording import CategoricalPresenter as presenter

__all__ = ["checker", "presenter"]
