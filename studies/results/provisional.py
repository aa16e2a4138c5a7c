"""The main estimates, as they are shown while the rest of the work goes on."""

from typing import NamedTuple

import pandas as pd

from ..study import Study
from .display import Summary

MOST_ROWS = 15


class Provisional(NamedTuple):
    """Some `estimates`, with `what` they are and the work that is `awaited`."""

    study: Study
    estimates: pd.DataFrame
    converged: bool
    what: str
    awaited: str

    def __str__(self) -> str:
        table = self.estimates.loc[self.study.headline[:MOST_ROWS], ["estimate", "lower", "upper"]]
        doubt = "" if self.converged else " The fit did NOT converge."
        title = f"Provisional {self.what}.{doubt} Still to come: {self.awaited}, and any warnings."
        return str(Summary(title, table.dropna(axis="columns", how="all")))
