"""The estimator for a crowd: the maximum as for any study, and pooled estimates beside it."""

from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....studies.designs.categorical.study import Categorical, shares_at
from ....studies.errors import Notice, listing
from ....studies.progress import Progress
from ....studies.relabelling import matching_order
from ....studies.results.fit import estimates_table
from ....studies.study import Array, Parameters
from ...engine.estimator import Outcome, Solution
from ...engine.smooth import Point
from .limits import CategoricalEstimator
from .pooling import Augmentation

POOLED = "pooled"
DRAWS, MOST_VALUES = 1000, 20_000_000
# The chain is doubled until each prevalence has this many effective draws, or time runs out.
ENOUGH, MOST_DOUBLINGS, RATINGS_BUDGET = 80, 3, 4e7
BATCHES = 20


class Pooled(NamedTuple):
    """Draws of the parameters, and each pattern's class probabilities."""

    parameters: Parameters
    class_probability: Array


def _mc_error(values: Array) -> Array:
    """Of the mean of a chain (draw, ...), from its batches' means."""
    means = [batch.mean(axis=0) for batch in np.array_split(values, BATCHES)]
    return np.asarray(np.std(means, axis=0, ddof=1) / np.sqrt(BATCHES))


def _effective_draws(prevalence: Array) -> float:
    return float((prevalence.var(axis=0) / _mc_error(prevalence).clip(1e-12) ** 2).min())


def pooled_draws(study: Categorical, rng: np.random.Generator) -> Pooled:
    """Run the chain, with its classes matched to one another and then put in order."""
    draws = int(np.clip(MOST_VALUES // len(study.quantities), 300, DRAWS))
    affordable = RATINGS_BUDGET / len(study.cells)
    chain = Augmentation(study, rng).draws(warm_up=300, gap=2 if affordable > 2 * draws else 1)
    kept, total, count = list[Parameters](), np.zeros((len(study.counts), study.classes)), 0
    progress, pivot = Progress("Pooling the raters", "draws", draws), None
    for doubling in range(MOST_DOUBLINGS + 1):
        # A longer chain is thinned, so that it takes no more memory.
        kept, gap = kept[::2], 2**doubling
        progress.total = progress.done + draws - len(kept)
        for parameters, split in islice(chain, 0, gap * (draws - len(kept)), gap):
            profiles = study.class_profiles(parameters["p_result"])
            pivot = profiles if pivot is None else pivot
            order = matching_order(profiles, pivot, study.free_classes)
            kept.append({name: value[order] for name, value in parameters.items()})
            pivot, total, count = pivot + profiles[order], total + split[:, order], count + 1
            progress.tick(finished=1)
        prevalence = study.prevalence(np.array([own["logit"] for own in kept]))
        if _effective_draws(prevalence) >= ENOUGH or 4 * gap * draws > affordable:
            break
    order = study.class_order(np.mean([own["p_result"] for own in kept], axis=0))
    stacked = {name: np.array([own[name][order] for own in kept]) for name in kept[0]}
    return Pooled(stacked, total[:, order] / count)


class CrowdEstimator(CategoricalEstimator):
    """Where each rater has few ratings, only the pooled intervals hold, and no other is given."""

    def __init__(self, study: Categorical, **options: Any) -> None:
        super().__init__(study, **options)
        usual, self._seed = self.intervals, 0
        self.intervals = (POOLED, *usual) if study.light_crowd else (*usual, POOLED)

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        self._seed = int(rng.integers(2**31))
        return super().conclude(state, rng)

    @cached_property
    def pooled(self) -> Pooled:
        """The draws."""
        return pooled_draws(self.study, np.random.default_rng(self._seed))

    def _light_warning(self, what_was_done: str) -> list[Notice]:
        study, ratings = self.study, self.results.totals(self.study.cell_totals)
        lightest = listing(np.array(study.tests)[ratings == ratings.min()], 3)
        message = (
            f"{len(ratings):,} raters have {ratings.mean():.1f} ratings on average, and as few as "
            f"{ratings.min():.0f} ({lightest}). That is too few for a matrix each: the maximum "
            f"likelihood estimate is biased, prevalence included. {what_was_done}"
        )
        return [Notice("light-raters", message)] if study.light_crowd else []

    def for_interval(self, solution: Solution, kind: str) -> Solution:
        if kind != POOLED:
            withheld = "Its intervals would not hold, so none is shown. Use --interval pooled."
            return replace(solution, warnings=(*self._light_warning(withheld), *solution.warnings))
        draws = self.pooled.parameters
        warnings = self._light_warning(
            "These estimates and intervals instead treat the raters as a sample from one crowd "
            "(--interval pooled). The column `mle` has the maximum."
        )
        if (effective := _effective_draws(self.study.prevalence(draws["logit"]))) < ENOUGH / 2:
            message = (
                f"Pooling gave only {effective:.0f} effective draws of a prevalence, so the "
                "intervals are imprecise. Try another --seed, and compare."
            )
            warnings.append(Notice("low-ess", message))
        means = {name: values.mean(axis=0) for name, values in draws.items()}
        estimate = self.study.estimands(means)
        return replace(solution, parameters=means, estimate=estimate, warnings=tuple(warnings))

    def own_table(self, solution: Solution, kind: str, level: float) -> pd.DataFrame | None:
        if kind != POOLED:
            if not self.study.light_crowd:
                return None
            return estimates_table(
                self.study,
                estimate=solution.estimate,
                mc_error=solution.mc_error,
                interval=["none"] * len(solution.estimate),
            )
        values = self.study.estimands(self.pooled.parameters)
        mean = values.mean(axis=0)
        lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return estimates_table(
            self.study,
            estimate=mean,
            se=values.std(axis=0, ddof=1),
            lower=np.minimum(lower, mean),
            upper=np.maximum(upper, mean),
            mc_error=_mc_error(values),
            interval=[POOLED] * len(mean),
            mle=self.study.estimands(self.reported(solution.state.theta)),
        )

    def checked(self, solution: Solution, table: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
        if "mle" not in table:
            return super().checked(solution, table)
        return self.study._supported(table, self.pooled.class_probability)

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        study = self.study
        if outcome.interval != POOLED:
            tables = super().tables(outcome)
            if study.light_crowd and "curves" in tables:
                tables["curves"] = tables["curves"].assign(lower=np.nan, upper=np.nan)
            return tables
        tables = study.classified(self.pooled.class_probability)
        if study.basis.shape[1] > 1:
            shares = shares_at(self.pooled.parameters["logit"], study.covariates.points()[1])
            tails = [(1 - outcome.level) / 2, (1 + outcome.level) / 2]
            tables["curves"] = study.curve_table(
                shares.mean(axis=0), *np.quantile(shares, tails, 0)
            )
        return tables


def estimator(study: Categorical, **options: Any) -> CategoricalEstimator:
    """The estimator that suits the study."""
    return (CrowdEstimator if study.crowd else CategoricalEstimator)(study, **options)
