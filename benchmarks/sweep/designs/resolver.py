"""Random resolver studies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..case import Case, labels, pick, spell, tally

SIZES = {20: 8, 50: 12, 150: 25, 500: 30, 2000: 23, 20_001: 2}
STRATA = {1: 70, 2: 14, 3: 8, 12: 3, 13: 4, 30: 1}


def draw(
    rng: np.random.Generator,
    sizes: Mapping[int, float] = SIZES,
    counts: Mapping[int, float] = STRATA,
) -> Case:
    """A cell with nothing resolved gets bounds, so no resolver study should be refused."""
    case = Case("resolver")
    subjects = case.subjects(sizes, rng)
    tests = ["index"] if case.maybe("no reference", 0.3, rng) else ["index", "reference"]
    strata = min(pick(counts, rng), subjects // 10)
    rare = case.maybe("rare disease", 0.15, rng)
    risk = rng.uniform(0.01, 0.03, strata) if rare else rng.uniform(0.15, 0.6, strata)
    if strata > 1:
        case.kinds.append("2 to 12 groups" if strata <= 12 else "over 12 groups")
        if case.maybe("a group with no cases", 0.3, rng):
            risk[0] = 0
    else:
        case.kinds.append("one stratum")
    sensitivity, specificity = rng.uniform(0.7, 0.97, (2, len(tests)))
    if case.maybe("perfect tests", 0.15, rng):
        sensitivity[-1] = specificity[-1] = 1

    site = rng.integers(strata, size=subjects)
    diseased = rng.random(subjects) < risk[site]
    luck = rng.random((subjects, len(tests)))
    luck = np.where(rng.random((subjects, 1)) < 0.3, luck[:, :1], luck)  # The tests share errors.
    results = np.where(diseased[:, None], luck < sensitivity, luck >= specificity)
    case.kinds.append("missing by rule")
    chance = np.where(results.any(axis=1), rng.uniform(0.5, 1), rng.uniform(0.15, 0.5))
    if len(tests) == 2 and case.maybe("discrepant cells only", 0.05, rng):
        chance = 1.0 * (results[:, 0] != results[:, 1])
    case.data = pd.DataFrame(1.0 * results, columns=tests)
    case.data["resolver"] = np.where(rng.random(subjects) < chance, diseased, np.nan)
    if case.maybe("missing by chance", 0.15, rng):
        case.data["index"] = case.data["index"].mask(rng.random(subjects) < 0.05)
    if strata > 1:
        case.data["site"] = np.array(labels("s", strata))[site]
        case.keywords["strata"] = "site"
    elif case.maybe("informative priors", 0.08, rng):
        case.priors[f"p_disease[{'+' * len(tests)}]"] = "beta(4,1)"
    if len(tests) == 1:
        case.keywords["no_reference"] = True

    case.truth["prevalence"] = float(risk.mean())
    for k, test in enumerate(tests):
        case.truth[f"sensitivity[{test}]"] = float(sensitivity[k])
        case.truth[f"specificity[{test}]"] = float(specificity[k])
    spell(case, [*tests, "resolver"], rng)
    if case.one_of({"wide": 1, "tallied": 1}, rng) == "tallied":
        tally(case)
    return case
