"""The size and power of the fit checks, and how the papers' patterns depend on the true scales.

python benchmarks/raters.py [checks] [scales]. All data are simulated.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from selection import repeated

from goldless import comparison, mcem, studies
from goldless.comparison.fit_checks import check_fit
from goldless.studies.progress import unannounced
from goldless.studies.registry import reader
from goldless.studies.simulators.scenarios import find_scenario

SIZES = {
    "screening": {"subjects": 200},
    "ordinal-raters": {"subjects": 80, "raters": 6},
    "expert-panel": {"subjects": 100, "raters": 6},
}
STUDIES, DEPARTURES = 200, 60
SCALES = ((1.0, 0.5, 0.9), (2.0, 0.5, 0.95), (2.0, 2.0, 0.95))


def recurring_alarms(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """One false positive in two is followed by another, if the next screen was negative."""
    after = data.groupby("subject")["confirm"].shift().eq(0).fillna(False)
    again = after & (data["screen"] == 0) & (rng.random(len(data)) < 0.5)
    return data.assign(screen=data["screen"].mask(again, 1), confirm=data["confirm"].mask(again, 0))


def copying_rater(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The second rater copies the first for two subjects in three."""
    return data.assign(rater2=data["rater2"].mask(rng.random(len(data)) < 2 / 3, data["rater1"]))


def _is_poor(design: str, departure: bool, seed: int) -> bool:
    data, keywords, _ = studies.simulate(studies.Scenario(design, SIZES[design]), seed=seed)
    if departure:
        change = recurring_alarms if design == "screening" else copying_rater
        data = change(data, np.random.default_rng(seed))
    mle = mcem.fit(reader(design)(data, **keywords), seed=seed, interval="none")
    return check_fit(mle, None, seed).status == "poor"


def checks() -> None:
    """How often a true model is called poor, and how often a wrong one."""
    for design in SIZES:
        size = np.mean(repeated(partial(_is_poor, design, False), STUDIES))
        power = np.mean(repeated(partial(_is_poor, design, True), DEPARTURES))
        print(f"{design}: size {size:.3f}, power {power:.2f}", flush=True)


def scales() -> None:
    """Zhang's Tables S.1 and S.3, fitted with normal effects, under other true scales."""
    for name in ("zhang-s3-missing-calls-j5-normal", "zhang-s1-no-experts-j10-normal"):
        for sigma, tau, separation in SCALES:
            scenario = find_scenario(name)
            truth = scenario.truth | {"sigma": sigma, "tau": tau, "mixture": (0.5, separation)}
            found = comparison.coverage(
                replace(scenario, truth=truth),
                replicates=30,
                methods="louis",
                seed=1,
                workers=1,
                progress=False,
            )
            means = (found.rows["truth"] + found.rows["bias"]).round(2).tolist()
            picks = found.selection[found.selection["model"].str.startswith("mixture")]
            shares = dict(zip(picks["criterion"], picks["share"].round(2), strict=True))
            print(name, sigma, tau, separation, means, shares, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", studies.GoldlessWarning)
    for study in (checks, scales):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with unannounced():
                study()
