"""What their sampler's error and diagnostics allow a check to say."""

import pandas as pd
from scipy.special import ndtri

from ...studies.errors import Notice, listing
from ..results.check import NOT_REPRODUCED, Finding

GOOD_RHAT = 1.01
UNMIXED_RHAT = 1.1
FEW_DRAWS = 400
# The chance that one posterior, sampled twice, fails the comparison anywhere.
FALSE_ALARMS = 0.001


def errors_allowed(comparisons: int) -> float:
    """How many Monte Carlo errors each comparison may be off by, after Bonferroni."""
    return -float(ndtri(FALSE_ALARMS / 2 / comparisons))


def diagnosis(values: pd.DataFrame) -> list[Notice]:
    """Warnings from their `rhat`, `ess_bulk` and `ess_tail`."""
    notices = []
    if len(unmixed := values["rhat"][values["rhat"] > GOOD_RHAT]):
        message = (
            f"Their chains disagree on {listing(unmixed.index)} (R-hat up to {unmixed.max():.3f}). "
            "They need a longer run, or more warm-up."
        )
        notices.append(Notice("high-rhat", message))
    least = values[["ess_bulk", "ess_tail"]].min(axis="columns")
    if len(scarce := least[least < FEW_DRAWS]):
        message = (
            f"Their chains have an effective sample size as low as {scarce.min():.0f} for "
            f"{listing(scarce.index)}, so their summaries are imprecise, and this check can miss a "
            "real difference."
        )
        notices.append(Notice("low-ess", message))
    return notices


def unless_unmixed(finding: Finding, run: str) -> Finding:
    """Chains that have not converged would pass by being vague. `run` is what to call them."""
    values = finding.values
    unmixed = values["rhat"] > UNMIXED_RHAT
    if not unmixed.any():
        return finding
    return finding._replace(
        verdict=NOT_REPRODUCED,
        values=values.assign(matches=values["matches"] & ~unmixed),
        explanation=f"{run} have not converged (R-hat up to {values['rhat'].max():.2f}).",
        cause="They may include warm-up draws, be at different local maxima, or switch labels.",
    )
