"""Continuous results in a comparison."""

from .fit_check import checker
from .prediction import new_subjects
from .wording import ContinuousPresenter as presenter

__all__ = ["checker", "new_subjects", "presenter"]
