"""Simulated screening studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...designs.screening.study import CONFIRMED, FALSE_POSITIVE, NEGATIVE, UNCONFIRMED, Screening
from ...limits import check_limit
from ...study import Array, Parameters
from .. import in_proportion, probabilities
from ..scenarios import Simulated

WITTE_TIMES = (0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 25)
SCENARIOS: dict[str, dict[str, Any]] = {
    f"witte-{hazard}-{onset}-se{100 * sensitivity:.0f}-sp{100 * specificity:.0f}-n{size}": {
        "truth": {
            "subjects": size,
            "shape": shape,
            "scale": scale / shape,
            "sensitivity": sensitivity,
            "specificity": specificity,
        },
        "model": {"sensitivity": sensitivity},
    }
    for hazard, shape in {"falling": 2 / 3, "constant": 1.0, "rising": 1.5}.items()
    for onset, scale in {"short": 2, "moderate": 10, "long": 100}.items()
    for sensitivity, specificity in ((0.5, 0.5), (0.5, 0.9), (0.9, 0.9))
    for size in (100, 1000)
}
SCENARIOS["witte-unknown-sensitivity"] = {}
SCENARIOS["witte-continuous-times"] = {"truth": {"jitter": 0.2}, "model": {"sensitivity": 0.5}}
COHORT = {"sensitivity": 0.8, "specificity": 0.95, "times": (1, 2, 3, 4, 6, 8, 10), "at": (2, 6)}
SCENARIOS["risk-factor"] = {"truth": COHORT | {"hazard_ratio": 2.0}}
SCENARIOS["disease-at-entry"] = {"truth": COHORT | {"prevalence": 0.1}}
SCENARIOS["self-reports"] = {"truth": COHORT | {"hazard_ratio": 2.0, "unconfirmed": True}}
EXAMPLE = "witte-constant-moderate-se50-sp90-n1000"


def _follow(
    subject: Array,
    time: Array,
    onset: Array,
    parameters: Parameters,
    rng: np.random.Generator,
    unconfirmed: bool,
    stops: bool,
) -> tuple[Array, Array, Array]:
    """Screen at each visit, sorted by subject and time, until a result ends the visits."""
    diseased = onset[subject] <= time
    rate = np.where(diseased, parameters["sensitivity"], 1 - parameters["specificity"])
    positive = rng.random(len(time)) < rate
    found = positive & (stops if unconfirmed else diseased)
    attended = pd.Series(found).groupby(subject).cumsum().to_numpy() - found == 0
    outcome = np.select([found, positive], [CONFIRMED, FALSE_POSITIVE], NEGATIVE).astype(np.int8)
    if unconfirmed:
        outcome[positive] = UNCONFIRMED
    return subject[attended], time[attended], outcome[attended]


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 1000,
    shape: float = 1.0,
    scale: float = 10.0,
    sensitivity: float = 0.5,
    specificity: float = 0.9,
    times: Sequence[float] = WITTE_TIMES,
    jitter: float = 0.0,
    at: Sequence[float] = (1, 2, 5, 10, 20),
    hazard_ratio: float | None = None,
    prevalence: float | None = None,
    unconfirmed: bool = False,
) -> Simulated:
    """Weibull onset. Each subject has a random subset of `times`, each moved by up to `jitter`.

    With a `hazard_ratio`, half are `exposed`. With a `prevalence` at entry, all are screened at 0.
    """
    check_limit("rows", subjects * len(times) / 2)
    visits = rng.integers(1, len(times) + 1, subjects)
    scheduled = rng.permuted(np.arange(len(times)) < visits[:, None], axis=1)
    subject, slot = np.nonzero(scheduled)
    time = (np.sort(times)[slot] + rng.uniform(-jitter, jitter, len(slot))).round(3)
    accuracy = {
        "sensitivity": probabilities(sensitivity, "sensitivity"),
        "specificity": probabilities(specificity, "specificity"),
    }
    exposed = np.arange(subjects) % 2
    ratio = hazard_ratio or 1.0
    onset = scale * rng.weibull(shape, subjects) / ratio ** (exposed / shape)
    if prevalence is not None:
        onset[rng.random(subjects) < probabilities(prevalence, "prevalence")] = 0
        subject = np.r_[np.arange(subjects), subject]
        time = np.r_[np.zeros(subjects), time]
        subject, time = np.sort(subject), time[np.argsort(subject, kind="stable")]
    subject, time, outcome = _follow(subject, time, onset, accuracy, rng, unconfirmed, False)
    confirm = pd.Series(outcome == CONFIRMED, dtype="Int8").mask(outcome == NEGATIVE)
    screen = (outcome != NEGATIVE).astype(int)
    data = pd.DataFrame(
        {"subject": subject + 1, "time": time, "screen": screen, "confirm": confirm}
    )
    keywords: dict[str, Any] = {"at": [t for t in at if t <= time.max()]}
    truth = {"sensitivity": sensitivity, "specificity": specificity}
    for t in at:
        by_group = 1 - np.exp(-((t / scale) ** shape) * np.array([1, ratio]))
        truth[f"incidence[{t}]"] = float(by_group[0] + exposed.mean() * np.diff(by_group)[0])
    if hazard_ratio:
        data["exposed"] = exposed[subject]
        keywords["covariates"] = "exposed"
        truth["hazard_ratio[exposed]"] = hazard_ratio
    if prevalence is not None:
        keywords["prevalent"] = True
        truth["prevalence"] = prevalence
    if unconfirmed:
        data = data.drop(columns="confirm")
        keywords["unconfirmed"] = True
    return Simulated(data, keywords, truth)


def like(study: Screening, parameters: Parameters, rng: np.random.Generator) -> Screening:
    """Redraw onsets and screens at the study's own visit times."""
    subject, time = full_schedule(study, rng)
    # Linear between the curve's points; beyond its end, onset falls after the study.
    reached = rng.random(study.subjects)
    if study.covariates:
        reached = 1 - (1 - reached) ** np.exp(-study.risk_factors @ parameters["slopes"])
    onset = np.interp(
        reached, np.r_[0, parameters["incidence"]], np.r_[0, study.curve_times], right=np.inf
    )
    if study.prevalent:
        onset[rng.random(study.subjects) < parameters["prevalence"]] = 0
    subject, time, outcome = _follow(
        subject, time, onset, parameters, rng, study.unconfirmed, study.stops_at_positive
    )
    return replace(
        study, subject=subject, time=time, outcome=outcome, source="simulated", warnings=()
    )


def full_schedule(study: Screening, rng: np.random.Generator) -> tuple[Array, Array]:
    """A confirmed event hides a subject's later visits: borrow them from another subject.

    The donor is drawn from those who were still followed at the event. A donor who has an event
    later passes the rest of the schedule on to another, so long schedules are not under-drawn.
    """
    end = study.time[study.last_visit]
    event = study.cut_short
    first = np.flatnonzero(study.first_visit)
    sizes = np.diff(np.r_[first, len(study.time)])
    by_end = np.argsort(end, kind="stable")
    subjects = [study.subject]
    times = [study.time]
    needy = np.flatnonzero(event)
    since = end[event]
    while len(needy):
        donor = by_end[rng.integers(np.searchsorted(end[by_end], since), study.subjects)]
        owner = np.repeat(np.arange(len(needy)), sizes[donor])
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        borrowed = study.time[first[donor][owner] + within]
        later = borrowed > since[owner]
        subjects.append(needy[owner][later])
        times.append(borrowed[later])
        again = event[donor] & (end[donor] > since)
        needy = needy[again]
        since = end[donor][again]
    subject = np.concatenate(subjects)
    time = np.concatenate(times)
    order = np.lexsort((time, subject))
    return subject[order], time[order]


def resized(study: Screening, subjects: int, rng: np.random.Generator) -> Screening:
    """Each subject's visits and covariates, taken as often as another size calls for."""
    copies = in_proportion(np.ones(study.subjects), subjects, rng).astype(int)
    source = np.repeat(np.arange(study.subjects), copies)
    subject = np.repeat(np.arange(subjects), np.bincount(study.subject)[source])
    within = np.arange(len(subject)) - np.searchsorted(subject, subject)
    visit = np.flatnonzero(study.first_visit)[source][subject] + within
    basis = None if study.basis is None else study.basis[source]
    drawn = replace(
        study, subject=subject, time=study.time[visit], outcome=study.outcome[visit], basis=basis
    )
    vars(drawn)["curve_times"] = study.curve_times  # The parameters' curve is on these.
    return drawn
