"""Do the two engines agree, does the model fit, and do the intervals cover?"""

from . import plots
from .analysis.running import run
from .assumptions import vary_assumption
from .checking.checking import check
from .choice import Choice, choose
from .comparing import compare
from .public import Analysis, Check, Comparison, Coverage, Size
from .reporting import export, report
from .saving import load
from .simulation import coverage
from .simulation.sizing import size
from .using.deriving import derive
from .using.predicting import predict

__all__ = [
    "Analysis",
    "Check",
    "Choice",
    "Comparison",
    "Coverage",
    "Size",
    "check",
    "choose",
    "compare",
    "coverage",
    "derive",
    "export",
    "load",
    "plots",
    "predict",
    "report",
    "run",
    "size",
    "vary_assumption",
]
