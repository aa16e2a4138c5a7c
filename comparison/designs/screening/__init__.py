"""The screening design in a comparison."""

from .fit_check import checker
from .wording import ScreeningPresenter as presenter

__all__ = ["checker", "presenter"]
