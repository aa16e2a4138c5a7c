"""What an analysis with no latent class would have said."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .agreement import agreement_table
from .errors import InputError, unknown
from .proportions import normal_quantile, wilson_limits
from .study import Design, Study

OURS = {"estimate": "ours", "lower": "ours_lower", "upper": "ours_upper"}


def with_reference(study: Design, reference: str | None) -> Design:
    """The study, with the test or rater that --reference names."""
    if reference is None:
        return study
    calls = study._calls()
    if calls is None or not study._can_be_naive:
        raise InputError(
            "--reference needs results on one scale, with a class for each category, so that the "
            "reference's result can stand for the class. With pools, it needs a second test."
        )
    if reference not in calls.raters:
        raise unknown("test or rater", reference, calls.raters)
    return replace(
        study, taken_as_perfect=reference, options=study.options | {"reference": reference}
    )


def naive_estimates(study: Study, reference: str, level: float) -> pd.DataFrame:
    """Binomial estimates by name, with one test taken as perfect, and Wilson's limits."""
    calls = study._calls()
    assert calls is not None
    position = calls.raters.index(reference)
    tables = calls.tables(slice(position, position + 1))[0]
    by_category = tables[position].sum(axis=1)
    others = dict(zip(calls.raters, tables, strict=True))
    del others[reference]
    counted = study._as_if_perfect(by_category, others)
    successes, trials = np.array(list(counted.values()), dtype=float).T
    share = np.divide(successes, trials, out=np.full(len(trials), np.nan), where=trials > 0)
    lower, upper = wilson_limits(share, trials, normal_quantile(level))
    columns = {"trials": trials, "estimate": share, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(list(counted), name="name"))


def usual_tables(study: Study, estimates: pd.DataFrame, level: float) -> dict[str, pd.DataFrame]:
    """The tables `agreement` and `naive`, where the study has them."""
    tables = {}
    calls = study._calls()
    if calls is not None and (table := agreement_table(calls, level)) is not None:
        tables["agreement"] = table
    if study.taken_as_perfect is not None:
        naive = naive_estimates(study, study.taken_as_perfect, level)
        naive = naive.join(estimates[list(OURS)].rename(columns=OURS))
        tables["naive"] = naive.assign(difference=naive["estimate"] - naive["ours"]).reset_index()
    return tables
