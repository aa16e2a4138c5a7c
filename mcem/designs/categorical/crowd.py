"""The estimator for a crowd: the maximum as for any study, and a Bayesian fit beside it."""

from dataclasses import replace
from functools import cache
from itertools import compress

import numpy as np
import pandas as pd

from ....studies.designs.categorical.study import Categorical, mean_shares
from ....studies.errors import Notice, Option, Remedy, listing
from ....studies.results.fit import estimates_table
from ....studies.study import Parameters
from ...engine.solution import Solution
from ...engine.steps import Point
from ...estimator import Estimator, Outcome
from ...intervals.table import Limits
from .model import CategoricalModel
from .pooled_draws import ENOUGH, Pooled, effective_draws, mc_error, pooled_draws

POOLED = "pooled"


def with_pooling(usual: Estimator, model: CategoricalModel) -> Estimator:
    """Where each rater has few ratings, the pooled intervals are the default, or the only ones."""
    study = model.study

    @cache
    def drawn(seed: object) -> Pooled:
        assert isinstance(seed, int)
        return pooled_draws(study, np.random.default_rng(seed))

    def conclude(state: Point, rng: np.random.Generator) -> Solution:
        seed = int(rng.integers(2**31))  # The draws are made only if they are asked for.
        solution = usual.conclude(state, rng)
        return replace(solution, state=solution.state._replace(memory=seed))

    def restated(solution: Solution, kind: str) -> Solution:
        if kind == POOLED:
            return _pooled_solution(study, solution, drawn(solution.state.memory))
        outcome = "Their intervals may cover the true values less often than stated."
        if study.light_crowd:
            outcome = "Their intervals would not be valid, so none is shown."
        remedy = "For credible intervals, use ", Option("interval", POOLED), "."
        biased = _light_warning(study, outcome, remedy)
        return replace(solution, warnings=(*biased, *solution.warnings))

    def limits(solution: Solution, level: float) -> Limits:
        def whole_table(kind: str) -> pd.DataFrame | None:
            if kind == POOLED:
                table = _pooled_table(study, drawn(solution.state.memory), level)
                return table.assign(mle=study.estimands(model.reported(solution.theta)))
            if not study.light_crowd:
                return None
            none = ["none"] * len(solution.estimate)
            return estimates_table(
                study, estimate=solution.estimate, mc_error=solution.mc_error, interval=none
            )

        def draws() -> Parameters:
            return drawn(solution.state.memory).parameters

        return replace(usual.limits(solution, level), whole_table=whole_table, draws=draws)

    def supported(solution: Solution, table: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
        if (table["interval"] != POOLED).all():
            return usual.supported(solution, table)
        return study._supported(table, drawn(solution.state.memory).p_class)

    def tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
        if outcome.interval == POOLED:
            return _pooled_tables(study, drawn(outcome.solution.state.memory), outcome.level)
        found = usual.tables(outcome)
        if study.light_crowd and "curves" in found:
            found["curves"] = found["curves"].assign(lower=np.nan, upper=np.nan)
        return found

    return replace(
        usual,
        intervals=(POOLED, *usual.intervals) if study._biased_crowd else (*usual.intervals, POOLED),
        conclude=conclude,
        restated=restated,
        limits=limits,
        supported=supported,
        tables=tables,
    )


def _light_warning(study: Categorical, what_was_done: str, remedy: Remedy) -> list[Notice]:
    ratings = study.results.totals(study.cell_totals)
    lightest = listing(compress(study.tests, ratings == ratings.min()), 3)
    message = (
        f"{len(ratings):,} raters have {ratings.mean():.1f} ratings on average, and as few as "
        f"{ratings.min():.0f} ({lightest}). That is too few to estimate a confusion matrix for "
        "each rater, so the maximum likelihood estimates, including prevalence, can be biased. "
        f"{what_was_done}"
    )
    return [Notice("light-raters", message, remedy)] if study._biased_crowd else []


def _pooled_solution(study: Categorical, solution: Solution, pooled: Pooled) -> Solution:
    warnings = _light_warning(
        study,
        "The results shown are therefore posterior means and credible intervals, from a Bayesian "
        "model that treats the raters as a sample from one population.",
        "Report them as Bayesian estimates. In Python and in JSON, the column mle of the "
        "estimates has the maximum likelihood values.",
    )
    effective = effective_draws(study.over_subjects(pooled.parameters, mean_shares))
    if effective < ENOUGH / 2:
        message = (
            "The sampler that pools the raters has an effective sample size of only "
            f"{effective:.0f} for a prevalence, so the intervals are imprecise."
        )
        remedy = ("Try another ", Option("seed"), ", and compare the intervals.")
        warnings.append(Notice("low-ess", message, remedy))
    means = {name: values.mean(axis=0) for name, values in pooled.parameters.items()}
    estimate = study.estimands(means)
    criteria = {"entropy": study.entropy(pooled.p_class)} if study.classes > 1 else {}
    return replace(
        solution, parameters=means, estimate=estimate, criteria=criteria, warnings=tuple(warnings)
    )


def _pooled_table(study: Categorical, pooled: Pooled, level: float) -> pd.DataFrame:
    values = study.estimands(pooled.parameters)
    mean = values.mean(axis=0)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return estimates_table(
        study,
        estimate=mean,
        se=values.std(axis=0, ddof=1),
        lower=np.minimum(lower, mean),
        upper=np.maximum(upper, mean),
        mc_error=mc_error(values),
        interval=[POOLED] * len(mean),
    )


def _pooled_tables(study: Categorical, pooled: Pooled, level: float) -> dict[str, pd.DataFrame]:
    tables = study.classified(pooled.p_class)
    if study.basis.shape[1] > 1:
        shares = mean_shares(pooled.parameters, study.covariates.points()[1])
        lower, upper = np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=0)
        tables["curves"] = study.curve_table(shares.mean(axis=0), lower, upper)
    return tables
