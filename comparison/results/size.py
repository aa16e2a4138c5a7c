"""The answer to "how many subjects?"."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...studies.errors import Notice
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import strict_json

BAR = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SizeData(Displayed):
    """A planned sample size.

    Attributes
    ----------
    subjects
        None if no number is enough. The `explanation` then says why.
    half_width, coverage
        The default interval's median half-width and its coverage at that size, by simulation; NaN
        if none was run there.
    curve
        A row for each size tried, by `basis`: the expected "information", or "simulation". `lower`
        and `upper` are the half-width's quartiles.
    """

    subjects: int | None
    half_width: float
    coverage: float
    explanation: str
    curve: pd.DataFrame
    warnings: tuple[Notice, ...]
    settings: dict[str, Any]
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """The plan as strict JSON values."""
        return {name: strict_json(value) for name, value in vars(self).items()}

    def _summary(self) -> Summary:
        settings = self.settings
        widths = self.curve["half_width"].clip(upper=1e9)
        title = (
            f"{settings['scenario']}: subjects for {settings['estimand']} to within "
            f"{settings['half_width']:g}, seed {settings['seed']}"
        )
        bars = [("#" * round(BAR * width / widths.max())).ljust(BAR) for width in widths]
        table = self.curve.assign(**{"": bars}).drop(columns=["lower", "upper"])
        table.index = pd.Index([f"{n:,} subjects" for n in table.pop("subjects")])
        return Summary(title, table, (self.explanation,), self.warnings)
