"""The report's section on someone else's estimates."""

from ..results.check import (
    INCOMPLETE,
    LABELS_SWAPPED,
    LOCAL_MAXIMUM,
    NOT_REPRODUCED,
    REPRODUCED,
    CheckData,
)
from .blocks import Block, Table, Text

LEADS = {
    REPRODUCED: "Reproduced.",
    LABELS_SWAPPED: "Reproduced, with the labels swapped.",
    INCOMPLETE: "Incomplete.",
    LOCAL_MAXIMUM: "A local maximum.",
    NOT_REPRODUCED: "Not reproduced.",
}


def checked(check: CheckData) -> list[Block]:
    """The verdict, and each value beside ours."""
    sentences = filter(None, [check.explanation, check.cause, check._likelihood_in_words()])
    unit = "standard errors" if check.against.startswith("maximum") else "posterior SDs"
    files = ", ".join(name for names in check.files.values() for name in names)
    caption = f"Their values, from {files}, beside our {check.against}. The distance is in {unit}."
    lead = LEADS[check.verdict]
    if check.verdict == REPRODUCED and check.not_compared:
        lead = "The given values are reproduced."
    return [
        Text(" ".join(sentences), lead, check.verdict),
        *(Text(n.message, f"Warning ({n.code}).", "warning") for n in check.warnings),
        Table("check", caption, check.values, check.values.rename(columns={"given": "their name"})),
        *map(Text, check._left_out_in_words()),
    ]
