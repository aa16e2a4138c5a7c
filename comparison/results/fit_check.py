"""The outcome of a fit check."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from ...studies.errors import Notice, Remedy, in_terminal, spelled
from ...studies.results.fit import strict_json
from ...studies.tags import added, saved_as


@saved_as("FitCheck")
@dataclass(frozen=True, kw_only=True, eq=False)
class FitCheck:
    """The model against the data. `status` is "adequate", "poor", "untestable" or "skipped".

    Attributes
    ----------
    explanation, remedy
        What was found, in words that a report can print; and what to try after a poor fit.
    p_value
        Of G², from the chi-squared distribution if `p_method` says so, else by simulation.
    pair_p_value
        Of the largest standardised residual correlation, by simulation.
    predictive_p, predictive_pair_p
        The same two discrepancies in posterior predictive checks.
    counts
        Observed against expected. pairs: each pair's residual correlation, worst first.
    """

    status: str
    explanation: str
    method: str = ""
    g_squared: float = np.nan
    degrees_of_freedom: int | None = None
    p_value: float = np.nan
    p_method: str | None = None
    pair_p_value: float = np.nan
    predictive_p: float = np.nan
    predictive_pair_p: float = np.nan
    replicates: int = 0
    counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)
    remedy: Remedy = added("")

    @property
    def _tested(self) -> bool:
        return self.status in ("adequate", "poor")

    @property
    def warnings(self) -> list[Notice]:
        """The `poor-fit` warning, if it is due."""
        notice = Notice("poor-fit", self.explanation, self.remedy)
        return [notice] if self.status == "poor" else []

    def to_dict(self) -> dict[str, Any]:
        """The check as strict JSON values."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["remedy"] = spelled(self.remedy, in_terminal)
        return {name: strict_json(value) for name, value in values.items()}
