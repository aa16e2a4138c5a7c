"""Monte Carlo EM for screening with risk factors, disease at entry or unconfirmed results."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.screening.study import MOST_JUMP, MOST_SLOPE, Screening
from ....studies.errors import Notice, listing
from ....studies.study import Array, Parameters
from ...engine.driver import DROWNED, EXACT_NEWTON, Schedule, Step
from ...engine.estimator import Estimator, Outcome, Solution
from ...engine.newton import EDGE, Box
from ...engine.smooth import boundary_warning, delta_se, invert, unidentified_warning
from ...intervals.bootstrap import percentiles
from ...intervals.profile import Surface, both_limits
from ...intervals.wald import normal_quantile
from ..two_class import snap
from .hazards import BEFORE_ENTRY, Evaluation, evaluate, read_histories
from .incidence import (
    EM_STEPS,
    LEAST_ACCURACY,
    MOST_SUBJECTS_FOR_BANDS,
    REFIT_TOLERANCE,
    ambiguity_warning,
    last_time_without_events,
)
from .npmle import FIRST_SUPPORT, OPTIMAL, covering_cells
from .onsets import by_place, cells_up_to, draw_intervals
from .support import Climber, Quantity, expand

# A curve that has come this near to 1 is on its way there.
EXHAUSTED = 1e-6
# A group has no events if its log risk lies this far below another's, or its curve this near 0.
SEPARATED, VANISHED = 8.0, 1e-5


def _separation_warning(names: Array) -> list[Notice]:
    message = (
        f"{listing(names)}: no finite estimate, since one group has no events, or has them all "
        "first. The value shown stands for 0 or infinity; read the one-sided interval."
    )
    return [Notice("separation", message)] if len(names) else []


class CohortEstimator(Estimator[Screening]):
    """EM steps, which crawl, then exact Newton steps. A state is theta, as in `hazards`."""

    e_steps = ("multinomial", "exact")
    default_resamples = 200
    refit_method = "exact constrained Newton steps"

    def __init__(self, study: Screening, **options: Any) -> None:
        super().__init__(study, **options)
        self.data, self.ends, self.seen = read_histories(study)
        self.owner = np.repeat(np.arange(study.subjects), np.diff(self.data.offsets))
        self.cells, self.slopes = len(self.ends), slice(len(self.ends), -3)
        errors = [
            (EDGE, 1 - LEAST_ACCURACY) if given is None else (max(1 - given, EDGE),) * 2
            for given in (study.sensitivity, study.specificity)
        ]
        limits = [(0, MOST_JUMP, 2.0)] * self.cells + [
            (-MOST_SLOPE, MOST_SLOPE, 0.5)
        ] * study.risk_factors.shape[1]
        limits += [(0, (1 - 1e-6) * study.prevalent, 0.1), *((*error, 0.1) for error in errors)]
        self.box = Box(*np.array(limits, dtype=float).T)
        self.climber = Climber(self.data, self.box)
        self.default_starts = 3 if study.estimated_accuracy else 1
        draws = (10, 10**12, 4) if self.e_step_name == "multinomial" else (0, 0, 1)
        self.schedule = Schedule(*draws, 1e-3, OPTIMAL / DROWNED)

    def starts(self, count: int, rng: np.random.Generator) -> list[Array]:
        most = 0.45 if self.study.unconfirmed else 0.7
        errors = [np.array([0.2, 0.1]), *rng.uniform(0.02, most, (count - 1, 2))]
        even = np.r_[
            np.full(self.cells, 0.7 / self.cells), np.zeros(self.study.risk_factors.shape[1]), 0.1
        ]
        return [np.r_[even, error].clip(*self.box[:2]) for error in errors]

    def admissible(self, state: Array) -> bool:
        return bool(not self.study.unconfirmed or state[-2:].sum() < 1)

    @cached_property
    def _by_place(self) -> list[Array]:
        return by_place(self.data.offsets)

    def e_step(self, at: Evaluation, draws: int, rng: np.random.Generator) -> Array:
        """The share of `draws` onsets in each interval; with no draws, its expectation."""
        posterior = at.weight * (at.healthy[:, 0] - at.healthy[:, 1])
        return (
            draw_intervals(posterior, self.owner, self._by_place, draws, rng)
            if draws
            else posterior
        )

    def m_step(self, theta: Array, at: Evaluation, shares: Array) -> Array:
        """Onset is the first of Poisson events in the cells (Wang, McMahan et al. 2016)."""
        data, risk, new = self.data, at.risk[self.owner], theta.copy()
        (start, stop), closed = data.bounds.clip(0, self.cells).T, data.bounds[:, 1] <= self.cells
        at_entry = (
            shares
            * (data.bounds[:, 0] == BEFORE_ENTRY)
            * theta[-3]
            / (1 - at.healthy[:, 1]).clip(1e-100)
        )
        exposed = (shares - at_entry).clip(0) * risk
        span = at.hazard[stop] - at.hazard[start]
        events = closed * (stop > start) * exposed / -np.expm1(-risk * span).clip(None, -1e-100)
        last = np.asarray(np.where(closed, stop, start))

        def before(place: Array, values: Array) -> Array:
            return np.asarray(np.bincount(place, values, self.cells + 1)[:0:-1].cumsum()[::-1])

        jumps = (before(stop, events) - before(start, events)).clip(0) / before(last, exposed).clip(
            1e-100
        )
        new[: self.cells] *= jumps
        expected = np.bincount(self.owner, exposed * np.r_[0, new[: self.cells].cumsum()][last])
        score = (np.bincount(self.owner, events * span) - expected) @ data.covariates
        curvature = data.covariates.T * expected @ data.covariates + 1e-6 * np.eye(len(score))
        new[self.slopes] += np.linalg.solve(curvature, score).clip(-0.5, 0.5)
        screens = (shares @ data.screens).reshape(2, 2)
        new[-3:] = (
            at_entry.sum() / len(data.counts),
            *screens[:, 0] / screens.sum(axis=1).clip(1e-100),
        )
        return np.asarray(new.clip(*self.box[:2]))

    def _thinned(self, theta: Array) -> Array:
        """A few jumps that follow this curve and leave no subject impossible."""
        at, thin = evaluate(theta, self.data), theta.copy()
        marks = np.linspace(0, at.hazard[-1], 2 * FIRST_SUPPORT + 1)[1::2]
        likeliest = np.lexsort((at.weight, self.owner))[self.data.offsets[1:] - 1]
        start, stop = self.data.bounds[likeliest].clip(0).T
        needed = covering_cells(
            *(part[(stop > start) & (stop <= self.cells)] for part in (start, stop))
        )
        cells = np.union1d(np.searchsorted(at.hazard[1:], marks), needed).astype(int)
        thin[: self.cells] = 0
        thin[cells] = np.diff(np.r_[0, at.hazard[cells + 1]]).clip(1e-4, 2)
        return thin

    def step(self, state: Array, draws: int, iteration: int, rng: np.random.Generator) -> Step:
        at = evaluate(state, self.data)
        height = at.log_likelihood
        if iteration < EM_STEPS or not self.accelerate:
            exact, drawn = (self.m_step(state, at, self.e_step(at, m, rng)) for m in (0, draws))
            reached = evaluate(exact, self.data).log_likelihood
            noise = abs(reached - evaluate(drawn, self.data).log_likelihood)
            best = (
                np.inf if self.accelerate else self.climber.maximise(self._thinned(state), 1e-4)[1]
            )
            return Step(
                drawn,
                self.e_step_name,
                draws,
                height,
                min(best - height, 1 + abs(reached - height)),
                reached - height,
                noise,
            )
        start = self._thinned(state) if iteration == EM_STEPS else state
        found, reached, converged = self.climber.maximise(start, OPTIMAL / 100, steps=10)
        gap = abs(reached - height) + (not converged) * 0.01
        return Step(found, "exact Newton", 0, height, gap, gap, 0.0, acceleration=EXACT_NEWTON)

    def _cells_up_to(self, times: Array) -> tuple[Array, Array]:
        surely, maybe = cells_up_to(np.r_[self.ends, np.inf], np.r_[self.seen, True], times)
        return surely, maybe

    def _parameters(self, theta: Array, highest: bool = False) -> Parameters:
        """Where no visit shows when the curve rises, it rises late; or, if `highest`, soon."""
        hazard = np.r_[0, theta[: self.cells].cumsum(), np.inf]
        survival = np.exp(-hazard[self._cells_up_to(self.study.curve_times)[highest]])
        least_risk = np.exp((self.study.risk_groups[0] @ theta[self.slopes]).min())
        found = {"incidence": np.where(survival**least_risk < EXHAUSTED, 1, 1 - survival)}
        found |= {"sensitivity": snap(1 - theta[-2]), "specificity": snap(1 - theta[-1])}
        found |= {"slopes": theta[self.slopes]} if self.study.covariates else {}
        return found | ({"prevalence": snap(theta[-3])} if self.study.prevalent else {})

    def summary(self, state: Array) -> Array:
        return np.asarray(self.study.estimands(self._parameters(state))[self.headline])

    def _incidence(self, time: float, rows: Array, shares: Array, total: bool = False) -> Quantity:
        cells = int(np.searchsorted(self.ends, time, "right"))

        def incidence(theta: Array) -> tuple[float, Array]:
            hazard, risk = theta[:cells].sum(), np.exp((rows @ theta[self.slopes]).clip(None, 50))
            healthy, gradient = shares * np.exp(-hazard * risk), np.zeros_like(theta)
            free = 1 - total * theta[-3]
            gradient[:cells], gradient[-3] = free * healthy @ risk, total * healthy.sum()
            gradient[self.slopes] = free * hazard * (healthy * risk) @ rows
            return float(1 - free * healthy.sum()), gradient

        return incidence

    @cached_property
    def _functions(self) -> list[Quantity]:
        """Each of the study's quantities with its gradient; a hazard ratio as its logarithm."""
        study, times, size = self.study, self.study.report_times, len(self.box.lower)

        def linear(place: slice | int, weights: Array | float, constant: float = 0.0) -> Quantity:
            gradient = np.zeros(size)
            gradient[place] = weights
            return lambda theta: (constant + float(gradient @ theta), gradient)

        functions = [self._incidence(time, *study.risk_groups) for time in times]
        functions += [linear(-2, -1, 1), linear(-1, -1, 1)]
        if study.prevalent:
            functions += [
                linear(-3, 1),
                *(self._incidence(t, *study.risk_groups, True) for t in times),
            ]
        functions += [
            self._incidence(t, x[None], np.ones(1)) for x in study.groups.values() for t in times
        ]
        rotation = study.covariates.rotation[1:, 1:] if study.covariates else ()
        return functions + [linear(self.slopes, row) for row in rotation]

    def conclude(self, state: Array, rng: np.random.Generator) -> Solution:
        study, height, parameters = (
            self.study,
            evaluate(state, self.data).log_likelihood,
            self._parameters(state),
        )
        estimate, names = study.estimands(parameters), np.array(list(study.quantities))
        ambiguity = (study.estimands(self._parameters(state, highest=True)) - estimate).round(9)
        if not self.accelerate:  # Plain EM never thins the support, and errors need a thin one.
            state = self.climber.maximise(self._thinned(state), OPTIMAL)[0]
        movable = self.box.lower < self.box.upper
        inside = movable & (np.minimum(state - self.box.lower, self.box.upper - state) > 100 * EDGE)
        covariance = invert(
            expand(state, self.data, evaluate(state, self.data), inside)[1],
            np.ones(inside.sum(), dtype=bool),
        )
        se = delta_se(
            np.array([function(state)[1][inside] for function in self._functions]), covariance
        )
        ratio = np.isin(names, study.ratio_names)
        fixed = np.isin(names, list({"sensitivity", "specificity"} - {*study.estimated_accuracy}))
        separated = np.ptp(study.risk_factors @ state[self.slopes]) > SEPARATED
        vanished = separated & ~ratio & ~fixed & (estimate < VANISHED)
        estimate = np.where(vanished, 0.0, estimate)
        extreme = ~fixed & ~ratio & ((estimate == 0) | (estimate == 1))
        unit = np.ones(len(names))
        if study.covariates:  # A ratio is judged on its covariate's own spread.
            unit[ratio] = 5 * np.linalg.norm(study.covariates.rotation[1:, 1:], axis=1)
        flat = ~fixed & ~extreme & ((se > unit) | (ratio & (se == 0)))
        unidentified = flat & ~(ratio & separated)
        return Solution(
            state=state,
            parameters=parameters,
            free_parameters=int((state[: self.cells] > 0).sum() + movable[self.cells :].sum()),
            log_likelihood=height,
            estimate=estimate,
            se=np.where(extreme | flat, np.nan, se * np.where(ratio, estimate, 1)),
            mc_error=np.zeros(len(estimate)),
            fixed=fixed,
            irregular=extreme | flat | (ambiguity > 0),
            covariance=covariance,
            ambiguity=ambiguity,
            warnings=(
                *boundary_warning(names[extreme]),
                *_separation_warning(names[flat & ~unidentified]),
                *unidentified_warning(names[unidentified]),
                *ambiguity_warning(names, estimate, ambiguity),
            ),
        )

    def _loosened(self, theta: Array) -> Array | None:
        """A curve at 1 has no slope, and nor has that of a group whose risk has vanished."""
        loose, log_risk = theta.copy(), self.study.risk_factors @ theta[self.slopes]
        if (spread := np.ptp(log_risk)) > SEPARATED:
            shrink = 4 / spread
            loose[self.slopes] *= shrink
            loose[: self.cells] *= np.exp((1 - shrink) * log_risk.max())  # The highest risk stays.
        elif theta[: self.cells].max() <= 4:
            return None
        loose[: self.cells] = loose[: self.cells].clip(None, 2)
        return loose

    def _surface(self, solution: Solution) -> Surface:
        theta = solution.state
        misses = (0.05, 0.7) if self.study.sensitivity is None else ()
        others = [np.r_[theta[:-2], miss, theta[-1]] for miss in misses]
        if theta[: self.cells].max() > 2:
            others.append(np.r_[theta[: self.cells].clip(None, 2), theta[self.cells :]])
        points = theta, *solution.rivals
        return Surface(
            box=self.box,
            peaks=[(at, evaluate(at, self.data).log_likelihood) for at in points],
            starts=others,
            loosen=self._loosened,
            admissible=self.admissible,
            tolerance=1e-4,
            maximise=self.climber.maximise,
        )

    def _incidence_limits(
        self, solution: Solution, function: Quantity, se: float, level: float
    ) -> tuple[float, float]:
        """With no events, the limit is near 2 over the number of subjects."""
        subjects, z = self.study.subjects, normal_quantile(level)
        width = float(np.nan_to_num(se, nan=1 / subjects).clip(1 / subjects, 0.1))
        return both_limits(self._surface(solution), function, "probability", z, width)

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        function, se, estimate = (
            self._functions[index],
            solution.se[index],
            solution.estimate[index],
        )
        if index < len(solution.se) - len(self.study.ratio_names):
            se = 0.03 if np.isnan(se) and estimate else se
            lower, upper = self._incidence_limits(solution, function, se, level)
            return lower if estimate else 0.0, upper
        z, theta = normal_quantile(level), solution.state
        width = float(np.fmin(se / estimate, np.linalg.norm(function(theta)[1])))
        with np.errstate(over="ignore"):
            lower, upper = np.exp(both_limits(self._surface(solution), function, "real", z, width))
        return lower, upper

    @cached_property
    def rising(self) -> list[Array]:
        study, times = self.study, len(self.study.report_times)
        # The average curve; then, after the accuracy and any prevalence, each further one.
        starts = (
            times + 2 + study.prevalent + times * np.arange(study.prevalent + len(study.groups))
        )
        return [start + np.argsort(study.report_times) for start in (0, *starts)]

    def maximum_near(self, parameters: Parameters) -> Parameters:
        start = self.starts(1, np.random.default_rng(0))[0]
        start[self.slopes] = parameters.get("slopes", 0)
        rates: list[Any] = [
            parameters.get("prevalence", 0),
            1 - parameters["sensitivity"],
            1 - parameters["specificity"],
        ]
        start[-3:] = np.clip(rates, 0.02, 0.95)
        return self._parameters(
            self.climber.maximise(self._thinned(start.clip(*self.box[:2])), REFIT_TOLERANCE)[0]
        )

    def bootstraps_bands(self, resamples: int | None) -> bool:
        return resamples is not None or self.study.subjects <= MOST_SUBJECTS_FOR_BANDS

    def _curves(self, parameters: Parameters) -> Array:
        """The average curve, and then each group's."""
        groups = [self.study.group_curves(parameters)] if self.study.groups else []
        return np.vstack([self.study.average_incidence(parameters), *groups])

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Resample subjects. The extras are the curves."""
        subjects, rows = self.study.subjects, []
        for _ in range(count):
            counts = 1.0 * np.bincount(rng.integers(subjects, size=subjects), minlength=subjects)
            climber = Climber(self.data._replace(counts=counts), self.box)
            found, _, converged = climber.maximise(solution.state, REFIT_TOLERANCE)
            parameters = self._parameters(found)
            row = np.r_[self.study.estimands(parameters), self._curves(parameters).ravel()]
            rows.append(row if converged else np.nan * row)
        return np.array(rows)

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        study, solution = self.study, outcome.solution
        columns = {"estimate": self._curves(solution.parameters)}
        if outcome.resamples is not None:
            limits = percentiles(outcome.resamples[:, len(solution.estimate) :], outcome.level)
            columns["lower"], columns["upper"] = limits.reshape(2, *columns["estimate"].shape)
            mixes = [study.risk_groups, *((x[None], np.ones(1)) for x in study.groups.values())]
            for upper, mix in zip(columns["upper"], mixes, strict=True):
                if (time := last_time_without_events(study, upper, VANISHED)) is not None:
                    function = self._incidence(time, *mix)
                    limit = self._incidence_limits(solution, function, np.nan, outcome.level)[1]
                    upper[:] = np.where(study.curve_times > 0, upper.clip(limit), upper)
        tables = {
            "incidence": pd.DataFrame(
                {"time": study.curve_times} | {n: v[0] for n, v in columns.items()}
            )
        }
        if study.groups:
            tables["group_incidence"] = study.group_table(**{n: v[1:] for n, v in columns.items()})
        return tables
