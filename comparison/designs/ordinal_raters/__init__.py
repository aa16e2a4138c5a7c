"""The ordinal-raters design in a comparison."""

from .fit_check import checker
from .wording import OrdinalPresenter as presenter

__all__ = ["checker", "presenter"]
