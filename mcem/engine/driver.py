"""The one EM loop: starts, a growing Monte Carlo sample, stopping, and the trace."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice
from ...studies.progress import Progress
from ...studies.study import Array

# The sample grows once the gain on offer is within this factor of the Monte Carlo noise.
DROWNED = 4.0
MOST_FINALISTS = 3
# After this many starts, two in three may borrow from the best so far.
FRESH_STARTS = 12
SAME_ESTIMATES, SAME_HEIGHT = 0.03, 0.05
RIVAL_MAXIMUM = 10.0
# A run that sets no new record in this many steps is swinging or has stalled.
PATIENCE = 12
# Among several maxima, the search goes on until the best is found this often, or its starts have
# been multiplied by this much, or there have been this many.
CONFIRMATIONS, MOST_ROUNDS, ENOUGH_STARTS = 3, 4, 150


LOUIS_NEWTON, EXACT_NEWTON, SQUAREM = "louis-newton", "exact-newton", "squarem"


class Schedule(NamedTuple):
    """An E-step's sample sizes (0 if it is exact) and its tolerances, in log-likelihood units."""

    first_draws: int
    most_draws: int
    growth: int
    scouting_tolerance: float
    tolerance: float


class Step(NamedTuple):
    """The next state, and a diagnosis of the state that the step left.

    gap: how far below its maximum the log-likelihood is estimated to be.
    gain: what a step free of Monte Carlo error would add to it.
    noise: what Monte Carlo error is expected to cost a step.
    error: the Monte Carlo error of `log_likelihood` itself.
    acceleration: what made it more than a plain EM step, if anything did.
    """

    state: Any
    kind: str
    draws: int
    log_likelihood: float
    gap: float
    gain: float
    noise: float
    error: float = 0.0
    acceleration: str = ""


class Stepper(Protocol):
    """What the driver needs of a design."""

    schedule: Schedule
    default_starts: int
    most_bold_starts: int

    def starts(self, count: int, rng: np.random.Generator) -> list[Any]:
        """States to start from. Only the first may be the same in every call."""

    def step(self, state: Any, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        """One E-step and one M-step."""

    def summary(self, state: Any) -> Array:
        """The headline estimates at a state."""

    def admissible(self, state: Any) -> bool:
        """Whether a state may be reported."""

    def blend(self, best: Any, start: Any, rng: np.random.Generator) -> Any:
        """A start that takes after the best state so far."""

    def bold_start(self, best: Any, rng: np.random.Generator) -> Any:
        """A start for the maxima that the usual starts seldom reach."""

    def bold_starts(self, best: Any, share_at_best: float) -> int:
        """How many of those the search needs, given where the usual ones ended."""


@dataclass(frozen=True)
class Run:
    """One start's path."""

    start: int
    state: Any
    draws: int
    steps: tuple[Step, ...] = ()
    converged: bool = False
    stalled: bool = False

    def summary(self, stepper: Stepper) -> Array:
        """The headline estimates, worked out once."""
        if "_summary" not in vars(self):
            vars(self)["_summary"] = stepper.summary(self.state)
        return np.asarray(vars(self)["_summary"])

    @property
    def log_likelihood(self) -> float:
        """The latest log-likelihood."""
        return self.steps[-1].log_likelihood


def iterate(
    stepper: Stepper,
    run: Run,
    tolerance: float,
    limit: int,
    rng: np.random.Generator,
    progress: Progress | None = None,
) -> Run:
    """Step until both the gap and the Monte Carlo noise are below `tolerance`.

    A small step proves nothing: EM can crawl, and noise can hide a drift. The rule asks instead
    how much likelihood is left to gain, and whether the sample is large enough to see that.
    """
    schedule, state, draws, steps = stepper.schedule, run.state, run.draws, list(run.steps)
    converged, drowned_at_most = False, 0
    record, least_gap, idle = -np.inf, np.inf, 0
    while len(steps) < limit and not converged:
        step = stepper.step(state, draws, len(steps), rng)
        state = step.state
        steps.append(step)
        if progress:
            progress.tick(step.log_likelihood - 3 * step.error)
        converged = step.gap < DROWNED * tolerance and step.noise < tolerance
        idle = (
            0
            if step.log_likelihood > record + step.error or step.gap < 0.9 * least_gap
            else idle + 1
        )
        record, least_gap = max(record, step.log_likelihood), min(least_gap, step.gap)
        drowned, exhausted = step.gain < DROWNED * step.noise, draws == schedule.most_draws
        if converged or not (drowned or idle >= PATIENCE // 2):
            continue
        if drowned and exhausted:
            # No larger sample is allowed. Settle, and leave the rest to the reported error.
            drowned_at_most += 1
            converged = drowned_at_most >= 3 and step.gap < schedule.scouting_tolerance
        if not converged and exhausted and (drowned_at_most >= 10 or idle >= PATIENCE):
            return _best_so_far(run, steps, draws)
        if not exhausted:
            draws = min(draws * schedule.growth, schedule.most_draws)
            record = step.log_likelihood  # A smaller sample's record may have been luck.
    return replace(
        run, state=state, draws=draws, steps=tuple(steps), converged=converged, stalled=False
    )


def _best_so_far(run: Run, steps: list[Step], draws: int) -> Run:
    """End a swinging run where it was highest of late. A step diagnoses the state before it."""
    recent = range(max(1, len(steps) - PATIENCE // 2), len(steps))
    best = max(recent, key=lambda n: steps[n].log_likelihood)
    kept = (*steps[:best], steps[best]._replace(state=steps[best - 1].state))
    return replace(
        run, state=kept[-1].state, draws=draws, steps=kept, converged=False, stalled=True
    )


def _scout(
    stepper: Stepper,
    count: int,
    persist: bool,
    aim: float | None,
    limit: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Run]:
    """A rough run from each start, best first."""
    schedule, runs = stepper.schedule, list[Run]()

    def run_from(state: Any) -> None:
        run = Run(progress.done + 1, state, schedule.first_draws)
        run = iterate(stepper, run, schedule.scouting_tolerance, limit, rng, progress)
        if np.isfinite(run.log_likelihood) and stepper.admissible(run.state):
            runs.append(run)
            runs.sort(key=lambda run: -run.log_likelihood)
        progress.tick(finished=1)

    for _ in range(MOST_ROUNDS if persist else 1):
        progress.total = progress.done + count
        for state in stepper.starts(count + bool(runs), rng)[bool(runs) :]:
            number = progress.done + 1
            if runs and not persist and number > stepper.default_starts and number % 2:
                state = stepper.bold_start(runs[0].state, rng)  # More were asked for than usual.
            elif len(runs) >= FRESH_STARTS and number % 3:
                # Each of the leading maxima takes its turn, so that one cannot hold the search.
                leaders = distinct(stepper, runs, MOST_FINALISTS)
                state = stepper.blend(leaders[number // 3 % len(leaders)].state, state, rng)
            run_from(state)
        if not runs or times_found(stepper, runs) >= min(CONFIRMATIONS, len(runs)):
            break
        if progress.done >= ENOUGH_STARTS:
            break
    if not runs or not persist:
        return runs

    needed = stepper.bold_starts(runs[0].state, times_found(stepper, runs) / len(runs))
    progress.total = progress.done + (needed if aim is None else stepper.most_bold_starts)
    for number in range(progress.total - progress.done):
        best = runs[0].steps[-1]
        if aim is not None and number >= needed and best.log_likelihood - 3 * best.error > aim:
            break
        # Mostly from the best so far, and sometimes from a lesser one, lest the best be a dead end.
        leaders = list({round(run.log_likelihood, 2): run for run in runs[::-1]}.values())[::-1]
        leader = leaders[min(rng.geometric(0.4), len(leaders)) - 1]
        run_from(stepper.bold_start(leader.state, rng))
    return runs


def search(
    stepper: Stepper,
    count: int,
    limit: int,
    rng: np.random.Generator,
    *,
    persist: bool = False,
    aim: float | None = None,
) -> list[Run]:
    """Scout from `count` starts, then finish the leaders. Returns the runs, best first.

    With `persist`, more starts are tried while the best maximum has been found too seldom. With an
    `aim` too, bold starts go on for much longer, or until the log-likelihood passes it.
    """
    progress = Progress("MCEM", "starts", count)
    runs = _scout(stepper, count, persist, aim, limit, rng, progress)
    if not runs:
        raise InputError(
            "No start reached a fit in which tests are positive more often in the diseased "
            "class. Check the coding of the results and any fixed values."
        )
    level = [run for run in runs if _level_with(stepper, run, runs[0])]
    finished = [
        iterate(stepper, run, stepper.schedule.tolerance, limit, rng, progress)
        if len(run.steps) < limit and not run.stalled
        else replace(run, converged=False)
        for run in distinct(stepper, level, MOST_FINALISTS)
    ]
    finished.sort(key=lambda run: -run.log_likelihood)
    chosen = {run.start for run in finished}
    return finished + [run for run in runs if run.start not in chosen]


def distinct(stepper: Stepper, runs: list[Run], most: int) -> list[Run]:
    """The first run to end on each maximum."""
    kept: list[Run] = []
    for run in runs if len(runs) > 1 else ():
        if not any(_same_estimates(stepper, run, other) for other in kept):
            kept.append(run)
        if len(kept) == most:
            break
    return kept or runs


def times_found(stepper: Stepper, runs: list[Run]) -> int:
    """How many runs reached the first one's maximum."""
    return sum(_reached(stepper, run, runs[0]) for run in runs)


def _reached(stepper: Stepper, run: Run, best: Run) -> bool:
    # Rival maxima can be as level as scouting can tell, so height alone must be closer than that.
    level = best.log_likelihood - run.log_likelihood < min(
        SAME_HEIGHT, 2 * DROWNED * stepper.schedule.scouting_tolerance
    )
    return level or _same_estimates(stepper, run, best)


def _same_estimates(stepper: Stepper, one: Run, other: Run) -> bool:
    difference = one.summary(stepper) - other.summary(stepper)
    return not (np.abs(difference) > SAME_ESTIMATES).any()


def _level_with(stepper: Stepper, run: Run, best: Run) -> bool:
    error = np.hypot(run.steps[-1].error, best.steps[-1].error)
    slack = 3 * error + 2 * DROWNED * stepper.schedule.scouting_tolerance
    return bool(best.log_likelihood - run.log_likelihood < slack)


def search_warnings(stepper: Stepper, runs: list[Run]) -> list[Notice]:
    """Warn of non-convergence, and of other maxima that cast doubt on the best one."""
    best, notices = runs[0], []
    if best.stalled:
        message = (
            "MCEM stopped making progress, and swung or stalled with about "
            f"{best.steps[-1].gap:.2g} of log-likelihood perhaps left to gain. Treat the estimates "
            "as provisional, and try a simpler model."
        )
        notices.append(Notice("not-converged", message))
    elif not best.converged:
        message = (
            f"MCEM did not converge in {len(best.steps)} iterations: about "
            f"{best.steps[-1].gap:.2g} of log-likelihood may be left to gain. Treat the "
            "estimates as provisional, and try more --iterations or a simpler model."
        )
        notices.append(Notice("not-converged", message))
    lower = [
        best.log_likelihood - run.log_likelihood
        for run in runs[1:]
        if not _reached(stepper, run, best)
    ]
    if lower and (min(lower) < RIVAL_MAXIMUM or len(lower) == len(runs) - 1):
        message = (
            f"The starts ended on different maxima: {len(runs) - len(lower)} of {len(runs)} "
            f"reached the best, and the next is {min(lower):.2f} lower in log-likelihood. "
            "Profile intervals allow for the others, and other kinds do not. If few starts reached "
            "the best, a higher one may exist: try more --starts."
        )
        notices.append(Notice("multiple-maxima", message))
    return notices


def trace_table(stepper: Stepper, runs: list[Run], names: list[str]) -> pd.DataFrame:
    """A row per iteration, best start first, with the estimates that the iteration produced."""
    rows = [
        (run.start, n, step.kind, step.draws, step.log_likelihood, step.gap, step.noise, *values)
        for run in runs
        for n, step in enumerate(run.steps, 1)
        for values in [stepper.summary(step.state)[: len(names)]]
    ]
    columns = ["start", "iteration", "step", "draws", "log_likelihood", "gap", "noise", *names]
    return pd.DataFrame(rows, columns=columns)


def starts_table(runs: list[Run]) -> pd.DataFrame:
    """Where each start ended, best first."""
    rows = [(run.start, len(run.steps), run.log_likelihood, run.converged) for run in runs]
    return pd.DataFrame(rows, columns=["start", "iterations", "log_likelihood", "converged"])
