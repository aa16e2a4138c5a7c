"""The fits of an analysis: each is made here, made by a worker, or found already made."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from statistics import mean
from typing import Any, Protocol

from .. import mcem
from ..mcem.engine.parallel import SECONDS_WORTH_WORKERS, Pool, one_blas_thread
from ..studies.errors import GoldlessWarning, InputError, keeping
from ..studies.progress import Progress, unannounced
from ..studies.quiet import quietly
from ..studies.results.fit import Fit
from ..studies.study import Study
from .results.comparison import ComparisonData, Result

# A result, or the reason why it was refused.
Outcome = Result | str


@dataclass(frozen=True, eq=False)
class Job:
    """A call of `function` with the study, whether it must keep to one core, and the `options`."""

    label: str
    function: Callable[..., Result]
    study: Study
    options: Mapping[str, Any] = field(default_factory=dict)


def maximum(study: Study, crowded: bool, **options: Any) -> Fit:
    """The job of finding the maximum likelihood estimate."""
    return mcem.fit(study, workers=1 if crowded else None, **options)


def posterior(study: Study, crowded: bool, **options: Any) -> Fit:
    """The job of sampling the posterior."""
    from .. import models

    return models.fit(study, cores=1 if crowded else None, **options)


def _do(job: Job, crowded: bool) -> Outcome:
    try:
        with quietly(GoldlessWarning):
            return job.function(job.study, crowded, **job.options)
    except InputError as error:
        return str(error)


def with_study(result: Any, study: Study) -> Any:
    """A fit or a comparison, with an equal study in place of its own copy."""
    if isinstance(result, Fit):
        return result if result.study is study else replace(result, study=study)
    if isinstance(result, ComparisonData):
        held = {name: part for name, part in vars(result).items() if isinstance(part, Fit)}
        return replace(result, **{name: with_study(fit, study) for name, fit in held.items()})
    return result


class Store(Protocol):
    """Where outcomes are kept from one run to the next."""

    def find(self, job: Job) -> Outcome | None:
        """The outcome of an equal job, if there has been one."""

    def keep(self, job: Job, outcome: Outcome) -> None:
        """Record an outcome."""


@dataclass
class Fitter:
    """Does jobs. By default it does them in this process, and keeps nothing.

    Attributes
    ----------
    watch
        It is told how many jobs are done, and how many have been asked for.
    made, found
        How many outcomes it has worked out, and how many it has taken from the `store`.
    """

    pool: Pool | None = None
    store: Store | None = None
    watch: Callable[[int, int], object] | None = None
    made: int = 0
    found: int = 0

    def __call__(self, jobs: Sequence[Job], later: int = 0) -> dict[Job, Any]:
        """Each job's `Outcome`, in the order of the jobs. `later` more are known to follow."""
        total = self.made + self.found + len(jobs) + later
        watch = self.watch or _in_lines(total)
        outcomes = {job: self.store.find(job) if self.store else None for job in jobs}
        left = [job for job in jobs if outcomes[job] is None]
        self.found += len(jobs) - len(left)
        watch(self.made + self.found, total)
        with keeping(lambda: by_label({job.label: each for job, each in outcomes.items()})):
            for job, outcome in self._as_finished(left):
                if self.store:
                    self.store.keep(job, outcome)
                outcomes[job] = outcome
                self.made += 1
                watch(self.made + self.found, total)
        return {job: with_study(outcome, job.study) for job, outcome in outcomes.items()}

    def _as_finished(self, jobs: list[Job]) -> Iterator[tuple[Job, Outcome]]:
        """Unless a number of workers was asked for, they start only once the work proves long."""
        left = list(jobs)
        seconds: list[float] = []
        while left and self.pool in (None, Pool()):
            if self.pool and _worth_workers(seconds, len(left)):
                break
            job = left.pop(0)
            clock, processor = time.monotonic(), time.process_time()
            with one_blas_thread(), unannounced() if self.watch else nullcontext():
                outcome = _do(job, crowded=False)
            # A job that waited for a busy machine would gain nothing from more processes.
            seconds.append(min(time.monotonic() - clock, time.process_time() - processor))
            yield job, outcome
        if left and self.pool:
            for (number, _), outcome in self.pool.run(_do_in_pool, list(enumerate(left))):
                yield left[number], outcome


def by_label(outcomes: Mapping[str, Any]) -> dict[str, Fit]:
    """The fits among some outcomes, each under its label and its engine."""
    return {f"{label} {fit.engine}": fit for label, fit in outcomes.items() if isinstance(fit, Fit)}


def _worth_workers(seconds: list[float], left: int) -> bool:
    """Whether the jobs that are left would repay starting workers, given those done so far."""
    # A short first job is mostly the loading of code, and says little of the rest.
    typical = seconds[1:] or [first for first in seconds if first > SECONDS_WORTH_WORKERS]
    # Each worker must load PyMC too, which about doubles the cost of starting it.
    return left > 1 and bool(typical) and left * mean(typical) > 2 * SECONDS_WORTH_WORKERS


def _do_in_pool(task: tuple[int, Job]) -> Outcome:
    return _do(task[1], crowded=True)


def _in_lines(total: int) -> Callable[[int, int], None]:
    """Word of progress on the logger, for work that has no bar."""
    lines = Progress("Analysis", "fits", total)
    return lambda done, _: lines.tick(finished=done - lines.done)
