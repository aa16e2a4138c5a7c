"""Why someone's estimates may differ from ours."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ... import mcem
from ...studies.accuracy import ACCURACY
from ...studies.errors import GoldlessWarning, InputError, listing
from ...studies.results.fit import Fit
from ...studies.usual_analysis import naive_estimates

MOST_REFERENCES = 40
# Differences of fewer standard errors than this are those of a method, and not of a model.
SLIGHT = 0.5


def likely_cause(fit: Fit, values: pd.DataFrame, typed: bool = True) -> str:
    """A sentence, or "" if nothing shows. `values` is the table of a check, perhaps `typed` in."""
    faulty = values[~values["matches"]]
    for description, rival in _rival_analyses(fit):
        shared = values.index.intersection(rival.dropna().index)
        near = (values["theirs"] - rival).abs()[shared] <= values["tolerance"][shared]
        if near.all() and len(shared.intersection(faulty.index)) >= len(faulty) / 2:
            return f"They are what one gets by {description}."
    if mix_up := _mix_up(faulty):
        return mix_up
    if typed and faulty["distance"].abs().max() < SLIGHT:
        return (
            "The differences are slight, as when a search stops early, an integral is approximated "
            "or a prior differs a little."
        )
    if typed and len(faulty) == 1 and len(values) > 2:
        return "All the others match, so that one may be a typing error."
    return ""


def _rival_analyses(fit: Fit) -> Iterator[tuple[str, pd.Series]]:
    """What other analyses of the same data give, the quickest first."""
    study = fit.study
    calls = study._calls()
    for reference in calls.raters[:MOST_REFERENCES] if calls and study._can_be_naive else ():
        naive = naive_estimates(study, reference, 0.95)["estimate"]
        for family in (*ACCURACY, "ppv", "npv", "accuracy"):
            naive[f"{family}[{reference}]"] = 1.0
        yield f"taking the reference {reference} as perfect", naive
    if "biased" in fit.tables:
        for method, rows in fit.tables["biased"].groupby("method", sort=False):
            description = f"a biased method, which takes a test as perfect: {method}"
            yield description, rows.set_index("name")["estimate"]
    for description, simpler in study._simpler().items():
        try:
            with warnings.catch_warnings(action="ignore", category=GoldlessWarning):
                refit = mcem.fit(simpler, seed=fit.settings["seed"], interval="none")
        except InputError:
            continue
        yield description, refit.estimates["estimate"]


def _mix_up(faulty: pd.DataFrame) -> str:
    """Values that belong to each other, or that are 1 less what they should be."""
    theirs, ours, tolerance = faulty[["theirs", "ours", "tolerance"]].to_numpy().T
    with np.errstate(invalid="ignore"):
        belongs = np.abs(theirs[:, None] - ours) <= tolerance[:, None]
        complement = np.abs(theirs - (1 - ours)) <= tolerance
    if not (belongs.any(axis=1) | complement).all():
        return ""
    names = faulty.index
    found = [
        f"{name} has the value of {names[row.argmax()]}" if row.any() else f"{name} is 1 minus ours"
        for name, row in zip(names, belongs, strict=True)
    ]
    advice = "Check the order of the tests, and which result is coded as positive."
    return f"Some are mixed up: {listing(found, 3)}. {advice}"
