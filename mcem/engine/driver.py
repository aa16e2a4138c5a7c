"""The one EM loop: a growing Monte Carlo sample, and a stopping rule that knows its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...studies.progress import Progress
from ...studies.study import Array
from .steps import Point

# The sample grows once the gain on offer is within this factor of the Monte Carlo noise.
NOISE_MARGIN = 4.0
# A run that sets no new record in this many steps is swinging or has stalled.
PATIENCE = 12
# At the largest sample, a run that noise holds back may settle after so many steps, or gives up.
SETTLE_AFTER = 3
GIVE_UP_AFTER = 10

LOUIS_NEWTON = "louis-newton"
EXACT_NEWTON = "exact-newton"
SQUAREM = "squarem"


class Schedule(NamedTuple):
    """An E-step's sample sizes, which are 0 if it is exact, and its tolerances.

    Attributes
    ----------
    first_draws, most_draws, growth
        M starts at the first, and is multiplied by `growth` up to the second.
    short_run_tolerance, tolerance
        The log-likelihood that may be left to gain: for every start, and for the best ones.
    """

    first_draws: int
    most_draws: int
    growth: int
    short_run_tolerance: float
    tolerance: float


class Step(NamedTuple):
    """The next state, and a diagnosis of the state that the step left.

    Attributes
    ----------
    kind, draws
        What the trace shows of the step.
    log_likelihood, error
        With its Monte Carlo error.
    gap
        How far below its maximum the log-likelihood is estimated to be.
    gain
        What a step free of Monte Carlo error would add to it.
    noise
        What Monte Carlo error is expected to cost a step.
    acceleration
        What made it more than a plain EM step, if anything did.
    """

    state: Point
    kind: str
    draws: int
    log_likelihood: float
    gap: float
    gain: float
    noise: float
    error: float = 0.0
    acceleration: str = ""


# One iteration, from a state, M, the iteration's number and a generator.
StepFunction = Callable[[Point, int, int, np.random.Generator], Step]
# It is told of each iteration: its start, its number, its kind, M, the log-likelihood and theta.
Watcher = Callable[[int, int, str, int, float, Array], None]


class Run(NamedTuple):
    """The path from one start: its number, and the state and the M that it has reached."""

    start: int
    state: Point
    draws: int
    steps: tuple[Step, ...] = ()
    converged: bool = False
    stalled: bool = False

    @property
    def log_likelihood(self) -> float:
        """The latest log-likelihood."""
        return self.steps[-1].log_likelihood


def iterate(
    take_step: StepFunction,
    schedule: Schedule,
    run: Run,
    tolerance: float,
    limit: int,
    rng: np.random.Generator,
    progress: Progress | None = None,
    watch: Watcher | None = None,
) -> Run:
    """Go on with a run until both the gap and the Monte Carlo noise are below `tolerance`.

    A small step proves nothing: EM can crawl, and noise can hide a drift. The rule asks instead
    how much likelihood is left to gain, and whether the sample is large enough to see that.

    Parameters
    ----------
    limit
        The most steps that the run may have, counting those that it has already.
    """
    state = run.state
    draws = run.draws
    steps = list(run.steps)
    converged = False
    record = -np.inf
    least_gap = np.inf
    idle_steps = 0
    noisy_steps = 0
    while len(steps) < limit and not converged:
        step = take_step(state, draws, len(steps), rng)
        state = step.state
        steps.append(step)
        if progress:
            progress.tick(step.log_likelihood - 3 * step.error)
        if watch:
            watch(run.start, len(steps), step.kind, step.draws, step.log_likelihood, state.theta)
        converged = step.gap < NOISE_MARGIN * tolerance and step.noise < tolerance

        improved = step.log_likelihood > record + step.error or step.gap < 0.9 * least_gap
        idle_steps = 0 if improved else idle_steps + 1
        record = max(record, step.log_likelihood)
        least_gap = min(least_gap, step.gap)
        noisy = step.gain < NOISE_MARGIN * step.noise
        if converged or not (noisy or idle_steps >= PATIENCE // 2):
            continue

        if draws < schedule.most_draws:
            draws = min(draws * schedule.growth, schedule.most_draws)
            record = step.log_likelihood  # A smaller sample's record may have been luck.
            continue
        if noisy:  # No larger sample is allowed. Settle, and leave the rest to the reported error.
            noisy_steps += 1
            converged = noisy_steps >= SETTLE_AFTER and step.gap < schedule.short_run_tolerance
        if not converged and (noisy_steps >= GIVE_UP_AFTER or idle_steps >= PATIENCE):
            return _best_of_late(run.start, steps, draws)
    return Run(run.start, state, draws, tuple(steps), converged)


def _best_of_late(start: int, steps: list[Step], draws: int) -> Run:
    """End a swinging run where it was highest of late. A step diagnoses the state before it."""
    recent = range(max(1, len(steps) - PATIENCE // 2), len(steps))
    best = max(recent, key=lambda n: steps[n].log_likelihood)
    state = steps[best - 1].state
    kept = (*steps[:best], steps[best]._replace(state=state))
    return Run(start, state, draws, kept, converged=False, stalled=True)
