"""The bootstrap likelihood-ratio test of each model against the one before (McLachlan 1987)."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ..mcem.engine.parallel import stream
from ..mcem.maximum import make_estimator
from ..studies.progress import Progress
from ..studies.results.fit import Fit
from ..studies.simulators.scenarios import simulate_like
from ..studies.study import Study

MOST_RESAMPLES = 199
FEWEST_RESAMPLES = 39
# Simulation stops once this many resamples are as extreme (Besag and Clifford 1991).
ENOUGH_EXCEEDING = 15
LEVEL = 0.05


def _quick_maximum(study: Study, rng: np.random.Generator) -> float:
    quick_maximum = make_estimator(study).quick_maximum
    assert quick_maximum, "A design whose models are nested must have a quick search."
    return quick_maximum(rng)


def _test(smaller: Fit, larger: Fit, seed: int) -> dict[str, float]:
    observed = max(0.0, 2 * (larger.log_likelihood - smaller.log_likelihood))
    rng = stream(seed, 2)
    null = list[float]()
    progress = Progress("Bootstrap test", "resamples", MOST_RESAMPLES)
    exceeding = 0
    while len(null) < MOST_RESAMPLES and exceeding < ENOUGH_EXCEEDING:
        drawn = simulate_like(smaller.study, smaller.parameters, rng)
        alternatives = replace(drawn, options=larger.study.options).alternatives()
        low = _quick_maximum(drawn, rng)
        high = _quick_maximum([*alternatives.values()][-1], rng)
        null.append(max(0.0, 2 * (high - low)))
        exceeding += null[-1] >= observed
        progress.tick(finished=1)
        if len(null) >= FEWEST_RESAMPLES and observed > 2 * max(null):
            break
    p_value = (
        exceeding / len(null)
        if exceeding == ENOUGH_EXCEEDING
        else (1 + exceeding) / (1 + len(null))
    )
    return {"lrt": observed, "lrt_p": p_value, "lrt_resamples": len(null)}


def likelihood_ratio_tests(fits: dict[str, Fit], seed: int) -> tuple[pd.DataFrame, str]:
    """A row for each model but the first, and the last model before a test fails to reject."""
    rows = {after: _test(fits[before], fits[after], seed) for before, after in pairwise(fits)}
    kept = (before for before, after in pairwise(fits) if rows[after]["lrt_p"] > LEVEL)
    return pd.DataFrame(rows).T, next(kept, list(fits)[-1])
