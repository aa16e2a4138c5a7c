"""What a design provides: records of plain functions, which the machinery calls.

Each module in `designs` has `E_STEPS`, with its default first, and `estimator(study, options)`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..studies.errors import InputError, Notice
from ..studies.progress import Progress
from ..studies.study import Array, Parameters, Study
from .engine.driver import Watcher
from .engine.parametrisation import Parametrisation
from .engine.search import Search
from .engine.solution import Solution
from .engine.steps import Point
from .intervals.bootstrap import Resampler
from .intervals.table import BOOTSTRAPS, LOUIS, PROFILE, Limits

USUAL_INTERVALS = (PROFILE, LOUIS, *BOOTSTRAPS)
# For a study whose profiles would take too long to be the default.
QUICK_INTERVALS = (LOUIS, *BOOTSTRAPS, PROFILE)


class Options(NamedTuple):
    """How the default algorithm is to iterate."""

    e_step: str
    accelerate: bool = True
    compiled: bool = True


class PaperOptions(NamedTuple):
    """What the user chose of a published algorithm. None leaves it as the paper has it."""

    iterations: int
    e_step: str | None = None
    mc_size: int | None = None
    start: Array | None = None
    watch: Watcher | None = None

    def refuse_start(self, reason: str) -> None:
        """For an algorithm that can take no start, for this `reason`."""
        if self.start is not None:
            raise InputError(f"{reason} Leave out start, or use the default algorithm.")

    def draws(self, e_step: str, papers: int) -> int:
        """M, for an algorithm that has this E-step and, unless told otherwise, the paper's M."""
        if self.e_step not in (None, e_step):
            raise InputError("This published algorithm has its own E-step: leave out --e-step.")
        if e_step == "exact" and self.mc_size:
            raise InputError("This algorithm's E-step is exact, so it takes no --mc-size.")
        return 0 if e_step == "exact" else self.mc_size or papers


class Iterate(NamedTuple):
    """One iteration of a published algorithm: the theta that it gave, and its M."""

    theta: Array
    log_likelihood: float
    draws: int = 0
    error: float = 0.0


class Path(NamedTuple):
    """What a published algorithm did.

    Attributes
    ----------
    source
        The paper, as it is cited.
    e_step
        What the trace calls its steps.
    estimate
        What the paper would report.
    rule_met
        Whether it ended by the paper's own rule, and not for lack of iterations.
    """

    source: str
    e_step: str
    iterates: list[Iterate]
    estimate: Point
    rule_met: bool


def follow(source: str, e_step: str, path: Iterator[Iterate], options: PaperOptions) -> Path:
    """Run a published algorithm until it ends or runs out of iterations, and take its last."""
    progress = Progress("Published algorithm", "iterations", options.iterations)
    iterates = []
    for one in islice(path, options.iterations):
        iterates.append(one)
        progress.tick(one.log_likelihood, finished=1)
        if options.watch:
            options.watch(1, len(iterates), e_step, one.draws, one.log_likelihood, one.theta)
    rule_met = next(path, None) is None
    return Path(source, e_step, iterates, Point(iterates[-1].theta), rule_met)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A solution with its intervals, from which a design makes its own tables.

    Attributes
    ----------
    resamples : (resample, value)
        The bootstrap refits, if there were any: the quantities, and then the design's extras.
    """

    solution: Solution
    estimates: pd.DataFrame
    level: float
    interval: str
    resamples: Array | None


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """One design's estimator, for one study.

    Attributes
    ----------
    meaning
        theta's bounds, and the quantities that it gives.
    oriented : theta -> theta
        The same fit with its classes in their standard order.
    search
        Its iteration and its starts.
    conclude : point, rng -> Solution
        The estimates and standard errors where the search ended.
    limits : solution, level -> Limits
    intervals
        The kinds on offer, with the default first.
    resampler : solution -> Resampler
        It is sent to other processes, so it should be a `partial` of a module's function.
    published : options, rng -> Path
        The paper's own algorithm.
    tables : outcome -> tables by name
    comparators : level -> table or None
        The biased estimates that are commonly used instead.
    bootstraps_bands : resamples asked for -> bool
        Whether its curves need a bootstrap whatever the interval.
    restated : solution, kind -> Solution
        The solution to report with an interval of that kind.
    supported : solution, table -> table, warnings
        The table without any estimate that the data do not support, and why.
    refit_near : parameters -> parameters
        The estimate that quick steps reach from a like study's, for the fit check.
    quick_maximum : rng -> log-likelihood
        That of a quick search, for a bootstrap test between nested models.
    """

    study: Study
    meaning: Parametrisation
    oriented: Callable[[Array], Array] = lambda theta: theta
    search: Search
    conclude: Callable[[Point, np.random.Generator], Solution]
    limits: Callable[[Solution, float], Limits]
    intervals: tuple[str, ...] = USUAL_INTERVALS
    resampler: Callable[[Solution], Resampler]
    default_resamples: int = 1000
    refit_method: str
    published: Callable[[PaperOptions, np.random.Generator], Path]
    tables: Callable[[Outcome], dict[str, pd.DataFrame]]
    comparators: Callable[[float], pd.DataFrame | None] = lambda level: None
    bootstraps_bands: Callable[[int | None], bool] = lambda resamples: False
    restated: Callable[[Solution, str], Solution] = lambda solution, kind: solution
    supported: Callable[[Solution, pd.DataFrame], tuple[pd.DataFrame, list[Notice]]] = (
        lambda solution, table: (table, [])
    )
    refit_near: Callable[[Parameters], Parameters] | None = None
    quick_maximum: Callable[[np.random.Generator], float] | None = None
