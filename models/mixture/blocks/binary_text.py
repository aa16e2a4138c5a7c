"""The block `binary` in a script."""

from collections.abc import Iterable
from typing import Any

from ...scripts.expressions import product
from ..part_text import BlockText, Draft, Request


class BinaryText(BlockText):
    """Dependent tests extend this."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        assert self.structure.tests is not None
        self.every_test = self.structure.tests
        self.tests = tuple(test for record in records for test in record.tests)

    def write_chance(self, draft: Draft, state: int) -> str:
        return if_independent(draft, state, self.tests)


def right_and_wrong(draft: Draft, state: int, test: int) -> tuple[str, str]:
    """How many results of each sort a test gave."""
    negative, positive = draft.results[test]
    return (f"({positive})", f"({negative})") if state else (f"({negative})", f"({positive})")


def if_independent(draft: Draft, state: int, tests: Iterable[int]) -> str:
    """P(some tests' results | class), were they independent."""
    factors = []
    for test in tests:
        right, wrong = right_and_wrong(draft, state, test)
        accuracy = draft.accuracy[state, test]
        factors.append(f"{accuracy} ** {right} * (1 - {accuracy}) ** {wrong}")
    return draft.script.joined("some_tests", factors, product)


block = BinaryText
