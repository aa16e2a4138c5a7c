"""A testing rule, learnt from which results a study recorded.

The chance that a test was run is a classification tree on the covariates and the earlier results
(Breiman et al. 1984). A branch is split where a likelihood-ratio test calls for it.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, xlogy

from ..study import MISSING, Array, collapse
from .conditions import ORDINALS, Record, about_covariate, about_results
from .rule import Branch, Condition, Rule, Step

# The most that gaps which arose by chance may be taken for a rule.
FALSE_RULES = 0.005
MOST_QUESTIONS = 4
# Up to this many columns with gaps, every order of testing is tried.
MOST_ORDERED = 4
MOST_REPEATS = len(ORDINALS)
# EM over the lost order of repeats: its steps, and the weight below which an order is ruled out.
EM_STEPS = 12
RULED_OUT = 1e-3


class Rows(NamedTuple):
    """The record's patterns, with a row for each order that their repeats may have come in."""

    outcomes: Array
    pattern: Array
    weights: Array


def _log_likelihood(run: Array, total: Array) -> Array:
    """Of `run` successes in `total` trials, at their own rate."""
    skipped = (total - run).clip(0)
    return np.asarray(xlogy(run, run) + xlogy(skipped, skipped) - xlogy(total, total))


def _tree(
    conditions: list[Condition], holds: Array, costs: Array, run: Array, weights: Array, depth: int
) -> tuple[list[Branch], float]:
    """The branches for some rows, and their log-likelihood less the cost of their splits.

    Parameters
    ----------
    holds : (condition, row)
    costs : (condition,)
        The log-likelihood that a split must gain.
    run, weights : (row,)
    """
    total = weights.sum()
    successes = weights @ run
    whole = float(_log_likelihood(successes, total))
    pure = run.all() or not run.any()
    if conditions and depth and not pure:
        size = holds @ weights
        within = holds @ (weights * run)
        yes = _log_likelihood(within, size)
        no = _log_likelihood((successes - within).clip(0), (total - size).clip(0))
        gain = (yes + no - whole - costs).round(6)
        best = int(gain.argmax())
        if gain[best] > 0:
            branches = []
            score = -costs[best]
            for answer in (True, False):
                on_branch = holds[best] == answer
                below, part = _tree(
                    conditions,
                    holds[:, on_branch],
                    costs,
                    run[on_branch],
                    weights[on_branch],
                    depth - 1,
                )
                asked = conditions[best], answer
                branches += [Branch((asked, *answers), chance) for answers, chance in below]
                score += part
            return branches, score
    return [Branch((), float(run[0] if pure else successes / total))], whole


def _step(record: Record, rows: Rows, column: int, earlier: list[int]) -> tuple[Step, float]:
    """One column's tree, and its penalised log-likelihood."""
    conditions = list(about_results(record, earlier))
    choices = [0.0] * len(conditions)
    for covariate in record.covariates:
        asked = list(
            about_covariate(covariate, record.counts, record.outcomes[:, column] != MISSING)
        )
        # Ranking the levels has picked the best of about 2 ** levels ways to part them.
        conditions = conditions + asked
        choices = choices + [len(covariate.levels)] * len(asked)
    tried = max(1, len(conditions)) * record.outcomes.shape[1]
    costs = chdtri(1, FALSE_RULES / tried) / 2 + np.log(2) * np.array(choices)
    holds = np.array([condition.holds(rows.outcomes, rows.pattern) for condition in conditions])
    run = rows.outcomes[:, column] != MISSING
    branches, score = _tree(conditions, holds, costs, run, rows.weights, MOST_QUESTIONS)
    return Step(column, record.names[column], tuple(branches)), score


def _steps(record: Record, rows: Rows, whole: list[int], gapped: list[int]) -> list[Step]:
    """A step for each column with gaps, in the order of testing that explains them best."""

    @cache
    def fitted(column: int, before: frozenset[int]) -> tuple[Step, float]:
        return _step(record, rows, column, whole + [c for c in gapped if c in before])

    def in_order(order: tuple[int, ...]) -> list[tuple[Step, float]]:
        return [fitted(column, frozenset(order[:n])) for n, column in enumerate(order)]

    def height(order: tuple[int, ...]) -> float:
        return sum(score for _, score in in_order(order))

    best = tuple(gapped)
    if len(gapped) <= MOST_ORDERED and len(set(record.test_of[gapped])) == len(gapped):
        for order in permutations(gapped):
            if height(order) > height(best) + 2:
                best = order
    return [step for step, _ in in_order(best)]


def _every_order(record: Record) -> Rows:
    """The patterns' distinct orders, as many shuffles find them, equally likely at first."""
    pattern = np.flatnonzero(record.counts)
    if len(set(record.test_of)) == len(record.test_of):
        return Rows(record.outcomes[pattern], pattern, record.counts[pattern])
    pattern = pattern.repeat(np.clip(100_000 // len(pattern), 4, 200))
    outcomes = record.outcomes[pattern]
    # Sorting these keys shuffles the results within each test, and leaves its gaps last.
    keys = np.random.default_rng(0).random(outcomes.shape) + (outcomes == MISSING)
    outcomes = np.take_along_axis(outcomes, np.argsort(keys + 2 * record.test_of, axis=1), axis=1)
    first = collapse(np.c_[pattern, outcomes], np.ones(len(pattern)))[0]
    outcomes = outcomes[first]
    pattern = pattern[first]
    return Rows(outcomes, pattern, record.counts[pattern] / np.bincount(pattern)[pattern])


def _reweighted(record: Record, rows: Rows, steps: list[Step]) -> Rows:
    """The E-step: weigh each order by the chance that the steps give to its gaps."""
    likelihood = np.ones(len(rows.pattern))
    for step in steps:
        chance = step.chance(rows.outcomes, rows.pattern)
        likelihood *= np.where(rows.outcomes[:, step.column] == MISSING, 1 - chance, chance)
    share = likelihood / np.bincount(rows.pattern, likelihood)[rows.pattern]
    kept = share > RULED_OUT
    outcomes = rows.outcomes[kept]
    pattern = rows.pattern[kept]
    share = share[kept]
    share /= np.bincount(pattern, share)[pattern]
    return Rows(outcomes, pattern, record.counts[pattern] * share)


def _selective(steps: list[Step]) -> Rule:
    """The steps that depend on a result, be it only through another step."""
    kept: list[Step] = []
    for step in steps:
        moving = {earlier.column for earlier in kept}
        if any(
            condition.kind in ("any", "disagree") or moving.intersection(condition.columns)
            for condition in step.conditions
        ):
            kept.append(step)
    return Rule(tuple(kept))


def learn_rule(record: Record) -> Rule:
    """The rule that the gaps follow. It has no steps if they owe nothing to any result."""
    taken = record.counts @ (record.outcomes != MISSING)
    # A test that is run on more subjects is likely to come earlier.
    columns = [column for column in np.argsort(-taken, kind="stable").tolist() if taken[column]]
    whole = [column for column in columns if taken[column] == record.counts.sum()]
    gapped = columns[len(whole) :]
    if not gapped or np.bincount(record.test_of).max() > MOST_REPEATS:
        return Rule()
    rows = _every_order(record)
    steps = _steps(record, rows, whole, gapped)
    for _ in range(EM_STEPS):
        if not _selective(steps) or len(rows.pattern) == np.count_nonzero(record.counts):
            break
        rows = _reweighted(record, rows, steps)
        steps = _steps(record, rows, whole, gapped)
    return _selective(steps)
