"""A study as an analysis file: run, held against a fit made by hand, and run again."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from goldless import comparison, studies
from goldless.studies.results.storage import data_hash

from .case import Case, pick

GROUP_COLUMNS = ("farm", "arm", "unit")
MOST_LEFT_OUT = 3


def described(case: Case, data: Path, seed: int, rng: np.random.Generator) -> dict[str, Any]:
    """The keys of an analysis. Its intervals are Wald's, since other steps judge the default."""
    keywords = {name: value for name, value in case.keywords.items() if value is not None}
    analysis = {
        "design": case.design,
        "data": str(data),
        "seed": seed,
        "interval": "louis",
        "chains": 2,
        "draws": 300,
        "tune": 400,
        "vary_priors": False,
        "report": pick({"both": 2, "bayesian": 1, "likelihood": 1}, rng),
        "study": json.loads(json.dumps(keywords, default=np.generic.item)),
        "priors": case.priors,
    }
    if case.priors:
        analysis["prior_sets"] = {"default": {}}
    for column in set(GROUP_COLUMNS) & set(case.data):
        if 1 < case.data[column].nunique() <= MOST_LEFT_OUT:
            analysis["leave_out"] = column
    return analysis


def run_faults(analysis: dict[str, Any], mle: studies.Fit, folder: Path) -> Iterator[str]:
    """It must reach the `mle`, write a supplement that reads back, and change nothing if rerun."""
    first = comparison.run(analysis, folder, workers=1, progress=False)
    ours = first.main.fits[0]
    error = np.hypot(ours.log_likelihood_error, mle.log_likelihood_error)
    if data_hash(ours.study) != data_hash(mle.study) or ours.engine != "mcem":
        yield "The analysis's main fit is not the maximum likelihood fit of the study."
    elif ours.log_likelihood < mle.log_likelihood - 0.05 - 4 * error:
        yield "The analysis's main fit falls short of the maximum."
    yield from (notice.message for notice in first.warnings if notice.code == "supplement-data")
    again = comparison.run(analysis, folder, workers=1, progress=False)
    if again.changed or not again.estimates.equals(first.estimates):
        yield "The same analysis gave other numbers, or was said to have changed, on a second run."
