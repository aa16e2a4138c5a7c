"""What a fit check found, in sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import kl_div

from ..studies.errors import Command, Option, Remedy, listing, plural
from .additions import Trial

# Shared between the tests, so that a true model is called poor once in twenty.
FALSE_ALARMS = 0.05
SATURATED = (
    "The model is saturated: it has as many parameters as the data have degrees of freedom, so its "
    "fit cannot be tested. Its assumptions must be justified on other grounds."
)
UNIDENTIFIED = (
    " The data do not identify this model, so it was tested at one of its maxima, which all fit "
    "equally well."
)
BIASED = " The estimates may therefore be biased."
FOLLOWS_RULE = " Simulated studies follow the testing rule."
# Why G² has no chi-squared distribution, though its degrees of freedom can be counted.
SPARSE_TABLE = "the table is too sparse"
ON_BOUNDARY = "an estimate is on a boundary"
MOST_NAMED = 3


def doubts_priors(least_predictive_p: float) -> bool:
    """Whether the lesser of the two posterior predictive p-values is beyond chance."""
    return bool(least_predictive_p <= FALSE_ALARMS / 2)


def simulated_p(p_value: float, replicates: int) -> str:
    """Simulation cannot show a p-value below its least step."""
    return f"simulated p {'≤' if p_value == 1 / (1 + replicates) else '='} {p_value:.2g}"


def by_chi_squared(statistic: float, freedom: int | None, p_value: float) -> str:
    """G², in a study that is large enough for its usual distribution."""
    assert freedom
    return f"G² = {statistic:.2f} on {plural(freedom, 'degree')} of freedom (p = {p_value:.2g})"


def by_simulation(
    statistic: float, null: Sequence[float], p_value: float, freedom: int | None, obstacle: str
) -> str:
    """G² beside that of simulated studies, since its degrees of freedom would mislead."""
    why = ""
    if freedom:
        why = (
            f"; the chi-squared distribution on {plural(freedom, 'degree')} of freedom does not "
            f"apply, since {obstacle}"
        )
    return (
        f"G² = {statistic:.2f}, where studies simulated from the model give {np.mean(null):.2f} on "
        f"average ({simulated_p(p_value, len(null))}{why})"
    )


def of_pairs(pairs: pd.DataFrame, stands_out: bool, p_value: str) -> str:
    """The worst pair is named only if chance does not explain it."""
    if not stands_out:
        return f"no pair's residual correlation stands out ({p_value})"
    worst = pairs.iloc[0]
    return (
        f"the pair furthest from the model is {worst['first']} and {worst['second']}, with "
        f"residual correlation {worst['residual']:+.3f} ({p_value} over all pairs)"
    )


def worst_count(counts: pd.DataFrame) -> str:
    """The cell that adds most to G². Pearson's residual would favour cells that are near empty."""
    if counts.empty:
        return ""
    worst = counts.iloc[np.argmax(kl_div(counts["observed"], counts["expected"].clip(1e-12)))]
    labels = counts.drop(columns=["observed", "expected"])
    described = worst[labels.columns[labels.nunique() > 1]]
    cell = listing((f"{column} {value}" for column, value in described.items()), 10)
    return (
        f" The count that adds most to G² is {worst['observed']:,.0f}, where "
        f"{worst['expected']:,.1f} were expected ({cell})."
    )


def of_additions(trials: Sequence[Trial], helpful: Sequence[Trial]) -> str:
    """Which addition to the model explains most of the misfit."""
    if not trials:
        return ""
    if not helpful:
        tried = trials[0].addition.words if len(trials) == 1 else f"{len(trials)} likely changes"
        return f" The model was refitted with {tried}, which did not explain the misfit."
    best, *tied = helpful[:MOST_NAMED]
    more = abs(best.parameters)
    size = (
        f"{more or 'no'} {'fewer' if best.parameters < 0 else 'more'} parameter{'s' * (more != 1)}"
    )
    effect = f"lowers the deviance by {best.deviance_drop:,.1f}, with {size}"
    if len(trials) == 1:
        return f" Allowing for {best.addition.words} {effect}."
    alike = ", or with ".join(trial.addition.words for trial in tied)
    return (
        f" Of {len(trials)} likely changes to the model, the one that helps most is "
        f"{best.addition.words}: it {effect}."
    ) + f" It fits about as well with {alike}." * bool(tied)


def advice(helpful: Sequence[Trial]) -> Remedy:
    """The options that give the models that helped most."""
    parts: list[str | Option | Command] = []
    for trial in helpful[:MOST_NAMED]:
        parts += [", or " if parts else "Try ", *trial.addition.options]
    parts.append(", and check the fit again.")
    if len(helpful) > 1:
        parts.append(" These fit about equally well, so choose by what you know of the study.")
    if not helpful[0].identified:
        parts += [" The data alone do not identify such a model, so give ", Option("priors"), "."]
    return tuple(parts)


def doubt_of_priors(predictive_p: float, replicates: int) -> str:
    """What to add where the posterior fits badly, and the model as such does not."""
    return (
        f" But the posterior fits poorly ({simulated_p(predictive_p, replicates)}), so the priors "
        "may conflict with the data."
    )
