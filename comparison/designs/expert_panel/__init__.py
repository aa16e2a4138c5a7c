"""The expert-panel design in a comparison."""

from .fit_check import checker
from .wording import PanelPresenter as presenter

__all__ = ["checker", "presenter"]
