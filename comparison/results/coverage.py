"""The outcome of a coverage study."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...studies.errors import Notice
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import strict_json
from ...studies.results.numbers import number


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CoverageData(Displayed):
    """A coverage study.

    Attributes
    ----------
    rows
        One per estimand and method. Each measure has a `_mcse` column. `flag` is "low" or "high"
        where coverage is off by more than chance. `failed` replicates gave no interval and enter no
        measure; `unconverged` ones are counted in.
    replicates
        One row per replicate, estimand and method.
    verdicts
        How often the flat-prior mode and the MLE got each verdict.
    selection
        How often each criterion picked each model.
    """

    rows: pd.DataFrame
    replicates: pd.DataFrame
    verdicts: pd.DataFrame
    selection: pd.DataFrame
    warnings: tuple[Notice, ...]
    settings: dict[str, Any]
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """The summary as strict JSON values."""
        names = ("rows", "verdicts", "selection", "warnings", "settings", "versions")
        return {name: strict_json(getattr(self, name)) for name in names}

    def _summary(self) -> Summary:
        settings = self.settings
        title = (
            f"{settings['scenario']}: {settings['replicates']:,} simulated studies, "
            f"{100 * settings['level']:g}% intervals, seed {settings['seed']}"
        )
        columns = ["bias", "coverage", "coverage_mcse", "length", "failed", "unconverged", "flag"]
        notes = [
            f"Verdict {row.verdict}: {number(100 * row.share, 1)}%"
            for row in self.verdicts.itertuples()
        ]
        notes += [
            f"{row.criterion} picks {row.model}: {number(100 * row.share, 1)}%"
            for row in self.selection.itertuples()
        ]
        table = self.rows.set_index(["estimand", "method"])[columns]
        return Summary(title, table, tuple(notes), self.warnings)
