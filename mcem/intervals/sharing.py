"""Costly intervals, one after another or, if they prove slow, on several cores.

Each depends only on the study and the solution, so the result is the same either way.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from uuid import UUID, uuid4

from ...studies.errors import WorkerLostError
from ..engine.parallel import SECONDS_WORTH_WORKERS, Pool, one_blas_thread
from .profile import Interval

# A quantity's position, and the method of its interval.
Task = tuple[int, str]
Finder = Callable[[int, str], Interval]
Found = Generator[tuple[Task, Interval], None, None]
SECONDS_WORTH_THREADS = 2.0


@dataclass(frozen=True)
class Helpers:
    """A pool, and how each of its workers makes a `Finder` of its own, which it does once."""

    pool: Pool = field(compare=False)
    make: Callable[[], Finder] = field(compare=False)
    identity: UUID = field(default_factory=uuid4)

    @property
    def cores(self) -> int:
        """How many may be used. A process that is itself a worker leaves the others alone."""
        from joblib import cpu_count

        if self.pool.scheduler is not None or multiprocessing.parent_process() is not None:
            return 1
        return int(self.pool.workers or cpu_count())


@lru_cache(1)
def _finder(helpers: Helpers) -> Finder:
    return helpers.make()


def _find(helpers: Helpers, tasks: list[Task], number: int) -> Interval:
    return _finder(helpers)(*tasks[number])


def _in_processes(helpers: Helpers, tasks: list[Task]) -> Found:
    with suppress(WorkerLostError):  # Then the caller finds the rest.
        for number, interval in helpers.pool.run(partial(_find, helpers, tasks), range(len(tasks))):
            yield tasks[number], interval


def _in_threads(find: Finder, tasks: list[Task], cores: int) -> Found:
    threads = ThreadPoolExecutor(cores)
    try:
        yield from zip(tasks, threads.map(lambda task: find(*task), tasks), strict=True)
    finally:
        threads.shutdown(cancel_futures=True)


def each_interval(
    find: Finder, tasks: list[Task], helpers: Helpers | None, compiled: bool = False
) -> Iterator[tuple[int, Interval]]:
    """Yield each quantity's position with its interval, in any order.

    Work that is mostly `compiled` goes to threads, which take no time to start.
    """
    worth_sharing = SECONDS_WORTH_THREADS if compiled else SECONDS_WORTH_WORKERS
    left = list(tasks)
    seconds = []
    while left:
        index, method = left.pop(0)
        started = time.perf_counter()
        with one_blas_thread():
            interval = find(index, method)
        seconds.append(time.perf_counter() - started)
        yield index, interval

        timed = seconds[1:]  # The first may include compilation.
        known = sum(timed) > worth_sharing / 10
        if helpers and known and statistics.median(timed) * len(left) > worth_sharing:
            cores = helpers.cores
            shared = (
                _in_threads(find, left[:], cores) if compiled else _in_processes(helpers, left[:])
            )
            with one_blas_thread(), closing(shared):
                for task, interval in shared if cores > 1 else ():
                    left.remove(task)
                    yield task[0], interval
            helpers = None
