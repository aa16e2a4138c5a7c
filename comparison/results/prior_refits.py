"""The refits under other priors, in words."""

import pandas as pd

from ...studies.errors import plural
from ...studies.results.numbers import number

AS_GIVEN = "as given"
WIDENED = "widened"
DROPPED = "dropped"
OTHER_DEFAULT = "other default"
# A median that moves by more posterior SDs than this would change what a reader concludes.
MATERIAL = 0.5


def refit_labels(table: pd.DataFrame) -> pd.Series:
    """What each row's refit is called."""
    labels = "prior on " + table["varied"] + " " + table["change"]
    labels = labels.mask(table["change"] == OTHER_DEFAULT, table["prior"] + " default priors")
    return labels.mask(table["change"] == AS_GIVEN, "priors as given")


def refit_sentence(table: pd.DataFrame) -> str:
    """For a paper's results: how many refits there were, and the largest change."""
    table = table.assign(label=refit_labels(table))
    first = table[table["change"] == AS_GIVEN].set_index("name")
    refits = table[table["change"] != AS_GIVEN]
    if refits["moved"].isna().all():
        return "No refit under other priors gave an estimate to compare."
    if set(refits["change"]) == {OTHER_DEFAULT} and not refits["moved"].abs().any():
        return (
            "No informative prior was given, and the two defaults are the same for this model, so "
            "there was no prior to vary."
        )
    largest = refits.loc[refits["moved"].abs().idxmax()]
    count = plural(refits["label"].nunique(), "refit")
    change = (
        f"The largest change was in the median of {largest['name']}, from "
        f"{number(first['estimate'][largest['name']])} to "
        f"{number(largest['estimate'])} ({number(abs(largest['moved']), 1)} posterior SDs), with "
        f"{'' if largest['change'] == OTHER_DEFAULT else 'the '}{largest['label']}"
    )
    if abs(largest["moved"]) <= MATERIAL:
        return f"The estimates changed little in {count} under other priors. {change}."
    return f"The estimates depend on the priors, as {count} under others showed. {change}."
