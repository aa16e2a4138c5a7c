"""Whether each kind of study keeps each measure within its range, as far as chance lets us tell.

The intervals of one study miss together, so the unit is the study. Each gives one score from 0 to
1, such as the share of its intervals that held the truth, and the gate tests the scores' mean.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from goldless.studies.study import Array

Record = dict[str, Any]
# The chance that the gate fails though every measure of every kind is within its range.
FALSE_ALARM = 0.05
EVERY = "all"
SCHOOLS = ("confidence", "credible")
OTHER_INTERVALS = ("cluster", "site", "new site", "bounds", "kappa")
COVERAGE = (0.93, 0.97)
# A free herd has a prevalence of exactly 0, sites may be exactly alike, and bounds allow for the
# worst case. A sound interval then covers too often, so these fail only by covering too seldom.
OTHER_COVERAGE = (COVERAGE[0], 1.0)
# The check's level is 0.05, and it gets the same room as coverage does.
FIT_SIZE = (0.03, 0.07)
P_FREE_BANDS = ((0.0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1.0))
P_FREE_ERROR = (-0.05, 0.05)


class Measure(NamedTuple):
    """A study's `score`, if it has one, lies within `ends`. The mean should lie within `aim`."""

    score: Callable[[Record], float | None]
    aim: tuple[float, float]
    ends: tuple[float, float] = (0.0, 1.0)


def entry(school: str, sort: str, key: str, record: Record) -> Any:
    """What a study recorded of one sort of interval, or None."""
    return record.get(school, {}).get(sort, {}).get(key)


def rejected(record: Record) -> float | None:
    """Whether the fit check, if it was made, called the true model poor."""
    return {"poor": 1.0, "adequate": 0.0}.get(record.get("fit", ""))


def herds_in(school: str, band: tuple[float, float], record: Record) -> tuple[Array, Array]:
    """The `p_free` of a study's herds that lie in a band, and whether each was free."""
    stated = np.array(entry(school, "p_free", "stated", record) or [])
    free = np.array(entry(school, "p_free", "free", record) or [])
    inside = (band[0] <= stated) & ((stated < band[1]) | (band[1] == 1))
    return stated[inside], free[inside]


def _p_free_error(school: str, band: tuple[float, float], record: Record) -> float | None:
    stated, free = herds_in(school, band, record)
    return float((stated - free).mean()) if len(stated) else None


def _measures() -> Iterator[tuple[str, Measure]]:
    yield "fit rejected", Measure(rejected, FIT_SIZE)
    for school in SCHOOLS:
        yield school, Measure(partial(entry, school, "headline", "coverage"), COVERAGE)
        for sort in OTHER_INTERVALS:
            coverage = partial(entry, school, sort, "coverage")
            yield f"{school}, {sort}", Measure(coverage, OTHER_COVERAGE)
        for band in P_FREE_BANDS:
            name = f"{school}, error of p_free from {band[0]:g} to {band[1]:g}"
            error = partial(_p_free_error, school, band)
            yield name, Measure(error, P_FREE_ERROR, (band[0] - 1, band[1]))


MEASURES = dict(_measures())


def p_value(scores: Array, limit: float, end: float) -> float:
    """Of the hypothesis that the scores' true mean lies between `limit` and `end`.

    No score can lie beyond `end`. One more study, with that score, is added to the sample, and the
    p-value is the chance that the sample's mean under flat Dirichlet weights passes `limit` towards
    `end`. For scores of 0 or 1 this is the exact binomial test. Unlike the t test, it does not take
    a small sample in which nothing missed to have no variance.

    Dirichlet weights are exponential variables over their sum. So the chance is that one sum of
    exponential times, whose means are the distances on `end`'s side of the limit, outlasts another.
    """
    distances = (np.r_[scores, end] - limit) * np.sign(end - limit)
    towards, away = distances[distances > 0], -distances[distances < 0]
    if not len(away):
        return 1.0
    # Entry i is the chance that i times of `away` have ended, and `step` times of the two sums.
    chance = np.zeros(len(away) + 1)
    chance[0] = 1
    for step in range(len(towards) + len(away) - 1):
        ended = np.arange(max(0, step - len(towards) + 1), min(step + 1, len(away)))
        running = towards[step - ended]
        moved = chance[ended] * running / (running + away[ended])
        chance[ended] -= moved
        chance[ended + 1] += moved
    return float(chance[-1])


def groups(records: list[Record]) -> dict[tuple[str, str], list[Record]]:
    """By design and kind: each design, each kind within it, and each kind that designs share."""
    found: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        found.setdefault((record["design"], EVERY), []).append(record)
        for kind in set(record["kinds"]):
            found.setdefault((record["design"], kind), []).append(record)
            found.setdefault((EVERY, kind), []).append(record)
    return {
        (design, kind): members
        for (design, kind), members in sorted(found.items())
        if design != EVERY or len({record["design"] for record in members}) > 1
    }


def verdicts(records: list[Record]) -> pd.DataFrame:
    """A row for each measure of each group. `p_value` has Bonferroni's correction for them all."""
    rows, tests = [], set()
    for (design, kind), members in groups(records).items():
        for name, (score, aim, ends) in MEASURES.items():
            scored = {r["name"]: value for r in members if (value := score(r)) is not None}
            if not scored:
                continue
            values = np.array(list(scored.values()))
            # Kinds that hold the same studies make one test, at each limit that can be passed.
            limits = [limit for limit in aim if ends[0] < limit < ends[1]]
            tests |= {(name, frozenset(scored), limit) for limit in limits}
            mean, chance = values.mean(), 1.0
            if mean < aim[0]:
                chance = p_value(values, aim[0], ends[1])
            if mean > aim[1]:
                chance = p_value(values, aim[1], ends[0])
            error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
            rows.append((design, kind, name, len(values), mean, error, *aim, chance))
    columns = ["design", "kind", "measure", "studies", "mean", "se", "from", "to", "p_value"]
    table = pd.DataFrame(rows, columns=columns)
    table["uncorrected"] = table["p_value"]
    table["p_value"] = (table["p_value"] * len(tests)).clip(upper=1)
    return table.assign(outside=table["p_value"] < FALSE_ALARM)
