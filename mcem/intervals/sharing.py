"""Costly intervals, one after another or, if they prove slow, on several cores.

Each depends only on the study and the solution, so the result is the same either way.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from uuid import UUID, uuid4

from ...studies.errors import WorkerLostError
from ..engine.parallel import SECONDS_WORTH_WORKERS, Pool, one_blas_thread
from .profile import Interval

# A quantity's position, and the method of its interval.
Task = tuple[int, str]
Finder = Callable[[int, str], Interval]


@dataclass(frozen=True)
class Helpers:
    """A pool, and how each of its workers makes a `Finder` of its own, which it does once."""

    pool: Pool = field(compare=False)
    make: Callable[[], Finder] = field(compare=False)
    identity: UUID = field(default_factory=uuid4)

    @property
    def available(self) -> bool:
        """Whether other cores may be used. A process that is itself a worker leaves them alone."""
        from joblib import cpu_count

        alone = (self.pool.workers or cpu_count()) == 1 or self.pool.scheduler is not None
        return not alone and multiprocessing.parent_process() is None


@lru_cache(1)
def _finder(helpers: Helpers) -> Finder:
    return helpers.make()


def _find(helpers: Helpers, tasks: list[Task], number: int) -> Interval:
    return _finder(helpers)(*tasks[number])


def each_interval(
    find: Finder, tasks: list[Task], helpers: Helpers | None
) -> Iterator[tuple[int, Interval]]:
    """Yield each quantity's position with its interval, in any order."""
    left = list(range(len(tasks)))
    seconds = []
    while left:
        index, method = tasks[left.pop(0)]
        started = time.perf_counter()
        with one_blas_thread():
            interval = find(index, method)
        seconds.append(time.perf_counter() - started)
        yield index, interval

        timed = seconds[1:]  # The first may include compilation.
        slow = sum(timed) > 0.7 and statistics.median(timed) * len(left) > SECONDS_WORTH_WORKERS
        if slow and helpers and helpers.available:
            with suppress(WorkerLostError):  # Then the rest are found here.
                for number, interval in helpers.pool.run(partial(_find, helpers, tasks), left[:]):
                    left.remove(number)
                    yield tasks[number][0], interval
            helpers = None
