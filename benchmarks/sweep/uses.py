"""What a user does with a fit: combines its tests, checks values against it, and predicts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from goldless import comparison, studies
from goldless.comparison.results.comparison import Result, fits_of

from .case import Case

NEW_SUBJECTS = 3


def extra_options(case: Case, study: studies.Study, rng: np.random.Generator) -> dict[str, Any]:
    """Options that add to what is reported, and change no model."""
    options: dict[str, Any] = {}
    calls = study._calls()
    if calls and study._can_be_naive and len(calls.raters) > 1:
        options["reference"] = str(rng.choice(calls.raters))
    if case.design in ("latent-class", "resolver", "continuous"):
        options["at_prevalence"] = rng.choice([None, 0.05])
        tests = rng.permutation(list(study.tests))[:3]
        rules = [" or ".join(tests), " and ".join(tests), f"2 of {','.join(tests)}"]
        options["combine"] = str(rng.choice(rules)) if len(tests) > 1 else None
    return options


def check_faults(result: Result) -> Iterator[str]:
    """Our own estimates must be reproduced, and the same with one far off must not."""
    fit = fits_of(result)[0]
    rows = fit.estimates.loc[fit.study.headline]
    ours = rows.get("mle", rows["estimate"]).replace(np.inf, np.nan).dropna()
    if ours.empty:
        return
    own = comparison.check(result, {name: f"{value:.4f}" for name, value in ours.items()})
    if own.verdict != "reproduced":
        yield f"Our own estimates were called {own.verdict}. {own.explanation}"
    comparison.report(own)

    shares = [name for name in ours.index if fit.study.quantities[name] == "probability"]
    for name in rows.loc[shares].query("lower > 0.3").index[:1]:
        wrong = comparison.check(
            result, {n: f"{v:.4f}" for n, v in ours.items()} | {name: "0.0500"}
        )
        if wrong.verdict != "not-reproduced":
            yield f"{name} of 0.05 was called {wrong.verdict}."


def prediction_faults(case: Case, result: Result, rng: np.random.Generator) -> Iterator[str]:
    """A few of the study's own subjects must get the probabilities that the fit gave them."""
    fit = fits_of(result)[-1]
    study = fit.study
    if case.design == "screening" or getattr(study, "classes", 2) == 1 or "printed" in case.kinds:
        return
    subject = study.options.get("subject") or study.options.get("pool")
    who = case.data[subject] if subject else pd.Series(range(len(case.data)), case.data.index)
    chosen = who.isin(rng.choice(who.unique(), NEW_SUBJECTS)).to_numpy()
    try:
        found = comparison.predict(result, case.data[chosen])
    except studies.InputError as error:
        # A row that the fit left out, or of a validation panel, may have a level that it never saw.
        if not (study.warnings or study.options.get("validation")):
            raise error
        return
    probability, lower, upper = (
        found.filter(regex=rf"^{part}(\[|$)").to_numpy()
        for part in ("probability", "lower", "upper")
    )
    if ((probability < lower) | (probability > upper) | (lower < 0) | (upper > 1)).any():
        yield "A prediction lies outside its interval."
    # Known states and moved prevalences change the question, and herds and raters the answer.
    other = {"truth", "cluster", "site", "at_prevalence"} & study.options.keys()
    if not (subject or other or "raters" in fit.tables) and "subjects" in fit.tables:
        own = fit.tables["subjects"].filter(regex="^p_").to_numpy()[chosen, -probability.shape[1] :]
        exact = fit.engine == "mcem" and fit.settings["interval"] != "pooled"
        if (np.abs(own - probability) > (1e-3 if exact else 0.05)).any():
            yield "A prediction differs from the fit's own for the same subject."
