"""The categorical estimator."""

from .crowd import estimator

__all__ = ["estimator"]
