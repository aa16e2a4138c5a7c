"""The result of checking someone else's estimates."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import Notice, listing
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import strict_json
from ...studies.study import Study
from ...studies.tags import added
from .comparison import ComparisonData, Result, with_brief_misfit

REPRODUCED = "reproduced"
LABELS_SWAPPED = "labels-swapped"
LOCAL_MAXIMUM = "local-maximum"
NOT_REPRODUCED = "not-reproduced"
INCOMPLETE = "incomplete"
PASSED = (REPRODUCED, LABELS_SWAPPED)


def not_compared(study: Study, compared: Iterable[str]) -> list[str]:
    """The headline quantities that are left out.

    An average's groups together stand for it, and all the rest together stand for the differences
    between tests. They do not determine the accuracy of combined tests, which may be dependent.
    """
    groups = defaultdict(set)
    for name, quantity in study._reported.items():
        if quantity.group is not None:
            groups[replace(quantity, group=None)].add(name)
    given = set(compared)
    missing = {
        name: study._reported[name]
        for name in study.headline
        if name not in given and not given >= groups.get(study._reported[name], {name})
    }
    return list(missing) if any(each.minus is None for each in missing.values()) else []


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
        "reproduced", "labels-swapped", "incomplete", "local-maximum" or "not-reproduced", with its
        `explanation` and any likely `cause`.
    against
        Which of our summaries theirs were set beside.
    log_likelihood, deficit
        The highest at which their values hold, and how far that lies below the maximum. They are
        infinite if no parameters give those values, and NaN where there is no maximum.
    values
        By our name: the one that was `given`, `theirs`, `ours` under their labels, its `se`, their
        `distance` in those, the `tolerance`, and whether it `matches`. A posterior adds both
        limits, and its diagnostics.
    result
        Our own fit or comparison.
    files
        Where theirs came from.
    names
        What --names stated, each as "THEIRS=OURS".
    unused
        Their names that were compared with nothing.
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
    names: tuple[str, ...] = added(())
    unused: tuple[str, ...] = added(())

    @property
    def study(self) -> Study:
        """The study that was fitted."""
        return self.result.study

    @property
    def matching(self) -> dict[str, str]:
        """Our name for each of theirs that was compared."""
        return dict(zip(self.values["given"], self.values.index, strict=True))

    @property
    def not_compared(self) -> list[str]:
        """The headline quantities with which nothing of theirs was compared."""
        return not_compared(self.study, self.values.index)

    @property
    def _flags(self) -> dict[str, list[str]]:
        """What the command needs to repeat the check, besides the flags of the fit."""
        return self.files | {"names": list(self.names)}

    @property
    def at_fault(self) -> list[str]:
        """The names of the values that do not match, the furthest first."""
        if self.verdict in (*PASSED, INCOMPLETE):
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

    def _left_out_in_words(self) -> list[str]:
        parts = {
            "Headline quantities that were not compared": self.not_compared,
            "Their names that were not used": self.unused,
        }
        return [f"{what}: {listing(names, 20)}." for what, names in parts.items() if names]

    def to_dict(self) -> dict[str, Any]:
        """The check as strict JSON values."""
        names = ("verdict", "explanation", "cause", "against", "log_likelihood", "deficit")
        lists = ("at_fault", "matching", "not_compared", "unused", "names", "warnings", "files")
        content = {name: getattr(self, name) for name in (*names, *lists)}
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
        table = self.values.drop(columns="ess_tail", errors="ignore")
        table = table.rename(columns={"given": "their name"})
        notes = (*self._left_out_in_words(), *study.coding)
        warnings = (*self.warnings, *with_brief_misfit(self.result.warnings))
        return Summary(title, table, notes, warnings, (*opening, ""))


def ours_of(result: Result | CheckData) -> Result:
    """Our own fit or comparison, whether or not it was used for a check."""
    return result.result if isinstance(result, CheckData) else result
