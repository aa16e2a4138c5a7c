"""Costly intervals, one after another or, if they prove slow, on several cores.

Each depends only on the study and the solution, so the result is the same either way.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple
from uuid import UUID, uuid4

from ...studies.errors import WorkerLostError
from ..engine.parallel import SECONDS_WORTH_WORKERS, Pool, one_blas_thread
from .profile import Interval, Visit

SECONDS_WORTH_THREADS = 2.0


class Task(NamedTuple):
    """A quantity's `position`, its interval's `method`, and the points of `earlier` profiles."""

    position: int
    method: str
    earlier: Sequence[Visit] = ()


class Found(NamedTuple):
    """An interval, and the points that its profile `reached`."""

    interval: Interval
    reached: Sequence[Visit]


Finder = Callable[[Task], Found]
Results = Generator[tuple[Task, Found], None, None]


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


def _find(helpers: Helpers, task: Task) -> Found:
    return _finder(helpers)(task)


def _in_processes(helpers: Helpers, tasks: list[Task]) -> Results:
    with suppress(WorkerLostError):  # Then the caller finds the rest.
        yield from helpers.pool.run(partial(_find, helpers), tasks)


def _in_threads(find: Finder, tasks: list[Task], cores: int) -> Results:
    threads = ThreadPoolExecutor(cores)
    try:
        yield from zip(tasks, threads.map(find, tasks), strict=True)
    finally:
        threads.shutdown(cancel_futures=True)


class Sharer:
    """Finds so many intervals in `total`, a few tasks at a time, and shares them once that pays.

    Work that is mostly `compiled` goes to threads, which take no time to start.
    """

    def __init__(self, find: Finder, total: int, helpers: Helpers | None, compiled: bool) -> None:
        self.find = find
        self.total = total
        self.helpers = helpers
        self.compiled = compiled
        self.seconds: list[float] = []

    def _pays(self) -> bool:
        worth_sharing = SECONDS_WORTH_THREADS if self.compiled else SECONDS_WORTH_WORKERS
        timed = self.seconds[1:]  # The first may include compilation.
        left = self.total - len(self.seconds)
        return sum(timed) > worth_sharing / 10 and statistics.median(timed) * left > worth_sharing

    def __call__(self, tasks: list[Task]) -> Iterator[tuple[int, Found]]:
        """Yield each quantity's position with its interval, in any order."""
        left = {task.position: task for task in tasks}
        while left:
            if self.helpers and len(left) > 1 and self._pays():
                yield from self._shared(left, self.helpers)
                continue
            task = left.pop(next(iter(left)))
            started = time.perf_counter()
            with one_blas_thread():
                found = self.find(task)
            self.seconds.append(time.perf_counter() - started)
            yield task.position, found

    def _shared(self, left: dict[int, Task], helpers: Helpers) -> Iterator[tuple[int, Found]]:
        """Take tasks from those that are `left`. If any remain, the helpers are not tried again."""
        tasks = list(left.values())
        cores = helpers.cores
        in_threads = partial(_in_threads, self.find, tasks, cores)
        shared = in_threads() if self.compiled else _in_processes(helpers, tasks)
        with one_blas_thread(), closing(shared):
            for task, found in shared if cores > 1 else ():
                del left[task.position]
                yield task.position, found
        if left:
            self.helpers = None
