"""Bootstrap refits, and percentile limits from them."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ...studies.errors import Notice, Option, WorkerLostError
from ...studies.progress import Progress
from ...studies.study import Array
from ..engine.parallel import SECONDS_WORTH_WORKERS, Pool, stream

RESAMPLES_PER_TASK = 25

# Refits so many resamples. Each gives a row: the quantities, and then any extras, or else NaN.
Resampler = Callable[[int, np.random.Generator], Array]


def _resample_task(resample: Resampler, seed: int, total: int, task: int) -> Array:
    count = min(RESAMPLES_PER_TASK, total - task * RESAMPLES_PER_TASK)
    return resample(count, stream(seed, task))


def bootstrap(resample: Resampler, total: int, seed: int, pool: Pool) -> tuple[Array, list[Notice]]:
    """Refit `total` resamples, with the same result in any pool.

    Returns
    -------
    refits : (resample, value)
        Those that succeeded.
    warnings
        One, if some did not.
    """
    work = partial(_resample_task, resample, seed, total)
    tasks = range(-(-total // RESAMPLES_PER_TASK))
    done: dict[int, Array] = {}
    if pool == Pool():
        for task in tasks[:2]:  # The first may include compilation, so time the second.
            started = time.perf_counter()
            done |= Pool(1).run(work, [task])
        if (time.perf_counter() - started) * len(tasks) < SECONDS_WORTH_WORKERS:
            pool = Pool(1)
    progress = Progress("Bootstrap", "refits", total)
    progress.done = sum(map(len, done.values()))
    try:
        for task, batch in pool.run(work, [task for task in tasks if task not in done]):
            done[task] = batch
            progress.tick(finished=len(batch))
    except WorkerLostError as error:
        raise WorkerLostError(
            f"{error} Nothing of the bootstrap is kept. Run it again with --seed {seed}."
        ) from None
    refits = np.concatenate([done[task] for task in tasks])
    failed = np.isnan(refits).all(axis=1)
    message = (
        f"{failed.sum()} of {total} bootstrap refits did not converge, and the intervals leave "
        "them out."
    )
    return refits[~failed], [Notice("bootstrap-failures", message)] if failed.any() else []


def _lower_rank(size: Array | int, level: float) -> Array:
    return np.asarray(np.floor((size + 1) * (1 - level) / 2 + 1e-9), dtype=int)


def percentiles(refits: Array, level: float) -> Array:
    """Percentile limits by the (B + 1) rule: of 200 refits, the 5th and the 196th.

    Parameters
    ----------
    refits : (resample, value)

    Returns
    -------
    (2, value)
    """
    ordered = np.sort(np.vstack([refits, np.full(refits.shape[1], np.nan)]), axis=0)
    size = (~np.isnan(ordered)).sum(axis=0)
    rank = _lower_rank(size, level).clip(1)
    return np.take_along_axis(ordered, np.stack([rank - 1, size - rank]), axis=0)


def few_resamples(refits: Array, level: float) -> list[Notice]:
    """Warn where even the extreme refits make too short a percentile interval."""
    message = (
        f"{len(refits)} refits are too few for a {100 * level:g}% percentile interval, which needs "
        f"{np.ceil(2 / (1 - level) - 1 - 1e-9):.0f}."
    )
    remedy = "Give more ", Option("resamples"), "."
    return [] if _lower_rank(len(refits), level) else [Notice("few-resamples", message, remedy)]
