"""The report's section on someone else's estimates."""

import pandas as pd

from ..results.check import (
    INCOMPLETE,
    LABELS_SWAPPED,
    LOCAL_MAXIMUM,
    NOT_REPRODUCED,
    REPRODUCED,
    CheckData,
)
from .advice import apart, warnings
from .blocks import Block, Table, Text
from .intervals import in_a_grid

LEADS = {
    REPRODUCED: "Reproduced.",
    LABELS_SWAPPED: "Reproduced, with the labels swapped.",
    INCOMPLETE: "Incomplete.",
    LOCAL_MAXIMUM: "A local maximum.",
    NOT_REPRODUCED: "Not reproduced.",
}


def _with_limits(values: pd.DataFrame, estimate: str, prefix: str) -> pd.Series:
    """One side's values, each above its interval if it has one."""
    rows = values.reindex(columns=[estimate, f"{prefix}lower", f"{prefix}upper"])
    rows = rows.set_axis(["estimate", "lower", "upper"], axis="columns")
    return rows.apply(in_a_grid, axis="columns")


def checked(check: CheckData) -> list[Block]:
    """The verdict, each value beside ours, and any diagnostics of their chains."""
    sentences = filter(None, [check.explanation, check.cause, check._likelihood_in_words()])
    text, step = apart(" ".join(sentences))
    unit = "standard errors" if check.against.startswith("maximum") else "posterior SDs"
    files = ", ".join(name for names in check.files.values() for name in names)
    caption = f"Their values, from {files}, beside our {check.against}. The distance is in {unit}."
    lead = LEADS[check.verdict]
    if check.verdict == REPRODUCED and check.not_compared:
        lead = "The given values are reproduced."
    values = check.values
    shown = values[["given"]].assign(
        theirs=_with_limits(values, "theirs", ""), ours=_with_limits(values, "ours", "ours_")
    )
    blocks = [
        Text(text, lead, check.verdict),
        *warnings(check.warnings, [step]),
        Table("check", caption, values, shown.join(values[["distance", "tolerance", "matches"]])),
    ]
    chains = values.filter(["rhat", "ess_bulk", "ess_tail"]).dropna(axis="columns", how="all")
    if chains.size:
        caption = "The diagnostics of their chains. ESS is the effective sample size."
        blocks.append(
            Table("check_chains", caption, chains, chains.round({"ess_bulk": 0, "ess_tail": 0}))
        )
    return [*blocks, *map(Text, check._left_out_in_words())]
