"""Who rated whom, as a table that a testing rule can be learnt from and applied to."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..study import MISSING, Array
from .conditions import Covariate, Record, turn_names
from .learning import MOST_REPEATS, learn_rule
from .rule import Rule

# In a panel this small, with someone who sees most subjects, each rater has a part of their own.
PANEL = 12


def _regulars(shares: Array) -> Array:
    """A mask of the raters who have their own part, from the share of subjects that each saw."""
    if len(shares) <= PANEL and shares.max() > 0.5:
        return np.ones(len(shares), dtype=bool)
    regular = shares > min(0.5, 3 * np.median(shares))
    return np.asarray(regular | ((~regular).sum() == 1))


class RatingTable:
    """Each regular rater has columns of their own. The rest stand in for each other, in turns.

    Parameters
    ----------
    pattern, rater, result : (rating,)
    counts : (pattern,)
    raters, results
        Their names.
    verdict
        The name of one more column, such as the true state, and its result for each pattern.
    """

    def __init__(
        self,
        pattern: Array,
        rater: Array,
        result: Array,
        counts: Array,
        raters: Sequence[str],
        results: Sequence[str],
        verdict: tuple[str, Array] | None = None,
        covariates: Sequence[Covariate] = (),
    ) -> None:
        self.pattern = pattern
        self.rater = rater
        self.result = result
        self.counts = counts
        self.raters = raters
        self.results = results
        self.verdict = verdict
        self.covariates = covariates
        self.regular = _regulars(np.bincount(rater, counts[pattern], len(raters)) / counts.sum())
        # Each rating's part, of which the stand-ins have the last, and its turn in that part.
        self.part = np.where(self.regular, self.regular.cumsum() - 1, self.regular.sum())[rater]
        key = pattern * (len(raters) + 1) + self.part
        order = np.argsort(key, kind="stable")
        self.turn = np.empty(len(key), dtype=int)
        self.turn[order] = np.arange(len(key)) - key[order].searchsorted(key[order])
        self.turns = np.ones(self.part.max() + 1, dtype=int)
        np.maximum.at(self.turns, self.part, self.turn + 1)
        self.part_of = np.repeat(np.arange(len(self.turns)), self.turns)

    @cached_property
    def rating(self) -> Array:
        """The rating (pattern, column) in each place, or MISSING."""
        rating = np.full((len(self.counts), len(self.part_of)), MISSING)
        column = self.part_of.searchsorted(self.part) + self.turn
        rating[self.pattern, column] = np.arange(len(self.pattern))
        return rating

    @cached_property
    def record(self) -> Record:
        """The table of results, with any verdict in the last column."""
        names: list[str] = []
        regulars = np.array(self.raters)[self.regular].tolist()
        for part, turns in enumerate(self.turns.tolist()):
            if part == len(regulars):
                names += turn_names("other rating" if regulars else "rating", turns)
            elif turns > 1:
                names += turn_names(f"result of {regulars[part]}", turns)
            else:
                names.append(regulars[part])
        outcomes = np.where(self.rating == MISSING, MISSING, self.result[self.rating])
        test_of = self.part_of
        if self.verdict:
            names.append(self.verdict[0])
            outcomes = np.c_[outcomes, self.verdict[1]]
            test_of = np.r_[test_of, len(self.turns)]
        return Record(outcomes, self.counts, names, test_of, self.results, self.covariates)

    def learnt_rule(self) -> Rule:
        """The rule, if the ratings show one."""
        return Rule() if self.turns.max() > MOST_REPEATS else learn_rule(self.record)

    def filled(self, pattern: Array, rng: np.random.Generator) -> Array:
        """A rating (subject, column) for every place, whose rater would be the one to fill it.

        A subject's own stand-ins are shuffled, and a gap borrows another subject's rating.
        """
        rating = self.rating[pattern]
        keys = rng.random(rating.shape) + (rating == MISSING) + 2 * self.part_of
        rating = np.take_along_axis(rating, np.argsort(keys, axis=1), axis=1)
        for column, part in enumerate(self.part_of.tolist()):
            donors = np.flatnonzero(self.part == part)
            weights = self.counts[self.pattern[donors]] + 1e-9
            gaps = rating[:, column] == MISSING
            rating[gaps, column] = rng.choice(donors, gaps.sum(), p=weights / weights.sum())
        return rating
