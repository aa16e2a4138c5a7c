"""Simulated studies of one size, for the width of one interval."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...mcem.engine.parallel import Pool, stream
from ...mcem.estimator import Estimator
from ...mcem.intervals.table import with_intervals
from ...mcem.maximum import find_maximum, make_estimator
from ...studies.errors import InputError
from ...studies.progress import Progress
from ...studies.simulators.scenarios import FittedScenario, Scenario

INFORMATION = "information"
SIMULATION = "simulation"


class Batch(NamedTuple):
    """The half-width's median and quartiles. A study that gave no interval counts as widest."""

    subjects: int
    basis: str
    studies: int
    half_width: float
    lower: float
    upper: float
    coverage: float
    failed: int

    @property
    def error(self) -> float:
        """The median's relative Monte Carlo error, by a normal approximation."""
        return float(0.93 * (self.upper - self.lower) / self.half_width / np.sqrt(self.studies))


def _rough(estimator: Estimator) -> Estimator:
    """A median width needs few digits, so every run may stop where a short one does."""
    schedule = estimator.search.schedule
    schedule = schedule._replace(tolerance=schedule.short_run_tolerance)
    return replace(estimator, search=replace(estimator.search, schedule=schedule))


@dataclass(frozen=True)
class Trial:
    """With `INFORMATION` the interval is Louis's, and otherwise the design's default."""

    scenario: Scenario | FittedScenario
    subjects: int
    basis: str
    estimand: str
    level: float
    seed: int

    def __call__(self, number: int) -> tuple[float, float]:
        """One study's half-width, and whether its interval held the truth."""
        rng = stream(self.seed, self.subjects, number)
        quick = self.basis == INFORMATION
        try:
            study, truth = self.scenario.resized(self.subjects, rng).draw(rng)
            if self.estimand not in study.quantities:  # By chance, nobody was in its group.
                return np.inf, np.nan
            estimator = make_estimator(study)
            usual = estimator.search.default_starts
            maximum = find_maximum(_rough(estimator), rng, min(4, usual) if quick else usual)
            limits = maximum.limits(self.level)
            wanted = np.array([list(study.quantities).index(self.estimand)])
            kind = estimator.intervals[0]
            kind = "louis" if quick and kind != "pooled" else kind
            table = with_intervals(limits, kind, wanted=wanted)
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return np.inf, np.nan
        lower, upper = table.loc[self.estimand, ["lower", "upper"]]
        if np.isnan(upper - lower):
            return np.inf, np.nan
        return (upper - lower) / 2, float(lower <= truth[self.estimand] <= upper)

    def run(self, studies: int, pool: Pool) -> Batch:
        """Sum up that many studies."""
        progress = Progress(f"{self.subjects:,} subjects", "studies", studies)
        found = []
        for _, outcome in pool.run(self, range(studies)):
            found.append(outcome)
            progress.tick(finished=1)
        widths, held = np.array(found).T
        held = held[~np.isnan(held)]
        with np.errstate(invalid="ignore"):
            quartiles = np.nan_to_num(
                np.quantile(widths, [0.5, 0.25, 0.75]), nan=np.inf, posinf=np.inf
            )
        coverage = held.mean() if len(held) and self.basis == SIMULATION else np.nan
        median, lower, upper = quartiles.tolist()
        return Batch(
            self.subjects, self.basis, studies, median, lower, upper, coverage, studies - len(held)
        )
