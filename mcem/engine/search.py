"""The search among maxima: a short run from each start, and long runs from the best.

The plan is that of Biernacki, Celeux and Govaert (2003).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice, Option, Remedy
from ...studies.progress import Progress
from ...studies.study import Array
from .driver import NOISE_MARGIN, Run, Schedule, StepFunction, Watcher, iterate
from .steps import Point

MOST_FINALISTS = 3
# After this many starts, two in three may borrow from the best so far.
FRESH_STARTS = 12
# Two runs ended on one maximum if their estimates, or their log-likelihoods, are this close.
SAME_ESTIMATES = 0.03
SAME_LOG_LIKELIHOOD = 0.05
# Another maximum matters unless it is this much lower.
RIVAL_MAXIMUM = 10.0
# Among several maxima, the search goes on until the best is found this often, or its starts have
# been multiplied by this much, or there have been this many.
CONFIRMATIONS = 3
MOST_ROUNDS = 4
ENOUGH_STARTS = 150


@dataclass(frozen=True, kw_only=True)
class Search:
    """What a search needs of a design.

    Attributes
    ----------
    step, schedule
        One iteration, and its sample sizes.
    starts : count, rng -> points
        Only the first may be the same in every call.
    summary : theta -> (headline,)
        The headline estimates, with the classes in their standard order.
    admissible : theta -> bool
        Whether a maximum may be reported.
    refusal
        What to say if none may.
    blend : best, fresh, rng -> point
        A start that takes after the best point so far, where that helps.
    extra_start : best, rng -> point
        A start for the maxima that the usual starts seldom reach. By default, a blend.
    extra_starts : best, share of the runs that reached it -> count
        How many of those the search needs.
    """

    step: StepFunction
    schedule: Schedule
    starts: Callable[[int, np.random.Generator], list[Point]]
    summary: Callable[[Array], Array]
    default_starts: int
    admissible: Callable[[Array], bool] = lambda theta: True
    refusal: str = (
        "No start reached a fit in which tests are positive more often in the diseased class. "
        "Check the coding of the results and any fixed values."
    )
    blend: Callable[[Point, Point, np.random.Generator], Point] = lambda best, fresh, rng: fresh
    extra_start: Callable[[Point, np.random.Generator], Point] | None = None
    extra_starts: Callable[[Point, float], int] = lambda best, share: 0
    most_extra_starts: int = 300
    watch: Watcher | None = None
    _summaries: dict[bytes, Array] = field(default_factory=dict, init=False)

    def estimates(self, run: Run) -> Array:
        """The summary of where a run ended, worked out once."""
        key = run.state.theta.tobytes()
        if key not in self._summaries:
            self._summaries[key] = self.summary(run.state.theta)
        return self._summaries[key]


def find_maxima(
    search: Search,
    count: int,
    limit: int,
    rng: np.random.Generator,
    *,
    persist: bool = False,
    aim: float | None = None,
) -> list[Run]:
    """Make a short run from each of `count` starts, and finish the leaders.

    Parameters
    ----------
    limit
        The most iterations from one start.
    persist
        Try more starts while the best maximum has been found too seldom.
    aim
        With `persist`: go on for much longer, or until the log-likelihood passes this.

    Returns
    -------
    The runs, best first.
    """
    progress = Progress("Maximum likelihood", "starts", count)
    runs: list[Run] = []

    def short_run(start: Point) -> None:
        schedule = search.schedule
        run = Run(progress.done + 1, start, schedule.first_draws)
        tolerance = schedule.short_run_tolerance
        run = iterate(search.step, schedule, run, tolerance, limit, rng, progress, search.watch)
        if np.isfinite(run.log_likelihood) and search.admissible(run.state.theta):
            runs.append(run)
            runs.sort(key=lambda run: -run.log_likelihood)
        progress.tick(finished=1)

    for _ in range(MOST_ROUNDS if persist else 1):
        progress.total = progress.done + count
        repeated = int(bool(runs))  # The first start would be the same as in the last round.
        for fresh in search.starts(count + repeated, rng)[repeated:]:
            short_run(_next_start(search, runs, fresh, progress.done + 1, persist, rng))
        confirmed = not runs or times_found(search, runs) >= min(CONFIRMATIONS, len(runs))
        if confirmed or progress.done >= ENOUGH_STARTS:
            break
    if not runs:
        raise InputError(search.refusal)

    if persist:
        needed = search.extra_starts(runs[0].state, times_found(search, runs) / len(runs))
        allowed = needed if aim is None else search.most_extra_starts
        progress.total = progress.done + allowed
        for number in range(allowed):
            best = runs[0].steps[-1]
            if aim is not None and number >= needed and best.log_likelihood - 3 * best.error > aim:
                break
            short_run(_extra_start(search, _any_leader(runs, rng).state, rng))
    return _finished(search, runs, limit, rng, progress)


def _next_start(
    search: Search,
    runs: list[Run],
    fresh: Point,
    number: int,
    persist: bool,
    rng: np.random.Generator,
) -> Point:
    """The `fresh` start, or late in a search one that takes after the best runs."""
    more_than_usual = not persist and number > search.default_starts
    if runs and more_than_usual and number % 2:
        return _extra_start(search, runs[0].state, rng)
    if len(runs) >= FRESH_STARTS and number % 3:
        # Each of the leading maxima takes its turn, so that one cannot hold the search.
        leaders = distinct(search, runs, MOST_FINALISTS)
        return search.blend(leaders[number // 3 % len(leaders)].state, fresh, rng)
    return fresh


def _extra_start(search: Search, best: Point, rng: np.random.Generator) -> Point:
    if search.extra_start:
        return search.extra_start(best, rng)
    fresh = search.starts(int(rng.integers(2, 18)), rng)[-1]
    return search.blend(best, fresh, rng) if rng.random() < 2 / 3 else fresh


def _any_leader(runs: list[Run], rng: np.random.Generator) -> Run:
    """Mostly the best run, and sometimes a lesser one, lest the best be a dead end."""
    by_level: dict[float, Run] = {}
    for run in runs:
        by_level.setdefault(round(run.log_likelihood, 2), run)
    leaders = list(by_level.values())
    return leaders[min(rng.geometric(0.4), len(leaders)) - 1]


def _finished(
    search: Search, runs: list[Run], limit: int, rng: np.random.Generator, progress: Progress
) -> list[Run]:
    """Carry on with each maximum that a short run cannot tell from the best."""
    schedule = search.schedule
    tolerance = schedule.tolerance
    level = [run for run in runs if _level_with(search, run, runs[0])]
    finished = []
    for run in distinct(search, level, MOST_FINALISTS):
        if run.stalled or len(run.steps) >= limit:
            finished.append(run._replace(converged=False))
        else:
            finished.append(
                iterate(search.step, schedule, run, tolerance, limit, rng, progress, search.watch)
            )
    finished.sort(key=lambda run: -run.log_likelihood)
    chosen = {run.start for run in finished}
    return finished + [run for run in runs if run.start not in chosen]


def distinct(search: Search, runs: list[Run], most: int) -> list[Run]:
    """The first run to end on each maximum, for at most `most` of them."""
    kept: list[Run] = []
    for run in runs:
        if not any(_same_estimates(search, run, other) for other in kept):
            kept.append(run)
        if len(kept) == most:
            break
    return kept


def times_found(search: Search, runs: list[Run]) -> int:
    """How many runs reached the first one's maximum."""
    return sum(_reached(search, run, runs[0]) for run in runs)


def _short_run_error(search: Search) -> float:
    return 2 * NOISE_MARGIN * search.schedule.short_run_tolerance


def _reached(search: Search, run: Run, best: Run) -> bool:
    # Rival maxima can be as level as a short run can tell, so the likelihood must be closer still.
    shortfall = best.log_likelihood - run.log_likelihood
    level = shortfall < min(SAME_LOG_LIKELIHOOD, _short_run_error(search))
    return level or _same_estimates(search, run, best)


def _same_estimates(search: Search, one: Run, other: Run) -> bool:
    difference = search.estimates(one) - search.estimates(other)
    return not (np.abs(difference) > SAME_ESTIMATES).any()


def _level_with(search: Search, run: Run, best: Run) -> bool:
    error = np.hypot(run.steps[-1].error, best.steps[-1].error)
    return bool(best.log_likelihood - run.log_likelihood < 3 * error + _short_run_error(search))


def convergence_warning(run: Run) -> list[Notice]:
    """Warn of a run that did not meet the stopping rule."""
    gap = run.steps[-1].gap
    remedy: Remedy = "Treat the estimates as provisional, and try a simpler model."
    if run.stalled:
        message = (
            "The search for the maximum oscillated or stalled, and its log-likelihood may be about "
            f"{gap:.2g} below the maximum."
        )
    else:
        message = (
            f"The search for the maximum did not converge in {len(run.steps)} iterations, and its "
            f"log-likelihood may be about {gap:.2g} below the maximum."
        )
        remedy = (
            "Treat the estimates as provisional, and try more ",
            Option("iterations"),
            " or a simpler model.",
        )
    return [] if run.converged else [Notice("not-converged", message, remedy)]


def other_maxima_warning(search: Search, runs: list[Run]) -> list[Notice]:
    """Warn of other maxima that cast doubt on the best one."""
    best = runs[0]
    elsewhere = [run for run in runs[1:] if not _reached(search, run, best)]
    if not elsewhere:
        return []
    shortfall = best.log_likelihood - max(run.log_likelihood for run in elsewhere)
    found = len(runs) - len(elsewhere)
    message = (
        f"The starts ended at different local maxima: {found} of {len(runs)} reached the best, and "
        f"the next is {shortfall:.2f} lower in log-likelihood. Among confidence intervals, only "
        "profile-likelihood ones allow for the other maxima."
    )
    remedy = (
        "If few starts reached the best, a higher one may exist: try more ",
        Option("starts"),
        ".",
    )
    doubtful = shortfall < RIVAL_MAXIMUM or found == 1
    return [Notice("multiple-maxima", message, remedy)] if doubtful else []


def trace_table(search: Search, runs: list[Run], names: list[str]) -> pd.DataFrame:
    """A row per iteration, best start first, with the estimates that the iteration produced."""
    rows = []
    for run in runs:
        for number, step in enumerate(run.steps, 1):
            diagnosis = step.kind, step.draws, step.log_likelihood, step.gap, step.noise
            estimates = search.summary(step.state.theta)[: len(names)]
            rows.append((run.start, number, *diagnosis, *estimates))
    columns = ["start", "iteration", "step", "draws", "log_likelihood", "gap", "noise", *names]
    return pd.DataFrame(rows, columns=columns)


def starts_table(runs: list[Run]) -> pd.DataFrame:
    """Where each start ended, best first."""
    rows = [(run.start, len(run.steps), run.log_likelihood, run.converged) for run in runs]
    return pd.DataFrame(rows, columns=["start", "iterations", "log_likelihood", "converged"])
