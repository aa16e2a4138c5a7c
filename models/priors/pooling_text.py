"""The pooled default priors of `pooling`: their numbers, in words, and in a script."""

import numpy as np

from ...studies.reading.covariates import Covariates
from ...studies.study import Array
from ..scripts.expressions import number
from ..scripts.script import Script

# The SD of the groups' mean logit, and of a slope on orthonormalised covariates.
MEAN_SD = 2.5
SLOPE_SD = 1.5
# The prior median of the SD between groups, and the SD of the logarithm of any such SD.
GROUP_SPREAD = 1.0
LOG_SD = 0.5
FEWEST_LEVELS = 3
# The tests leave doubt of each state, so a subject says less than a known state would. This guess
# only sets the sampler's coordinates.
RELIABILITY = 0.5


def spread_in_words(typical: float) -> str:
    """The prior of a `spread`."""
    return f"an SD whose logarithm is Normal(log {typical:g}, {LOG_SD:g})"


def pooled_factors(covariates: Covariates, basis: Array) -> list[Array]:
    """For each factor that is pooled, the coefficients (level, basis) of each level's indicator."""
    if covariates.saturated:
        return [np.linalg.inv(covariates.group_basis).T]
    return [levels for levels in covariates.factors(basis) if len(levels) >= FEWEST_LEVELS]


def groups_in_words(
    covariates: Covariates, basis: Array, mean: str = f"a Normal(0, {MEAN_SD:g}) mean"
) -> str:
    """The prior of `pooled_coefficients`."""
    spread = spread_in_words(GROUP_SPREAD)
    words = f"partially pooled, with logits that are normal about {mean} and have {spread}"
    pooled = np.linalg.matrix_rank(np.vstack(pooled_factors(covariates, basis)), tol=1e-8)
    others = f", and any other slope Normal(0, {SLOPE_SD:g}) on orthonormalised covariates"
    return words + others * bool(pooled < basis.shape[1])


def write_spread(script: Script, name: str, typical: float) -> str:
    """An SD between groups or raters."""
    mean = "0" if typical == 1 else f"log({number(typical)})"
    return script.sample(name, f"LogNormal({mean}, {LOG_SD:g})")


def write_members(
    script: Script,
    name: str,
    mean: str,
    sd: str,
    over: tuple[str, ...],
    information: Array | float,
    start: Array | float | None = None,
) -> str:
    """Values that are Normal(mean, sd), one for each index of those two and of `over`.

    Where the data's precision over the prior's, its `information`, is below 1, the sampler does
    better with their standardised departures from the mean (Papaspiliopoulos et al. 2007).
    """
    if np.median(information) > 1:
        return script.sample(name, f"Normal({mean}, {sd})", *over, start=start)
    standard = script.sample(f"{name}_z", "Normal(0, 1)", mean, sd, *over)
    return script.let(name, f"{mean} + {sd} * {standard}")


def write_effects(
    script: Script, name: str, mean: str, sd: str, over: str, information: Array | float
) -> str:
    """The same, where the SD may be near 0. NUTS then diverges unless they are standardised."""
    return write_members(script, name, mean, sd, (over,), information * script.one_at_a_time)
