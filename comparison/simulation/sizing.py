"""How many subjects give an interval of a wanted width.

A squared half-width is taken to be floor² + spread / subjects. The information of a few large
simulated studies gives the first guess, and studies with the default interval then correct it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ...mcem.engine.parallel import Pool
from ...studies.errors import InputError, Notice, announce, unknown, whole_number
from ...studies.options import as_level, as_number
from ...studies.quantities import RANGES
from ...studies.results.fit import Fit, library_versions
from ...studies.results.numbers import number
from ...studies.results.outputs import PathLike
from ...studies.simulators.scenarios import FittedScenario, Scenario
from ...studies.study import Study, choose_seed
from ..public import Size
from ..results.comparison import ComparisonData
from .running import as_scenario, pilot
from .summary import FLAG_LEVEL
from .trials import INFORMATION, SIMULATION, Batch, Trial

FEWEST_SUBJECTS = 10
MOST_SUBJECTS = 250_000
FEW_STUDIES = 12
SCOUTING_STUDIES = 30
STRIDE = 4
MOST_SCOUTS = 8
MOST_CONFIRMATIONS = 4
# Four times the subjects halve a width. If it keeps this share, it is nearing a floor.
LEVELLING = 0.75


class _Search:
    def __init__(self, run: Callable[[int, str, int], Batch], target: float, limited: bool) -> None:
        self.run = run
        self.target = target
        self.limited = limited
        self.batches: list[Batch] = []

    def _try(self, subjects: float, basis: str, studies: int) -> Batch:
        size = math.ceil(np.clip(subjects, FEWEST_SUBJECTS, MOST_SUBJECTS))
        known = [b for b in self.batches if b[:3] == (size, basis, studies)]
        if not known:
            self.batches.append(self.run(size, basis, studies))
        return known[0] if known else self.batches[-1]

    def _neighbour(self, here: Batch) -> Batch | None:
        """The nearest like batch that is far enough away to show a slope."""
        others = [
            (gap, other)
            for other in self.batches
            if other.basis == here.basis
            and np.isfinite(other.half_width)
            and (gap := abs(np.log(other.subjects / here.subjects))) > 0.6
        ]
        return min(others)[1] if others else None

    def floor(self, here: Batch) -> float:
        """The half-width that no size would beat, where the widths have levelled off."""
        other = self._neighbour(here)
        if not other or not (self.limited or here.subjects == MOST_SUBJECTS):
            return 0.0
        small, large = sorted((here, other))
        growth = large.subjects / small.subjects
        if not large.half_width / small.half_width > LEVELLING ** math.log(growth, STRIDE):
            return 0.0
        squared = (growth * large.half_width**2 - small.half_width**2) / (growth - 1)
        return float(np.sqrt(np.clip(squared, 0, large.half_width**2)))

    def guess(self, here: Batch) -> float:
        """The size at which the width would just be met. Near a floor it falls more slowly."""
        other = self._neighbour(here)
        power = 0.5
        if other and np.isfinite(here.half_width):
            slope = np.log(other.half_width / here.half_width) / np.log(
                here.subjects / other.subjects
            )
            power = float(np.clip(slope, 0.15, 0.6)) if here.basis == SIMULATION else 0.5
        return float(here.subjects * (here.half_width / (0.99 * self.target)) ** (1 / power))

    def out_of_reach(self, here: Batch) -> bool:
        """Whether the target lies beyond every size that can be simulated."""
        # A floor is believed only in large studies, since small ones level off at "0 to 1" too.
        floored = here.subjects >= 2000 and self.floor(here) > self.target
        return here.half_width > self.target and (floored or here.subjects == MOST_SUBJECTS)

    def _towards(self, here: Batch, reach: float = STRIDE) -> float:
        return float(np.clip(self.guess(here), here.subjects / reach, here.subjects * STRIDE))

    def find(self, subjects: int, replicates: int) -> Batch:
        """The batch that settles the matter."""
        here = self._try(np.clip(subjects, 500, 4000), INFORMATION, FEW_STUDIES)
        while self.guess(here) > STRIDE * here.subjects and not self.out_of_reach(here):
            here = self._try(STRIDE * here.subjects, INFORMATION, FEW_STUDIES)
        for attempt in range(MOST_SCOUTS):
            near = attempt and abs(np.log(here.half_width / self.target)) < max(0.05, here.error)
            if self.out_of_reach(here) or near:
                break
            size = self._towards(here, STRIDE if attempt else np.inf)
            here = self._try(size, SIMULATION, min(replicates, SCOUTING_STUDIES))
        confirmed: list[Batch] = []
        while len(confirmed) < MOST_CONFIRMATIONS and not self.out_of_reach(here):
            here = self._try(self._towards(here), SIMULATION, replicates)
            confirmed.append(here)
            if (1 - max(0.03, 2 * here.error)) * self.target <= here.half_width <= self.target:
                return here
        return min((batch for batch in confirmed if batch.half_width <= self.target), default=here)

    def curve(self, answer: Batch) -> pd.DataFrame:
        """Every size that was tried, with half and twice a confirmed answer."""
        for factor in (0.5, 2) if answer.half_width <= self.target else ():
            self._try(factor * answer.subjects, SIMULATION, min(answer.studies, FEW_STUDIES))
        rows = {batch[:2]: batch for batch in sorted(self.batches, key=lambda b: b.studies)}
        table = pd.DataFrame(sorted(rows.values()), columns=Batch._fields)
        return table.assign(coverage=table["coverage"].where(table["studies"] >= answer.studies))


def _check_estimand(study: Study, truth: dict[str, float], estimand: str, target: float) -> None:
    known = [name for name in study.quantities if name in truth]
    if estimand not in known:
        raise unknown("estimand with a known truth called", estimand, known)
    least, most = RANGES[study.quantities[estimand]]
    if not 0 < target < (most - least) / 2:
        raise InputError(
            f"--half-width must be above 0 and below half the range of {estimand}, not {target:g}."
        )


def _doubts(answer: Batch, search: _Search, level: float) -> list[Notice]:
    notices = []
    used = answer.studies - answer.failed
    if bdtr(round(answer.coverage * used), used, level) < FLAG_LEVEL / 2:
        message = f"At this size the interval's coverage is only {number(answer.coverage)}."
        notices.append(Notice("low-coverage", message, "Plan for more subjects."))
    if answer.failed:
        message = f"{answer.failed} of {answer.studies} studies of this size gave no interval."
        notices.append(Notice("failed-replicates", message))
    if answer.half_width > search.target or search.floor(answer) > search.target / 2:
        message = "The interval narrows slowly or unevenly near this size, so the size is rough."
        notices.append(Notice("rough-size", message))
    return notices


def _conclusion(search: _Search, answer: Batch, study: Study, level: float) -> dict[str, Any]:
    """The fields of `Size` that follow from the last batch."""
    if not search.out_of_reach(answer) and np.isfinite(answer.half_width):
        explanation = (
            f"{answer.subjects:,} subjects are needed. In {answer.studies:,} simulated studies of "
            f"that size, the default {100 * level:g}% interval had a median half-width of "
            f"{number(answer.half_width, 4)} and coverage of {number(answer.coverage)}. About half "
            "of real studies would get a wider one."
        )
        if limit := study._limiting_factor():
            explanation += f" Only the subjects grow, not {limit}."
        found = {name: getattr(answer, name) for name in ("subjects", "half_width", "coverage")}
        return found | {
            "explanation": explanation,
            "warnings": tuple(_doubts(answer, search, level)),
        }
    seen = f"With {answer.subjects:,} subjects the half-width is still {number(answer.half_width)}"
    if (floor := search.floor(answer)) > search.target or not np.isfinite(answer.half_width):
        cause = study._limiting_factor() or "the design"
        explanation = (
            f"No number of subjects is enough. {seen}, and it levels off near "
            f"{number(floor or answer.half_width)}. That error comes from {cause}."
        )
        return {"explanation": explanation}
    message = f"This size is extrapolated, since none above {MOST_SUBJECTS:,} is simulated."
    subjects = math.ceil(search.guess(answer))
    return {
        "subjects": subjects,
        "explanation": f"{seen}. Its trend calls for about {subjects:,}.",
        "warnings": (Notice("rough-size", message),),
    }


def size(
    scenario: PathLike | Scenario | Fit | ComparisonData,
    *,
    estimand: str,
    half_width: float,
    level: float = 0.95,
    replicates: int = 200,
    seed: int | None = None,
    workers: int | None = None,
) -> Size:
    """The number of subjects at which the default interval's median half-width meets a target.

    Parameters
    ----------
    scenario
        A name, a TOML file, a `Scenario`, or a fit (or the file of one) to simulate from. Raters,
        clusters and validation samples stay as many. A resolver keeps its share of each cell.
    replicates
        How many simulated studies confirm the answer.
    workers
        How many processes to use.
    estimand, half_width
        The name of a quantity, and half the length that its interval should have.
    level
        Of that interval.
    seed
        Makes the answer repeatable.

    Returns
    -------
    A `Size`.
    """
    source = as_scenario(scenario)
    target = as_number(half_width, "--half-width")
    level = as_level(level)
    seed = choose_seed(seed)
    total = whole_number(replicates, "replicates", 10)
    pool = Pool(workers)
    study, truth = pilot(source)
    _check_estimand(study, truth, estimand, target)
    fields: dict[str, Any] = {"subjects": None, "half_width": np.nan, "coverage": np.nan}
    fields |= {"warnings": (), "curve": pd.DataFrame(columns=Batch._fields)}

    def run(subjects: int, basis: str, studies: int) -> Batch:
        batch = Trial(source, subjects, basis, estimand, level, seed).run(studies, pool)
        if not batch.half_width:
            raise InputError(f"{estimand} is fixed in this model, so it has no interval.")
        return batch

    larger = pilot(source.resized(max(study.subjects, 5000), np.random.default_rng(seed)))[0]
    if reason := larger.refusal():
        fields["explanation"] = f"No number of subjects is enough. {reason}"
    else:
        search = _Search(run, target, bool(larger._limiting_factor()))
        answer = search.find(study.subjects, total)
        fields["curve"] = search.curve(answer)
        fields |= _conclusion(search, answer, larger, level)
    if isinstance(source, FittedScenario) and (rule := source.study._rule_in_words()):
        fields["explanation"] += f" {rule} The simulated studies follow it."
    settings = {"scenario": source.name, "design": source.design, "estimand": estimand}
    result = Size(
        **fields,
        settings=settings
        | {"half_width": target, "level": level, "replicates": total, "seed": seed},
        versions=library_versions("numba"),
    )
    announce(result.warnings)
    return result
