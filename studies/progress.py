"""Word of long work, on the "goldless" logger, which prints to standard error by default."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Seconds before anything is said, and between one line and the next.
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


@contextmanager
def meanwhile(known: object, since: float) -> Iterator[None]:
    """Show what is already `known`, unless the rest of the work ends before the wait is long.

    Parameters
    ----------
    known
        It is turned into text only if it is shown.
    since
        When the wait began, by `time.monotonic`.
    """
    delay = max(since + FIRST_WORD - time.monotonic(), FIRST_WORD / 4)
    timer = threading.Timer(delay, logging.getLogger("goldless").warning, ("%s", known))
    timer.daemon = True
    if _shown.get():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """Says how far a piece of work has got, and nothing if it is quick. `total` may grow."""

    def __init__(self, work: str, unit: str, total: int) -> None:
        self.work = work
        self.unit = unit
        self.total = total
        self.done = 0
        self.best = -math.inf
        self._due = time.monotonic() + FIRST_WORD
        self._first: tuple[float, int] | None = None

    def tick(self, log_likelihood: float = -math.inf, *, finished: int = 0) -> None:
        """Note a value that was reached, or some finished units."""
        now = time.monotonic()
        self.done += finished
        self.best = max(self.best, log_likelihood)
        if self._first is None and self.done:
            self._first = now, self.done
        if now >= self._due and _shown.get():
            self._due = now + LATER_WORDS
            best = f", best log-likelihood {self.best:.3f}" if math.isfinite(self.best) else ""
            counted = f"{self.done} of {self.total} {self.unit} done"
            logging.getLogger("goldless").warning(
                "%s: %s%s%s", self.work, counted, best, self._left(now)
            )

    def _left(self, now: float) -> str:
        """The time that the rest will take. The first unit is left out, since it may compile."""
        started, untimed = self._first or (now, self.done)
        if not untimed < self.done < self.total:
            return ""
        seconds = (now - started) / (self.done - untimed) * (self.total - self.done)
        return f", about {_in_words(seconds)} left"
