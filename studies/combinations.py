"""Tests taken together, as in "t1 or (t2 and t3)" and "2 of t1,t2,t3". Nothing in one is run."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .errors import InputError, unknown
from .study import MISSING, Array
from .tags import saved_as

MOST_TESTS = 16
MOST_CASES = 5000
MOST_DEPTH = 20
WORDS = ("and", "or", "of")
EXAMPLES = "'t1 or t2', 't1 and (t2 or t3)' or '2 of t1,t2,t3'"


@saved_as("Combination")
@dataclass(frozen=True, kw_only=True, eq=False)
class Combination:
    """A rule that calls a subject positive.

    Attributes
    ----------
    cases : (case, test)
        The ways to be positive, no two of which overlap: 1, 0, or MISSING for either result.
    """

    name: str
    cases: Array

    @property
    def tests(self) -> Array:
        """A mask of the tests that the rule depends on."""
        return np.asarray((self.cases != MISSING).any(axis=0))

    def is_positive(self, results: Array) -> Array:
        """The rule's call for each row of complete `results` (row, test)."""
        met = (self.cases == results[:, None]) | (self.cases == MISSING)
        return np.asarray(met.all(axis=-1).any(axis=-1))


def read_combinations(
    given: str | Iterable[str] | None, tests: Sequence[str]
) -> tuple[Combination, ...]:
    """One rule, or several."""
    texts = [given] if isinstance(given, str) else given or ()
    names = dict.fromkeys(" ".join(str(text).split()) for text in texts)
    return tuple(_combination(name, tests) for name in names)


def _combination(text: str, tests: Sequence[str]) -> Combination:
    tokens = _tokens(text, tests)
    named = sorted({token for token in tokens if isinstance(token, int)})
    if len(named) > MOST_TESTS:
        raise InputError(f"--combine takes at most {MOST_TESTS} tests in one rule.")
    # Every set of results, with an axis for each test that is named.
    results = dict(zip(named, np.indices([2] * len(named), dtype=bool), strict=True))
    positive = _Parser(text, tokens, results).whole()
    if len(named) < 2:
        raise InputError(f"--combine '{text}' needs at least two tests, as in {EXAMPLES}.")
    if text in tests:
        raise InputError(f"--combine '{text}' is the name of a test. Put it in brackets.")
    found = _cases(positive)
    if len(found) > MOST_CASES:
        raise InputError(f"--combine '{text}' can be met in too many ways. Name fewer tests.")
    cases = np.full((len(found), len(tests)), MISSING, dtype=np.int8)
    cases[:, named] = found
    return Combination(name=text, cases=cases)


def _tokens(text: str, tests: Sequence[str]) -> list[int | str]:
    """A test is its position. Its name may hold spaces or brackets, so the longest comes first."""
    position = {" ".join(test.split()): k for k, test in enumerate(tests)}
    names = "|".join(map(re.escape, sorted(position, key=len, reverse=True)))
    ends = r"(?![^\s(),])"
    pattern = rf"(\d+ (?i:of){ends})|({names}){ends}|([(),]|[^\s(),]+)"
    tokens: list[int | str] = []
    for least, name, word in re.findall(pattern, text):
        if name:
            tokens.append(position[name])
        elif least:
            tokens += [least.split()[0], "of"]
        elif word.lower() in (*WORDS, "(", ")", ","):
            tokens.append(word.lower())
        else:
            error = unknown("test", word, tests)
            raise InputError(f"In --combine '{text}': {error} Write a rule as {EXAMPLES}.")
    return tokens


class _Parser:
    """Works out a rule's call for every set of results. `and` binds more tightly than `or`."""

    def __init__(self, text: str, tokens: list[int | str], results: dict[int, Array]) -> None:
        self.text = text
        self.tokens = tokens[::-1]
        self.results = results
        self.depth = 0

    def _fault(self, problem: str) -> InputError:
        return InputError(f"--combine '{self.text}' {problem}. Write a rule as {EXAMPLES}.")

    def _takes(self, word: str) -> bool:
        found = self.tokens[-1:] == [word]
        if found:
            self.tokens.pop()
        return found

    def whole(self) -> Array:
        """The rule, which must use up the text."""
        positive = self._either()
        if self._takes(")"):
            raise self._fault("closes a bracket that was not opened")
        if self.tokens:
            raise self._fault("lacks an 'and' or an 'or' between two of its parts")
        return positive

    def _either(self) -> Array:
        positive = self._both()
        while self._takes("or"):
            positive = positive | self._both()
        return positive

    def _both(self) -> Array:
        positive = self._single()
        while self._takes("and"):
            positive = positive & self._single()
        return positive

    def _single(self) -> Array:
        token = self.tokens.pop() if self.tokens else "the end"
        if isinstance(token, int):
            return self.results[token]
        if token != "(" and not token.isdigit():
            raise self._fault(f"lacks a test before {token if ' ' in token else repr(token)}")
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise self._fault("is nested too deeply")
        if token == "(":
            positive = self._either()
            self._close()
        else:
            positive = self._at_least(int(token[:9]))
        self.depth -= 1
        return positive

    def _close(self) -> None:
        if not self._takes(")"):
            raise self._fault("leaves a bracket open" if not self.tokens else "cannot be read")

    def _at_least(self, least: int) -> Array:
        """As in "2 of t1,t2,t3", or with the list in brackets."""
        self._takes("of")
        bracketed = self.tokens[-1:] == ["("] and self.tokens[-3:-2] == [","] and self._takes("(")
        parts = [self._single()]
        while self._takes(","):
            parts.append(self._single())
        if bracketed:
            self._close()
        if not 1 <= least <= len(parts):
            raise self._fault(f"asks for {least} of {len(parts)}")
        if len({part.tobytes() for part in parts}) < len(parts):
            raise self._fault("lists a test twice")
        return np.asarray(np.sum(parts, axis=0) >= least)


def _cases(positive: Array) -> list[tuple[int, ...]]:
    """Split a table of calls on one test after another, until each part has one call."""

    @lru_cache(None)
    def split(table: bytes) -> list[tuple[int, ...]]:
        if len(table) == 1:
            return [()] * table[0]
        if_negative = table[: len(table) // 2]
        if_positive = table[len(table) // 2 :]
        if if_negative == if_positive:
            return [(MISSING, *rest) for rest in split(if_positive)]
        return [(0, *rest) for rest in split(if_negative)] + [
            (1, *rest) for rest in split(if_positive)
        ]

    return split(positive.tobytes())
