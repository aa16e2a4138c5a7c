"""The estimator of Witte et al.: the missing datum is the interval that holds a subject's onset."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.screening.study import Screening
from ....studies.errors import Notice, listing
from ....studies.study import Array, Parameters
from ...engine.driver import DROWNED, EXACT_NEWTON, Schedule, Step
from ...engine.estimator import Estimator, Outcome, Solution
from ...engine.newton import EDGE, LEAST_DAMPING, Box, newton_step
from ...engine.smooth import boundary_warning, delta_se, invert, unidentified_warning
from ...intervals.bootstrap import percentiles
from ...intervals.profile import Refit, Surface, follow_profile, penalised_limit
from ...intervals.wald import normal_limits, normal_quantile
from ..two_class import snap
from .npmle import OPTIMAL, Position, Profile, State, refit
from .onsets import by_place, cells_up_to, draw_intervals, onset_intervals, spread

EM_STEPS = 12
LEAST_ACCURACY = 1e-3
REFIT_TOLERANCE = 1e-3
# Above this size, bands are bootstrapped only on request.
MOST_SUBJECTS_FOR_BANDS = 20_000


class IncidenceEstimator(Estimator[Screening]):
    """EM steps, which crawl and can never revive a mass of zero, then exact Newton steps."""

    e_steps = ("multinomial", "exact")
    default_resamples = 200
    refit_method = "exact constrained Newton steps"

    def __init__(self, study: Screening, **options: Any) -> None:
        super().__init__(study, **options)
        self.onsets, self.ends, self.seen = onset_intervals(study, study.sensitivity == 1)
        given = (study.sensitivity, study.specificity)
        self.box = Box(
            np.array([value or LEAST_ACCURACY for value in given], dtype=float),
            np.array([value or 1 - EDGE for value in given], dtype=float),
            np.full(2, 0.05),
        )
        self.free = self.box.lower < self.box.upper
        self.default_starts = 3 if self.free.any() else 1
        draws = (10, 10**12, 4) if self.e_step_name == "multinomial" else (0, 0, 1)
        self.schedule = Schedule(*draws, 1e-3, OPTIMAL / DROWNED)

    def starts(self, count: int, rng: np.random.Generator) -> list[State]:
        accuracies = [np.array([0.8, 0.9]), *rng.uniform(0.3, 0.98, (count - 1, 2))]
        mass = np.r_[np.full(len(self.ends) - 1, 1 / len(self.ends)), 1 / 2]
        return [State(mass / mass.sum(), a.clip(*self.box[:2])) for a in accuracies]

    def step(self, state: State, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        here = Position(self.onsets, state)
        gap = here.bound
        if iteration < EM_STEPS or not self.accelerate:
            exact = self.m_step(here, here.posterior)
            drawn = self.m_step(here, self.e_step(here.posterior, draws, rng)) if draws else exact
            gain = exact.log_likelihood - here.log_likelihood
            noise = abs(exact.log_likelihood - drawn.log_likelihood)
            return Step(
                drawn.state, self.e_step_name, draws, here.log_likelihood, gap + gain, gain, noise
            )
        there = here
        if iteration == EM_STEPS:
            there, gap = here.sparse().newton(), max(gap, 1.0)
        elif gap >= OPTIMAL:
            there = here.newton()
        if self.free.any() and iteration > EM_STEPS and here.bound < 1:
            _, score, information = here.accuracy_expansion()
            left = newton_step(state.accuracy, score, information, self.box, LEAST_DAMPING)[1]
            if left >= OPTIMAL:
                there, gap = refit(self.onsets, there.state, self.box, OPTIMAL)[0], gap + left
        height = here.log_likelihood
        return Step(
            there.state, "exact Newton", 0, height, gap, gap, 0.0, acceleration=EXACT_NEWTON
        )

    @cached_property
    def _by_place(self) -> list[Array]:
        return by_place(self.onsets.offsets)

    def e_step(self, posterior: Array, draws: int, rng: np.random.Generator) -> Array:
        """The share of `draws` onsets in each interval."""
        return draw_intervals(posterior, self.onsets.owner, self._by_place, draws, rng)

    def m_step(self, here: Position, shares: Array) -> Position:
        """Within an interval, onset is spread by the current masses."""
        onsets, mass = self.onsets, here.state.mass
        density = shares / here.interval_mass.clip(1e-100)
        mass = mass * spread(onsets, density, onsets.counts, len(mass)).clip(0)
        (false, true), (events, alarms) = shares @ onsets.negatives, onsets.positives.sum(axis=0)
        accuracy = np.array([events, true]) / np.maximum([events + false, true + alarms], 1e-300)
        return Position(onsets, State(mass / mass.sum(), accuracy.clip(*self.box[:2])))

    def _cells_up_to(self, times: Array) -> tuple[Array, Array]:
        return cells_up_to(self.ends, self.seen, times)

    def _parameters(self, state: State) -> Parameters:
        incidence = np.r_[0, state.mass.cumsum()][self._cells_up_to(self.study.curve_times)[0]]
        sensitivity, specificity = snap(state.accuracy)
        return {
            "incidence": snap(incidence),
            "sensitivity": sensitivity,
            "specificity": specificity,
        }

    def summary(self, state: State) -> Array:
        return np.asarray(self.study.estimands(self._parameters(state))[self.headline])

    def conclude(self, state: State, rng: np.random.Generator) -> Solution:
        here, parameters = Position(self.onsets, state), self._parameters(state)
        estimate = self.study.estimands(parameters)
        fixed = np.r_[np.zeros(len(self.study.at), dtype=bool), ~self.free]
        extreme = ~fixed & ((estimate == 0) | (estimate == 1))
        surely, maybe = self._cells_up_to(self.study.report_times)
        # Plain EM never thins the support, and errors and refits need a thin one.
        thin = here if here.bound < 1e-2 and self.accelerate else here.sparse().solved()
        support = np.flatnonzero(thin.state.mass)
        free = np.r_[np.ones(len(support), dtype=bool), ~(fixed | extreme)[-2:]]
        covariance = invert(thin.joint_information()[1], free)
        jacobian = np.zeros((len(estimate), len(free)))
        jacobian[:-2, :-2] = (support < surely[:, None]) - estimate[:-2, None]
        jacobian[-2:, -2:] = np.eye(2)
        se = delta_se(jacobian, covariance)
        unidentified = ~fixed & ~extreme & (se > 1)

        incidence = np.r_[0, state.mass.cumsum()]
        ambiguity = np.r_[incidence[maybe] - incidence[surely], 0, 0].round(9)
        names = np.array(list(self.study.quantities))
        return Solution(
            state=thin.state,
            parameters=parameters,
            free_parameters=len(support) - 1 + int(self.free.sum()),
            log_likelihood=here.log_likelihood,
            estimate=estimate,
            se=np.where(extreme | unidentified, np.nan, se),
            mc_error=np.zeros(len(estimate)),
            fixed=fixed,
            irregular=extreme | unidentified | (ambiguity > 0),
            covariance=covariance,
            ambiguity=ambiguity,
            warnings=(
                *boundary_warning(names[extreme]),
                *unidentified_warning(names[unidentified]),
                *ambiguity_warning(names, estimate, ambiguity),
            ),
        )

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        z, state = normal_quantile(level), solution.state
        width = float(
            np.nan_to_num(solution.se[index], nan=0.03).clip(1 / self.study.subjects, 0.1)
        )
        if index < len(self.study.at):
            at = self.study.report_times[index], solution.estimate[index], solution.se[index]
            lower, upper = (self._incidence_limit(solution, *at, end, z) for end in (0, 1))
            return lower, upper
        own = np.eye(2)[index - len(self.study.at)]
        lower, upper = (
            penalised_limit(
                Surface(
                    expand=Profile(self.onsets, state, REFIT_TOLERANCE).expand,
                    box=self.box,
                    peaks=[
                        (found.accuracy, Position(self.onsets, found).log_likelihood)
                        for found in (state, *solution.rivals)
                    ],
                    starts=self._other_accuracies(solution),
                ),
                lambda accuracy: (float(own @ accuracy), own),
                end=end,
                z=z,
                width=width,
            )
            for end in (0, 1)
        )
        return lower, upper

    @cached_property
    def rising(self) -> list[Array]:
        return [np.argsort(self.study.report_times)]

    def _other_accuracies(self, solution: Solution) -> list[Array]:
        """Only a free sensitivity can make a second ridge: given it, the rest is concave."""
        specificity = solution.state.accuracy[1]
        return [np.array([value, specificity]) for value in (0.15, 0.95) if self.free[0]]

    def _incidence_limit(
        self, solution: Solution, time: float, estimate: float, se: float, end: int, z: float
    ) -> float:
        """Made-up subjects with onset before (or after) the time push the curve up (or down)."""
        cells = int(np.searchsorted(self.ends, time, "right"))
        start, stop = (0, cells) if end else (cells, len(self.ends))
        state = solution.state
        mass = state.mass.copy()
        if not mass[start:stop].any():
            mass[stop - 1 if end else start] = 0.5 / self.study.subjects

        def pushed(origin: State, push: float) -> Refit:
            found = refit(
                self.onsets.with_subject(start, stop, push), origin, self.box, REFIT_TOLERANCE
            )[0]
            fall = solution.log_likelihood - Position(self.onsets, found.state).log_likelihood
            value = min(float(found.state.mass[:cells].sum()), 1.0)
            return Refit(found.state, value, fall, found.log_likelihood)

        def elsewhere(found: Refit, push: float) -> Iterator[Refit]:
            rivals = [rival.accuracy for rival in solution.rivals if self.free[0]]
            for accuracy in rivals + self._other_accuracies(solution):
                yield pushed(State(found.state.mass, accuracy), push)

        push = z * (1 - abs(end - estimate)) / np.nan_to_num(se, nan=1).clip(1e-6)
        home = Refit(State(mass / mass.sum(), state.accuracy), estimate, 0.0, 0.0)
        return follow_profile(pushed, home, end=end, z=z, push=push + z**2 / 2, elsewhere=elsewhere)

    def maximum_near(self, parameters: Parameters) -> Parameters:
        accuracy = np.array([parameters["sensitivity"], parameters["specificity"]]).clip(0.05, 0.98)
        even = self.starts(1, np.random.default_rng(0))[0].mass
        start = Position(self.onsets, State(even, accuracy.clip(*self.box[:2]))).sparse().state
        return self._parameters(refit(self.onsets, start, self.box, REFIT_TOLERANCE)[0].state)

    def bootstraps_bands(self, resamples: int | None) -> bool:
        return resamples is not None or self.study.subjects <= MOST_SUBJECTS_FOR_BANDS

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Resample subjects. The extras are the curve."""
        subjects, start = self.study.subjects, solution.state
        refits = np.full((count, len(solution.estimate) + len(self.study.curve_times)), np.nan)
        for row in refits:
            counts = np.bincount(rng.integers(subjects, size=subjects), minlength=subjects)
            resampled = self.onsets._replace(counts=counts.astype(float))
            found, converged = refit(resampled, start, self.box, REFIT_TOLERANCE)
            if converged:
                parameters = self._parameters(found.state)
                row[:] = np.r_[self.study.estimands(parameters), parameters["incidence"]]
        return refits

    @cached_property
    def _naive(self) -> Solution:
        """Turnbull's estimate, which takes every negative screen as true."""
        naive = IncidenceEstimator(replace(self.study, sensitivity=1.0, specificity=0.5))
        rng = np.random.default_rng(0)
        found = Position(naive.onsets, naive.starts(1, rng)[0]).sparse().solved()
        return naive.conclude(found.state, rng)

    def comparators(self, solution: Solution, level: float) -> pd.DataFrame | None:
        if self.study.sensitivity == 1:
            return None
        estimate, se = self._naive.estimate, self._naive.se
        lower, upper = normal_limits(self.study, estimate, se, level)
        table = pd.DataFrame({"method": "naive", "name": list(self.study.quantities)})
        return table.assign(estimate=estimate, se=se, lower=lower, upper=upper).iloc[:-2]

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        solution = outcome.solution
        curve = pd.DataFrame({"time": self.study.curve_times})
        curve["estimate"] = solution.parameters["incidence"]
        if outcome.resamples is not None:
            refits = outcome.resamples[:, len(solution.estimate) :]
            curve["lower"], curve["upper"] = percentiles(refits, outcome.level)
            upper, z = curve["upper"].to_numpy(), normal_quantile(outcome.level)
            if (time := last_time_without_events(self.study, upper, 1e-9)) is not None:
                # No cell may end this early. The first one's limit then bounds the curve too.
                time = max(time, self.ends[0])
                estimate = solution.state.mass[self.ends <= time].sum()
                limit = self._incidence_limit(solution, time, estimate, np.nan, 1, z)
                curve["upper"] = np.where(curve["time"] > 0, upper.clip(limit), upper)
        if self.study.sensitivity != 1:
            curve["naive"] = self._naive.parameters["incidence"]
        return {"incidence": curve}


def last_time_without_events(study: Screening, upper: Array, nothing: float) -> float | None:
    """Up to this time no resample has an event, so a bootstrap band needs a profile's limit."""
    empty = study.curve_times[(upper < nothing) & (study.curve_times > 0)]
    return float(empty.max()) if len(empty) else None


def ambiguity_warning(names: Array, estimate: Array, ambiguity: Array) -> list[Notice]:
    """Warn where the curve could be higher at the same likelihood."""
    ranges = [
        f"{names[n]} could be {estimate[n]:.3f} to {estimate[n] + ambiguity[n]:.3f}"
        for n in np.flatnonzero(ambiguity > 0.005)
    ]
    message = (
        f"No visit shows where between two times the curve rises: {listing(ranges)} at the same "
        "likelihood. The lower end is shown."
    )
    return [Notice("not-unique", message)] if ranges else []
