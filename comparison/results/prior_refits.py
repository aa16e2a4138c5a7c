"""The refits under other priors, in words."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...studies.errors import Notice, plural
from ...studies.results.fit import Fit
from ...studies.results.numbers import number
from .headline import LONGER, uneven
from .words import few

AS_GIVEN = "as given"
WIDENED = "widened"
DROPPED = "dropped"
OTHER_DEFAULT = "other default"
OTHER_SET = "other set"
# A median that moves by more posterior SDs than this would change what a reader concludes.
MATERIAL = 0.5


def refit_labels(table: pd.DataFrame) -> pd.Series:
    """What each row's refit is called."""
    labels = "prior on " + table["varied"] + " " + table["change"]
    labels = labels.mask(table["change"] == OTHER_DEFAULT, table["prior"] + " default priors")
    labels = labels.mask(table["change"] == OTHER_SET, table["varied"] + " priors")
    return labels.mask(table["change"] == AS_GIVEN, "priors as given")


def refit_rows(estimates: pd.DataFrame, base: Fit, **columns: object) -> pd.DataFrame:
    """A refit's headline estimates, and by how many of the `base`'s posterior SDs each `moved`."""
    names = [name for name in base.study.headline if base.estimates["se"][name] != 0]
    rows = estimates.reindex(names)[["estimate", "lower", "upper"]].rename_axis("name")
    moved = (rows["estimate"] - base.estimates["estimate"]) / base.estimates["se"]
    return rows.assign(moved=moved, **columns).reset_index()


def with_prior_sets(
    table: pd.DataFrame | None, base: Fit, sets: Mapping[str, Fit]
) -> pd.DataFrame | None:
    """Any refits of a posterior, and after them those under the user's own `sets` of priors."""
    if not sets:
        return table
    if table is None:
        table = refit_rows(
            base.estimates, base, varied="", change=AS_GIVEN, converged=base.converged
        )
    others = [
        refit_rows(fit.estimates, base, varied=name, change=OTHER_SET, converged=fit.converged)
        for name, fit in sets.items()
    ]
    table = pd.concat([table, *others], ignore_index=True)
    return table.assign(prior=table.get("prior", ""))


def _as_given(table: pd.DataFrame) -> pd.DataFrame:
    """Beside each row, the first posterior's row for the same quantity."""
    first = table[table["change"] == AS_GIVEN].set_index("name")
    return first.reindex(table["name"])


def prior_driven(table: pd.DataFrame | None) -> list[str] | None:
    """The quantities that some refit moved or blurred. None if no refit had another prior."""
    if table is None or not table["moved"].fillna(0).any():
        return None
    blurred = uneven(table.set_index("name"), _as_given(table)).to_numpy()
    names = set(table["name"][(table["moved"].abs() > MATERIAL) | blurred])
    return [name for name in table["name"].unique() if name in names]


def decided(warnings: Sequence[Notice], table: pd.DataFrame | None) -> tuple[Notice, ...]:
    """The warnings, with what refits showed in place of what power-scaling only predicted."""
    names = prior_driven(table)
    if names is None:
        return tuple(warnings)
    rest = [notice for notice in warnings if notice.code != "prior-driven"]
    message = (
        f"The priors strongly influence {few(names)}: under other priors, the median moved by over "
        f"{MATERIAL:g} posterior SDs, or the interval's length changed by a factor of over "
        f"{LONGER:g}."
    )
    found = Notice("prior-driven", message, "Report the priors and the refits with the result.")
    return (*rest, *[found] * bool(names))


def refit_sentence(table: pd.DataFrame) -> str:
    """For a paper's results: how many refits there were, and the largest change."""
    before = _as_given(table)["estimate"].to_numpy()
    table = table.assign(label=refit_labels(table), before=before)
    refits = table[table["change"] != AS_GIVEN]
    if refits["moved"].isna().all():
        return "No refit under other priors gave an estimate to compare."
    names = prior_driven(table)
    if names is None:
        return "The other priors were the same as these for this model, so nothing was varied."
    largest = refits.loc[refits["moved"].abs().idxmax()]
    count = plural(refits["label"].nunique(), "refit")
    finding = f"The estimates changed little in {count} under other priors."
    if names:
        finding = f"The estimates depend on the priors, as {count} showed."
    return (
        f"{finding} In posterior SDs, the largest change was for {largest['name']}, from "
        f"{number(largest['before'])} to {number(largest['estimate'])} "
        f"({abs(largest['moved']):.2f} SDs), with the {largest['label']}."
    )
