"""The resolver design in a comparison."""

from .fit_check import checker
from .wording import ResolverPresenter as presenter

__all__ = ["checker", "presenter"]
