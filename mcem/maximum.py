"""From a study to the maximum of its likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ..studies.errors import InputError, whole_number
from ..studies.options import as_choice
from ..studies.registry import design_module
from ..studies.study import Study, check_study
from .engine.driver import Run
from .engine.search import RIVAL_MAXIMUM, distinct, find_maxima
from .engine.solution import Solution
from .estimator import Estimator, Options
from .intervals.table import Limits

CRITERIA = ("aic", "bic", "ichq")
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
