"""Random screening studies."""

import numpy as np
import pandas as pd

from goldless.studies.study import Array

from ..case import Case, labels, pick, spell

SIZES = {20: 14, 50: 26, 150: 44, 500: 15, 1000: 1}
SCHEDULES = {(1, 2, 3): 3, (1, 2, 3, 4, 6): 5, (0.5, 1, 2, 3, 4, 5, 6, 8): 2}
AT = (1, 2)


def draw(rng: np.random.Generator) -> Case:
    """Exponential onset, with proportional hazards."""
    case = Case("screening", kinds=["long"])
    subjects = case.subjects(SIZES, rng)
    hazard = 0.005 if case.maybe("rare disease", 0.12, rng) else rng.uniform(0.08, 0.3)
    hazards = hazard * _draw_risks(case, subjects, rng)
    onset = rng.exponential(size=subjects) / hazards.clip(1e-12)
    for time in AT:
        case.truth[f"incidence[{time}]"] = float(1 - np.exp(-hazards * time).mean())
    schedule = np.array(pick(SCHEDULES, rng), dtype=float)
    if case.maybe("disease at entry", 0.15, rng):
        case.truth["prevalence"], case.keywords["prevalent"] = 0.1, True
        onset[rng.random(subjects) < 0.1] = 0
        schedule = np.r_[0, schedule]
    unconfirmed = case.maybe("unconfirmed", 0.15, rng)
    sensitivity, specificity = rng.uniform(0.6, 0.95), rng.uniform(0.88, 0.99)
    if case.maybe("perfect tests", 0.2, rng):
        sensitivity, specificity = pick({(1.0, 1.0): 1, (sensitivity, 1.0): 1}, rng)
    case.truth |= {"sensitivity": round(sensitivity, 2), "specificity": round(specificity, 2)}

    times = np.tile(schedule, (subjects, 1))
    if case.maybe("irregular visits", 0.12, rng):  # These pass the 200 points of a curve.
        times = (times + rng.uniform(-0.2, 0.2, times.shape) * (times > 0)).round(2)
    diseased = onset[:, None] <= times
    rate = np.where(diseased, case.truth["sensitivity"], 1 - case.truth["specificity"])
    positive = rng.random(times.shape) < rate
    attended = np.ones(times.shape, dtype=bool)
    if case.maybe("missing by chance", 0.4, rng):
        attended[:, 1:] = rng.random((subjects, len(schedule) - 1)) > 0.2
    ends = attended & positive & diseased & (not unconfirmed)
    attended &= ends.cumsum(axis=1) - ends == 0

    person = np.nonzero(attended)[0]
    visits = {"subject": person + 1, "time": times[attended], "screen": 1.0 * positive[attended]}
    case.data = pd.DataFrame(visits).join(case.data.iloc[person].reset_index(drop=True))
    results = ["screen"]
    if unconfirmed:
        case.keywords["unconfirmed"] = True
    else:
        case.data["confirm"] = np.where(positive, diseased, np.nan)[attended]
        results.append("confirm")
    case.keywords["at"] = list(AT)
    fixed = pick({("sensitivity", "specificity"): 3, ("sensitivity",): 4, (): 3}, rng)
    case.keywords |= {name: case.truth[name] for name in fixed}
    if fixed:
        case.kinds.append("fixed accuracy")
    elif case.maybe("informative priors", 0.2, rng):
        case.priors["sensitivity"] = "beta(8,2)"
    # Accuracy is learnt from events or, with no confirmation, from visits after a positive.
    informative = (positive & attended)[:, :-1] & attended[:, 1:] if unconfirmed else ends
    case.thin = len(fixed) < (2 if unconfirmed else 1) and not informative.any()
    spell(case, results, rng)
    return case


def _draw_risks(case: Case, subjects: int, rng: np.random.Generator) -> Array:
    """Each subject's hazard ratio. Their covariates go in `case.data`."""
    case.data, risk = pd.DataFrame(index=range(subjects)), np.ones(subjects)
    formula = pick({"": 14, "arm": 4, "age": 1, "arm + age": 1}, rng)
    if "arm" in formula:
        groups = min(pick({2: 8, 3: 2, 12: 1, 13: 1}, rng), subjects // 5)
        case.kinds.append("2 to 12 groups" if groups <= 12 else "over 12 groups")
        ratios, arms = np.r_[1, rng.uniform(0.5, 2, groups - 1)], labels("a", groups)
        if case.maybe("a group with no cases", 0.2, rng):
            ratios[-1] = 0
        arm = np.arange(subjects) % groups
        case.data["arm"], risk = np.array(arms)[arm], ratios[arm]
        for name, ratio in zip(arms[1:], ratios[1:], strict=True):
            case.truth[f"hazard_ratio[arm[T.{name}]]"] = float(ratio)
    if "age" in formula:
        case.kinds.append("continuous covariate")
        case.data["age"] = rng.integers(20, 71, subjects)
        risk = risk * 1.03 ** (case.data["age"].to_numpy() - 45)
        case.truth["hazard_ratio[age]"] = 1.03
    if formula:
        case.keywords["covariates"] = formula
    return risk
