"""A testing rule as a scenario declares it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, unknown, whole_number
from ..options import as_choice, as_names, as_number
from ..study import Array
from .conditions import Record, any_is, disagree
from .learning import MOST_REPEATS
from .rule import Branch, Rule, Step

KEYS = ("run", "when", "of", "result", "chance", "otherwise", "repeats")
WHEN = ("any", "all", "disagree", "agree")
TRUTH = "truth"
Declared = Sequence[Mapping[str, Any]]


class Protocol:
    """The `rules` of a scenario, for tests whose results are places among `results`.

    A simulator draws a result for each column: one for each test, then one for each repeat, and
    last the `verdict`, such as the true state. `test_of` gives the test of all but the last.
    """

    def __init__(
        self, rules: Declared, tests: Sequence[str], results: Sequence[str], verdict: str = ""
    ) -> None:
        if isinstance(rules, Mapping) or not all(isinstance(entry, Mapping) for entry in rules):
            raise InputError("Write each testing rule as a table under [[truth.rules]].")
        self.tests = list(tests)
        self.results = list(results)
        self.verdict = verdict
        self._test_of = list(range(len(tests)))
        self._steps = list[Step]()
        self._asked: set[int] = set()
        for rule in rules:
            self._add(rule)

    @property
    def test_of(self) -> Array:
        """The test of each column of results."""
        return np.array(self._test_of)

    @property
    def repeats(self) -> bool:
        """Whether some test may be run again."""
        return len(self._test_of) > len(self.tests)

    @property
    def verifies(self) -> bool:
        """Whether a rule obtains the verdict."""
        return any(step.column == -1 for step in self._steps)

    def _column(self, name: str) -> int:
        if name == self.verdict:
            return -1
        if name not in self.tests:
            raise unknown("test in a rule", name, [*self.tests, *filter(None, [self.verdict])])
        return self.tests.index(name)

    def _branches(self, rule: Mapping[str, Any], asked: tuple[int, ...]) -> tuple[Branch, ...]:
        chance = as_number(rule.get("chance", 1), "A rule's chance")
        otherwise = as_number(rule.get("otherwise", 0), "A rule's otherwise")
        if not (0 <= chance <= 1 and 0 <= otherwise <= 1):
            raise InputError("A rule's chance and otherwise must lie between 0 and 1.")
        when = as_choice(rule.get("when", "any"), "A rule's when", WHEN)
        label = as_choice(str(rule.get("result", self.results[-1])), "Its result", self.results)
        record = Record(np.empty(0), np.empty(0), self.tests, self.test_of, self.results)
        if when in ("disagree", "agree"):
            if len(asked) < 2:
                raise InputError(f'A rule with when = "{when}" needs two tests or more in "of".')
            answers = [(disagree(record, asked), when == "disagree")]
        else:
            sets = [asked] if when == "any" else [(column,) for column in asked]
            answers = [(any_is(record, subset, self.results.index(label)), True) for subset in sets]
        failures = [
            Branch((*answers[:n], (condition, not answer)), otherwise)
            for n, (condition, answer) in enumerate(answers)
        ]
        return Branch(tuple(answers), chance), *failures

    def _add(self, rule: Mapping[str, Any]) -> None:
        for key in rule.keys() - set(KEYS):
            raise unknown("key in a rule", key, KEYS)
        if not rule.get("run") or not rule.get("of"):
            raise InputError('A rule needs "run", its tests, and "of", those that it looks at.')
        asked = tuple(map(self._column, as_names(rule["of"])))
        if -1 in asked:
            raise InputError(f'A rule can obtain "{self.verdict}", but cannot look at it.')
        branches = self._branches(rule, asked)
        repeats = whole_number(rule.get("repeats", 0), "A rule's repeats", 0)
        self._asked.update(asked)
        for name in as_names(rule["run"]):
            columns = [test := self._column(name)]
            if repeats:
                if test == -1 or self._test_of.count(test) + repeats > MOST_REPEATS:
                    raise InputError(f"Only a test can be repeated, up to {MOST_REPEATS} results.")
                columns = list(range(len(self._test_of), len(self._test_of) + repeats))
                self._test_of += [test] * repeats
            elif test in self._asked or any(step.column == test for step in self._steps):
                raise InputError(
                    f"{name} can have one rule, which must come before any that looks at it. To "
                    "run a test again, give repeats = 1."
                )
            self._steps += [Step(column, name, branches) for column in columns]

    def recorded(self, results: Array, verdict: Array | None, rng: np.random.Generator) -> Array:
        """What the rules leave of `results` (subject, column), with the verdict as one more."""
        complete = np.c_[results, np.zeros(len(results), int) if verdict is None else verdict]
        return Rule(tuple(self._steps)).followed(complete, complete, np.arange(len(results)), rng)
