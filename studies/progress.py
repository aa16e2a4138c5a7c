"""Word of a long search, on the "goldless" logger, which prints to standard error by default."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FIRST_WORD = 2.0
LATER_WORDS = 5.0
_shown = ContextVar("shown", default=True)


@contextmanager
def unannounced() -> Iterator[None]:
    """For one task among many, whose caller shows the progress."""
    token = _shown.set(False)
    try:
        yield
    finally:
        _shown.reset(token)


class Progress:
    """Says nothing of quick work. `total` may grow."""

    def __init__(self, work: str, unit: str, total: int) -> None:
        self.work = work
        self.unit = unit
        self.total = total
        self.done = 0
        self.best = -math.inf
        self._due = time.monotonic() + FIRST_WORD

    def tick(self, log_likelihood: float = -math.inf, *, finished: int = 0) -> None:
        """Note a value that was reached, or some finished units."""
        self.done += finished
        self.best = max(self.best, log_likelihood)
        if time.monotonic() >= self._due and _shown.get():
            self._due = time.monotonic() + LATER_WORDS
            best = f", best log-likelihood {self.best:.3f}" if math.isfinite(self.best) else ""
            logging.getLogger("goldless").warning(
                "%s: %d of %d %s done%s", self.work, self.done, self.total, self.unit, best
            )
