"""Random studies of rare events: a few cases among up to thirty million, given as counts."""

from itertools import product

import numpy as np
import pandas as pd

from goldless.studies.study import Array

from ..case import Case, labels, pick

PREVALENCES = {1e-3: 2, 1e-4: 2, 1e-5: 1}
EXPECTED_CASES = {3: 1, 10: 2, 30: 2, 300: 1}
# The number of cases that a pool is expected to hold.
CASES_IN_POOL = {0.02: 1, 0.2: 2, 1.0: 1}


def draw(rng: np.random.Generator) -> Case:
    """False positives are up to ten times as common as cases."""
    case = Case(pick({"latent-class": 3, "resolver": 1}, rng), kinds=["rare events", "tallied"])
    case.truth["prevalence"] = prevalence = pick(PREVALENCES, rng) * rng.uniform(1, 2)
    individuals = pick(EXPECTED_CASES, rng) / prevalence
    if case.design == "resolver":
        return _resolved(case, case.of_size(round(individuals)), rng)

    size = 1
    if case.maybe("pools", 0.4, rng):
        size = round(pick(CASES_IN_POOL, rng) / prevalence)
    risk = 1 - (1 - prevalence) ** size
    survey = case.maybe("survey", 0.4, rng)
    tests = labels("t", 1 if survey else pick({3: 2, 4: 1}, rng))
    samples = case.of_size(max(20, round(individuals / size)))
    count_results(case, tests, samples, risk, rng)
    if survey:
        case.kinds.append("fixed accuracy")
        known = ("sensitivity[t1]", "specificity[t1]")
        case.keywords["fixed"] = {name: case.truth[name] for name in known}
    else:
        case.thin = bool((case.data[tests].nunique() < 2).any())
    if size > 1:
        case.data["size"] = size
        case.keywords["pool_size"] = "size"
    return case


def count_results(
    case: Case, tests: list[str], subjects: int, risk: float, rng: np.random.Generator
) -> None:
    """Make the study a table of how many subjects gave each pattern of independent tests."""
    patterns, chances = _joint_chances(case, tests, risk, rng)
    counts = rng.multinomial(subjects, chances.sum(axis=0))
    case.data = pd.DataFrame(patterns, columns=tests).assign(count=counts)[counts > 0]
    case.keywords |= {"tests": tests, "count": "count"}


def _joint_chances(
    case: Case, tests: list[str], risk: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Every pattern (pattern, test), and the chance of each state with it (class, pattern)."""
    sensitivity = rng.uniform(0.7, 0.95, len(tests))
    false_positive = min(risk, 0.01) * rng.uniform(0.5, 10, len(tests))
    for test, found, wrong in zip(tests, sensitivity, false_positive, strict=True):
        case.truth[f"sensitivity[{test}]"] = float(found)
        case.truth[f"specificity[{test}]"] = float(1 - wrong)
    patterns = np.array(list(product((0, 1), repeat=len(tests))))
    positive = np.stack([false_positive, sensitivity])[:, None]
    given_state = np.where(patterns, positive, 1 - positive).prod(axis=-1)
    return patterns, np.array([[1 - risk], [risk]]) * given_state


def _resolved(case: Case, subjects: int, rng: np.random.Generator) -> Case:
    """Most subjects with a positive result are resolved, and few of the others."""
    tests = ["index", "reference"]
    case.kinds.append("missing by rule")
    patterns, chances = _joint_chances(case, tests, case.truth["prevalence"], rng)
    resolved = np.where(patterns.any(axis=1), 0.9, pick({0.01: 1, 0.2: 1}, rng))
    cells = np.vstack([chances * resolved, chances.sum(axis=0) * (1 - resolved)])
    table = pd.DataFrame(np.tile(patterns, (3, 1)), columns=tests)
    table["resolver"] = np.repeat([0, 1, np.nan], len(patterns))
    table["count"] = rng.multinomial(subjects, cells.ravel())
    case.data = table[table["count"] > 0]
    case.keywords["count"] = "count"
    return case
