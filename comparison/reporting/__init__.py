"""The report, as one HTML page or as separate tables and figures."""

from .exports import export
from .page import report

__all__ = ["export", "report"]
