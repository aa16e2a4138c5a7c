"""A testing rule, applied to results and put into words."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..study import MISSING, Array


@dataclass(frozen=True, eq=False)
class Condition:
    """A question about a subject, asked before a test is run.

    Attributes
    ----------
    kind
        Whether "any" of the `columns` has the `result`, whether they "disagree", whether the one
        column is "missing", or whether the subject's "covariates" are those of some `patterns`.
    words
        The answers no and yes, each worded to follow "subjects for whom".
    """

    kind: Literal["any", "disagree", "missing", "covariates"]
    words: tuple[str, str]
    columns: tuple[int, ...] = ()
    result: int = 0
    patterns: Array | None = None

    def holds(self, outcomes: Array, pattern: Array) -> Array:
        """For each subject, from their `outcomes` (subject, column) and covariate `pattern`."""
        if self.patterns is not None:
            return np.asarray(self.patterns[pattern])
        relevant = outcomes[:, self.columns]
        if self.kind == "any":
            return np.asarray((relevant == self.result).any(axis=1))
        if self.kind == "missing":
            return np.asarray(relevant[:, 0] == MISSING)
        highest = relevant.max(axis=1, keepdims=True)
        return np.asarray(((relevant != highest) & (relevant != MISSING)).any(axis=1))


class Branch(NamedTuple):
    """The chance that a result is obtained, for the subjects who give these answers."""

    answers: tuple[tuple[Condition, bool], ...]
    chance: float


class Step(NamedTuple):
    """When one column's result is obtained. Each subject belongs to one of the `branches`."""

    column: int
    name: str
    branches: tuple[Branch, ...]

    @property
    def conditions(self) -> list[Condition]:
        """Every question that the step asks."""
        asked = (condition for branch in self.branches for condition, _ in branch.answers)
        return list(dict.fromkeys(asked))

    def chance(self, outcomes: Array, pattern: Array) -> Array:
        """Each subject's chance of getting the result."""
        holds = {condition: condition.holds(outcomes, pattern) for condition in self.conditions}
        chance = np.zeros(len(outcomes))
        for branch in self.branches:
            members = np.ones(len(outcomes), dtype=bool)
            for condition, answer in branch.answers:
                members &= holds[condition] == answer
            chance[members] = branch.chance
        return chance

    def sentence(self) -> str:
        """The step, for a report."""
        parts = []
        for branch in sorted(self.branches, key=lambda branch: -branch.chance):
            share = "all" if branch.chance == 1 else f"{100 * branch.chance:.3g}% of"
            answers = " and ".join(condition.words[answer] for condition, answer in branch.answers)
            if branch.chance:
                parts.append(f"for {share} subjects for whom {answers}")
        if not all(branch.chance for branch in self.branches):
            parts.append("for no others")
        parts[-1] = f"and {parts[-1]}" if len(parts) > 1 else parts[-1]
        return f"{self.name} was recorded {', '.join(parts)}."


@dataclass(frozen=True)
class Rule:
    """The steps, in the order in which they are taken. A rule with none is false.

    A column with no step has gaps that owe nothing to any result. A subject keeps those.
    """

    steps: tuple[Step, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.steps)

    @property
    def columns(self) -> list[int]:
        """The columns that have a step."""
        return [step.column for step in self.steps]

    @property
    def excludes(self) -> bool:
        """Whether some results always stop a test from being run."""
        return any(branch.chance == 0 for step in self.steps for branch in step.branches)

    def kept_gaps(self, observed: Array) -> Array:
        """A mask of the gaps in `observed` (subject, column) that no step explains."""
        gaps = np.asarray(observed == MISSING)
        gaps[:, self.columns] = False
        return gaps

    def followed(
        self,
        complete: Array,
        observed: Array,
        pattern: Array,
        rng: np.random.Generator,
        evenly: bool = False,
    ) -> Array:
        """What a study would record of some `complete` results.

        Parameters
        ----------
        complete : (subject, column)
            The result that each test would give.
        observed : (subject, column)
            The real study's results for the same subjects, of which only the gaps are read.
        pattern : (subject,)
            The real study's pattern, whose covariates each subject has.
        evenly
            Take a step that may go either way half of the time, to reach every possible outcome.
        """
        outcomes = np.where(self.kept_gaps(observed), MISSING, complete)
        for step in self.steps:
            chance = step.chance(outcomes, pattern)
            if evenly:
                chance[(chance > 0) & (chance < 1)] = 0.5
            outcomes[rng.random(len(chance)) >= chance, step.column] = MISSING
        # Nobody is in a study with no result at all.
        empty = (outcomes == MISSING).all(axis=1)
        outcomes[empty] = np.where(observed[empty] == MISSING, MISSING, complete[empty])
        return outcomes

    def every_outcome(
        self, complete: Array, observed: Array, pattern: Array
    ) -> tuple[Array, Array, Array]:
        """All that `followed` can give: each outcome's subject, its results, and its chance."""
        outcomes = np.where(self.kept_gaps(observed), MISSING, complete)
        subject = np.arange(len(outcomes))
        chance = np.ones(len(outcomes))
        for step in self.steps:
            run = step.chance(outcomes, pattern[subject])
            skipped = outcomes.copy()
            skipped[:, step.column] = MISSING
            chance = np.r_[chance * run, chance * (1 - run)]
            possible = chance > 0
            outcomes = np.r_[outcomes, skipped][possible]
            subject = np.r_[subject, subject][possible]
            chance = chance[possible]
        return subject, outcomes, chance

    def in_words(self) -> str:
        """The rule for a report, or "" if there is none."""
        if not self.steps:
            return ""
        steps = " ".join(step.sentence() for step in self.steps)
        return f"The data show a testing rule: {steps}"
