"""From a study to the maximum of its likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ..studies.errors import InputError, whole_number
from ..studies.options import as_choice
from ..studies.registry import design_module
from ..studies.study import Study, check_study
from .constrained import peak_above
from .engine.driver import Run, iterate
from .engine.search import RIVAL_MAXIMUM, distinct, find_maxima
from .engine.solution import Solution
from .engine.steps import Point
from .estimator import Estimator, Options
from .intervals.table import Limits

CRITERIA = ("aic", "bic", "ichq")
# How many of the profiles' points on other ridges are followed uphill, and the gain that counts.
MOST_CLIMBS = 6
HIGHER = 0.01
MOST_ITERATIONS = 1000
MOST_OTHER_MAXIMA = 12


@dataclass(frozen=True)
class Maximum:
    """A finished search, with its runs best first, before any interval."""

    estimator: Estimator
    runs: list[Run]
    solution: Solution

    @property
    def converged(self) -> bool:
        """Whether the best start met the stopping rule."""
        return self.runs[0].converged

    @property
    def criteria(self) -> dict[str, float]:
        """Information criteria, with BIC counted by subjects."""
        deviance = -2 * self.solution.log_likelihood
        size = self.solution.free_parameters
        return {
            "parameters": size,
            "aic": deviance + 2 * size,
            "bic": deviance + size * float(np.log(self.estimator.study.subjects)),
        } | self.solution.criteria

    def limits(self, level: float) -> Limits:
        """The design's ways to an interval at this maximum."""
        return self.estimator.limits(self.solution, level)


def choose_e_step(study: Study, e_step: str | None) -> str:
    """The E-step that was asked for, or else the design's default."""
    offered: tuple[str, ...] = design_module("mcem", check_study(study).design).E_STEPS
    return as_choice(e_step or offered[0], f"e_step for {study.design}", offered)


def make_estimator(
    study: Study, e_step: str | None = None, accelerate: bool = True, compiled: bool = True
) -> Estimator:
    """The estimator of the study's design."""
    options = Options(choose_e_step(study, e_step), accelerate, compiled)
    estimator: Estimator = design_module("mcem", study.design).estimator(study, options)
    return estimator


def find_maximum(
    estimator: Estimator,
    rng: np.random.Generator,
    starts: int | None = None,
    iterations: int = MOST_ITERATIONS,
    aim: float | None = None,
) -> Maximum:
    """Search from several starts, and from many more while it falls short of any `aim`."""
    search = estimator.search
    count = search.default_starts if starts is None else whole_number(starts, "starts", 1)
    if reason := estimator.study.refusal():
        raise InputError(reason)
    limit = whole_number(iterations, "iterations", 1)
    runs = find_maxima(search, count, limit, rng, persist=starts is None, aim=aim)
    return conclude(estimator, runs, rng)


def conclude(estimator: Estimator, runs: list[Run], rng: np.random.Generator) -> Maximum:
    """The solution at the first of some runs, with the other maxima that they found."""
    near = [run for run in runs if runs[0].log_likelihood - run.log_likelihood < RIVAL_MAXIMUM]
    others = distinct(estimator.search, near, 1 + MOST_OTHER_MAXIMA)[1:]
    solution = estimator.conclude(runs[0].state, rng)
    solution = replace(solution, other_maxima=tuple(run.state.theta for run in others))
    return Maximum(estimator, runs, solution)


def after_profiles(maximum: Maximum, limits: Limits, rng: np.random.Generator) -> Maximum:
    """The same maximum, unless a ridge that a profile found leads up to a higher one."""
    on_other_ridges = [visit for visit in limits.reached if visit.start is not None]
    if limits.likelihood is None or not on_other_ridges:
        return maximum
    surface = limits.likelihood.surface()
    highest = sorted(on_other_ridges, key=lambda visit: visit.root)[:MOST_CLIMBS]
    climbs = [peak_above(surface, visit.theta) for visit in highest]
    theta, height = max(climbs, key=lambda climb: climb[1])
    margin = max(HIGHER, 20 * surface.tolerance)
    if height < surface.maxima[0][1] + margin:
        return maximum

    search = maximum.estimator.search
    schedule = search.schedule
    run = Run(max(run.start for run in maximum.runs) + 1, Point(theta), schedule.first_draws)
    run = iterate(search.step, schedule, run, schedule.tolerance, MOST_ITERATIONS, rng)
    gain = run.log_likelihood - 3 * run.steps[-1].error - maximum.solution.log_likelihood
    if not (gain > HIGHER and search.admissible(run.state.theta)):
        return maximum
    return conclude(maximum.estimator, [run, *maximum.runs], rng)
