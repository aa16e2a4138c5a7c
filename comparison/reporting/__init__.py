"""The report, as a page, a Word file, a manuscript, or separate tables and figures."""

from .exports import export
from .manuscript import documents
from .page import report

__all__ = ["documents", "export", "report"]
