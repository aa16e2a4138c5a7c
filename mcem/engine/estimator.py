"""What a design's estimator provides to the driver, the intervals and the result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic

import numpy as np
import pandas as pd

from ...studies.errors import Notice
from ...studies.study import Array, Design, Parameters
from .driver import Schedule, Step, search

BOOTSTRAPS = ("bootstrap-normal", "bootstrap-percentile")


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A maximum. Arrays run over the study's quantities, except `covariance`."""

    state: Any
    parameters: Parameters
    free_parameters: int
    log_likelihood: float
    log_likelihood_error: float = 0.0
    estimate: Array
    se: Array
    mc_error: Array
    fixed: Array
    # Quantities whose Wald or bootstrap interval would be false: on a boundary, or unidentified.
    irregular: Array
    covariance: Array
    # Degrees of freedom of each standard error, where it rests on few units.
    freedom: Array | float = np.inf
    # How much higher an estimate could be at the same likelihood.
    ambiguity: Array | float = 0.0
    criteria: dict[str, float] = field(default_factory=dict)
    # Where the search's other starts ended, if not on this maximum.
    rivals: tuple[Any, ...] = ()
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A solution with its intervals, from which a design makes its own tables."""

    solution: Solution
    estimates: pd.DataFrame
    level: float
    interval: str
    # The bootstrap refits, if the interval made any: quantities first, then a design's extras.
    resamples: Array | None


class Estimator(ABC, Generic[Design]):
    """One design's estimator, bound to a study. The first E-step and interval are the defaults."""

    e_steps: ClassVar[tuple[str, ...]]
    default_starts = 10
    most_bold_starts = 300
    default_resamples = 1000
    refit_method = "exact E-step with Newton steps"
    intervals: tuple[str, ...] = ("profile", "louis", *BOOTSTRAPS)
    schedule: Schedule

    def __init__(self, study: Design, e_step: str | None = None, accelerate: bool = True) -> None:
        self.study, self.e_step_name, self.accelerate = study, e_step or self.e_steps[0], accelerate

    @cached_property
    def headline(self) -> Array:
        """The positions of the study's headline quantities."""
        position = {name: n for n, name in enumerate(self.study.quantities)}
        return np.array([position[name] for name in self.study.headline])

    @abstractmethod
    def starts(self, count: int, rng: np.random.Generator) -> list[Any]:
        """States to start from."""

    @abstractmethod
    def step(self, state: Any, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        """One E-step and one M-step."""

    @abstractmethod
    def summary(self, state: Any) -> Array:
        """The headline estimates at a state."""

    def admissible(self, state: Any) -> bool:
        """Whether a state may be reported."""
        return True

    def blend(self, best: Any, start: Any, rng: np.random.Generator) -> Any:
        """A start that takes after the best state so far, where that helps."""
        return start

    def bold_start(self, best: Any, rng: np.random.Generator) -> Any:
        """A start for the maxima that the usual starts seldom reach."""
        start = self.starts(int(rng.integers(2, 18)), rng)[-1]
        return self.blend(best, start, rng) if rng.random() < 2 / 3 else start

    def bold_starts(self, best: Any, share_at_best: float) -> int:
        """How many of those the search needs, given where the usual ones ended."""
        return 0

    @abstractmethod
    def conclude(self, state: Any, rng: np.random.Generator) -> Solution:
        """Estimates and standard errors at the final state."""

    @abstractmethod
    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        """An interval for one quantity that holds up on a boundary."""

    def robust_method(self, index: int) -> str:
        """What `robust_limits` gives for a quantity."""
        return "profile"

    @cached_property
    def profiled(self) -> Array:
        """A mask of the quantities that get a profile interval. The rest get Louis's."""
        return np.ones(len(self.study.quantities), dtype=bool)

    @cached_property
    def rising(self) -> list[Array]:
        """Runs of quantities that cannot fall from one to the next, such as a curve's."""
        return []

    def for_interval(self, solution: Solution, kind: str) -> Solution:
        """The solution to report with an interval of this kind."""
        return solution

    def own_table(self, solution: Solution, kind: str, level: float) -> pd.DataFrame | None:
        """The table of estimates, if the usual ways to an interval do not apply."""
        return None

    def checked(self, solution: Solution, table: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
        """The table without any estimate that the data do not support, and why."""
        return table, []

    def profile_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        """The profile-likelihood interval of one quantity."""
        return self.robust_limits(solution, index, level)

    @abstractmethod
    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Bootstrap refits, a row each: the quantities, then any extras. NaN where one failed."""

    def maximum_near(self, parameters: Parameters) -> Parameters:
        """The estimate that quick steps reach from a like study's, for the fit check."""
        raise NotImplementedError

    def highest(self, rng: np.random.Generator) -> float:
        """The greatest log-likelihood of a quick search, for a bootstrap test between models."""
        return search(self, self.default_starts, 1000, rng)[0].log_likelihood

    def wald(self, solution: Solution, se: Array, level: float) -> tuple[Array, Array] | None:
        """The design's own limits from standard errors, if normal ones will not do."""
        return None

    def bootstraps_bands(self, resamples: int | None) -> bool:
        """Whether the design's curves need a bootstrap whatever the interval."""
        return False

    def comparators(self, solution: Solution, level: float) -> pd.DataFrame | None:
        """Biased estimators that are commonly used instead, for the "biased" table."""
        return None

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        """The design's own tables."""
        return {}
