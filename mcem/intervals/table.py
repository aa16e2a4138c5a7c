"""The table of estimates, with the kind of interval that was asked for."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...studies.progress import Progress
from ...studies.proportions import normal_quantile
from ...studies.results.fit import estimates_table
from ...studies.study import Array, Parameters, Study
from ..engine.bounds import INSIDE
from ..engine.solution import Solution
from .bootstrap import percentiles
from .profile import Interval, Visit, Visits
from .sharing import Found, Helpers, Sharer, Task
from .surface import Likelihood
from .wald import normal_limits

PROFILE = "profile"
LOUIS = "louis"
BOOTSTRAP_NORMAL = "bootstrap-normal"
BOOTSTRAP_PERCENTILE = "bootstrap-percentile"
BOOTSTRAPS = (BOOTSTRAP_NORMAL, BOOTSTRAP_PERCENTILE)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A design's ways to an interval, for one solution and one level.

    A quantity is given by its position among the study's.

    Attributes
    ----------
    profile : quantity, visits -> Interval
    profiled : (quantity,)
        A mask of the quantities that can be given a profile interval. The rest get Louis's.
    complements
        The quantities that are 1 less the one before them, and so need no profile of their own.
    wald : -> lower, upper (quantity,)
        Louis's limits, where normal ones will not do.
    fallback_method : quantity -> name
        What replaces a Wald or bootstrap interval that would collapse on a boundary.
    fallback : quantity -> Interval
        That interval, where it is not the profile's.
    monotone
        Runs of quantities that cannot fall from one to the next, such as a curve's.
    whole_table : kind -> table or None
        The table itself, for a kind of interval that is made in quite another way.
    compiled
        Whether a profile's time goes on kernels, and several can run in threads.
    likelihood
        For other functions of the parameters, unless they are too many for Newton steps.
    degrees
        The degrees of freedom of a profile's cut-off, but for what is learnt from few units.
    draws : -> parameters
        Those of a crowd's pooled intervals.
    reached
        The points that the headline's profiles have reached.
    """

    study: Study
    solution: Solution
    level: float
    profile: Callable[[int, Visits], Interval]
    profiled: Array | None = None
    complements: Collection[int] = ()
    wald: Callable[[], tuple[Array, Array]] | None = None
    fallback_method: Callable[[int], str] = lambda index: PROFILE
    fallback: Callable[[int], Interval] | None = None
    monotone: Sequence[Array] = ()
    whole_table: Callable[[str], pd.DataFrame | None] = lambda kind: None
    compiled: bool = False
    likelihood: Likelihood | None = None
    degrees: float = np.inf
    draws: Callable[[], Parameters] | None = None
    reached: list[Visit] = field(default_factory=list, init=False)
    _known: dict[tuple[int, str], Found] = field(default_factory=dict, init=False)

    def find(self, task: Task) -> Found:
        """A profile or a fallback interval. Each is costly, and so is worked out once."""
        index, method, earlier = task
        if (index, method) not in self._known:
            visits = Visits(earlier)
            if self.fallback and method != PROFILE:
                interval = self.fallback(index)
            else:
                interval = self.profile(index, visits)
            self._known[index, method] = Found(interval, () if earlier else visits.reached)
        return self._known[index, method]

    def one(self, index: int) -> Interval:
        """One quantity's profile interval, with no help from the others."""
        return self.find(Task(index, PROFILE)).interval


def _costly_intervals(
    limits: Limits, methods: dict[int, str], helpers: Helpers | None
) -> Iterator[tuple[int, Interval]]:
    """The headline's intervals and then the others, which start from the points that those reach.

    `methods` has that of each quantity whose interval is needed.
    """
    copies = {n - 1: n for n in limits.complements if methods.get(n) == PROFILE}
    sought = {n: method for n, method in methods.items() if n not in copies.values()}
    sought |= dict.fromkeys(copies, PROFILE)
    headline = set(limits.study._headline_positions.tolist())
    every_one = all(n in methods or limits.solution.fixed[n] for n in headline)
    first = {n for n in sought if n in headline or copies.get(n) in headline or not every_one}
    progress = Progress("Confidence intervals", "quantities", len(sought))
    sharer = Sharer(limits.find, len(sought), helpers, limits.compiled)
    earlier: list[Visit] = []
    for stage in (first, sought.keys() - first):
        tasks = [Task(index, sought[index], earlier) for index in sorted(stage)]
        reached = {}
        for index, found in sharer(tasks):
            reached[index] = found.reached
            if methods.get(index) == sought[index]:
                yield index, found.interval
            if index in copies:
                yield copies[index], Interval(1 - found.interval.upper, 1 - found.interval.lower)
            progress.tick(finished=1)
        earlier = [visit for index in sorted(reached) for visit in reached[index]]
        limits.reached.extend(earlier)


def _from_errors(limits: Limits, kind: str, refits: Array | None) -> tuple[Array, Array, Array]:
    """The standard errors, and the Wald or bootstrap limits, each (quantity,)."""
    estimate = limits.solution.estimate
    se = limits.solution.se
    z = normal_quantile(limits.level)
    if kind in BOOTSTRAPS and refits is not None:
        values = refits[:, : len(estimate)]
        with np.errstate(invalid="ignore"):
            spread = pd.DataFrame(values).std().to_numpy()
        se = np.where(np.isfinite(se) & np.isfinite(spread), spread, se)
        if kind == BOOTSTRAP_NORMAL:
            return se, *normal_limits(limits.study, estimate, se, z)
        lower, upper = percentiles(values, limits.level).copy()
        return se, lower, upper
    if kind == LOUIS or (kind == PROFILE and limits.profiled is not None):
        if limits.wald:
            return se, *limits.wald()
        return se, *normal_limits(limits.study, estimate, se, z)
    return se, np.full(len(se), np.nan), np.full(len(se), np.nan)


def with_intervals(
    limits: Limits,
    kind: str,
    *,
    refits: Array | None = None,
    wanted: Array | None = None,
    helpers: Helpers | None = None,
) -> pd.DataFrame:
    """The table of estimates. Its `interval` column says which method each row got.

    Parameters
    ----------
    kind
        The interval that was asked for, or "none".
    refits : (resample, quantity)
        For a bootstrap interval.
    wanted
        The positions of the only quantities that need a profile or a fallback interval.
    helpers
        Other processes that may share those.
    """
    if (table := limits.whole_table(kind)) is not None:
        return table
    solution = limits.solution
    se, lower, upper = _from_errors(limits, kind, refits)
    method = np.full(len(se), kind, dtype=object)
    if kind != "none":
        profiled = np.full(len(se), kind == PROFILE)
        if kind == PROFILE and limits.profiled is not None:
            profiled = limits.profiled
            method[~profiled] = LOUIS
        # A real quantity may be on any scale.
        is_real = np.array([kind == "real" for kind in limits.study.quantities.values()])
        least_width = np.where(is_real, 0, INSIDE * limits.study._least_share)
        collapsed = solution.irregular | ~(upper > lower + least_width)
        for index in np.flatnonzero(collapsed & ~profiled & ~solution.fixed).tolist():
            method[index] = limits.fallback_method(index)

        costly = (profiled | collapsed) & ~solution.fixed
        needed = np.flatnonzero(costly) if wanted is None else wanted[costly[wanted]]
        methods = {index: method[index] for index in needed.tolist()}
        for index, interval in _costly_intervals(limits, methods, helpers):
            lower[index], upper[index] = interval
            if method[index] == PROFILE:  # A refit stops just inside a boundary.
                lower[index] = np.fmin(lower[index], solution.estimate[index])
                upper[index] = np.fmax(upper[index], solution.estimate[index])

    for run in limits.monotone:  # Limits found one by one, or in different ways, may cross.
        lower[run] = np.minimum(lower[run], np.fmin.accumulate(lower[run][::-1])[::-1])
        upper[run] = np.maximum(upper[run], np.fmax.accumulate(upper[run]))
    method[solution.fixed] = "fixed"
    return estimates_table(
        limits.study,
        estimate=solution.estimate,
        se=se,
        lower=np.where(solution.fixed, solution.estimate, lower),
        upper=np.where(solution.fixed, solution.estimate, upper),
        mc_error=solution.mc_error,
        interval=method,
    )
