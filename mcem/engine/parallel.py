"""Many independent tasks, on this machine's cores or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ...studies.errors import InputError, WorkerLostError, whole_number
from ...studies.progress import unannounced

Task = TypeVar("Task")
Result = TypeVar("Result")
# How long a cluster may be without any worker before its tasks are given up.
SECONDS_WITHOUT_WORKERS = 60.0
# Starting worker processes takes longer than they would save on work shorter than this.
SECONDS_WORTH_WORKERS = 8.0


def stream(seed: int, *key: int) -> np.random.Generator:
    """A task's own random stream, the same wherever and whenever the task runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that it is limited too.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """This avoids oversubscription, and rounds the same way on every backend."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> tuple[Task, Result]:
    with one_blas_thread(), unannounced():
        return task, function(task)


@dataclass(frozen=True)
class Pool:
    """Where tasks run: on `workers` processes (all cores if None), or on a Dask `scheduler`."""

    workers: int | None = None
    scheduler: object = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number(self.workers, "workers", 1)

    def run(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result]]:
        """Yield (task, result) as each finishes."""
        if self.scheduler is not None:
            yield from self._on_cluster(function, tasks)
        elif self.workers == 1 or len(tasks) < 2:
            yield from (_on_one_thread(function, task) for task in tasks)
        else:
            yield from self._on_processes(function, tasks)

    def _on_processes(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result]]:
        from concurrent.futures import BrokenExecutor

        from joblib import Parallel, delayed

        parallel = Parallel(self.workers or -1, return_as="generator_unordered", max_nbytes=None)
        try:
            yield from parallel(delayed(_on_one_thread)(function, task) for task in tasks)
        except BrokenExecutor:
            raise WorkerLostError(
                "A worker process died, perhaps for lack of memory; fewer --workers need less."
            ) from None

    def _on_cluster(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result]]:
        try:
            from distributed import Client, KilledWorker, as_completed
        except ImportError:
            raise InputError(
                "A scheduler needs the `cluster` extra: pip install distributed."
            ) from None
        with ExitStack() as stack:
            client: Any = self.scheduler
            if isinstance(client, str):
                try:
                    client = stack.enter_context(Client(client, timeout=15, set_as_default=False))
                except (OSError, ValueError) as error:
                    raise InputError(f"Cannot reach the scheduler at {client}: {error}") from None
            # Dask hands a lost worker's tasks to another, where their streams are the same.
            futures = client.map(lambda task: _on_one_thread(function, task), tasks, pure=False)
            try:
                pending = as_completed(futures, loop=client.loop)
                staffed = time.monotonic()
                while not pending.is_empty():
                    if pending.has_ready():
                        yield next(pending).result()
                    elif client.status != "running" or not client.nthreads():
                        if time.monotonic() - staffed > SECONDS_WITHOUT_WORKERS:
                            raise WorkerLostError("The cluster has no workers left.")
                        time.sleep(0.1)
                    else:
                        staffed = time.monotonic()
                        time.sleep(0.05)
            except (KilledWorker, CancelledError, OSError) as error:
                raise WorkerLostError(
                    f"The cluster lost a worker or its scheduler ({type(error).__name__})."
                ) from None
            finally:
                with suppress(Exception):  # The cluster may be gone.
                    client.cancel(futures)
