"""The result of checking someone else's estimates."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import Notice
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import strict_json
from ...studies.study import Study
from .comparison import ComparisonData, Result

REPRODUCED = "reproduced"
LABELS_SWAPPED = "labels-swapped"
LOCAL_MAXIMUM = "local-maximum"
NOT_REPRODUCED = "not-reproduced"


class Finding(NamedTuple):
    """The fields of a check that its judging gives."""

    verdict: str
    explanation: str
    cause: str
    against: str
    log_likelihood: float
    deficit: float
    values: pd.DataFrame
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckData(Displayed):
    """Someone else's estimates or posterior, beside ours.

    Attributes
    ----------
    verdict
        "reproduced", "labels-swapped", "local-maximum" or "not-reproduced", with its `explanation`
        and any likely `cause`.
    against
        Which of our summaries theirs were set beside.
    log_likelihood, deficit
        The highest at which their values hold, and how far that lies below the maximum. They are
        infinite if no parameters give those values, and NaN where there is no maximum.
    values
        By name: `theirs`, `ours` under their labels, its `se`, their `distance` in those, the
        `tolerance`, and whether it `matches`. Draws add both limits, and their diagnostics.
    result
        Our own fit or comparison.
    files
        Where theirs came from.
    """

    verdict: str
    explanation: str
    cause: str
    against: str
    log_likelihood: float
    deficit: float
    values: pd.DataFrame
    warnings: tuple[Notice, ...]
    result: Result
    files: dict[str, list[str]]

    @property
    def study(self) -> Study:
        """The study that was fitted."""
        return self.result.study

    @property
    def at_fault(self) -> list[str]:
        """The names of the values that do not match, the furthest first."""
        if self.verdict in (REPRODUCED, LABELS_SWAPPED):
            return []
        distance = self.values["distance"][~self.values["matches"]]
        return list(distance.abs().sort_values(ascending=False, kind="stable").index)

    def _likelihood_in_words(self) -> str:
        if not np.isfinite(self.deficit):
            return ""
        where = "their medians" if self.against == "posterior" else "their values"
        return (
            f"At {where} the log-likelihood is {self.log_likelihood:.3f}, which is "
            f"{self.deficit:.3f} below the maximum."
        )

    def to_dict(self) -> dict[str, Any]:
        """The check as strict JSON values."""
        names = ("verdict", "explanation", "cause", "against", "log_likelihood", "deficit")
        content = {name: getattr(self, name) for name in (*names, "at_fault", "warnings", "files")}
        content["values"] = self.values.to_dict("index")
        return {
            "design": self.study.design,
            **strict_json(content),
            "result": self.result.to_dict(),
        }

    def _summary(self) -> Summary:
        opening = [f"Verdict: {self.verdict}. {self.explanation} {self.cause}".strip()]
        opening += filter(None, [self._likelihood_in_words()])
        if isinstance(self.result, ComparisonData):
            opening.append(f"Our two engines: {self.result.verdict}. {self.result.explanation}")
            opening.append(f"Fit: {self.result.fit_check.explanation}")
        study = self.study
        title = f"{study.design}: {study.subjects:,} subjects, checked against our {self.against}"
        table = self.values.drop(columns=["given", "ess_tail"], errors="ignore")
        warnings = (*self.warnings, *self.result.warnings)
        return Summary(title, table, self.study.coding, warnings, (*opening, ""))


def ours_of(result: Result | CheckData) -> Result:
    """Our own fit or comparison, whether or not it was used for a check."""
    return result.result if isinstance(result, CheckData) else result
